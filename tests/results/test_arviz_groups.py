import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jfrail
from jfrail.estimators.bayes import nuts
from jfrail.results.pointwise import leave_one_out
from tests.helpers import ROOT


def test_arviz_opens_the_posterior_and_the_pointwise_log_likelihood(tmp_path, cohorts):
    counts = cohorts.query("replicate == 1")
    fit = jfrail.fit(counts)
    fit.save(tmp_path / "fit.nc", log_likelihood=True)
    opened = arviz.from_netcdf(str(tmp_path / "fit.nc"))
    first = fit.model.replace(**{name: draws[0, 0] for name, draws in fit.draws.items()})
    expected = stats.poisson.logpmf(counts.deaths, counts.exposure * np.asarray(first.hazard(counts.age + 0.5)))
    assert_allclose(opened.log_likelihood["deaths"][0, 0], expected, rtol=1e-9)
    assert_allclose(float(arviz.ess(opened)["gamma"]), fit.to_frame()["min_ess"][0], rtol=0.3)


def in_arviz(fit, folder, log_likelihood=False):
    fit.save(folder / "fit.nc", log_likelihood=log_likelihood)
    return arviz.from_netcdf(str(folder / "fit.nc"))


def pointwise_loo(opened):
    """ArviZ 1 renamed the field."""
    loo = arviz.loo(opened, pointwise=True)
    return (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).to_numpy().ravel()


@pytest.mark.parametrize("thinning", [1, 3])
def test_a_draw_is_diverging_if_any_transition_to_it_was(cohorts, monkeypatch, tmp_path, thinning):
    monkeypatch.setattr(nuts, "_ATTEMPTS", (nuts.Effort(acceptance=0.05, thinning=thinning),))
    fit = jfrail.fit(cohorts, where={"replicate": 1}, method="nuts")
    diverging = in_arviz(fit, tmp_path).sample_stats["diverging"]
    assert (diverging.dims, diverging.dtype) == (("chain", "draw"), bool)
    draws, transitions = int(diverging.sum()), fit.to_frame()["divergences"][0]
    assert 0 < draws <= transitions <= thinning * draws
    assert (draws < transitions) == (thinning > 1)
    assert_array_equal(diverging.to_numpy().ravel(), fit.estimates.diverging[0])
    assert_array_equal(jfrail.load_fit(tmp_path).estimates.diverging, fit.estimates.diverging)


def test_a_group_without_data_has_no_divergence_and_an_older_file_claims_none(batch, tmp_path):
    assert not in_arviz(batch, tmp_path).sample_stats["diverging"].any()
    old = jfrail.load_fit(ROOT / "tests/stored/simulated_fit_format_1.nc")
    old.save(tmp_path / "old.nc")
    assert not hasattr(arviz.from_netcdf(str(tmp_path / "old.nc")), "sample_stats")


@pytest.mark.parametrize("equal", [True, False])
def test_arviz_counts_the_real_observations_of_all_groups_and_of_one(cohorts, tmp_path, equal):
    counts = cohorts.query("replicate <= 3")
    fitted = counts
    if not equal:
        counts = counts.query("replicate != 3 or age < 95")
        counts = counts.assign(deaths=counts["deaths"].mask(counts["replicate"] == 2, 0))
        fitted = counts.query("replicate != 2")
    fit = jfrail.fit(counts, by="replicate")
    opened = in_arviz(fit, tmp_path, log_likelihood=True)

    deaths = opened.observed_data["deaths"]
    assert deaths.dims == (("group", "cell") if equal else ("group",))
    assert opened.log_likelihood["deaths"].dims == ("chain", "draw", *deaths.dims)
    assert_array_equal(deaths.to_numpy().ravel(), fitted["deaths"])
    assert len(pointwise_loo(opened)) == len(fitted)
    own = leave_one_out(fit.problem, fit.draws, row=2).left_out
    assert_allclose(pointwise_loo(opened.sel(group=3)), own, atol=0.02)


@pytest.mark.parametrize("cluster", [None, "litter"])
def test_the_observed_data_of_records_are_their_deaths(tmp_path, cluster):
    random = np.random.default_rng(0)
    records = pd.DataFrame(
        {
            "time": random.exponential(size=60),
            "dead": random.integers(2, size=60),
            "litter": random.integers(20, size=60),
        }
    ).sort_values("litter")
    fit = jfrail.fit(records, "exponential", time="time", event="dead", cluster=cluster, method="importance")
    opened = in_arviz(fit, tmp_path, log_likelihood=True)
    units = records.groupby(cluster).sum() if cluster else records
    assert_array_equal(opened.observed_data["deaths"], units["dead"])
    [rate] = (draws[0, 0] for draws in fit.draws.values())
    assert_allclose(opened.log_likelihood["deaths"][0, 0], units["dead"] * np.log(rate) - rate * units["time"])

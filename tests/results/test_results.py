import arviz
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail import InputError
from tests.helpers import ROOT


@pytest.fixture(scope="module")
def batch(cohorts):
    return jfrail.fit(cohorts.assign(deaths=cohorts.deaths.mask(cohorts.replicate == 2)), by="replicate")


def test_intervals_of_a_function(batch):
    table = batch.interval(lambda model: model.plateau(), draws=4000)
    plateau = batch.draws["b"] / batch.draws["gamma"] + batch.draws["c"]
    assert_allclose(table["estimate"], plateau.mean(axis=1))
    assert_allclose(table["upper"], np.quantile(plateau, 0.975, axis=1), rtol=1e-3)
    assert table["estimate"].isna().tolist() == [False, True, False, False, False]
    by_age = batch.select(replicate=3).interval(lambda model: model.aging_rate([70, 100]))
    assert by_age["element"].tolist() == [0, 1]
    assert_allclose(by_age["estimate"], batch[2].model.aging_rate([70, 100]), rtol=0.01)


def test_maximum_likelihood_intervals_agree_with_the_posterior_on_rich_data(cohorts, batch):
    found = jfrail.fit(cohorts, where={"replicate": 1}, method="mle").interval(lambda model: model.life_expectancy(90))
    posterior = batch[0].interval(lambda model: model.life_expectancy(90))
    assert_allclose(found[["lower", "upper"]], posterior[["lower", "upper"]], atol=0.3 * posterior["sd"][0])


def test_overdispersion_is_reported(cohorts):
    counts = cohorts.query("replicate == 1")
    assert "No sign of overdispersion" in jfrail.fit(counts, method="mle").summary()
    assert (
        "Overdispersed"
        in jfrail.fit(counts.assign(deaths=counts.deaths * 9, exposure=counts.exposure * 9), method="mle").summary()
    )


def test_a_batch_has_no_single_model(batch):
    with pytest.raises(InputError, match=r"select\(replicate=1\)"):
        _ = batch.model
    with pytest.raises(InputError, match="no_data"):
        _ = batch[1].model


@pytest.mark.parametrize("method", ["mle", "importance"])
@pytest.mark.parametrize("choice", [{"by": "replicate"}, {"where": {"replicate": 1}}])
def test_saved_fits_come_back_whole(tmp_path, cohorts, method, choice):
    fit = jfrail.fit(cohorts, method=method, **choice)
    fit.save(tmp_path / "fit.nc")
    fit.save(tmp_path / "fit.nc")
    again = jfrail.load_fit(tmp_path / "fit.nc")
    assert again.as_dict() == fit.as_dict()
    assert again.summary() == fit.summary()
    assert_allclose(again.draws["gamma"], fit.draws["gamma"], rtol=0)


def test_arviz_opens_the_posterior_and_the_pointwise_log_likelihood(tmp_path, cohorts):
    counts = cohorts.query("replicate == 1")
    fit = jfrail.fit(counts)
    fit.save(tmp_path / "fit.nc", log_likelihood=True)
    opened = arviz.from_netcdf(str(tmp_path / "fit.nc"))
    first = fit.model.replace(**{name: draws[0, 0] for name, draws in fit.draws.items()})
    expected = stats.poisson.logpmf(counts.deaths, counts.exposure * np.asarray(first.hazard(counts.age + 0.5)))
    assert_allclose(opened.log_likelihood["deaths"][0, 0], expected, rtol=1e-9)
    assert_allclose(float(arviz.ess(opened)["gamma"]), fit.to_frame()["min_ess"][0], rtol=0.3)


def test_foreign_and_later_files_are_refused(tmp_path, batch):
    (tmp_path / "mine.nc").write_text("mine")
    with pytest.raises(InputError, match="no fit saved by jfrail"):
        batch.save(tmp_path / "mine.nc")
    assert (tmp_path / "mine.nc").read_text() == "mine"
    batch.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["jfrail_format"] = 99
    with pytest.raises(InputError, match="later jfrail"):
        jfrail.load_fit(tmp_path)


def test_format_1_keeps_opening():
    fit = jfrail.load_fit(ROOT / "tests/stored/simulated_fit_format_1.nc")
    assert fit.status == ["ok", "ok"]
    assert_allclose(fit.draws["gamma"].mean(axis=1), fit.to_frame()["gamma"])
    assert_allclose(fit[1].model.parameters["b"], 0.125, rtol=0.05)


def test_a_curved_posterior_does_not_pass_for_overdispersion(truth):
    """With the origin far from the ages, the posterior means of a and b together fit badly."""
    counts = jfrail.simulate_counts(truth, (60, 104), size=5000, cohorts=5, seed=1)
    sampled, best = (
        jfrail.fit(counts, by="replicate", origin=0, method=method).to_frame()["dispersion"]
        for method in ("importance", "mle")
    )
    assert (sampled - best).abs().max() < 0.1


def test_format_1_of_records_keeps_opening():
    fit = jfrail.load_fit(ROOT / "tests/stored/simulated_records_format_1.nc")
    assert fit.to_frame()["gamma"][0] == pytest.approx(0.4205966)
    assert fit.frailties().iloc[0].tolist() == pytest.approx([1.0, 1.20194, 0.5183099])

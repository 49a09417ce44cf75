import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import stats

import jfrail
from jfrail import InputError
from jfrail.estimators.bayes.importance import sampling as importance
from tests.helpers import experiment, thorough_but


@pytest.mark.parametrize("method", thorough_but(["nuts", "hmc", "importance"], usual=["nuts", "importance"]))
def test_reference_posteriors(shared, reference, method):
    posteriors = reference("posteriors")
    for case in posteriors["cases"]:
        result = jfrail.fit(
            shared / case["data"], ages=case["ages"], where=case["where"], priors=posteriors["priors"], method=method
        )
        fit = result.as_dict()["fits"][0]
        assert (fit["status"], fit["method"]) == ("ok", method)
        for name, exact in case["parameters"].items():
            assert abs(fit["parameters"][name]["estimate"] - exact["mean"]) < 0.1 * exact["sd"]
            assert fit["parameters"][name]["sd"] == pytest.approx(exact["sd"], rel=0.1)
        assert fit["diagnostics"]["min_ess"] >= 1000
        if method != "importance":
            assert fit["diagnostics"]["max_rhat"] < 1.01
            assert fit["diagnostics"]["divergences"] <= 4


@pytest.mark.thorough
def test_intervals_are_calibrated():
    shares, fit = experiment("calibration")["coverage"]()
    assert len(fit) == 1000
    assert all(0.93 <= share <= 0.97 for share in shares.values()), shares


def test_uneven_weights_fall_back_to_hmc(cohorts, monkeypatch):
    first = jfrail.fit(cohorts, by="replicate").to_frame()
    monkeypatch.setattr(importance, "MOST_FOR_A_MIXTURE", 0)
    monkeypatch.setattr(importance, "MOST_PARETO_K", first["pareto_k"].nlargest(2).mean())
    second = jfrail.fit(cohorts, by="replicate").to_frame()
    assert (
        second["method"].tolist()
        == np.where(first["pareto_k"] == first["pareto_k"].max(), "hmc", "importance").tolist()
    )
    assert (abs(second["gamma"] - first["gamma"]) < 0.1 * first["gamma_sd"]).all()


def test_default_priors_follow_the_time_unit(cohorts):
    years = cohorts.query("replicate == 1")
    days = years.assign(age=years.age * 365, width=365, exposure=years.exposure * 365)
    in_years, in_days = (jfrail.fit(table, ages=":", method="importance").to_frame().iloc[0] for table in (years, days))
    for name, factor in {"a": 365, "b": 365, "gamma": 1, "c": 365}.items():
        assert abs(in_days[name] * factor - in_years[name]) < 0.15 * in_years[f"{name}_sd"]


@pytest.mark.parametrize("method", ["nuts", "hmc", "importance"])
def test_one_free_parameter_under_a_bounded_prior_against_quadrature(cohorts, truth, method):
    counts = cohorts.query("replicate == 1")
    fixed = {name: value for name, value in truth.parameters.items() if name != "gamma"}
    fit = jfrail.fit(counts, fixed=fixed, priors={"gamma": dist.Uniform(0.16, 0.17)}, method=method).to_frame().iloc[0]
    grid = np.linspace(0.16, 0.17, 2001)
    expected = truth.replace(gamma=grid[:, None]).hazard(counts.age + 0.5) * counts.exposure.to_numpy()[None]
    weights = np.exp(stats.poisson.logpmf(counts.deaths.to_numpy(), expected).sum(axis=1))
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert abs(fit["gamma"] - mean) < 0.1 * sd
    assert fit["gamma_sd"] == pytest.approx(sd, rel=0.1)


def test_the_numpyro_model_can_be_extended(cohorts, truth):
    counts = cohorts.query("replicate == 1")
    priors = dict.fromkeys(truth.parameters, "Exponential(2)")
    schedule = jfrail.count_model(counts, priors=priors)

    def extended():
        numpyro.sample("plateau", dist.Normal(schedule().plateau(), 0.1), obs=0.7)

    found = jax.jit(lambda values: log_density(extended, (), {}, values)[0])(truth.parameters)
    deaths = stats.poisson.logpmf(counts.deaths, counts.exposure * np.asarray(truth.hazard(counts.age + 0.5))).sum()
    prior = stats.expon(scale=0.5).logpdf(list(truth.parameters.values())).sum()
    assert_allclose(found, deaths + prior + stats.norm(0.125 / 0.16 + 0.003, 0.1).logpdf(0.7), rtol=1e-10)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"gamma": "HalfNormal(-1)"}, "wrong arguments"),
        ({"gamma": "Halfnormal(1)"}, "Did you mean 'HalfNormal'"),
        ({"gamma": "HalfNormal(len('a'))"}, "plain numbers"),
        ({"gamma": "Uniform(-2, -1)"}, "no weight to 0 <= gamma"),
        ({"gama": "HalfNormal(1)"}, "Did you mean 'gamma'"),
    ],
)
def test_bad_priors_are_refused(cohorts, priors, message):
    with pytest.raises(InputError, match=message):
        jfrail.fit(cohorts, by="replicate", priors=priors)

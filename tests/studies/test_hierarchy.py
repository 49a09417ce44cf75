import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail.estimators.hierarchy import coordinates
from jfrail.estimators.hierarchy.model import Bounds
from jfrail.estimators.hierarchy.priors import hierarchy_priors
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.studies import hierarchy
from tests.helpers import once

AGES, BORN = np.arange(60, 105), np.arange(1850, 1911)


def simulated(trend, spread, c=0.003, size=100_000):
    random = np.random.default_rng(0)
    b = 0.11 + trend * (BORN - 1880) + random.normal(0, spread, len(BORN))
    own = {"a": random.lognormal(-4.7, 0.2, len(BORN)), "b": b, "gamma": random.normal(0.14, 0.01, len(BORN))}
    models = jfrail.Model.named("gamma-gompertz-makeham", c=c, origin=60, **{k: v[:, None] for k, v in own.items()})
    exposure = size * np.asarray(models.survival(AGES + 0.5))
    deaths = random.poisson(exposure * np.asarray(models.hazard(AGES + 0.5)))
    labels = {"cohort": BORN.repeat(len(AGES)), "age": np.tile(AGES, len(BORN))}
    return pd.DataFrame(labels | {"deaths": deaths.ravel(), "exposure": exposure.ravel()}), b


@pytest.mark.thorough
@pytest.mark.parametrize(("trend", "spread"), [(0, 0), (2e-4, 0.003)])
def test_a_constant_b_and_a_drifting_one_are_recovered(trend, spread):
    counts, b = simulated(trend, spread)
    study = jfrail.fit_hierarchy(counts, by="cohort")
    found = study.tables["population"].set_index("parameter")
    truth = pd.Series({"b_mean": 0.11, "b_trend": trend, "b_spread": spread, "gamma_mean": 0.14, "gamma_spread": 0.01})
    assert study.status == "ok"
    assert ((found["estimate"] - truth) / found["sd"]).abs().max() < 3
    assert found["sd"]["b_trend"] < 5e-5 and found["sd"]["b_spread"] < 6e-4
    each = study.tables["groups"].query("parameter == 'b'")
    assert np.mean((each["lower"] < b) & (b < each["upper"])) > 0.88
    if trend:
        quick = jfrail.fit_hierarchy(counts, by="cohort", method="variational")
        assert quick.as_dict()["approximate"] and "approximate" in quick.summary() and quick.status == "ok"
        rough = quick.tables["population"].set_index("parameter")
        assert ((rough["estimate"] - found["estimate"]) / found["sd"]).abs().max() < 0.5
        assert_allclose(rough["sd"], found["sd"], rtol=0.35)


@pytest.mark.thorough
@pytest.mark.parametrize("c", [np.zeros(len(BORN)), np.linspace(0.003, 0, len(BORN))], ids=["zero", "falling"])
def test_a_makeham_term_near_zero_leaves_b_unbiased(c):
    counts, _ = simulated(0, 0, c=c[:, None], size=30_000)
    study = jfrail.fit_hierarchy(counts, by="cohort", method="variational")
    found = study.tables["population"].set_index("parameter")
    truth = pd.Series({"b_mean": 0.11, "b_trend": 0, "c_mean": c.mean(), "c_trend": c[1] - c[0]})
    assert ((found["estimate"] - truth) / found["sd"]).abs().max() < 3
    assert study.as_dict()["pooling"]["c"] == "pooled"
    assert study.draws["c"].min() >= 0


@pytest.mark.parametrize("sds_below", [5, 100, 5000])
def test_a_normal_far_below_its_bound_keeps_its_quantiles(sds_below):
    z = np.array([-2.0, 0.0, 2.0])
    placed, _ = coordinates._cut_normal(z, np.full(3, -2.0 * sds_below), np.full(3, 2.0), Bounds(0.0, np.inf))
    log_share_above = stats.norm.logsf(sds_below + np.asarray(placed) / 2) - stats.norm.logsf(sds_below)
    assert_allclose(log_share_above, stats.norm.logsf(z), rtol=0.01)


def test_a_given_prior_for_the_spread_of_c_is_in_its_own_units():
    problem = build_problem(simulated(0, 0)[0], "gamma-gompertz-makeham", Choice(by="cohort"))
    given = {"c": "HalfNormal(0.01)", "c_spread": "HalfNormal(0.001)"}
    priors = hierarchy_priors(problem, (), ("c",), 10.0, given)
    assert priors.relative == ("c_trend",)
    assert priors.shared.texts == {
        "c_mean": "HalfNormal(0.01)",
        "c_spread": "HalfNormal(0.001)",
        "c_trend": "c_mean * Normal(0, 0.1)",
    }


@pytest.mark.parametrize(
    ("b", "gamma", "c"), [("common", "pooled", "free"), ("free", "common", "pooled"), ("free", "free", "common")]
)
def test_the_sampled_density_against_scipy_and_a_dense_jacobian(b, gamma, c, monkeypatch):
    counts = simulated(0, 0)[0].query("cohort < 1853")
    seen = {}

    def capture(form, pool, frame, *_):
        seen.update(form=form, pool=pool, frame=frame)
        raise StopIteration

    monkeypatch.setattr(hierarchy, "sample_hierarchy", capture)
    priors = {"a": "LogNormal(-5, 1)", "b": "Normal(0, 1)", "gamma": "HalfNormal(1)"}
    if c == "free":
        priors["c"] = "Uniform(0, 0.004)"
    with pytest.raises(StopIteration):
        jfrail.fit_hierarchy(counts, by="cohort", b=b, gamma=gamma, c=c, trend=None, priors=priors)
    form, pool, frame = seen.values()
    z, unravel = ravel_pytree({"shared": np.zeros(len(form.shared)), "own": np.zeros((len(form.own), 3))})

    def everything(z):
        def placed(z):
            values = coordinates.values_at(unravel(z), pool.time, frame, form)[0]
            return ravel_pytree(values)[0], values

        return jax.jacfwd(placed, has_aux=True)(z), coordinates.potential(unravel(z), pool, frame, form)

    (jacobian, v), potential = jax.device_get(once(everything, np.random.default_rng(0).normal(size=len(z))))
    t = AGES[:, None] - 59.5
    rate = v["a"] * np.exp(v["b"] * t) / (1 + v["gamma"] * v["a"] / v["b"] * np.expm1(v["b"] * t)) + v["c"]
    terms = [
        stats.poisson.logpmf(counts["deaths"], counts["exposure"] * rate.T.ravel()),
        stats.lognorm.logpdf(v["a"], 1, scale=np.exp(-5)),
        stats.norm.logpdf(v["b"]),
        stats.halfnorm.logpdf(v.get("gamma_mean", v["gamma"])),
    ]
    if gamma == "pooled":
        mean, spread = v["gamma_mean"], v["gamma_spread"]
        terms += [
            stats.halfnorm.logpdf(spread, 0, 0.2),
            stats.truncnorm.logpdf(v["gamma"], -mean / spread, np.inf, mean, spread),
        ]
    if c == "free":
        terms.append(stats.uniform.logpdf(v["c"], 0, 0.004))
    else:
        terms.append(stats.gamma.logpdf(v.get("c_mean", v["c"]), 0.5, scale=1 / 45))
    if c == "pooled":
        mean, spread = v["c_mean"], v["c_spread"]
        terms += [
            stats.halfnorm.logpdf(spread, 0, mean),
            stats.truncnorm.logpdf(v["c"], -mean / spread, np.inf, mean, spread),
        ]
    assert -potential == pytest.approx(sum(map(np.sum, terms)) + np.linalg.slogdet(jacobian)[1], abs=1e-6)

"""Covariates on any parameter, against SciPy, survreg and separate fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jfrail
from jfrail.data.records.roles import Roles
from jfrail.estimators.bayes.priors.choosing import choose_priors
from jfrail.estimators.centring import can_centre
from jfrail.likelihoods.building import Choice, build_problem
from tests import two_diets
from tests.helpers import reference_file, thorough_but
from tests.two_diets import hazard, log_survival

ROLES = {"time": "day", "event": "dead"}
BOTH = ["a ~ diet", "b ~ diet"]
SURVREG = [entry for entry in reference_file("peers").get("entries", []) if entry.get("convention") == "survreg"]


def assert_is_the_maximum(fit, log_likelihood, start):
    """SciPy climbs from `start`, by steps in units of the fit's standard errors."""
    found = fit.as_dict()["fits"][0]
    assert found["status"] == "ok"
    estimate, sd = (np.array([each[kind] for each in found["parameters"].values()]) for kind in ("estimate", "sd"))
    start = np.array(start)
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda z: np.nan_to_num(-log_likelihood(*(start + sd * z)), nan=1e12), 0 * start, jac="3-point"
        )
    assert found["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose((estimate - start) / sd, best.x, atol=2e-3)


def test_records_match_scipy():
    animals = two_diets.animals()
    day, dead, x = animals["day"].to_numpy(), animals["dead"].to_numpy(), (animals["diet"] == "restricted").to_numpy()

    def log_likelihood(a, b, beta_a, beta_b):
        law = {"a": a * np.exp(beta_a * x), "b": b + beta_b * x}
        return np.sum(dead * np.log(hazard(day, **law)) + log_survival(day, **law))

    fit = jfrail.fit(animals, "gompertz", **ROLES, vary=BOTH, method="mle")
    assert list(fit.statistics()) == ["a", "b", "beta_a[diet[T.restricted]]", "beta_b[diet[T.restricted]]"]
    assert_is_the_maximum(fit, log_likelihood, start=[0.004, 0.2, 0, -0.05])

    a, b, beta_a, beta_b = fit.estimates.estimate[0]
    predicted = fit.predict([20], {"diet": ["control", "restricted"]})
    assert_allclose(predicted["hazard"], [hazard(20, a, b), hazard(20, a * np.exp(beta_a), b + beta_b)])


def test_counts_match_scipy_with_every_parameter_varied():
    counts = two_diets.counts()
    t, x = counts["age"].to_numpy() - 59.5, (counts["sex"] == "male").to_numpy()

    def log_likelihood(a, b, gamma, c, beta, beta_b, beta_gamma, beta_c):
        rate = hazard(t, a * np.exp(beta * x), b + beta_b * x, gamma * np.exp(beta_gamma * x), c * np.exp(beta_c * x))
        return stats.poisson.logpmf(counts["deaths"], rate * counts["exposure"]).sum()

    vary = ["b ~ sex", "gamma ~ sex", "c ~ sex"]
    fit = jfrail.fit(counts, ages=(60, 104), covariates="sex", vary=vary, method="mle")
    assert_is_the_maximum(fit, log_likelihood, start=[0.006, 0.125, 0.16, 0.003, 0.59, -0.015, -0.36, 0.4])


@pytest.mark.thorough
@pytest.mark.parametrize("makeham", [False, True])
def test_clusters_match_integration_over_their_frailty(makeham):
    random = np.random.default_rng(3)
    litter = np.arange(1200) // 4
    line, x = litter % 2, random.integers(2, size=1200)
    variance = 0.3 * 2.0 ** line[::4]
    frailty = random.gamma(1 / variance, variance)[litter]
    day = two_diets.lifetimes(random, 1200, 0.002, 0.25 - 0.05 * x, frailty, makeham * 0.01 * 2.0**x)

    def log_likelihood(a, b, gamma, c, beta_b, beta_gamma, beta_c):
        slope, background = b + beta_b * x, c * np.exp(beta_c * x)
        cumulative = np.bincount(litter, -log_survival(day, a, slope))
        total = -background @ day
        for own in (0, 1):
            shape = 1 / (gamma * np.exp(beta_gamma * own))
            # Gauss and Laguerre's rule is exact for the product of a litter's four hazards.
            nodes, weights = special.roots_genlaguerre(3, shape - 1)
            rate = shape + cumulative[own::2]
            z = (nodes[None] / rate[:, None]).repeat(4, axis=0)
            rows = line == own
            hazards = z * hazard(day, a, slope)[rows, None] + background[rows, None]
            mean = hazards.reshape(-1, 4, 3).prod(axis=1) @ weights / special.gamma(shape)
            total += np.sum(np.log(mean) + shape * np.log(shape / rate))
        return total

    table = pd.DataFrame({"day": day, "litter": litter, "line": line, "x": x})
    arguments = {"time": "day", "cluster": "litter", "method": "mle", "intervals": "wald"}
    if makeham:
        fit = jfrail.fit(table, vary=["b ~ x", "gamma ~ line", "c ~ x"], **arguments)
        assert_is_the_maximum(fit, log_likelihood, start=[0.002, 0.25, 0.3, 0.01, -0.05, 0.7, 0.7])
    else:
        fit = jfrail.fit(table, "gamma-gompertz", vary=["b ~ x", "gamma ~ line"], **arguments)
        assert_is_the_maximum(fit, lambda *p: log_likelihood(*p[:3], 0, *p[3:], 0), [0.002, 0.25, 0.3, -0.05, 0.7])
    by_line = fit.frailties().groupby(line[::4])["frailty"].var()
    assert by_line[1] > 1.3 * by_line[0]
    with pytest.raises(jfrail.InputError, match="covariates of gamma differ within litter"):
        jfrail.fit(table, vary="gamma ~ x", **arguments)


@pytest.mark.parametrize("entry", SURVREG, ids=lambda entry: entry["id"])
def test_a_varied_scale_is_survregs_model(entry, shared):
    columns, peer = entry["columns"]["covariates"], entry["peer"]
    times = {"time": "upper", "lower": "lower"} if "interval" in entry["columns"] else {"time": "time"}
    vary = "scale ~ " + " + ".join(columns)
    fit = jfrail.fit(shared / "data" / entry["data"][0], "weibull", **times, event="status", vary=vary, method="mle")
    result = fit.as_dict()["fits"][0]
    shape, scale = result["parameters"]["shape"], result["parameters"]["scale"]
    found = {name: result["parameters"][f"beta_scale[{name}]"] for name in columns}
    found["(Intercept)"] = {"estimate": np.log(scale["estimate"]), "sd": scale["sd"] / scale["estimate"]}
    found["log_scale"] = {"estimate": -np.log(shape["estimate"]), "sd": shape["sd"] / shape["estimate"]}
    assert result["status"] == "ok"
    assert result["log_likelihood"] == pytest.approx(peer["loglik"], abs=1e-7)
    assert {name: each["estimate"] for name, each in found.items()} == pytest.approx(peer["estimates"], rel=1e-5)
    assert {name: each["sd"] for name, each in found.items()} == pytest.approx(peer["se"], rel=1e-4)


def test_a_hazard_ratio_beside_a_varied_weibull_shape_is_not_centred():
    animals = two_diets.animals()
    apart = jfrail.fit(animals, "weibull", **ROLES, by="diet", method="mle").to_frame()
    fit = jfrail.fit(animals, "weibull", **ROLES, covariates="diet", vary="shape ~ diet", method="mle")
    assert fit.to_frame()["log_likelihood"][0] == pytest.approx(apart["log_likelihood"].sum(), abs=1e-7)
    assert not can_centre(fit.problem)


@pytest.mark.parametrize("method", thorough_but(["importance", "nuts", "hmc"], ["importance"]))
def test_posteriors_of_strong_data_agree_with_maximum_likelihood(method):
    animals = two_diets.animals()
    best = jfrail.fit(animals, "gompertz", **ROLES, vary=BOTH, method="mle").estimates
    fit = jfrail.fit(animals, "gompertz", **ROLES, vary=BOTH, method=method)
    assert fit.status == ["ok"]
    assert_allclose((fit.estimates.estimate - best.estimate) / best.sd, 0, atol=0.2)
    assert_allclose(fit.estimates.sd, best.sd, rtol=0.1)
    assert fit.priors["b"].endswith("at the mean covariates")


def test_the_prior_of_an_effect_on_a_slope_follows_the_unit_of_time():
    def prior_sd(unit):
        animals = two_diets.animals().eval(f"day = day / {unit}")
        problem = build_problem(animals, "gompertz", Choice(roles=Roles(**ROLES), vary="b ~ diet"))
        priors = choose_priors(problem, {}).distributions
        return priors["b"].arguments["scale"], priors["beta_b[diet[T.restricted]]"].arguments["scale"]

    for of_slope, of_effect in (prior_sd(1), prior_sd(365)):
        assert of_effect == pytest.approx(of_slope, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": "b"}, "in quotes: 'b ~ diet'"),
        ({"vary": "~ diet"}, "needs a parameter"),
        ({"vary": ["b ~ diet", "b~day"]}, "names b twice"),
        ({"vary": "gamma ~ diet"}, "Put gamma- before"),
        ({"vary": "shape ~ diet"}, "no parameter 'shape' that can vary"),
        ({"vary": "b ~ food"}, "food"),
        ({"vary": "b ~ diet", "by": "diet"}, "constant within each group"),
        ({"vary": "a ~ diet", "covariates": "diet"}, "cannot act on both"),
        ({"vary": "c ~ diet", "model": "gompertz-makeham", "fixed": {"c": 0}}, "c is fixed at 0"),
        ({"vary": "breaks ~ diet", "model": "piecewise"}, "no parameter 'breaks' that can vary"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(jfrail.InputError, match=message):
        jfrail.fit(two_diets.animals(), **{"model": "gompertz"} | ROLES | arguments)

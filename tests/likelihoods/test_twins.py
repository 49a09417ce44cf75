"""Correlated gamma frailty in pairs. All data are simulated."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jfrail
from jfrail.data.records.lifetimes import Roles
from jfrail.errors import InputError
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.runtime.spreading import take

MODEL = "gamma-gompertz"
TRUTH = jfrail.Model.named(MODEL, a=0.002, b=0.12, gamma=1.0)
CORRELATIONS = {"MZ": 0.6, "DZ": 0.4}
PAIRS = {"time": "time", "event": "event", "cluster": "cluster", "correlated": True}
TWINS = PAIRS | {"relation": "relation"}
VALUES = {"a": 0.002, "b": 0.12, "gamma": 0.7, "c": 0.004, "beta[x]": 0.4, "beta_c[x]": 0.3, "beta_gamma[dz]": -0.5}


@functools.cache
def few():
    """Every pattern of deaths, with delayed entry, single members, and rows in no order."""
    rows = jfrail.simulate_lifetimes(
        TRUTH, 50, correlation=CORRELATIONS, beta={"x": 0.4}, entry=(0, 15), censoring=(20, 60), seed=3
    )
    return rows.assign(dz=1 * (rows["relation"] == "DZ")).sample(frac=0.9, random_state=0)


@functools.cache
def many():
    return jfrail.simulate_lifetimes(TRUTH, 8000, correlation=CORRELATIONS, censoring=(40, 120), seed=1)


@functools.cache
def fitted():
    return jfrail.fit(many(), MODEL, method="mle", **TWINS)


def problem_of(model, correlated=True, cluster="cluster", vary=None):
    roles = Roles(
        time="time", event="event", entry="entry", cluster=cluster, relation="relation" if correlated else None
    )
    return build_problem(few(), model, Choice(roles=roles, covariates="x", vary=vary, correlated=correlated))


def pointwise(problem, mz=None, dz=None):
    values = VALUES | {"correlation[MZ]": mz, "correlation[DZ]": dz}
    terms = jax.jit(problem.likelihood.pointwise)(values, take(problem.data, 0))
    return np.asarray(terms)[problem.data.table_order()[0]][: problem.data.observed().sum()]


def by_quadrature(pair, makeham, varied):
    """Gauss-Laguerre rules over the shared part and the two own parts."""
    r = CORRELATIONS[pair["relation"].iloc[0]]
    gamma = VALUES["gamma"] * np.exp(varied * VALUES["beta_gamma[dz]"] * pair["dz"].iloc[0])

    def rule(mean):
        nodes, weights = special.roots_genlaguerre(150, mean / gamma - 1)
        return gamma * nodes, weights / special.gamma(mean / gamma)

    (shared, shared_weights), (own, own_weights) = rule(r), rule(1 - r)
    z = shared[:, None] + own
    at_exit = at_entry = shared_weights
    for row in pair.itertuples():
        level = VALUES["a"] * np.exp(VALUES["beta[x]"] * row.x)
        c = makeham * VALUES["c"] * np.exp(varied * VALUES["beta_c[x]"] * row.x)
        to_entry, to_exit = (
            np.exp(-z * level * np.expm1(VALUES["b"] * t) / VALUES["b"] - c * t) for t in (row.entry, row.time)
        )
        hazard = z * level * np.exp(VALUES["b"] * row.time) + c
        at_exit = at_exit * ((to_exit * hazard**row.event) @ own_weights)
        at_entry = at_entry * (to_entry @ own_weights)
    return np.log(at_exit.sum() / at_entry.sum())


@pytest.mark.parametrize(("makeham", "varied"), [(False, False), (True, False), (True, True)])
def test_the_likelihood_is_the_integral_over_the_three_parts(makeham, varied):
    pairs = few().groupby("cluster")
    assert set(zip(pairs.size(), pairs["event"].sum(), strict=True)) >= {(1, 1), (2, 0), (2, 1), (2, 2)}
    problem = problem_of(MODEL + "-makeham" * makeham, vary=["c ~ x", "gamma ~ dz"] if varied else None)
    expected = [by_quadrature(pair, makeham, varied) for _, pair in pairs]
    assert_allclose(pointwise(problem, *CORRELATIONS.values()), expected, rtol=1e-8)


@pytest.mark.parametrize("model", [MODEL, MODEL + "-makeham"])
def test_the_ends_are_shared_and_independent_frailty(model):
    problem = problem_of(model)
    assert_allclose(pointwise(problem, 1.0, 1.0), pointwise(problem_of(model, correlated=False)), rtol=1e-11)
    independent = pointwise(problem_of(model, correlated=False, cluster=None))
    by_pair = pd.Series(independent).groupby(few()["cluster"].to_numpy()).sum()
    assert_allclose(pointwise(problem, 0.0, 0.0), by_pair, rtol=1e-11)


@pytest.mark.thorough
def test_the_chain_rule_gives_the_plain_hessian():
    problem = problem_of(MODEL)
    target, data = problem.target, take(problem.data, 0)
    values = VALUES | {"correlation[MZ]": 1.0, "correlation[DZ]": 0.3}
    x = target.space.working(np.array([values[name] for name in target.space.names]))

    def near(exact):
        return jax.jit(functools.partial(exact, problem.likelihood, lambda x: target.values(x, {})))(x, data)

    for quick, plain in zip(near(type(problem.likelihood).exact), near(Likelihood.exact), strict=True):
        assert_allclose(quick, plain, rtol=1e-9, atol=1e-10)


def test_twins_give_their_correlations_and_shares(tmp_path):
    fit = fitted()
    [entry] = fit.as_dict()["fits"]
    assert entry["status"] == "ok"
    assert "kendall_tau" not in entry
    found = entry["parameters"] | entry["variance_shares"]
    truth = {"gamma": 1, "correlation[MZ]": 0.6, "correlation[DZ]": 0.4, "additive": 0.4, "shared": 0.2, "unique": 0.4}
    for name, value in truth.items():
        assert found[name]["lower"] < value < found[name]["upper"], name
    assert sum(share["estimate"] for share in entry["variance_shares"].values()) == pytest.approx(1)
    assert "mating is random" in " ".join(fit.summary().split())

    fit.save(tmp_path / "fit.nc")
    assert jfrail.load_fit(tmp_path / "fit.nc").as_dict() == fit.as_dict()


@pytest.mark.thorough
def test_a_precise_correlation_keeps_an_interval_that_is_nearly_its_profile():
    rows = jfrail.simulate_lifetimes(TRUTH, 40_000, correlation=0.5, censoring=(40, 120), seed=1)
    default, profiled = (
        jfrail.fit(rows, MODEL, method="mle", intervals=intervals, **PAIRS).statistics()["correlation"]
        for intervals in (None, "profile_frailty")
    )
    for end in ("lower", "upper"):
        assert 0 < abs(default[end] - profiled[end]) < 1e-3


def test_correlations_of_0_and_1_are_boundaries():
    rows = jfrail.simulate_lifetimes(TRUTH, 8000, correlation={"MZ": 1, "DZ": 0}, censoring=(40, 120), seed=0)
    fit = jfrail.fit(rows, MODEL, method="mle", **TWINS)
    assert fit.status == ["boundary"]
    assert fit.to_frame().loc[0, ["correlation[MZ]", "correlation[DZ]"]].tolist() == [1, 0]
    assert "A negative share" in " ".join(fit.summary().split())


def test_without_frailty_no_correlation_is_identified():
    # A hazard that accelerates is the opposite of what frailty does, and these twins are unrelated.
    rows = many().assign(time=3 - np.random.default_rng(1).exponential(0.1, 8000), event=1)
    fit = jfrail.fit(rows, MODEL, method="mle", origin=1, **TWINS)
    row = fit.to_frame().iloc[0]
    assert (row["status"], row["gamma"]) == ("unreliable", 0)
    assert (row["correlation[MZ]_lower"], row["correlation[MZ]_upper"]) == (0, 1)
    assert row["b_upper"] < row["b"] + 3 * row["b_sd"]
    assert "do not determine a correlation" in fit.reasons[0]
    assert np.isnan(fit.variance_shares["additive"]["estimate"]).all()


@pytest.mark.thorough
def test_a_relation_without_complete_pairs_is_not_identified():
    rows = many().copy()
    is_dz = rows["relation"] == "DZ"
    rows.loc[is_dz, "cluster"] = len(rows) + np.arange(is_dz.sum())
    fit = jfrail.fit(rows, MODEL, method="mle", **TWINS)
    assert fit.status == ["unreliable"]
    assert "any value of correlation[DZ] fits" in fit.reasons[0]


@pytest.mark.parametrize(
    ("model", "change", "arguments", "message"),
    [
        (MODEL, {"cluster": lambda rows: rows["cluster"].clip(lower=2)}, {}, "cluster 2 has 4 rows"),
        (MODEL, {"cluster": np.arange(8000)}, {}, "no cluster has two rows"),
        (MODEL, {"relation": ["MZ", "DZ"] * 4000}, {}, "relation differs within cluster 1"),
        ("gompertz", {}, {}, "as in gamma-gompertz"),
        (MODEL, {}, {"cluster": None}, "without `cluster`"),
        (MODEL, {}, {"correlated": False}, "needs correlated=True"),
        (MODEL, {}, {"recurrent": True}, "with `recurrent`"),
        (MODEL, {"n": 1}, {"weights": "n"}, "with `weights`"),
        (MODEL, {}, {"fixed": {"gamma": 0}}, "gamma fixed at 0"),
        (MODEL, {}, {"fixed": {"correlation": 1.5}}, "correlation"),
    ],
)
def test_what_is_no_correlated_pair_is_refused(model, change, arguments, message):
    with pytest.raises(InputError, match=message):
        jfrail.fit(many().assign(**change), model, method="mle", **TWINS | arguments)


def test_what_needs_one_frailty_for_a_pair_is_refused():
    for ask in (jfrail.Fit.frailties, jfrail.predictive_check):
        with pytest.raises(InputError, match="`correlated`"):
            ask(fitted())


def test_the_commands_simulate_and_fit_twins(cli, tmp_path):
    law = ["--model", MODEL, "a=0.002", "b=0.12", "gamma=1", "--lifetimes", "--size", "8000", "--seed", "1"]
    kinds = ["--correlation", "MZ=0.6", "--correlation", "DZ=0.4", "--censoring-ages", "40:120"]
    path = tmp_path / "twins.csv"
    path.write_text(cli("simulate", *law, *kinds).out)
    roles = ["--time", "time", "--event", "event", "--cluster", "cluster", "--correlated", "--relation", "relation"]
    [entry] = json.loads(cli("fit", str(path), "--model", MODEL, *roles, "--method", "mle", "--json").out)["fits"]
    assert entry["log_likelihood"] == pytest.approx(fitted().diagnostics()["log_likelihood"][0])


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["importance", "nuts", "hmc"])
def test_posteriors_agree_with_maximum_likelihood(method):
    rows = many()[:2000]
    best = jfrail.fit(rows, MODEL, method="mle", **TWINS).statistics()
    posterior = jfrail.fit(rows, MODEL, method=method, draws=2000, **TWINS)
    assert posterior.status == ["ok"]
    for name, found in posterior.statistics().items():
        assert abs(found["estimate"] - best[name]["estimate"]) < 0.5 * best[name]["sd"], name
        assert found["sd"] == pytest.approx(best[name]["sd"], rel=0.2), name

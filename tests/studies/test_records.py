"""The bootstrap and the predictive checks of records, against simulated truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail.data.records.lifetimes import Clock, Roles
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.studies.records.design import design_of
from tests.helpers import ROOT, experiment

GOMPERTZ = {"a": 0.01, "b": 0.2}


def cumulative(t):
    return 0.05 * np.expm1(0.2 * t)


def lifetimes(random, size, z=1.0):
    return np.log1p(random.exponential(size=size) / z / 0.05) / 0.2


def replicates(rows, model, values, count=200, choice=None, **roles):
    """Replicates at known parameters, as arrays of replicates by individuals."""
    problem = build_problem(rows, model, Choice(roles=Roles(**roles), **(choice or {})))
    design = design_of(problem, "This")
    values = {name: np.full(count, value) for name, value in values.items()}
    data = design.replicates(problem.likelihood, values, np.zeros(count, int), np.random.default_rng(0))
    real = design.data.weight[0] > 0
    fields = {name: getattr(data, name) for name in ("time", "event", "lower", "entry", "horizon")}
    return {name: field[:, real] for name, field in fields.items() if field is not None}


def test_lifetimes_follow_each_rows_law_between_its_entry_and_its_truncation():
    entry = np.linspace(0, 12, 100)
    rows = pd.DataFrame({"entry": entry, "time": entry + 3, "end": entry + 8, "x": np.arange(100) % 2})
    values = GOMPERTZ | {"gamma": 0.5, "beta[x]": 1.0}
    roles = {"time": "time", "entry": "entry", "right_truncation": "end"}
    drawn = replicates(rows, "gamma-gompertz", values, choice={"covariates": "x"}, **roles)

    def survival(t):
        return (1 + 0.5 * np.exp(rows["x"].to_numpy()) * cumulative(t)) ** -2.0

    share = (survival(entry) - survival(drawn["time"])) / (survival(entry) - survival(entry + 8))
    assert drawn["event"].all()
    assert stats.kstest(share.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("entry", [0, 12])
def test_a_cluster_shares_the_frailty_of_those_who_lived_to_enter(entry):
    rows = pd.DataFrame({"pair": np.arange(100) // 2, "entry": entry, "time": 60.0})
    drawn = replicates(rows, "gamma-gompertz", GOMPERTZ | {"gamma": 1.0}, time="time", entry="entry", cluster="pair")
    first = drawn["time"].reshape(-1, 2).min(axis=1)
    both_survive = (1 + 2 * cumulative(entry)) / (1 + 2 * cumulative(first))
    assert stats.kstest(both_survive, "uniform").pvalue > 0.01
    assert stats.kendalltau(*drawn["time"].reshape(-1, 2).T).statistic == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize(
    ("law", "laplace"),
    [
        ("gamma", lambda s, v: (1 + v * s) ** (-1 / v)),
        ("inverse_gaussian", lambda s, v: np.exp((1 - np.sqrt(1 + 2 * v * s)) / v)),
    ],
)
def test_clusters_follow_their_own_varied_parameters(law, laplace):
    x = np.arange(100) // 50
    rows = pd.DataFrame({"pair": np.arange(100) // 2, "time": 60.0, "x": x})
    values = GOMPERTZ | {"gamma": 0.2, "beta_gamma[x]": np.log(5), "beta_b[x]": 0.1}
    drawn = replicates(
        rows, f"{law}-gompertz", values, choice={"vary": ["gamma ~ x", "b ~ x"]}, time="time", cluster="pair"
    )
    first = drawn["time"].reshape(200, 50, 2).min(axis=2)
    b = 0.2 + 0.1 * x[::2]
    both_survive = laplace(2 * 0.01 * np.expm1(b * first) / b, 0.2 * 5.0 ** x[::2])
    assert stats.kstest(both_survive.ravel(), "uniform").pvalue > 0.01


def test_each_arm_keeps_its_own_censoring():
    random = np.random.default_rng(1)
    arm = np.arange(2000) % 2
    death = lifetimes(random, 2000)
    end = np.where(arm, 12, random.uniform(0, 30, 2000))
    rows = pd.DataFrame({"time": np.minimum(death, end), "dead": death < end, "arm": arm})
    values = GOMPERTZ | {"beta[arm]": 0.0}
    drawn = replicates(rows, "gompertz", values, count=40, choice={"covariates": "arm"}, time="time", event="dead")
    assert drawn["time"][:, arm == 1].max() == 12
    assert drawn["event"][:, arm == 1].mean() == pytest.approx(-np.expm1(-cumulative(12)), abs=0.01)
    truth = np.minimum(lifetimes(random, 50_000), random.uniform(0, 30, 50_000))
    quartiles = [0.25, 0.5, 0.75]
    assert_allclose(np.quantile(drawn["time"][:, arm == 0], quartiles), np.quantile(truth, quartiles), atol=0.5)


def test_a_tally_keeps_its_animals_and_its_uneven_check_days():
    days = np.array([0, 4, 7, 11, 14, 18, 21])
    tally = pd.DataFrame({"day": days[1:], "dead": [6, 8, 19, 20, 29, 13], "censored": [0, 0, 0, 0, 0, 5]})
    drawn = replicates(tally, "gompertz", GOMPERTZ)
    died = drawn["event"] > 0
    assert drawn["time"].shape == (200, 100)
    assert set(zip(drawn["lower"][died], drawn["time"][died], strict=True)) == set(itertools.pairwise(days))
    assert set(drawn["time"][~died]) == {21}
    shares = [np.mean(died & (drawn["time"] == day)) for day in days[1:]]
    assert_allclose(shares, -np.diff(np.exp(-cumulative(days))), atol=0.01)


def test_whole_units_go_on_where_the_data_have_no_deaths():
    rows = pd.DataFrame({"age": [8, 9, 9, 14, 15, 20] * 12})
    drawn = replicates(rows, "gompertz", GOMPERTZ, choice={"clock": Clock(whole_units=True)}, time="age")
    assert_allclose(drawn["time"] - drawn["lower"], 1)
    assert set(drawn["lower"].ravel()) >= set(range(24))


@pytest.mark.thorough
def test_the_bootstrap_finds_a_shared_frailty_and_only_that():
    random = np.random.default_rng(2)
    litter = np.arange(120) // 4
    parts = {"shared": random.gamma(1, 1, 30)[litter], "none": 1.0}
    rows = [
        pd.DataFrame({"truth": name, "litter": litter, "time": lifetimes(random, 120, z)}) for name, z in parts.items()
    ]
    arguments = {"time": "time", "cluster": "litter", "by": "truth", "bootstrap": 39, "loo": False}
    tests = jfrail.compare(pd.concat(rows), ["gompertz", "gamma-gompertz"], **arguments).tables["tests"]
    p = tests.set_index("truth")["p_bootstrap"]
    assert p["shared"] == 1 / 40
    assert p["none"] > 0.1


def test_checks_pass_the_truth_and_catch_a_wrong_curve_and_crossing_hazards(tmp_path):
    random = np.random.default_rng(3)
    x = np.arange(1000) % 2
    right = lifetimes(random, 1000)
    times = {
        "right": right,
        "levelling": lifetimes(random, 1000, random.gamma(1, 1, 1000)),
        "crossing": np.where(x, 8 + right / 2.5, right),
    }
    rows = pd.concat([pd.DataFrame({"truth": name, "time": time, "x": x}) for name, time in times.items()])
    jfrail.fit(rows, "gompertz", time="time", covariates="x", by="truth", method="mle").save(tmp_path / "fit.nc")
    study = jfrail.predictive_check(jfrail.load_fit(tmp_path / "fit.nc"))
    p = study.tables["checks"].pivot(index="truth", columns="check", values="p")
    assert (
        p.loc["right"].min() > 0.025 > max(p["scatter"]["levelling"], p["runs"]["levelling"], p["effects"]["crossing"])
    )
    assert p["effects"]["levelling"] > 0.025
    assert (study.tables["cells"].groupby("truth")["deaths"].sum() == 1000).all()
    assert "check.html" in [path.name for path in jfrail.write_results(study, tmp_path / "check")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"entry": "start", "cluster": "id", "recurrent": True}, "cannot simulate recurrent events"),
        ({"weights": "share"}, "needs whole weights"),
        ({"lower": "start"}, "intervals overlap"),
    ],
)
def test_what_cannot_be_simulated_is_refused(arguments, message):
    rows = pd.DataFrame({"id": [1, 1, 2, 2], "start": [0, 3, 0, 2], "time": [3, 5, 2, 6], "share": 0.5})
    with pytest.raises(jfrail.InputError, match=message):
        jfrail.compare(rows, time="time", bootstrap=19, **arguments)


def test_clusters_that_the_fit_does_not_model_are_refused():
    with pytest.raises(jfrail.InputError, match="only robust intervals allow for"):
        jfrail.predictive_check(jfrail.load_fit(ROOT / "tests/stored/simulated_robust_format_1.nc"))


@pytest.mark.thorough
@pytest.mark.parametrize("design", ["late entry", "tally", "litters"])
def test_the_bootstrap_holds_its_level_and_has_power(design):
    rejections = experiment("record_tests")["bootstrap_rejections"]
    # A true level of 5% leaves this range once in 100 times.
    assert 0.025 <= rejections(design, gamma=0, count=400) <= 0.08
    assert rejections(design, gamma=1, count=40) > 0.5

"""Several peaks, limits, and fits that the data cannot resolve."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail.likelihoods.building import Choice, build_problem
from tests.helpers import ROOT, experiment

TRUSTED = ["ok", "boundary"]


@pytest.fixture(scope="module")
def since_1751(shared):
    counts = jfrail.read_counts(shared / "data/hmd/SWE.Deaths_1x1.txt", shared / "data/hmd/SWE.Exposures_1x1.txt")
    return counts[counts["sex"] != "total"]


@pytest.fixture(scope="module")
def fit_years(since_1751):
    def fit(model, ages, years, **options):
        where = {"year": list(years)}
        return jfrail.fit(since_1751, model, ages=ages, where=where, by=["year", "sex"], method="mle", **options)

    return fit


@pytest.fixture(scope="module")
def from_90(fit_years):
    return fit_years("gamma-gompertz-makeham", (90, 110), [1752, 1767, 1866, 1899, 1904, 1934, 1967, 1970, 2019])


@pytest.fixture
def optima(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments/accuracy")
    return experiment("accuracy/optima")


def log_likelihood(fit):
    return fit.to_frame()["log_likelihood"].item()


def test_steps_and_flat_hazards_are_unreliable_and_say_why(from_90):
    trusted = from_90.to_frame().query("status in @TRUSTED")
    assert (trusted["b"].abs() < 1).all()
    assert (trusted["a_upper"] < 1e6 * trusted["a_lower"]).all()
    assert set(from_90.select(year=2019).status) <= set(TRUSTED)

    step, flat = from_90.select(year=1934, sex="male"), from_90.select(year=1767, sex="female")
    assert step.status == flat.status == ["unreliable"]
    assert step.reasons[0].startswith("The fitted hazard has a step")
    assert "gamma-gompertz or else gompertz" in step.reasons[0]
    assert "a constant one fits about as well" in flat.reasons[0]
    assert "gompertz or else exponential" in flat.reasons[0]
    assert step.reasons[0] in " ".join(step.summary().split())
    assert "more like it] The fitted hazard has a step" in " ".join(from_90.summary().split())


def test_reasons_reach_the_json_and_the_saved_fit(from_90, tmp_path):
    assert [entry["reason"] or "" for entry in from_90.as_dict()["fits"]] == from_90.reasons
    from_90.save(tmp_path / "fit.nc")
    assert jfrail.load_fit(tmp_path / "fit.nc").reasons == from_90.reasons


def test_sparse_deaths_are_named_and_a_group_without_any_has_no_reason(since_1751):
    counts = since_1751.query("year >= 2014 and 90 <= age < 110")
    deaths = np.random.default_rng(0).poisson(counts["deaths"] / 1000) * (counts["year"] > 2014)
    sparse = counts.assign(deaths=deaths, exposure=counts["exposure"] / 1000)
    fit = jfrail.fit(sparse, ages=(90, 110), by=["year", "sex"], method="mle")
    assert fit.select(year=2014).reasons == ["", ""]
    doubtful = [one for one in fit if one.status[0] in ("failed", "unreliable")]
    assert len(doubtful) > 5
    for one in doubtful:
        assert f"The deaths number only {one.problem.data.deaths.sum():g}. Use a simpler model" in one.reasons[0]


@pytest.mark.parametrize("unit", [1.0, 1 / 365])
def test_a_hazard_that_is_truly_steep_is_ok_in_any_unit(unit):
    truth = jfrail.Model.named("gamma-gompertz-makeham", a=1e-4 / unit, b=2.5 / unit, gamma=2.0, c=0.01 / unit)
    ages = np.arange(20) * unit
    exposure = 1e4 * unit * np.asarray(truth.survival(ages))
    deaths = exposure * np.asarray(truth.hazard(ages + unit / 2))
    counts = pd.DataFrame({"age": ages, "width": unit, "deaths": deaths, "exposure": exposure})
    fit = jfrail.fit(pd.concat([counts.assign(copy=1), counts.assign(copy=2)]), by="copy", method="mle")
    assert fit.status == ["ok", "ok"]
    assert_allclose(fit.to_frame()["b"], 2.5 / unit, rtol=1e-5)


def test_the_higher_of_two_peaks_is_found_and_the_other_is_named(fit_years):
    fit = fit_years("inverse_gaussian-gompertz-makeham", (60, 104), [1904, 1969]).select(sex="male")
    assert_allclose(fit.to_frame()["log_likelihood"], [-162.7513, -197.2347], atol=1e-3)
    assert fit.to_frame()["gamma"][0] == pytest.approx(8.5, abs=0.05)
    # The lower peaks are at -163.167 and -197.339.
    assert "A second peak is nearly as good: its log-likelihood is only 0.42 lower" in fit.reasons[0]
    assert "only 0.1 lower" in fit.reasons[1]
    assert "The intervals ignore it" in " ".join(fit[0].summary().split())


def test_the_best_two_classes_are_found(since_1751):
    where = {"year": 1852, "sex": "female"}
    fit = jfrail.fit(since_1751, "discrete-gompertz-makeham", ages=(60, 104), where=where, method="mle")
    assert log_likelihood(fit) == pytest.approx(-157.1443, abs=1e-3)


@pytest.mark.thorough
def test_the_poisson_limit_is_a_boundary_with_intervals(fit_years, since_1751, optima):
    run = functools.partial(fit_years, "power_variance-gompertz-makeham", (60, 104))
    fit = run([1869, 1898, 1926, 1934, 1958, 2002, 2011, 2017])
    assert set(fit.status) <= set(TRUSTED)
    assert (fit.to_frame()["index_lower"] == -np.inf).sum() >= 8

    at_limit = fit.select(year=2017, sex="male")
    row = at_limit.to_frame().iloc[0]
    assert row["status"] == "boundary"
    assert at_limit.reasons[0].startswith("The law is at its limit")
    assert at_limit.has_valid_draws()

    schedule = since_1751.query("year == 2017 and sex == 'male' and 60 <= age <= 104")
    assert row["log_likelihood"] == pytest.approx(optima["reference"](schedule, "power_variance", starts=4), abs=1e-3)
    exact = run([2017], intervals="profile").select(sex="male").to_frame().iloc[0]
    for name in ("a", "b", "gamma", "c"):
        ends = [f"{name}_lower", f"{name}_upper"]
        assert_allclose(row[ends].to_numpy(float), exact[ends].to_numpy(float), atol=0.15 * np.ptp(exact[ends]))
    assert exact["index_lower"] == -np.inf
    assert exact["index_upper"] < row["index_upper"] < 0.5


@pytest.mark.thorough
def test_no_trusted_optimum_of_a_sample_is_beaten(shared, optima):
    table = optima["table"](shared / "data", laws=["inverse_gaussian"], ages=[(30, 95)], starts=10)
    counts = table.iloc[0]
    assert counts["beaten"] == 0
    assert counts["ok"] + counts["boundary"] >= counts["matched"] >= 15


@pytest.mark.parametrize("model", ["gamma-gompertz-makeham", "gamma-gompertz"])
def test_no_fit_is_trusted_where_a_constant_hazard_is_nearly_as_good(model):
    """Both models then have an interval without end, whatever the curvature at their optimum."""
    counts = pd.MultiIndex.from_product([range(20), range(40)], names=["copy", "age"]).to_frame(index=False)
    counts = counts.assign(deaths=np.random.default_rng(0).poisson(250, len(counts)), exposure=5000.0)
    deaths = counts["deaths"].to_numpy().reshape(20, 40)
    constant = stats.poisson.logpmf(deaths, deaths.mean(axis=1, keepdims=True)).sum(axis=1)

    fit = jfrail.fit(counts, model, by="copy", method="mle")
    flat = fit[(fit.to_frame()["log_likelihood"] - constant < 1.92).to_numpy()]
    assert len(flat) >= 10
    assert not set(flat.status) & set(TRUSTED)
    assert any("a constant one fits about as well" in reason for reason in flat.reasons)


def test_the_constant_hazard_of_survivors_is_their_binomial_optimum():
    cohort = pd.DataFrame({"age": [0, 2, 4], "alive": [90, 70, 61], "deaths": [20, 9, 14]})
    problem = build_problem(cohort, "gompertz", Choice())
    expected = stats.binom.logpmf(cohort["deaths"], cohort["alive"], 43 / 221).sum()
    assert_allclose(problem.likelihood.at_constant_hazard(problem.data), expected)

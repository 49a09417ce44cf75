"""Fits of life tables, against tables that SciPy integrates from a known hazard."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jfrail
from jfrail import InputError
from jfrail.likelihoods.building import Choice, build_problem

TRUTH = {"a": 0.006, "b": 0.12, "gamma": 0.12, "c": 0.002}
SINGLE = np.arange(60, 105)
ABRIDGED = np.arange(60, 105, 5)
UNCERTAINTY = "sd$|lower$|upper$"


def survival(age, a, b, gamma, c):
    t = age - 60
    return np.exp(-c * t) * (1 + gamma * a / b * np.expm1(b * t)) ** (-1 / gamma)


def life_table(measure, ages=SINGLE, **changes):
    values = tuple((TRUTH | changes).values())
    width = ages[1] - ages[0]
    dying = survival(ages, *values) - survival(ages + width, *values)
    lived = [integrate.quad(survival, age, age + width, values, epsabs=0, epsrel=1e-12)[0] for age in ages]
    columns = {"qx": dying / survival(ages, *values), "mx": dying / lived}
    return pd.DataFrame({"age": ages, "width": float(width), measure: columns[measure]})


def estimates(fit):
    return fit.to_frame()[list(TRUTH)].to_numpy()


@pytest.fixture(scope="module")
def cohort():
    """The survivors and deaths of 20,000 simulated people."""
    random = np.random.default_rng(15)
    alive = [20_000]
    for qx in life_table("qx")["qx"]:
        alive.append(alive[-1] - random.binomial(alive[-1], qx))
    return pd.DataFrame({"age": SINGLE, "alive": alive[:-1], "deaths": -np.diff(alive)})


@pytest.fixture(scope="module")
def observed(cohort):
    return pd.DataFrame({"age": SINGLE, "qx": cohort["deaths"] / cohort["alive"]})


@pytest.fixture(scope="module")
def unsized(observed):
    return jfrail.fit(observed)


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED], ids=["single", "abridged"])
@pytest.mark.parametrize("measure", ["qx", "mx"])
def test_an_exact_table_gives_its_truth_despite_gaps_and_its_closing_row(measure, ages):
    table = life_table(measure, ages).drop(index=2)
    table.loc[5, measure] = np.nan
    table.loc[99] = {"age": 105, "width": 5.0, "qx": 1.0} if measure == "qx" else {"age": 105, "width": np.inf, "mx": 1}
    fit = jfrail.fit(table, ages="60:")
    assert fit.status == ["ok"]
    assert fit.as_dict()["ages"] == [60, 104]
    assert_allclose(estimates(fit)[0], list(TRUTH.values()), rtol=1e-6)
    assert any("carried over 2 gaps" in note for note in fit.notes)


def test_a_size_gives_the_binomial_fit_of_that_cohort(cohort, observed, unsized):
    real = jfrail.fit(cohort, ages=(70, 104), method="mle").to_frame()
    sized = jfrail.fit(observed, ages=(70, 104), size=cohort["alive"][10], method="mle")
    pd.testing.assert_frame_equal(sized.to_frame(), real, rtol=1e-6)
    assert any(f"assume that {cohort['alive'][10]:,} people" in note for note in sized.notes)
    assert_allclose(estimates(unsized), estimates(jfrail.fit(cohort, method="mle")), rtol=1e-5)


@pytest.mark.parametrize(
    ("measure", "ages", "error"), [("qx", SINGLE, 1e-3), ("mx", SINGLE, 0.03), ("qx", ABRIDGED, 0.01)]
)
def test_each_table_has_its_own_survivors_from_its_first_fitted_age(measure, ages, error):
    early = life_table(measure, ages).drop(index=3).assign(place="early")
    late = life_table(measure, ages, a=0.003).iloc[2:].assign(place="late")
    both = pd.concat([early, late]).sample(frac=1, random_state=0)
    by_group = build_problem(both, "gompertz", Choice(by="place", size=1000)).data
    for row, (table, a) in enumerate([(early, 0.006), (late, 0.003)]):
        values = (TRUTH | {"a": a}).values()
        start = table["age"].to_numpy()
        dying = survival(start, *values) - survival(start + table["width"].to_numpy(), *values)
        assert_allclose(by_group.deaths[row, : len(table)], 1000 * dying / survival(start[0], *values), rtol=error)

    together = build_problem(both, "gompertz", Choice(covariates="place", size=1000)).data
    assert_allclose(together.deaths[together.observed()], by_group.deaths[by_group.observed()])


def test_a_covariate_that_changes_with_age_does_not_split_a_table():
    table = life_table("qx").assign(phase=np.where(SINGLE < 80, "first", "second"))
    plain = build_problem(table, "gompertz", Choice()).data
    assert_allclose(build_problem(table, "gompertz", Choice(covariates="phase")).data.exposure, plain.exposure)


def test_without_a_size_nothing_rests_on_one(unsized, tmp_path):
    paths = jfrail.write_results(unsized, tmp_path)
    for fit in (unsized, jfrail.load_fit(tmp_path)):
        entry = fit.as_dict()["fits"][0]
        assert (entry["method"], entry["status"], entry["log_likelihood"]) == ("mle", "ok", None)
        assert set(entry["diagnostics"].values()) == {None}
        for table in (fit.to_frame(), fit.predict([70, 90]), fit.interval(lambda model: model.origin + 0.0)):
            assert table.filter(regex=UNCERTAINTY).isna().all(axis=None)
        assert fit.predict([90])["survival"][0] == pytest.approx(survival(90, *estimates(fit)[0]))
        assert jfrail.sensitivity(fit, "hazard").parameters.filter(regex="lower|share").columns.empty
        with pytest.raises(InputError, match="`size`"):
            fit.drawn_models()
    assert json.loads(paths[1].read_text())["life_table"] == {"measure": "qx", "size": None}
    for text in (unsized.summary(), paths[3].read_text()):
        assert [word for word in ("95% ", "Log-lik", "Pearson", "standard error") if word in text] == []


def test_a_fixed_parameter_has_no_interval_either(unsized):
    fit = jfrail.fit(life_table("qx", c=0.0), "gamma-gompertz-makeham", fixed={"c": 0})
    assert fit.as_dict()["fits"][0]["parameters"]["c"] == {"estimate": 0, "sd": None, "lower": None, "upper": None}


@pytest.mark.thorough
def test_a_rough_table_is_judged_by_its_own_scatter():
    """As a million people's, the noise of these flat tables would look like a shape."""
    random = np.random.default_rng(3)
    for _ in range(5):
        rough = pd.DataFrame({"age": range(40), "qx": random.binomial(2000, 0.02, 40) / 2000})
        fit = jfrail.fit(rough)
        assert fit.status[0] in ("unreliable", "failed")
        assert [word for word in ("interval", "log-likelihood", "deaths number") if word in fit.reasons[0]] == []


def test_a_curve_through_every_cell_is_no_proof_of_a_large_cohort():
    fit = jfrail.fit(pd.DataFrame({"age": range(60, 64), "qx": [0.01, 0.012, 0.015, 0.017]}))
    assert fit.status == ["unreliable"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda table, fit: jfrail.fit(table, method="nuts"),
        lambda table, fit: jfrail.fit(table, method="importance"),
        lambda table, fit: jfrail.fit(table, priors={"gamma": "HalfNormal(1)"}),
        lambda table, fit: jfrail.fit(table, intervals="profile"),
        lambda table, fit: jfrail.fit(life_table("mx"), likelihood="negative_binomial"),
        lambda table, fit: jfrail.count_model(table),
        lambda table, fit: jfrail.compare(table),
        lambda table, fit: jfrail.scan_ages(table),
        lambda table, fit: jfrail.fit_hierarchy(table),
        lambda table, fit: jfrail.fit_surface(table.assign(year=2000)),
        lambda table, fit: jfrail.predictive_check(fit),
        lambda table, fit: jfrail.influence(fit),
        lambda table, fit: fit.draws,
    ],
)
def test_what_needs_a_size_asks_for_it(ask, observed, unsized):
    with pytest.raises(InputError, match="as `size`"):
        ask(observed, unsized)


@pytest.mark.parametrize("size", [0, -5, np.inf, np.nan, 1e11, [10, 20], "many"])
def test_a_size_is_a_number_of_people(observed, size):
    with pytest.raises(InputError, match="size"):
        jfrail.fit(observed, size=size)


def test_choices_that_do_not_suit_the_data_are_refused(cohort, observed):
    with pytest.raises(InputError, match="`size` is for life tables"):
        jfrail.fit(cohort, size=1000)
    with pytest.raises(InputError, match="`size` with `time`"):
        jfrail.fit(cohort, time="age", size=1000)
    with pytest.raises(InputError, match="qx has no poisson likelihood"):
        jfrail.fit(observed, likelihood="poisson")


@pytest.mark.thorough
def test_a_surface_of_sized_tables_finds_their_progress():
    cells = pd.MultiIndex.from_product([range(2000, 2004), range(60, 64)], names=["year", "age"]).to_frame(index=False)
    hazard = 0.01 * np.exp(0.1 * (cells["age"] - 60) - 0.02 * (cells["year"] - 2000))
    study = jfrail.fit_surface(cells.assign(qx=-np.expm1(-hazard)), "gompertz", likelihood="poisson", size=1e6)
    assert_allclose(study.tables["progress"]["rho"], 0.02, rtol=1e-4)


def test_figures_show_the_mean_hazard_of_a_wide_group():
    problem = build_problem(life_table("qx", ABRIDGED), "gompertz", Choice())
    shown = problem.likelihood.mean_hazards(problem.data.deaths, problem.data)[problem.data.observed()]
    assert_allclose(shown, np.log(survival(ABRIDGED, **TRUTH) / survival(ABRIDGED + 5, **TRUTH)) / 5)

"""The opening of a report: its numbers against closed forms and SciPy, and its words for each kind of fit."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, optimize

import jfrail
from jfrail.likelihoods.parameters import Parameters
from jfrail.model.family import Family
from jfrail.results.overview import landmarks as landmarks_module
from jfrail.results.overview.answer import answer
from jfrail.results.overview.landmarks import landmarks
from jfrail.results.overview.of_models import Cases, in_closed_form, landmarks_of, on_a_grid
from jfrail.results.overview.of_one import doubling_time
from jfrail.results.overview.phrases import Value
from jfrail.results.overview.tables import about_landmarks, landmark_table
from tests.helpers import ROOT

LAWS = Parameters(Family.named("gamma-gompertz-makeham"))


def stored(name):
    return jfrail.load_fit(ROOT / f"tests/stored/simulated_{name}_format_1.nc")


def said(fit, quick=False):
    return " ".join(answer(fit, quick))


def cases(*rows):
    a, b, gamma, c, start, end = np.array(rows, float).T
    return Cases({"a": a, "b": b, "gamma": gamma, "c": c}, None, start, end)


def with_estimates(fit, **changes):
    return dataclasses.replace(fit, estimates=fit.estimates._replace(**changes))


def by_scipy(a, b, gamma, c, start, end):
    """Life expectancy, the mode, the peak of the aging rate, the plateau and the share who outlive the end."""

    def selection(t):
        return 1 + gamma * a / b * math.expm1(b * t)

    def hazard(t):
        return a * math.exp(b * t) / selection(t) + c

    def survival(t):
        return (selection(t) / selection(start)) ** (-1 / gamma) * math.exp(-c * (t - start))

    def peak(function):
        return optimize.minimize_scalar(lambda t: -function(t), bounds=(start, end)).x

    return [
        integrate.quad(survival, start, 400, points=[end], limit=200)[0],
        peak(lambda t: hazard(t) * survival(t)),
        peak(lambda t: math.log(hazard(t + 0.01) / hazard(t - 0.01))),
        hazard(1000),
        survival(end),
    ]


@pytest.fixture(scope="module")
def batch(cohorts):
    return jfrail.fit(cohorts, by="replicate", method="mle")


ORDINARY = [(0.008, 0.125, 0.16, 0.003, 0, 45), (2e-5, 0.1, 0.4, 1e-3, 30, 105)]
# Peaks before the start and after the end, no frailty, no Makeham term, only falling deaths, and a falling hazard.
UNUSUAL = {
    (0.008, 0.125, 0.16, 0.003, 30, 45): (-np.inf, -np.inf),
    (0.008, 0.125, 0.16, 0.003, 0, 10): (np.inf, np.inf),
    (0.01, 0.1, 0, 0, 0, 45): (math.log(10) / 0.1, np.inf),
    (0.01, 0.1, 0.2, 0, 0, 45): (math.log(9.8) / 0.1, -np.inf),
    (0.01, 0.1, 0, 0.06, 0, 45): (-np.inf, np.inf),
    (0.11, 0.1, 1, 0, 0, 45): (-np.inf, np.nan),
}


@pytest.mark.parametrize("row", ORDINARY)
def test_closed_forms_match_scipy(row):
    np.testing.assert_allclose(np.ravel(in_closed_form(cases(row))), by_scipy(*row), rtol=1e-5)


def test_peaks_outside_the_fitted_ages_are_not_extrapolated():
    found = in_closed_form(cases(*UNUSUAL))
    np.testing.assert_allclose(np.c_[found.modal_time, found.deceleration_time], list(UNUSUAL.values()))


@pytest.mark.thorough
def test_the_grid_matches_the_closed_forms_and_serves_where_they_do_not():
    both = cases(*ORDINARY, *UNUSUAL)
    grid, closed = on_a_grid(LAWS, both), in_closed_form(both)
    np.testing.assert_allclose(grid[1:3], closed[1:3], atol=0.05)
    np.testing.assert_allclose([grid[0], grid[3]], [closed[0], closed[3]], rtol=1e-6)

    spread = (0.001, 0.125, 3.0, 0.003, 0, 60)
    found = landmarks_of(LAWS, cases(ORDINARY[0], spread))
    np.testing.assert_allclose(np.array(found)[:, 1], by_scipy(*spread), rtol=2e-3)


def test_a_fit_has_the_landmarks_of_its_model_with_the_delta_methods_interval(batch):
    fit = batch[0]
    found = landmarks(fit)
    expected = by_scipy(*fit.estimates.estimate[0], 0, 45)
    got = [quantity.estimate[0] for quantity in found[:4]]
    np.testing.assert_allclose(got, np.add(expected[:4], [0, 60, 60, 0]), rtol=1e-5)

    space = fit.problem.target.space
    x = space.working(fit.estimates.estimate)[0]
    slope = optimize.approx_fprime(x, lambda x: by_scipy(*space.natural(x), 0, 45)[0], 1e-6)
    width = 2 * 1.96 * math.sqrt(slope @ fit.estimates.covariance[0] @ slope)
    # The width of an interval from 1,000 draws has an error of 3%.
    assert found.life_expectancy.upper - found.life_expectancy.lower == pytest.approx(width, rel=0.1)


def test_covariates_give_the_reference_group_or_else_the_mean():
    varied = stored("varied")
    assert landmarks(varied).whose == "diet = control"
    a, b = (varied.model.parameters[name] for name in "ab")
    assert landmarks(varied).modal_age.estimate[0] == pytest.approx(math.log(b / a) / b)

    fit = stored("robust")
    data = fit.problem.data._replace(design=fit.problem.data.design + 2)
    shifted = landmarks(dataclasses.replace(fit, problem=dataclasses.replace(fit.problem, data=data)))
    a, b, beta = fit.estimates.estimate[0]
    mean = np.average(data.design.ravel(), weights=data.weight.ravel())
    assert shifted.whose == "the mean covariates"
    assert shifted.modal_age.estimate[0] == pytest.approx((math.log(b / a) - beta * mean) / b)


def test_one_fit_in_words(batch):
    fit = batch[0]
    b, gamma = (fit.model.parameters[name] for name in ("b", "gamma"))
    text = said(fit)
    assert f"The rate of aging is {b:.3f} per unit of age" in text
    assert f"senescent part of an individual's hazard doubles every {math.log(2) / b:.2f} units of age" in text
    assert f"The variance of frailty at age 60 is {gamma:.3f}" in text
    assert f"starts to decelerate at age {landmarks(fit).deceleration_age.estimate[0]:.1f}" in text
    assert "year" not in text
    assert "decelerat" not in said(fit, quick=True)

    in_days = dataclasses.replace(fit, problem=dataclasses.replace(fit.problem, labels={"time_unit": "days"}))
    assert f"{b:.3f} per day" in said(in_days)


def test_a_doubling_time_turns_the_interval_round():
    assert doubling_time(Value(0.1, 0.05, 0.2)) == pytest.approx(np.log(2) * np.array([10, 5, 20]))
    assert doubling_time(Value(-0.1, -0.2, -0.05)) == pytest.approx(np.log(2) * np.array([10, 5, 20]))


@pytest.mark.parametrize(
    ("name", "numbers", "says", "never"),
    [
        ("gamma", (0, 0, 0.04), "best fit has no frailty, though the data allow a variance of up to 0.04", "deviation"),
        ("gamma", (0.1, 0, 0.3), "reaches 0, so there may be no frailty", "deviation"),
        ("b", (0.01, -0.01, 0.03), "the data do not show aging", "doubles"),
        ("b", (-0.1, -0.2, -0.05), "halves every 6.93 units of age (3.47 to 13.9)", "doubles"),
    ],
)
def test_estimates_at_or_near_zero(batch, name, numbers, says, never):
    fit = batch[0]
    changes = {kind: getattr(fit.estimates, kind).copy() for kind in Value._fields}
    for values, number in zip(changes.values(), numbers, strict=True):
        values[0, fit.problem.target.space.names.index(name)] = number
    text = said(with_estimates(fit, **changes), quick=True)
    assert says in text
    assert never not in text


@pytest.mark.parametrize(
    ("name", "says", "never"),
    [
        ("cox", ["no rate of aging", "At equal frailty", "All rows of one family share"], ["decelerat", "doubles"]),
        ("cohort_selection", ["doubles every"], ["decelerat"]),
        ("life_table", ["size is unknown", "decelerate at age 76.7:"], ["(", "Brackets"]),
        ("robust", ["The model has no frailty", "At drug = 0", "does not decelerate by age"], ["individual's"]),
        ("strata_and_clusters", ["for site = north and", "At x = 0 and site = north"], ["overdispersion"]),
        ("twins", ["in DZ pairs", "no start within the data's ages"], ["share their frailty"]),
        ("varied", ["for control and", "for restricted", "doubles every 3.88 and 5.23"], ["hazard ratio"]),
    ],
)
def test_each_kind_of_fit_says_only_what_it_can(name, says, never):
    text = said(stored(name))
    assert [words for words in says if words not in text] == []
    assert [words for words in (*never, "nan", "year") if words in text] == []


def test_a_life_table_without_a_size_has_no_intervals():
    fit = stored("life_table")
    assert landmark_table(landmarks(fit)).columns.tolist() == ["quantity", "estimate"]
    assert "interval" not in about_landmarks(fit, landmarks(fit))


@pytest.mark.parametrize("status", ["unreliable", "failed", "no_data"])
def test_a_fit_that_is_not_sound_gives_no_number(batch, status):
    fit = with_estimates(batch[0], status=np.array([status]))
    assert not any(letter.isdigit() for letter in said(fit))
    assert landmarks(fit) is None


def test_a_batch_gives_the_range_of_its_sound_fits(batch):
    b = batch.to_frame()["b"].to_numpy()
    fit = with_estimates(batch, status=np.where(b == b.max(), "unreliable", "ok"))
    least, *_, greatest, left_out = np.argsort(b)
    text = said(fit)
    assert f"from {b[least]:.3f} (replicate {least + 1}) to {b[greatest]:.3f} (replicate {greatest + 1})" in text
    assert "Of the 5 fits, 4 passed" in text
    assert f"1 unreliable (replicate {left_out + 1})" in text
    assert np.isnan(landmarks(fit).life_expectancy.estimate).tolist() == (b == b.max()).tolist()


def test_a_long_batch_gives_its_change(batch):
    b = batch.to_frame()["b"].to_numpy()
    long = batch[np.repeat([b.argmin(), b.argmax()], 15)]
    long.problem.groups["replicate"] = range(1901, 1931)
    assert f"median goes from {b.min():.3f} (replicate 1901-1903) to {b.max():.3f} (1928-1930)" in said(long)


def test_very_many_groups_have_landmarks_without_intervals(batch, monkeypatch):
    monkeypatch.setattr(landmarks_module, "_MOST_GROUPS_WITH_INTERVALS", 4)
    found = landmarks(batch[:]).life_expectancy
    assert np.isnan(found.lower).all()
    np.testing.assert_allclose(found.estimate, [by_scipy(*each, 0, 45)[0] for each in batch.estimates.estimate])


@pytest.mark.thorough
def test_a_hazard_ratio_that_the_baseline_cannot_absorb():
    a, b, ratio = 0.01, 0.12, 1.5

    def hazard(t):
        return ratio * a * math.exp(b * t) / (1 + a * math.exp(b * t))

    def survival(t):
        return ((1 + a * math.exp(b * t)) / (1 + a)) ** (-ratio / b)

    one = np.ones(1)
    case = Cases({"a": a * one, "b": b * one}, np.log(ratio * one), 0 * one, 45 * one)
    found = on_a_grid(Parameters(Family.named("kannisto")), case)
    mode = optimize.minimize_scalar(lambda t: -hazard(t) * survival(t), bounds=(0, 45)).x
    assert found.modal_time[0] == pytest.approx(mode, abs=0.05)
    assert found.life_expectancy[0] == pytest.approx(integrate.quad(survival, 0, 300)[0])
    assert (found.plateau[0], found.deceleration_time[0]) == (pytest.approx(ratio), -np.inf)

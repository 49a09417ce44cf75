"""Figures that set a fit of one group beside its individual records."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jfrail.data.records.lifetimes import Rows
from jfrail.data.records.packing import unpack
from jfrail.errors import command
from jfrail.report.charts import records as charts
from jfrail.report.figures.counts import RESIDUALS_IN_BAND
from jfrail.report.plotting import PALETTE, Plate, evenly_spaced, note_on_first
from jfrail.results import curves
from jfrail.results.fit import Fit
from jfrail.results.subgroups.contrasts import usual_contrasts
from jfrail.results.subgroups.residuals import CumulativeHazard, parametric_cumulative_hazard, residuals_by_period
from jfrail.results.subgroups.splitting import Split, by_first_factor
from jfrail.runtime.spreading import take

_TIMES_ON_A_CURVE = 150


class Steps(NamedTuple):
    """The observed and the fitted curves of the first of `total` subgroups."""

    subgroups: list[charts.Subgroup]
    total: int
    is_recurrent: bool


def survival_plate(fit: Fit) -> Plate:
    rows = unpack(take(fit.problem.data, 0))
    estimator = "Kaplan-Meier" if rows.lower is None and rows.horizon is None else "Turnbull"
    return steps_plate(_parametric_steps(fit, rows), estimator)


def recurrent_events_plate(fit: Fit) -> Plate:
    rows = unpack(take(fit.problem.data, 0))
    return steps_plate(_parametric_steps(fit, rows), "Nelson-Aalen")


def frailty_plate(fit: Fit) -> Plate:
    """A histogram of the clusters' predicted frailties."""
    frailty = fit.frailties()["frailty"].to_numpy()
    draw = partial(charts.frailties, frailty=frailty[np.isfinite(frailty)])
    caption = "Each cluster's mean frailty, given its data. Predictions vary less than the frailties do."
    return Plate(draw, caption, name="frailties")


def residual_plate(fit: Fit) -> Plate:
    """Pearson residuals by age where each death has its time, and else the distance between the two curves."""
    rows = unpack(take(fit.problem.data, 0))
    if is_recurrent(fit) or rows.lower is not None or rows.horizon is not None:
        return _distance_plate(_parametric_steps(fit, rows))
    return period_residual_plate(fit, rows, split_of(rows, fit), parametric_cumulative_hazard(fit))


def period_residual_plate(fit: Fit, rows: Rows, split: Split, cumulative_hazard: CumulativeHazard) -> Plate:
    shown = _first_subgroups(rows, split)
    series = []
    for label, subgroup in shown:
        if subgroup.event.any():
            times, residuals = residuals_by_period(subgroup, cumulative_hazard)
            series.append(charts.Series(label, fit.problem.origin[0] + times, residuals))
    caption = f"Events less those expected of the rows at risk, in periods with about as many. {RESIDUALS_IN_BAND}"
    if "cluster" in fit.problem.labels:
        caption += " The band takes the rows of a cluster as independent, so it is only a guide."
    caption += note_on_first(len(shown), len(split.labels), "groups")
    return Plate(partial(charts.residuals, series=series), caption, name="residuals")


def _distance_plate(steps: Steps) -> Plate:
    series = []
    for subgroup in steps.subgroups:
        # The steps know only that a death came before its interval's end, so they are compared at those ends.
        at_steps = slice(1, -1)
        ages = subgroup.step_ages[at_steps]
        distance = subgroup.heights[at_steps] - np.interp(ages, subgroup.ages, subgroup.fitted)
        shown = evenly_spaced(len(ages), min(len(ages), _TIMES_ON_A_CURVE))
        series.append(charts.Series(subgroup.label, ages[shown], distance[shown]))
    what = "events per person" if steps.is_recurrent else "survival"
    caption = f"The {what} estimated with no model, less the fitted. Neighbouring points err together."
    if not steps.is_recurrent:
        caption += f" Irregular intervals give a sawtooth that is no misfit. {command('check')} tests the fit."
    caption += note_on_first(len(series), steps.total, "groups")
    return Plate(
        partial(charts.distances, series=series, ylabel=f"Observed less fitted {what}"), caption, name="residuals"
    )


def steps_plate(steps: Steps, estimator: str) -> Plate:
    name, ylabel = ("events", "Events per person") if steps.is_recurrent else ("survival", "Survival")
    draw = partial(charts.observed_and_fitted, subgroups=steps.subgroups, ylabel=ylabel)
    caption = f"Thin steps are {estimator} estimates. Broad lines are the fit, averaged over the rows' covariates."
    return Plate(draw, caption + note_on_first(len(steps.subgroups), steps.total, "groups"), name=name)


def is_recurrent(fit: Fit) -> bool:
    return getattr(fit.problem.likelihood, "recurrent", False)


def _parametric_steps(fit: Fit, rows: Rows) -> Steps:
    expected = partial(curves.expected_curve, fit.problem.likelihood, take(fit.central_values(), 0))
    return steps_of_subgroups(fit, rows, curves.first_time, expected)


def steps_of_subgroups(
    fit: Fit, rows: Rows, first_time: Callable[[Rows], float], expected: Callable[[Rows, np.ndarray], np.ndarray]
) -> Steps:
    """For each subgroup, a curve estimated with no model, and the same curve as the fit expects it."""
    origin = fit.problem.origin[0]
    observed_steps = _cumulative_hazard_steps if is_recurrent(fit) else _survival_steps
    split = split_of(rows, fit)
    drawn = []
    for label, subgroup in _first_subgroups(rows, split):
        start = first_time(subgroup)
        end = subgroup.time.max()
        step_times, heights = observed_steps(subgroup, start)
        step_ages = origin + np.r_[start, step_times, end]

        times = np.linspace(start, end, _TIMES_ON_A_CURVE)
        fitted = expected(subgroup, times)
        drawn.append(charts.Subgroup(label, step_ages, np.r_[heights, heights[-1]], origin + times, fitted))
    return Steps(drawn, len(split.labels), is_recurrent(fit))


def _survival_steps(rows: Rows, start: float) -> tuple[np.ndarray, np.ndarray]:
    times, surviving = curves.observed_survival(rows, start)
    return times, np.r_[1, surviving]


def _cumulative_hazard_steps(rows: Rows, start: float) -> tuple[np.ndarray, np.ndarray]:
    times, jumps = curves.hazard_steps(rows, start)
    return times, np.r_[0, np.cumsum(jumps)]


def _first_subgroups(rows: Rows, split: Split) -> list[tuple[str, Rows]]:
    return [(label, rows.take(split.member == index)) for index, label in enumerate(split.labels[: len(PALETTE)])]


def split_of(rows: Rows, fit: Fit) -> Split:
    """The rows by what the parameters vary with, or by stratum, or else by the first covariate that has few values."""
    found = usual_contrasts(fit)
    if not isinstance(found, str):
        return Split(found.subgroups.labels, found.subgroups.member)
    if rows.stratum is not None:
        present, member = np.unique(rows.stratum, return_inverse=True)
        return Split([fit.problem.parameters.strata[stratum] for stratum in present], member)
    by_factor = None if rows.design is None else by_first_factor(fit.problem, rows.design)
    return by_factor or Split(["All rows"], np.zeros(len(rows.time), int))

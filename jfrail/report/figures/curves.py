"""The hazard, survival or aging rate as curves that can share a figure with those of other groups."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jfrail.data.records.packing import unpack
from jfrail.likelihoods.counts import Counts
from jfrail.report.charts.curves import Curve, by_age
from jfrail.report.plotting import PALETTE, Interval, Plate, evenly_spaced, note_on_first
from jfrail.results.curves import observed_survival
from jfrail.results.fit import Fit
from jfrail.results.subgroups.contrasts import usual_contrasts
from jfrail.results.subgroups.schedules import Quantity, Schedule, has_band, pooled_schedule, population_curve
from jfrail.results.subgroups.splitting import Split, by_first_factor, rows_of
from jfrail.runtime.spreading import take

_AGES_ON_A_CURVE = 120
_MOST_POINTS = 40
_MEANINGS = {
    "hazard": "The population's hazard.",
    "survival": "The share that survives from the first age of the data.",
    "aging_rate": "The relative rise of the population's hazard with age.",
}


class Curves(NamedTuple):
    """Those of one group, and the sentences that say what they are."""

    curves: list[Curve]
    caption: str


class _Profile(NamedTuple):
    """Covariates and a stratum, which set one model."""

    label: str
    design: np.ndarray
    stratum: int = 0


def curves_plate(fit: Fit, quantity: Quantity, found: Curves) -> Plate:
    xlabel = "Age" if isinstance(fit.problem.likelihood, Counts) else "Age or time"
    draw = partial(by_age, curves=found.curves, xlabel=xlabel, quantity=quantity)
    return Plate(draw, _MEANINGS[quantity] + found.caption, name=quantity)


def of_the_model(fit: Fit, quantity: Quantity, first_age: float, last_age: float) -> Curves:
    """A curve for each subgroup or stratum, with its band."""
    ages = np.linspace(max(first_age, fit.problem.origin[0]), last_age, _AGES_ON_A_CURVE)
    if quantity != "survival":
        # At the origin a hazard may be 0 or infinite.
        ages[0] = (ages[0] + ages[1]) / 2
    profiles, held = _profiles(fit)
    curves = []
    for profile in profiles[: len(PALETTE)]:
        found = population_curve(fit, quantity, ages, profile.design, profile.stratum)
        curves.append(Curve(profile.label, ages, Interval(found.estimate, found.lower, found.upper)))

    caption = " Bands are 95% intervals." if has_band(fit) else ""
    if held:
        caption += f" At {held}."
    return Curves(curves, caption + note_on_first(len(curves), len(profiles), "groups"))


def _profiles(fit: Fit) -> tuple[list[_Profile], str]:
    """Those worth a curve, and in words the values that they share."""
    found = usual_contrasts(fit)
    if not isinstance(found, str):
        subgroups = found.subgroups
        return [_Profile(*each) for each in zip(subgroups.labels, subgroups.design, strict=True)], subgroups.held
    parameters = fit.problem.parameters
    design, held = np.zeros(0), ""
    if parameters.coefficients:
        design, held = fit.problem.data.mean_covariates()[0], "the mean covariates"
    return [_Profile(label, design, stratum) for stratum, label in enumerate(parameters.strata or [""])], held


def with_observed_rates(likelihood: Counts, fit: Fit, quantity: Quantity) -> Curves:
    """The one curve of a schedule of counts."""
    schedule = pooled_schedule(likelihood, fit, _all_cells(fit).member == 0)
    # In a batch, a group's own ages may be fewer than those of all.
    found = of_the_model(fit, quantity, schedule.start[0], np.max(schedule.start + schedule.width))
    if quantity == "aging_rate":
        return found
    [curve] = found.curves
    observed = _by_age(schedule, schedule.observed, quantity)
    return Curves([curve._replace(observed=observed)], f"{found.caption} Points are from the observed rates.")


def with_observed_survival(fit: Fit, found: Curves) -> Curves:
    """Add the estimate with no model to the one curve of records, if all of them start where the curve does."""
    rows = unpack(take(fit.problem.data, 0))
    if len(found.curves) > 1 or (rows.entry is not None and rows.entry.any()) or rows.horizon is not None:
        return found
    times, surviving = observed_survival(rows, start=0.0)
    shown = evenly_spaced(len(times), _MOST_POINTS)
    observed = fit.problem.origin[0] + times[shown], surviving[shown]
    return Curves([found.curves[0]._replace(observed=observed)], f"{found.caption} Points are estimated with no model.")


def of_the_cells(likelihood: Counts, fit: Fit, quantity: Quantity) -> Curves:
    """For cells that lie on no single curve: what follows from their pooled rates, fitted and observed."""
    split = _split(fit)
    curves = []
    for index, label in enumerate(split.labels[: len(PALETTE)]):
        schedule = pooled_schedule(likelihood, fit, split.member == index)
        ages, fitted = _by_age(schedule, schedule.fitted, quantity)
        observed = None if quantity == "aging_rate" else _by_age(schedule, schedule.observed, quantity)
        curves.append(Curve(label, ages, Interval(fitted, fitted, fitted), observed))
    caption = " Lines are from the fitted rates of the cells, pooled by age."
    if quantity != "aging_rate":
        caption += " Points are from the observed rates."
    return Curves(curves, caption + note_on_first(len(curves), len(split.labels), "groups"))


def _by_age(schedule: Schedule, hazards: np.ndarray, quantity: Quantity) -> tuple[np.ndarray, np.ndarray]:
    """The ages and the values of the quantity, from the hazards of age groups."""
    if quantity == "survival":
        return schedule.survivors(hazards)
    ages, hazards = schedule.middle[hazards > 0], hazards[hazards > 0]
    if quantity == "hazard":
        return ages, hazards
    return (ages[1:] + ages[:-1]) / 2, np.diff(np.log(hazards)) / np.diff(ages)


def _split(fit: Fit) -> Split:
    """The cells by what the parameters vary with, or else by the first covariate that has few values."""
    found = usual_contrasts(fit)
    if not isinstance(found, str):
        return Split(found.subgroups.labels, found.subgroups.member)
    if not fit.problem.parameters.coefficients:
        return _all_cells(fit)
    design, _ = rows_of(fit.problem)
    return by_first_factor(fit.problem, design) or _all_cells(fit)


def _all_cells(fit: Fit) -> Split:
    return Split([""], np.zeros(fit.problem.data.observed()[0].sum(), int))

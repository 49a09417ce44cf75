"""Which figures a fit gets. This is the one place in the reports that tells likelihoods apart.

A likelihood has the figures of its nearest registered base class. With none, it has only those that hold for any
likelihood: its draws and, in a batch, the trends of its parameters.
"""

import functools
from collections.abc import Callable

import numpy as np

from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.cox.likelihood import CoxLikelihood
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.pairs import CorrelatedFrailty
from jfrail.likelihoods.individuals.records import Lifetimes
from jfrail.likelihoods.lexis import Lexis, ObservedSelection
from jfrail.model.model import Model
from jfrail.report.figures import counts, cox, draws, groups, predictions, records
from jfrail.report.figures.curves import (
    Curves,
    curves_plate,
    of_the_cells,
    of_the_model,
    with_observed_rates,
    with_observed_survival,
)
from jfrail.report.figures.subgroups import subgroup_plates
from jfrail.report.page import Section
from jfrail.report.plotting import Plate
from jfrail.results.age_curves import age_curves
from jfrail.results.fit import Fit
from jfrail.results.subgroups.schedules import Quantity

_AGES_ON_A_CURVE = 120

Further = dict[str, Callable[[], Plate]]


def fit_plates(fit: Fit, truth: Model | None = None) -> list[Plate]:
    """All figures of a fit of one group."""
    plates = likelihood_plates(fit.problem.likelihood, fit, truth)
    if fit.has_valid_draws():
        plates.append(draws.pairs_plate(fit, truth))
    return plates


def plates_of_subgroups(fit: Fit) -> list[Plate]:
    """Only those that compare the subgroups, where parameters vary."""
    of_counts = isinstance(fit.problem.likelihood, Counts)
    return _of_subgroups(fit, _ages_of_counts(fit) if of_counts else _ages_of_records(fit))


@functools.singledispatch
def likelihood_plates(likelihood: Likelihood, fit: Fit, truth: Model | None) -> list[Plate]:
    """The figures of one group that depend on the form of its data."""
    return []


@likelihood_plates.register
def _of_counts(likelihood: Counts, fit: Fit, truth: Model | None) -> list[Plate]:
    if likelihood.parameters.coefficients:
        return _of_cells_on_no_single_curve(likelihood, fit, truth)
    curves = age_curves(fit, _ages_of_counts(fit))
    return [
        counts.hazard_plate(likelihood, fit, curves, truth),
        counts.residual_plate(fit),
        counts.aging_rate_plate(fit, curves, truth),
    ]


@likelihood_plates.register(ObservedSelection)
@likelihood_plates.register(Lexis)
def _of_cells_on_no_single_curve(likelihood: Counts, fit: Fit, truth: Model | None) -> list[Plate]:
    ages = _ages_of_counts(fit)
    rates = _of_subgroups(fit, ages) or [counts.cells_plate(likelihood, fit)]
    return [*rates, counts.residual_plate(fit), *_hazard_ratios(fit, ages)]


@likelihood_plates.register(Lifetimes)
@likelihood_plates.register(CorrelatedFrailty)
def _of_lifetimes(likelihood: Lifetimes, fit: Fit, truth: Model | None) -> list[Plate]:
    ages = _ages_of_records(fit)
    return [records.survival_plate(fit), *_hazards(fit, ages), *_hazard_ratios(fit, ages)]


@likelihood_plates.register
def _of_clusters(likelihood: SharedFrailty, fit: Fit, truth: Model | None) -> list[Plate]:
    ages = _ages_of_records(fit)
    observed = records.recurrent_events_plate(fit) if likelihood.recurrent else records.survival_plate(fit)
    plates = [observed, *_hazards(fit, ages)]
    if counts.has_frailty(fit):
        plates.append(records.frailty_plate(fit))
    return plates + _hazard_ratios(fit, ages)


@likelihood_plates.register
def _of_cox(likelihood: CoxLikelihood, fit: Fit, truth: Model | None) -> list[Plate]:
    plates = [cox.baseline_plate(fit)]
    if counts.has_frailty(fit):
        plates.append(records.frailty_plate(fit))
    return plates


@functools.singledispatch
def further_plates(likelihood: Likelihood, fit: Fit) -> Further:
    """The figures of one group that its report lacks. They are made only when asked for."""
    return {}


@further_plates.register
def _further_of_counts(likelihood: Counts, fit: Fit) -> Further:
    return {quantity: functools.partial(_curve_plate, fit, quantity) for quantity in ("survival", "aging_rate")}


@further_plates.register(Lifetimes)
@further_plates.register(CorrelatedFrailty)
def _further_of_records(likelihood: Lifetimes, fit: Fit) -> Further:
    return {
        "aging_rate": functools.partial(_curve_plate, fit, "aging_rate"),
        "residuals": functools.partial(records.residual_plate, fit),
    }


@further_plates.register
def _further_of_cox(likelihood: CoxLikelihood, fit: Fit) -> Further:
    return {
        "events" if likelihood.recurrent else "survival": functools.partial(cox.steps_plate, fit),
        "hazard": functools.partial(cox.hazard_plate, fit),
        "residuals": functools.partial(cox.residual_plate, fit),
    }


def _curve_plate(fit: Fit, quantity: Quantity) -> Plate:
    return curves_plate(fit, quantity, curves_of_one(fit.problem.likelihood, fit, quantity))


@functools.singledispatch
def curves_of_one(likelihood: Likelihood, fit: Fit, quantity: Quantity) -> Curves:
    """One group's curves, in the form in which those of several groups can share a figure."""
    return Curves([], "")


@curves_of_one.register
def _curves_of_counts(likelihood: Counts, fit: Fit, quantity: Quantity) -> Curves:
    if not likelihood.parameters.coefficients:
        return with_observed_rates(likelihood, fit, quantity)
    if quantity == "aging_rate":
        return of_the_model(fit, quantity, fit.problem.ages[0], fit.problem.ages[1] + 1)
    return of_the_cells(likelihood, fit, quantity)


@curves_of_one.register(ObservedSelection)
@curves_of_one.register(Lexis)
def _curves_of_cells(likelihood: Counts, fit: Fit, quantity: Quantity) -> Curves:
    return of_the_cells(likelihood, fit, quantity)


@curves_of_one.register(Lifetimes)
@curves_of_one.register(CorrelatedFrailty)
def _curves_of_records(likelihood: Lifetimes, fit: Fit, quantity: Quantity) -> Curves:
    found = of_the_model(fit, quantity, *fit.problem.ages)
    if quantity == "survival" and not likelihood.parameters.coefficients:
        found = with_observed_survival(fit, found)
    return found._replace(caption=found.caption + _note_on_first_events(fit))


@functools.singledispatch
def batch_sections(likelihood: Likelihood, fit: Fit) -> list[Section]:
    """The sections of figures across groups that depend on the form of the data."""
    return []


@batch_sections.register
def _of_many_counts(likelihood: Counts, fit: Fit) -> list[Section]:
    # With covariates a group has several cells of one age, and a map has room for one.
    if likelihood.parameters.coefficients:
        return []
    return [Section("Residuals", plates=groups.residual_map_plates(fit))]


def _hazards(fit: Fit, ages: np.ndarray) -> list[Plate]:
    if plates := _of_subgroups(fit, ages):
        return plates
    plate = predictions.hazard_plate(fit, ages)
    return [plate._replace(name="hazard", caption=plate.caption + _note_on_first_events(fit))]


def _note_on_first_events(fit: Fit) -> str:
    """Recurrent events select no one, but the population of a model is those who have had none."""
    return " The population is those who have had no event yet." if records.is_recurrent(fit) else ""


def _of_subgroups(fit: Fit, ages: np.ndarray) -> list[Plate]:
    plates = subgroup_plates(fit, ages)
    return [plate._replace(name=name) for plate, name in zip(plates, ("hazard", "gains"), strict=False)]


def _hazard_ratios(fit: Fit, ages: np.ndarray) -> list[Plate]:
    """A covariate that also moves a parameter has no ratio of its own."""
    parameters = fit.problem.parameters
    if parameters.covariates and not parameters.varied and counts.has_frailty(fit):
        return [predictions.hazard_ratio_plate(fit, ages)._replace(name="hazard_ratios")]
    return []


def _ages_of_counts(fit: Fit) -> np.ndarray:
    """Counts are by completed age, so they run on for a year after their last."""
    return _curve_ages(fit, end=fit.problem.ages[1] + 1)


def _ages_of_records(fit: Fit) -> np.ndarray:
    return _curve_ages(fit, end=fit.problem.ages[1])


def _curve_ages(fit: Fit, end: float) -> np.ndarray:
    """The middles of equal steps over the data's ages. They avoid the origin, where a hazard may be infinite."""
    start = max(fit.problem.origin[0], fit.problem.ages[0])
    step = (end - start) / _AGES_ON_A_CURVE
    ends_of_steps = np.linspace(start, end, _AGES_ON_A_CURVE + 1)[1:]
    return ends_of_steps - step / 2

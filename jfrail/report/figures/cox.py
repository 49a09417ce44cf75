"""Figures of a fit with an unspecified baseline, over which a parametric one may be laid."""

from functools import partial

import jax
import numpy as np

from jfrail.data.records.rows import Rows
from jfrail.errors import InputError
from jfrail.likelihoods.cox.likelihood import CoxLikelihood
from jfrail.likelihoods.individuals.records import Lifetimes
from jfrail.report.charts import records as charts
from jfrail.report.charts.curves import Curve, by_age
from jfrail.report.figures import records
from jfrail.report.plotting import PALETTE, WIDE, Interval, Plate, evenly_spaced, note_on_first
from jfrail.results.cox.baseline import drawn_log_baseline, steps_of, strata_of
from jfrail.results.cox.curves import Expected, first_time, signed_rows
from jfrail.results.fit import Fit
from jfrail.results.subgroups.residuals import period_ends
from jfrail.results.subgroups.splitting import Split, by_first_factor
from jfrail.runtime.spreading import take

_MOST_STEPS = 1000
_TIMES_ON_A_BAND = 48
_DRAWS = 2000


def baseline_plate(fit: Fit, overlay: Fit | None = None) -> Plate:
    """The cumulative baseline of the first few strata."""
    parameters = fit.problem.parameters
    origin = fit.problem.origin[0]
    steps = steps_of(fit)
    points = take(fit.estimate_and_draws(_DRAWS), 0)
    strata = np.unique(steps.stratum)

    curves = []
    for stratum in strata[: len(PALETTE)]:
        times, heights = steps.time[steps.stratum == stratum], steps.cumulative[steps.stratum == stratum]
        shown = evenly_spaced(len(times), _MOST_STEPS)
        banded = _spread_over(times)
        with np.errstate(over="ignore"):
            found = fit.statistics_of(np.exp(drawn_log_baseline(fit, points, np.array([stratum]), banded)[0]))
        smooth = np.union1d(banded, np.linspace(times[0], times[-1], _MOST_STEPS))
        curve = charts.StepBaseline(
            label=parameters.strata[stratum] if parameters.strata else "cox",
            step_ages=origin + times[shown],
            heights=heights[shown],
            band_ages=origin + banded,
            band=Interval(found.estimate, found.lower, found.upper),
            smooth_ages=origin + smooth,
            smooth=None if overlay is None else _parametric(fit, overlay, stratum, smooth),
        )
        curves.append(curve)

    caption = "The cumulative hazard at frailty 1"
    if parameters.covariates:
        caption += " and the mean covariates of the events"
    caption += ", with pointwise 95% intervals."
    caption += note_on_first(len(curves), len(strata), "strata")
    name = None if overlay is None else overlay.problem.parameters.family.name
    if name is not None:
        caption += f" Dashed is {name}, fitted by itself. Where it leaves the band for long, that law is in doubt."
    return Plate(partial(charts.step_baselines, curves=curves, smooth_label=name), caption, WIDE, name="baseline")


def steps_plate(fit: Fit) -> Plate:
    """Survival or, for recurrent events, their mean number."""
    steps = records.steps_of_subgroups(fit, signed_rows(fit), first_time, Expected(fit).mean_curve)
    return records.steps_plate(steps, "Nelson-Aalen" if steps.is_recurrent else "Kaplan-Meier")


def hazard_plate(fit: Fit) -> Plate:
    """A step function has no hazard, but it has a mean slope over a period."""
    parameters = fit.problem.parameters
    expected = Expected(fit)
    data = take(fit.problem.data, 0)
    strata = np.unique(strata_of(data)[data.deaths > 0])
    drawn = []
    for stratum in strata[: len(PALETTE)]:
        own = take(Rows(data.time, data.deaths > 0, data.deaths), strata_of(data) == stratum)
        # The first event only opens the first period, since the time at risk before it may be unknown.
        ends = np.union1d(own.time[own.event].min(), period_ends(own))
        hazards = np.diff(expected.marginal(expected.baseline(stratum, ends))) / np.diff(ends)
        ages = fit.problem.origin[0] + np.repeat(ends, 2)[1:-1]
        label = parameters.strata[stratum] if parameters.strata else ""
        drawn.append(Curve(label, ages, Interval(*[np.repeat(hazards, 2)] * 3)))

    caption = "The population's mean hazard over periods with about as many events, without intervals."
    if parameters.covariates:
        caption += " At the mean covariates of the events."
    caption += note_on_first(len(drawn), len(strata), "strata")
    return Plate(partial(by_age, curves=drawn, xlabel="Age or time", quantity="hazard"), caption, name="hazard")


def residual_plate(fit: Fit) -> Plate:
    """The baseline follows all rows together, so only parts of them can stray."""
    rows = signed_rows(fit)
    if rows.design is None:
        raise InputError(
            "The baseline cox follows the data at every age, so without covariates it leaves no residuals. "
            "Fit a parametric baseline, such as weibull."
        )
    expected = Expected(fit)
    split = by_first_factor(fit.problem, rows.design)
    if split is None:
        log_risk = expected.log_risk(rows)
        split = Split(["Lower risk", "Higher risk"], (log_risk > 0).astype(int))
    plate = records.period_residual_plate(fit, rows, split, expected.cumulative_hazard)
    return plate._replace(caption=f"{plate.caption} Groups that trend apart do not have proportional hazards.")


def _spread_over(times: np.ndarray) -> np.ndarray:
    """Times of events: half at even steps in their order, and half at even steps in time."""
    by_time = np.searchsorted(times, np.linspace(times[0], times[-1], _TIMES_ON_A_BAND // 2), side="right") - 1
    return times[np.union1d(by_time, evenly_spaced(len(times), _TIMES_ON_A_BAND // 2))]


def _parametric(fit: Fit, overlay: Fit, stratum: int, times: np.ndarray) -> np.ndarray:
    """It counts from the stratum's first entry, as the steps do."""
    parameters = overlay.problem.parameters
    values = take(overlay.central_values(), 0)
    data = take(fit.problem.data, 0)
    baseline = parameters.model(values, 0.0, parameters.effects(values, data.centre), stratum).baseline

    own = np.ones(len(data.time), bool) if data.stratum is None else data.stratum == stratum
    entries = data.time[own & (data.count == 0) & (data.weight != 0)]
    all_entered_late = len(entries) >= np.sum(own & (data.count > 0) & (data.weight != 0))
    start = entries.min() if all_entered_late else 0.0
    heights = np.asarray(jax.vmap(baseline.cumulative_hazard)(np.r_[start, times]))
    return heights[1:] - heights[0]


def require_can_overlay(fit: object, overlay: Fit) -> None:
    """Baselines can be compared only on the same data, under the same frailty law and covariates."""
    if not (isinstance(fit, Fit) and isinstance(fit.problem.likelihood, CoxLikelihood) and len(fit) == 1):
        raise InputError("An overlay is laid over one fit with the baseline cox. Fit one group, or leave it out.")
    if not (isinstance(overlay, Fit) and isinstance(overlay.problem.likelihood, Lifetimes)):
        raise InputError("An overlay is a fit of the same records with a parametric baseline, such as weibull.")
    fit.require_model()
    overlay.require_model()

    def described(fit: Fit) -> dict[str, object]:
        problem = fit.problem
        parameters = problem.parameters
        return {
            "frailty law": (parameters.family.frailty, parameters.correlations),
            "Makeham term": parameters.family.makeham,
            "covariates": parameters.coefficients,
            "strata": parameters.strata,
            "origin": problem.origin[0],
            "records": (problem.ages, problem.labels.get("ends")),
        }

    for what, own in described(fit).items():
        if described(overlay)[what] != own:
            raise InputError(f"The overlay differs in its {what}. Fit it with only the baseline changed.")

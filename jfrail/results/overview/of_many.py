"""The findings of a batch, in sentences: the range over its sound fits, and the change from first to last."""

import math

import numpy as np

from jfrail.baselines import LogQuadratic
from jfrail.errors import plural
from jfrail.results.fitted import ByGroup, Fitted
from jfrail.results.overview import of_one
from jfrail.results.overview.concerns import is_sound
from jfrail.results.overview.landmarks import landmarks
from jfrail.results.overview.laws import aging_parameter, has_variance, what_doubles, why_deceleration_has_no_start
from jfrail.results.overview.naming import name_groups, name_run, series_rows, time_column
from jfrail.results.overview.phrases import Unit, figure, joined, sentence

_MOST_SERIES = 2
_MOST_RATIOS = 2
# A change runs from the first of this many parts of a series to the last. A shorter series has only its range.
_PARTS = 10


def aging(fit: Fitted) -> list[str]:
    problem = fit.problem
    family = problem.parameters.family
    name = aging_parameter(family)
    if name is None:
        return of_one.without_a_rate_of_aging(problem)
    whose = of_one.for_reference(problem, name)
    if problem.parameters.strata:
        name = problem.parameters.elements(name)[0]
        whose += f"for {problem.labels['strata']['column']} = {problem.parameters.strata[0]}, "
    unit = Unit.of(problem)
    rates = _estimates(fit, name)
    at_origin = " at the origin" if family.baseline is LogQuadratic else ""
    found = f"was fixed at {problem.fixed[name]:g}" if name in problem.fixed else _range(fit, rates)
    opening = f"{whose}the rate of aging{at_origin}, per {unit.one}, {found}"

    slowest, fastest = np.nanmin(rates), np.nanmax(rates)
    if slowest > 0:
        times = " to ".join(dict.fromkeys(figure(math.log(2) / rate) for rate in (fastest, slowest)))
        opening += f": {what_doubles(family)} doubles every {times} {unit.many}"
    return [sentence(opening), *_change(fit, rates, "Its median")]


def covariates(fit: Fitted) -> list[str]:
    problem = fit.problem
    ratios = fit.hazard_ratios()
    if problem.parameters.varied or len(ratios) > _MOST_RATIOS:
        return []
    subject = of_one.the_hazard_ratio(problem.parameters.family)
    sentences = []
    for name, ratio in ratios.items():
        found = _range(fit, np.where(is_sound(fit), ratio["estimate"], np.nan))
        sentences.append(sentence(f"{subject} for {of_one.covariate_in_words(problem, name)} {found}"))
    return sentences


def frailty(fit: Fitted) -> list[str]:
    problem = fit.problem
    law = problem.parameters.family.frailty
    if not has_variance(law):
        return of_one.without_a_variance(law)
    origins = np.unique(problem.origin[is_sound(fit)])
    at = f"age {origins[0]:g}" if len(origins) == 1 else "the origin"
    subject = f"{of_one.for_reference(problem, 'gamma')}the variance of frailty at {at}"
    if "gamma" in problem.fixed:
        return [sentence(f"{subject} was fixed at {problem.fixed['gamma']:g}")]

    variances = _estimates(fit, "gamma")
    if np.nanmax(variances) == 0:
        return [sentence(f"{subject} is estimated at 0 in every fit")]
    sentences = [sentence(f"{subject} {_range(fit, variances)}"), *_change(fit, variances, "Its median")]
    statistics = fit.statistics()["gamma"]
    doubtful = is_sound(fit) & of_one.may_be_none(statistics["lower"], statistics["upper"], fit.is_posterior)
    if doubtful.any():
        reaches = "comes close to" if fit.is_posterior else "reaches"
        sentences.append(f"In {plural(doubtful.sum(), 'fit')} its interval {reaches} 0.")
    return sentences


def deceleration(fit: Fitted) -> list[str]:
    found = landmarks(fit)
    if found is None or np.isnan(found.deceleration_age.estimate).all():
        return []
    ages = found.deceleration_age.estimate
    within = np.isfinite(ages)
    counts = {
        "is already decelerating where the data begin": (ages == -np.inf).sum(),
        "does not decelerate within the data's ages": (ages == np.inf).sum(),
    }
    if within.any():
        earliest, latest = figure(ages[within].min()), figure(ages[within].max())
        when = f"at age {earliest}" if earliest == latest else f"at ages from {earliest} to {latest}"
        counts = {f"starts to decelerate {when}": within.sum()} | counts

    sound = is_sound(fit).sum()
    parts = [
        words if count == sound else f"{words} in {plural(count, 'fit')}" for words, count in counts.items() if count
    ]
    subject = (f"at {found.whose}, " if found.whose else "") + "the population's fitted hazard"
    sentences = [sentence(f"{subject} {joined(parts)}"), *_change(fit, ages, "The median start")]
    if (ages == -np.inf).sum() == sound:
        sentences += why_deceleration_has_no_start(fit.problem.parameters.family)
    return sentences


def _estimates(fit: Fitted, name: str) -> ByGroup:
    return np.where(is_sound(fit), fit.statistics()[name]["estimate"], np.nan)


def _range(fit: Fitted, values: ByGroup) -> str:
    """The least and the greatest value, each with its group or, if several have it, their number."""

    def with_group(value: float) -> str:
        rows = np.flatnonzero(values == value)
        return f"{figure(value)} ({name_groups(fit.problem.groups, rows) if len(rows) == 1 else f'{len(rows):,} fits'})"

    least, greatest = np.nanmin(values), np.nanmax(values)
    if least == greatest:
        return f"is {with_group(least)}"
    return f"ranges from {with_group(least)} to {with_group(greatest)}"


def _change(fit: Fitted, values: ByGroup, subject: str) -> list[str]:
    """From the first tenth of each series to its last tenth, since single fits are noisy."""
    groups = fit.problem.groups
    time = time_column(groups)
    if time is None or np.nanmin(values) == np.nanmax(values):
        return []
    others = [name for name in groups if name != time]
    all_series = series_rows(groups, others)
    if len(all_series) > _MOST_SERIES:
        return []

    times = groups[time].to_numpy()
    parts = []
    for series in all_series:
        rows = series[~np.isnan(values[series])]
        rows = rows[np.argsort(times[rows])]
        length = len(rows) // _PARTS
        if length < 2:
            return []
        ends = rows[:length], rows[-length:]
        with np.errstate(invalid="ignore"):
            medians = [np.median(values[end]) for end in ends]
        if not np.isfinite(medians).all():
            return []
        early = f"{figure(medians[0])} ({time} {name_run(times[ends[0]])})"
        late = f"{figure(medians[1])} ({name_run(times[ends[1]])})"
        whose = ", ".join(f"{name} {groups[name].iloc[series[0]]}" for name in others)
        parts.append(f"from {early} to {late}" + (f" for {whose}" if whose else ""))
    return [f"{subject} goes {', and '.join(parts)}."]

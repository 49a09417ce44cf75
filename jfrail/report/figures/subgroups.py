"""Figures of a fit in which parameters vary: each subgroup's hazard, and its gain in life expectancy."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jfrail.data.records.packing import unpack
from jfrail.data.records.rows import Rows
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.report.charts import subgroups as charts
from jfrail.report.plotting import PALETTE, Interval, Plate, note_on_first
from jfrail.results import curves
from jfrail.results.fit import Fit
from jfrail.results.prediction import CURVES, curves_of
from jfrail.results.subgroups.contrasts import GAIN_FROM, Contrasts, has_sound_draws, usual_contrasts
from jfrail.results.subgroups.schedules import pooled_schedule
from jfrail.results.subgroups.splitting import Subgroups
from jfrail.runtime.spreading import take

_FEWEST_PERIODS, _MOST_PERIODS = 4, 20
_DEATHS_IN_A_PERIOD = 15


class _Rates(NamedTuple):
    """A subgroup's death rates as observed, and as the fit expects them of the same rows."""

    ages: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray


def subgroup_plates(fit: Fit, ages: np.ndarray) -> list[Plate]:
    """Those that a fit of one group can have."""
    found = usual_contrasts(fit)
    if isinstance(found, str):
        return []
    return [_hazard_plate(fit, found.subgroups, ages), *_gain_plates(found)]


def _hazard_plate(fit: Fit, subgroups: Subgroups, ages: np.ndarray) -> Plate:
    likelihood = fit.problem.likelihood
    labels = subgroups.labels[: len(PALETTE)]
    has_one_curve = subgroups.exact and not (_is_recurrent(fit) or isinstance(likelihood, ObservedSelection))
    origin = fit.problem.origin[0]
    drawn = []
    for index, label in enumerate(labels):
        is_member = subgroups.member == index
        if isinstance(likelihood, Counts):
            schedule = pooled_schedule(likelihood, fit, is_member)
            rates = _Rates(schedule.middle, schedule.observed, schedule.fitted)
        else:
            rates = _rates_of_records(fit, unpack(take(fit.problem.data, 0)).take(is_member))
        line_ages, fitted = rates.ages, Interval(rates.fitted, rates.fitted, rates.fitted)
        if has_one_curve:
            by_curve = curves_of(fit, subgroups.design[[index]], np.zeros(1, int), ages - origin)
            line_ages, fitted = ages, Interval(*by_curve[:3, 0, CURVES.index("hazard")])
        if not has_sound_draws(fit):
            fitted = Interval(fitted.estimate, fitted.estimate, fitted.estimate)
        seen = np.isfinite(rates.observed) & (rates.observed > 0)
        drawn.append(charts.Hazard(label, rates.ages[seen], rates.observed[seen], line_ages, fitted))

    caption = "Points are each group's observed rates, where it has events. "
    if has_one_curve:
        caption += "Lines are its fitted hazard" + (", with the 95% band." if has_sound_draws(fit) else ".")
    else:
        caption += "Lines are the rates that the fit expects of the same rows."
    caption += note_on_first(len(labels), len(subgroups.labels), "groups")
    return Plate(partial(charts.hazards, subgroups=drawn), caption)


def _rates_of_records(fit: Fit, rows: Rows) -> _Rates:
    """The rise of the cumulative hazard over periods of about one length, which end where a death was seen."""
    start = curves.first_time(rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        if _is_recurrent(fit):
            times, steps = curves.hazard_steps(rows, start)
            cumulative = np.r_[0, np.cumsum(steps)]
        else:
            times, surviving = curves.observed_survival(rows, start)
            # After the last death, Turnbull's iteration leaves a sliver of one life.
            cumulative = -np.log(np.r_[1, np.where(surviving * rows.weight.sum() > 0.1, surviving, 0)])
        times = np.r_[start, times][np.isfinite(cumulative)]

        periods = np.clip(rows.weight @ rows.event // _DEATHS_IN_A_PERIOD, _FEWEST_PERIODS, _MOST_PERIODS)
        # Ends may repeat, so that every subgroup has as many, and one program serves them all.
        even = start + (times[-1] - start) * np.minimum(np.arange(_MOST_PERIODS + 1) / periods, 1)
        ends = np.abs(times[:, None] - even[None]).argmin(axis=0)
        expected = curves.expected_curve(fit.problem.likelihood, take(fit.central_values(), 0), rows, times[ends])
        expected = expected if _is_recurrent(fit) else -np.log(expected)

        ends, distinct = np.unique(ends, return_index=True)
        widths = np.diff(times[ends])
        return _Rates(
            ages=fit.problem.origin[0] + times[ends][1:] - widths / 2,
            observed=np.diff(cumulative[ends]) / widths,
            fitted=np.diff(expected[distinct]) / widths,
        )


def _is_recurrent(fit: Fit) -> bool:
    return isinstance(fit.problem.likelihood, SharedFrailty) and fit.problem.likelihood.recurrent


def _gain_plates(found: Contrasts) -> Iterator[Plate]:
    gains = found.table[found.table["quantity"].str.startswith("gain")]
    gains = gains.replace([np.inf, -np.inf], np.nan)
    if gains["estimate"].isna().all():
        return
    reference, *others = found.subgroups.labels
    labels = others[: len(PALETTE) - 1]
    parts = [name.replace(GAIN_FROM, "from_").replace("_", " ") for name in gains["quantity"].unique()]
    intervals = [Interval(*gains[gains["group"] == label][list(Interval._fields)].to_numpy().T) for label in labels]
    xlabel = f"Life expectancy at {found.age:g}, less that of {reference}"
    draw = partial(charts.gains, parts=["in all", *parts[1:]], labels=labels, gains=intervals, xlabel=xlabel)

    caption = "The gain in life expectancy"
    if len(parts) > 1:
        caption += ", and the part of it that is due to each parameter"
    caption += ". Lines are 95% intervals." if gains["lower"].notna().any() else "."
    if found.subgroups.held:
        caption += f" At {found.subgroups.held}."
    yield Plate(draw, caption + note_on_first(len(labels) + 1, len(others) + 1, "groups"), has_sidebar=True)

"""Figures across the groups of a fit."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from jfrail.law import POSITIVE
from jfrail.report.charts import groups as charts
from jfrail.report.charts.groups import GroupAxis
from jfrail.report.plotting import WIDE, Interval, Plate
from jfrail.results.fit import Fit
from jfrail.results.overview.concerns import is_sound
from jfrail.results.overview.landmarks import AGES, landmarks
from jfrail.results.overview.naming import time_column
from jfrail.results.overview.tables import landmark_titles

_MOST_MAPS = 3
_MOST_LABELS = 12
_LONGEST_LABEL = 30
# A positive parameter whose estimates span more than this factor gets a logarithmic axis.
_WIDEST_LINEAR_RATIO = 5
_REACHES_IN_VIEW = 5
_MARGIN = 0.05
# Of the sound fits, this share must have a quantity for it to get a figure.
_LEAST_SHARE_SHOWN = 0.25
# What each figure shows, and which fits leave gaps.
_LANDMARK_CAPTIONS = {
    "life_expectancy": ("The mean time left to live.", "in which it is infinite"),
    "modal_age": ("The age at which deaths peak.", "without a peak within the fitted ages"),
    "deceleration_age": (
        "The age from which the relative rise of the population's hazard slows.",
        "in which that does not start within the fitted ages",
    ),
    "plateau": ("The level at which the population's hazard settles.", "in which it rises without limit"),
}


def group_axis(groups: pd.DataFrame) -> GroupAxis:
    time = time_column(groups)
    if not time:
        return _side_by_side(groups)
    return GroupAxis(time, x=groups[time].to_numpy(), series=_series_over(time, groups))


def trend_plate(fit: Fit, name: str, statistics: Mapping[str, np.ndarray], caption: str) -> Plate:
    """One parameter's estimate and interval in every sound fit, and a cross for each unreliable one."""
    sound = is_sound(fit)
    interval = Interval(*(np.where(sound, statistics[kind], np.nan) for kind in Interval._fields))
    crosses = np.where(fit.estimates.status == "unreliable", statistics["estimate"], np.nan)
    if not np.isnan(crosses).all():
        caption += " Crosses mark unreliable fits."
    may_be_log = fit.problem.parameters.ranges[name] == POSITIVE
    return _plate_of(fit, name, interval, crosses, may_be_log, caption)


def landmark_plates(fit: Fit) -> list[Plate]:
    """Those of life expectancy, the modal age, the start of deceleration and the plateau that enough groups have."""
    found = landmarks(fit)
    if found is None:
        return []
    sound = is_sound(fit)
    plates = []
    for name, title in landmark_titles(found).items():
        interval = Interval(*getattr(found, name))
        is_finite = np.isfinite(interval.estimate)
        if is_finite.sum() < _LEAST_SHARE_SHOWN * sound.sum():
            continue
        caption, without_a_value = _LANDMARK_CAPTIONS[name]
        gaps = [] if is_finite[sound].all() else [f"fits {without_a_value}"]
        if not sound.all():
            gaps.append("fits that are unreliable, failed or without data")
        if gaps:
            caption += f" Gaps are {', and '.join(gaps)}."
        if name in AGES and np.isinf([interval.lower[is_finite], interval.upper[is_finite]]).any():
            caption += " Intervals are cut off where the fitted ages end."
            lower, upper = np.maximum(interval.lower, found.first_age), np.minimum(interval.upper, found.last_age)
            interval = Interval(interval.estimate, lower, upper)
        interval = Interval(*(np.where(is_finite, values, np.nan) for values in interval))
        no_crosses = np.full(len(fit), np.nan)
        plates.append(_plate_of(fit, title, interval, no_crosses, name == "plateau", caption)._replace(name=name))
    return plates


def _plate_of(fit: Fit, label: str, interval: Interval, crosses: np.ndarray, may_be_log: bool, caption: str) -> Plate:
    """A few wild intervals or crosses must not flatten the rest, so they end at the edge."""
    estimates = interval.estimate[np.isfinite(interval.estimate)]
    if estimates.size == 0:
        estimates = crosses[np.isfinite(crosses)]
    is_log = may_be_log and estimates.size > 0 and bool(estimates.max() > _WIDEST_LINEAR_RATIO * estimates.min() > 0)
    if is_log:
        with np.errstate(divide="ignore"):
            view = np.exp(_view(np.log(estimates), Interval(*map(np.log, interval))))
    else:
        view = _view(estimates, interval)

    drawn = np.array([interval.lower, interval.upper, crosses])
    if ((drawn < view[0]) | (drawn > view[1])).any():
        caption += " What reaches the edge lies beyond it."
    draw = partial(
        charts.trend,
        along=group_axis(fit.groups),
        name=label,
        interval=Interval(*(np.clip(values, *view) for values in interval)),
        crosses=np.clip(crosses, *view),
        view=tuple(view),
        is_log=is_log,
    )
    return Plate(draw, caption)


def _view(estimates: np.ndarray, interval: Interval) -> np.ndarray:
    """The ends of an axis that holds all these estimates, and the intervals as far as most of them reach."""
    if estimates.size == 0:
        return np.array([0.0, 1.0])
    ends = np.array([interval.lower, interval.upper])
    reaches = np.abs(ends - interval.estimate)[np.isfinite(ends)]
    room = _REACHES_IN_VIEW * np.median(reaches[reaches > 0]) if (reaches > 0).any() else 0.0
    low, high = estimates.min(), estimates.max()
    low = max(low - room, np.nanmin(ends, initial=low))
    high = min(high + room, np.nanmax(ends, initial=high))
    margin = _MARGIN * (high - low or abs(high) or 1)
    return np.array([low - margin, high + margin])


def residual_map_plates(fit: Fit) -> list[Plate]:
    """Residuals by group and age: one map for each of a few series over time, or else one for all groups."""
    along = group_axis(fit.groups)
    if len(along.series) > _MOST_MAPS:
        along = _side_by_side(fit.groups)
    caption = "Red cells have more deaths than fitted. Rows of one colour are misfit by age"
    caption += "; diagonals are cohorts." if fit.problem.period else "."

    ages, residuals = fit.residuals_by_age()
    plates = []
    for label, rows in along.series.items():
        distinct_ages, grid = _by_age_and_group(ages[rows], residuals[rows])
        if len(distinct_ages) < 2 or len(rows) < 2:
            continue
        draw = partial(
            charts.residuals,
            along=along,
            series=label,
            ages=distinct_ages,
            values=grid,
            in_percent=not fit.has_intervals,
        )
        plates.append(Plate(draw, caption, WIDE, has_sidebar=True))
    return plates


def _by_age_and_group(ages: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From arrays of groups by cells: the ages that any group has, and the residuals by those ages and by group."""
    group, cell = np.nonzero(np.isfinite(residuals))
    distinct_ages, age_position = np.unique(ages[group, cell], return_inverse=True)
    grid = np.full((len(distinct_ages), len(residuals)), np.nan)
    grid[age_position, group] = residuals[group, cell]
    return distinct_ages, grid


def _side_by_side(groups: pd.DataFrame) -> GroupAxis:
    rows = np.arange(len(groups))
    labelled = np.unique(np.linspace(0, len(groups) - 1, _MOST_LABELS).astype(int))
    values = groups.to_numpy(object)
    labels = {int(row): ", ".join(map(str, values[row]))[:_LONGEST_LABEL] for row in labelled}
    return GroupAxis(", ".join(groups.columns), x=rows, series={"": rows}, labels=labels)


def _series_over(time: str, groups: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows of each combination of the other columns."""
    others = [name for name in groups if name != time]
    if not others:
        return {"": np.arange(len(groups))}
    labels = groups[others].astype(str).agg(", ".join, axis=1)
    rows_by_label = labels.groupby(labels, sort=False).indices
    return {str(label): np.asarray(rows) for label, rows in rows_by_label.items()}

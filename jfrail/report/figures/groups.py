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
# What each figure shows, and what its gaps mean.
_LANDMARK_CAPTIONS = {
    "life_expectancy": ("The mean time left to live.", "In gaps it is infinite."),
    "modal_age": ("The age at which deaths peak.", "In gaps they have no peak within the fitted ages."),
    "deceleration_age": (
        "The age from which the relative rise of the population's hazard slows.",
        "In gaps that does not start within the fitted ages.",
    ),
    "plateau": ("The level at which the population's hazard settles.", "In gaps it rises without limit."),
}


def group_axis(groups: pd.DataFrame) -> GroupAxis:
    time = time_column(groups)
    if not time:
        return _side_by_side(groups)
    return GroupAxis(time, x=groups[time].to_numpy(), series=_series_over(time, groups))


def trend_plate(fit: Fit, name: str, statistics: Mapping[str, np.ndarray], caption: str) -> Plate:
    """One parameter's estimate and interval in every group. Failed fits and infinite ends leave gaps."""
    status = np.array(fit.status)

    def with_gaps(values: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(values) & (status != "failed"), values, np.nan)

    interval = Interval(
        with_gaps(statistics["estimate"]), with_gaps(statistics["lower"]), with_gaps(statistics["upper"])
    )
    unreliable = status == "unreliable"
    if unreliable.any():
        caption += " Crosses mark unreliable fits."

    is_positive = fit.problem.parameters.ranges[name] == POSITIVE
    is_log = is_positive and np.nanmax(interval.estimate) > _WIDEST_LINEAR_RATIO * np.nanmin(interval.estimate)
    along = group_axis(fit.groups)
    draw = partial(charts.trend, along=along, name=name, interval=interval, crossed=unreliable, is_log=is_log)
    return Plate(draw, caption)


def landmark_plates(fit: Fit) -> list[Plate]:
    """Those of life expectancy, the modal age, the start of deceleration and the plateau that some group has."""
    found = landmarks(fit)
    if found is None:
        return []
    along = group_axis(fit.groups)
    sound = is_sound(fit)
    plates = []
    for name, title in landmark_titles(found).items():
        interval = Interval(*getattr(found, name))
        is_finite = np.isfinite(interval.estimate)
        if not is_finite.any():
            continue
        caption, gaps = _LANDMARK_CAPTIONS[name]
        if not is_finite[sound].all():
            caption += f" {gaps}"
        if name in AGES and np.isinf([interval.lower[is_finite], interval.upper[is_finite]]).any():
            caption += " Intervals are cut off where the fitted ages end."
        if not sound.all():
            caption += " Fits that are not sound are left out."
        if name in AGES:
            interval = interval._replace(
                lower=np.maximum(interval.lower, found.first_age), upper=np.minimum(interval.upper, found.last_age)
            )
        estimates = interval.estimate[is_finite]
        is_log = name == "plateau" and estimates.max() > _WIDEST_LINEAR_RATIO * estimates.min() > 0
        draw = partial(charts.open_ended_trend, along=along, name=title, interval=interval, is_log=is_log)
        plates.append(Plate(draw, caption, name=name))
    return plates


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

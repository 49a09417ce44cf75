"""Figures across the groups of a fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jfrail.law import POSITIVE
from jfrail.report.page import Plate
from jfrail.report.plotting import (
    PALETTE,
    RED,
    WIDE,
    Interval,
    band,
    log_scale,
    nth_color,
    panel,
    points_with_bars,
    residual_map,
)
from jfrail.results.fit import Fit

_FEWEST_TIMES = 4
_MOST_MAPS = 3
_MOST_LABELS = 12
_LONGEST_LABEL = 30
# Labels with more letters than this, all told, are slanted so that they do not overlap.
_MOST_LEVEL_LETTERS = 40
# A positive parameter whose estimates span more than this factor gets a logarithmic axis.
_WIDEST_LINEAR_RATIO = 5


class GroupAxis(NamedTuple):
    """How groups lie along the x axis: as series over time, or else side by side under their labels.

    Attributes:
        time: the column that serves as time, if there is one.
        x: each group's position.
        series: the rows of each series, by its label. A series that holds all groups may have an empty label.
    """

    time: str | None
    x: np.ndarray
    series: dict[str, np.ndarray]


def group_axis(groups: pd.DataFrame) -> GroupAxis:
    time = _time_column(groups)
    if not time:
        return _side_by_side(groups)
    return GroupAxis(time, x=groups[time].to_numpy(), series=_series_over(time, groups))


def label_groups(axes: Axes, groups: pd.DataFrame) -> None:
    """Name some of the groups that stand side by side on the x axis."""
    rows = np.unique(np.linspace(0, len(groups) - 1, _MOST_LABELS).astype(int))
    labels = [", ".join(map(str, group))[:_LONGEST_LABEL] for group in groups.to_numpy(object)[rows]]
    if sum(len(label) for label in labels) > _MOST_LEVEL_LETTERS:
        axes.set_xticks(rows, labels, rotation=30, ha="right")
    else:
        axes.set_xticks(rows, labels)
    axes.set_xlabel(", ".join(groups.columns))
    axes.set_xlim(-0.5, len(groups) - 0.5)


def trend_plate(fit: Fit, name: str, statistics: Mapping[str, np.ndarray], caption: str) -> Plate:
    """One parameter's estimate and interval in every group. Failed fits and infinite ends leave gaps."""
    status = np.array(fit.status)

    def with_gaps(values: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(values) & (status != "failed"), values, np.nan)

    interval = Interval(
        with_gaps(statistics["estimate"]), with_gaps(statistics["lower"]), with_gaps(statistics["upper"])
    )
    along = group_axis(fit.groups)
    figure, axes = panel(along.time or "", name)
    if along.time:
        for index, rows in enumerate(along.series.values()):
            band(axes, along.x[rows], interval.take(rows), color=nth_color(index))
        if 1 < len(along.series) <= len(PALETTE):
            axes.legend(axes.get_lines(), list(along.series))
    else:
        points_with_bars(axes, along.x, interval)
        label_groups(axes, fit.groups)

    unreliable = status == "unreliable"
    axes.plot(along.x[unreliable], interval.estimate[unreliable], "x", color=RED)
    if unreliable.any():
        caption += " Crosses mark unreliable fits."

    is_positive = fit.problem.parameters.ranges[name] == POSITIVE
    if is_positive and np.nanmax(interval.estimate) > _WIDEST_LINEAR_RATIO * np.nanmin(interval.estimate):
        log_scale(axes)
    return Plate(figure, caption)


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
        figure, axes = panel(along.time or "", "Age", WIDE)
        residual_map(figure, axes, along.x[rows], distinct_ages, grid)
        axes.set_title(label)
        if not along.time:
            label_groups(axes, fit.groups)
        plates.append(Plate(figure, caption))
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
    return GroupAxis(time=None, x=rows, series={"": rows})


def _time_column(groups: pd.DataFrame) -> str | None:
    """The numeric column with the most values, if it has enough for a line to make sense."""
    numeric = [name for name in groups if groups[name].dtype.kind in "if"]
    candidates = [name for name in numeric if groups[name].nunique() >= _FEWEST_TIMES]
    return max(candidates, key=lambda name: groups[name].nunique(), default=None)


def _series_over(time: str, groups: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows of each combination of the other columns."""
    others = [name for name in groups if name != time]
    if not others:
        return {"": np.arange(len(groups))}
    labels = groups[others].astype(str).agg(", ".join, axis=1)
    rows_by_label = labels.groupby(labels, sort=False).indices
    return {str(label): np.asarray(rows) for label, rows in rows_by_label.items()}

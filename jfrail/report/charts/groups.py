"""Charts across the groups of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jfrail.report.plotting import (
    GREY,
    PALETTE,
    RED,
    Interval,
    band,
    log_scale,
    nth_color,
    points_with_bars,
    residual_map,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Labels with more letters than this, all told, are slanted so that they do not overlap.
_MOST_LEVEL_LETTERS = 40


class GroupAxis(NamedTuple):
    """How groups lie along the x axis: as series over time, or else side by side under their labels.

    Attributes:
        title: the column that serves as time, or else the names of all.
        x: each group's position.
        series: the rows of each series, by its label. A series that holds all groups may have an empty label.
        labels: for groups that stand side by side, the labels of some by their position.
    """

    title: str
    x: np.ndarray
    series: dict[str, np.ndarray]
    labels: dict[int, str] | None = None


def trend(
    axes: Axes,
    *,
    along: GroupAxis,
    name: str,
    interval: Interval,
    crosses: np.ndarray,
    view: tuple[float, float],
    is_log: bool,
) -> None:
    """One quantity in every group, between the ends of the `view`. NaN leaves a gap, or no cross."""
    if along.labels is None:
        lines = []
        for index, rows in enumerate(along.series.values()):
            band(axes, along.x[rows], interval.take(rows), color=nth_color(index))
            lines.append(axes.lines[-1])
            _mark_lone_points(axes, along.x[rows], interval.take(rows), nth_color(index))
        if 1 < len(along.series) <= len(PALETTE):
            axes.legend(lines, list(along.series))
    else:
        points_with_bars(axes, along.x, interval)
    _label(axes, along, name)
    is_crossed = np.isfinite(crosses)
    axes.plot(along.x[is_crossed], crosses[is_crossed], "x", color=RED, markersize=4, clip_on=False)
    axes.set_ylim(view)
    if is_log:
        log_scale(axes)


def together_and_alone(axes: Axes, *, along: GroupAxis, name: str, together: Interval, alone: np.ndarray) -> None:
    """One parameter in every group, from the hierarchical model and from separate fits."""
    if along.labels is None:
        for index, (label, rows) in enumerate(along.series.items()):
            band(axes, along.x[rows], together.take(rows), color=nth_color(index), label=label or "Together")
    else:
        points_with_bars(axes, along.x, together, label="Together")
    _label(axes, along, name)
    axes.plot(along.x, alone, "x", color=GREY, markersize=4, label="Each alone")
    if len(along.series) <= len(PALETTE):
        axes.legend()


def residuals(
    axes: Axes, *, along: GroupAxis, series: str, ages: np.ndarray, values: np.ndarray, in_percent: bool
) -> None:
    """`values` are by age, and by the groups of this series."""
    residual_map(axes, along.x[along.series[series]], ages, values, in_percent)
    axes.set_title(series)
    _label(axes, along, "Age")


def _mark_lone_points(axes: Axes, x: np.ndarray, interval: Interval, color: str) -> None:
    """A line does not show a point between two gaps."""
    is_known = np.pad(np.isfinite(interval.estimate), 1)
    is_lone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    if is_lone.any():
        lone = interval.take(is_lone)
        axes.vlines(x[is_lone], lone.lower, lone.upper, color=color, alpha=0.22)
        axes.plot(x[is_lone], lone.estimate, ".", color=color, markersize=4)


def _label(axes: Axes, along: GroupAxis, ylabel: str) -> None:
    axes.set(xlabel=along.title, ylabel=ylabel)
    if along.labels is None:
        # Years have no halves, and four digits need room.
        axes.locator_params(axis="x", nbins=7, integer=along.x.dtype.kind == "i", steps=[1, 2, 5, 10])
        return
    positions, labels = list(along.labels), list(along.labels.values())
    if sum(len(label) for label in labels) > _MOST_LEVEL_LETTERS:
        axes.set_xticks(positions, labels, rotation=30, ha="right")
    else:
        axes.set_xticks(positions, labels)
    axes.set_xlim(-0.5, len(along.x) - 0.5)

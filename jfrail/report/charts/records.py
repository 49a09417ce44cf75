"""Charts that set a fit beside its individual records."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jfrail.report.charts.studies import check
from jfrail.report.plotting import BLUE, GREY, ORANGE, PALETTE, Interval, log_scale, reference_line, usual_residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS, _MOST_BINS = 8, 40


class Subgroup(NamedTuple):
    """A step function that was estimated with no model, and the same curve as the fit expects it."""

    label: str
    step_ages: np.ndarray
    heights: np.ndarray
    ages: np.ndarray
    fitted: np.ndarray


def observed_and_fitted(axes: Axes, *, subgroups: Sequence[Subgroup], ylabel: str) -> None:
    axes.set(xlabel="Age or time", ylabel=ylabel)
    fitted_lines = []
    for color, subgroup in zip(PALETTE, subgroups, strict=False):
        axes.step(subgroup.step_ages, subgroup.heights, where="post", color=color, linewidth=0.9)
        fitted_lines += axes.plot(subgroup.ages, subgroup.fitted, color=color, linewidth=2.4, alpha=0.5)
    axes.set_ylim(bottom=0)
    axes.legend(fitted_lines, [subgroup.label for subgroup in subgroups])


class Series(NamedTuple):
    label: str
    ages: np.ndarray
    values: np.ndarray


def residuals(axes: Axes, *, series: Sequence[Series]) -> None:
    distances(axes, series=series, ylabel="Pearson residual")
    usual_residuals(axes)


def distances(axes: Axes, *, series: Sequence[Series], ylabel: str) -> None:
    """Of the data from the fit, for each subgroup."""
    axes.set(xlabel="Age or time", ylabel=ylabel)
    reference_line(axes, 0)
    points = []
    for color, each in zip(PALETTE, series, strict=False):
        points += axes.plot(each.ages, each.values, "o", color=color, markersize=3.5)
    if len(series) > 1:
        axes.legend(points, [each.label for each in series])


def check_of_records(axes: Axes, *, title: str, ages: np.ndarray, deaths: Interval) -> None:
    """The age groups differ so much in width that they stand side by side, with their starts between them."""
    positions = np.arange(len(ages))
    check(axes, title=title, ages=positions + 0.5, deaths=deaths)
    digits = next((count for count in range(3, 9) if len({f"{age:.{count}g}" for age in ages}) == len(ages)), 9)
    axes.set_xticks(positions, [np.format_float_positional(float(f"{age:.{digits}g}"), trim="-") for age in ages])
    axes.set(xlabel="Age or time, at the bounds of its groups", xlim=(0, len(ages)))


def frailties(axes: Axes, *, frailty: np.ndarray) -> None:
    # The range always holds 1, and the last bin takes in the far tail.
    low = min(frailty.min(), 0.9)
    high = max(np.quantile(frailty, 0.995), 1.1)
    bins = int(np.clip(2 * np.sqrt(len(frailty)), _FEWEST_BINS, _MOST_BINS))
    axes.set(xlabel="Predicted frailty", ylabel="Clusters")
    axes.hist(np.minimum(frailty, high), bins=bins, range=(low, high), color=BLUE, alpha=0.7)


class StepBaseline(NamedTuple):
    """An unspecified cumulative baseline, its intervals at some of its steps, and perhaps a parametric one."""

    label: str
    step_ages: np.ndarray
    heights: np.ndarray
    band_ages: np.ndarray
    band: Interval
    smooth_ages: np.ndarray
    smooth: np.ndarray | None


def step_baselines(axes: Axes, *, curves: Sequence[StepBaseline], smooth_label: str | None = None) -> None:
    """`smooth_label` names the parametric baseline, if there is one."""
    from matplotlib.lines import Line2D

    axes.set(xlabel="Age or time", ylabel="Cumulative baseline hazard")
    lines = []
    for color, curve in zip(PALETTE, curves, strict=False):
        lines += axes.step(curve.step_ages, curve.heights, where="post", color=color, linewidth=1.3)
        # Between the steps that have intervals, the band keeps its ratio to the curve.
        lower, upper = (
            curve.heights * np.interp(curve.step_ages, curve.band_ages, end / curve.band.estimate)
            for end in (curve.band.lower, curve.band.upper)
        )
        axes.fill_between(curve.step_ages, lower, upper, step="post", color=color, alpha=0.18, linewidth=0)
        if curve.smooth is not None:
            axes.plot(curve.smooth_ages, curve.smooth, "--", color=color if len(curves) > 1 else ORANGE)
    log_scale(axes)
    labels = [curve.label for curve in curves]
    if smooth_label is not None:
        lines.append(Line2D([], [], linestyle="--", color=GREY if len(curves) > 1 else ORANGE))
        labels.append(smooth_label)
    if len(lines) > 1:
        axes.legend(lines, labels)

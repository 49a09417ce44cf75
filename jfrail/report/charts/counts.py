"""Charts of a fit to one group's deaths by age."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jfrail.report.plotting import (
    BLUE,
    DEPARTURE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    Interval,
    band,
    log_scale,
    reference_line,
    usual_residuals,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Points(NamedTuple):
    ages: np.ndarray
    rates: np.ndarray


def hazard(
    axes: Axes,
    *,
    ages: np.ndarray,
    fitted: Interval,
    observed: Points,
    individuals: np.ndarray | None,
    truth: np.ndarray | None,
    observed_label: str = "Observed",
) -> None:
    """`individuals` has a column for each frailty."""
    axes.set(xlabel="Age", ylabel="Hazard")
    band(axes, ages, fitted, label="Population, fitted")
    axes.plot(*observed, "o", color=INK, markersize=3, label=observed_label)
    if truth is not None:
        axes.plot(ages, truth, "--", color=ORANGE, label="Truth")
    if individuals is not None:
        lines = axes.plot(ages, individuals, color=GREY, linewidth=0.8, zorder=1)
        lines[0].set_label("Individuals")

    # The population sets the range. Individuals' hazards run far beyond it.
    in_view = np.concatenate([observed.rates, fitted.estimate[fitted.estimate > 0]])
    axes.set_ylim(in_view.min() / 1.6, in_view.max() * 2)
    log_scale(axes)
    axes.legend()


def cells(axes: Axes, *, observed: Points, fitted: Points) -> None:
    axes.set(xlabel="Age", ylabel="Death rate")
    axes.plot(*observed, "o", color=INK, markersize=2.5, label="Observed")
    axes.plot(*fitted, color=BLUE, linewidth=1.2, label="Fitted")
    log_scale(axes)
    axes.legend()


def residuals(axes: Axes, *, ages: Any, values: Any) -> None:
    axes.set(xlabel="Age", ylabel="Pearson residual")
    usual_residuals(axes)
    reference_line(axes, 0)
    axes.plot(ages, values, "o", color=INK, markersize=3.5)


def departures(axes: Axes, *, ages: Any, percentages: Any) -> None:
    axes.set(xlabel="Age", ylabel=DEPARTURE)
    reference_line(axes, 0)
    axes.plot(ages, percentages, "o", color=INK, markersize=3.5)


def aging_rate(
    axes: Axes, *, ages: np.ndarray, fitted: Interval, individual: np.ndarray | None, truth: np.ndarray | None
) -> None:
    axes.set(xlabel="Age", ylabel="Aging rate")
    band(axes, ages, fitted, label="Population")
    if individual is not None:
        axes.plot(ages, individual, color=GREEN, label="Individual with frailty 1")
    if truth is not None:
        axes.plot(ages, truth, "--", color=ORANGE, label="Population, truth")
    axes.legend()

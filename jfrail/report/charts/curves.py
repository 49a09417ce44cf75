"""The chart of several curves by age: of a few groups, subgroups or strata."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jfrail.report.plotting import INK, PALETTE, Interval, band, log_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An aging rate may grow without bound towards the origin. So this share of its values may run off the figure.
_SHARE_OUT_OF_VIEW = 0.05


class Curve(NamedTuple):
    """A fitted curve, and perhaps the ages and the values that were observed."""

    label: str
    ages: np.ndarray
    fitted: Interval
    observed: tuple[np.ndarray, np.ndarray] | None = None


def by_age(axes: Axes, *, curves: Sequence[Curve], xlabel: str, quantity: str) -> None:
    """`quantity` is `hazard`, `survival` or `aging_rate`."""
    axes.set(xlabel=xlabel, ylabel=quantity.replace("_", " ").capitalize())
    is_alone = len(curves) == 1
    lines, points = [], []
    for color, curve in zip(PALETTE, curves, strict=False):
        band(axes, curve.ages, curve.fitted, color=color)
        lines.append(axes.lines[-1])
        if curve.observed is not None:
            points += axes.plot(*curve.observed, "o", color=INK if is_alone else color, markersize=2.5)

    if quantity == "hazard":
        log_scale(axes)
    elif quantity == "survival":
        axes.set_ylim(bottom=0)
    else:
        _leave_out_a_spike(axes, np.concatenate([curve.fitted.estimate for curve in curves]))

    if not is_alone:
        axes.legend(lines, [curve.label for curve in curves])
    elif points:
        axes.legend([*lines, *points], ["Fitted", "Observed"])


def _leave_out_a_spike(axes: Axes, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return
    low, high = np.quantile(finite, [_SHARE_OUT_OF_VIEW, 1 - _SHARE_OUT_OF_VIEW])
    margin = max(abs(low), abs(high))
    if margin > 0:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - margin), min(top, high + margin))

"""What all figures share: colours, sizes and ways to draw. It loads neither Matplotlib, JAX nor pandas."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.gridspec import GridSpecBase

PALETTE = ("#1f5fa8", "#d1621b", "#2e8b57", "#8e4a9e", "#b8860b", "#c0392b", "#17a2b8", "#6b6b6b")
BLUE, ORANGE, GREEN = PALETTE[:3]
INK, GREY, RED = "#222222", "#8a8a8a", "#c0392b"


class Size(NamedTuple):
    """Of a figure, in inches."""

    width: float
    height: float


# Half the width of a page, and all of it.
HALF = Size(5.2, 3.7)
WIDE = Size(10.4, 3.9)

# Residuals beyond this many standard deviations have the deepest colour.
_DEEPEST_RESIDUAL = 4
# Without a sample size, a residual is a percentage.
DEPARTURE = "Table above fit (%)"
_DEEPEST_DEPARTURE = 20
# The ratios of a logarithmic axis's ends at which its ticks change.
_EVEN_TICKS_UP_TO = 8
_CROWDED_LABELS_FROM = 50
_ONLY_POWERS_OF_TEN_FROM = 300


class Interval(NamedTuple):
    """Estimates and the ends of their intervals, in three arrays of one shape."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray) -> Interval:
        return Interval(self.estimate[rows], self.lower[rows], self.upper[rows])


class Plate(NamedTuple):
    """A figure that is yet to be drawn, and the sentence that says how to read it.

    Attributes:
        draw: draws on the axes that it is given. It is a function of `charts` with plain numbers bound to it, so that
            another process can run it.
        has_sidebar: whether a colour bar or a legend stands beside the axes, which takes a slower layout.
        name: the `kind` by which `plot` asks for it, and the end of its file's name.
    """

    draw: Callable[[Axes], None]
    caption: str
    size: Size = HALF
    has_sidebar: bool = False
    name: str = ""


class Image(NamedTuple):
    """A figure that has been drawn."""

    png: bytes
    caption: str
    size: Size = HALF


def subdivided(axes: Axes, rows: int, columns: int, **spacing: float) -> GridSpecBase:
    """An empty grid in the place of the axes, for a figure of several panels. The axes stay, as a blank frame."""
    from matplotlib.gridspec import GridSpec

    axes.set_axis_off()
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    place = axes.get_subplotspec()
    if place is None:
        left, bottom, right, top = axes.get_position().extents
        place = GridSpec(1, 1, axes.figure, left, bottom, right, top)[0]  # type: ignore[arg-type]
    return place.subgridspec(rows, columns, **spacing)


def nth_color(index: int) -> str:
    """The palette's colours in turn, and then again."""
    return PALETTE[index % len(PALETTE)]


def note_on_first(shown: int, total: int, what: str) -> str:
    """The end of a caption, where a figure has no room for all."""
    return f" Only the first {shown} of {total:,} {what} are shown." if shown < total else ""


def note_on_some(shown: int, total: int, what: str) -> str:
    """The same, where those shown are spread from the first to the last."""
    return f" Only {shown} of {total:,} {what} are shown." if shown < total else ""


def restrictions(caption: str) -> list[str]:
    """In brief, where a caption says that its figure holds and what it leaves out, for readers who do not see it."""
    found = []
    for sentence in caption.strip().removesuffix(".").split(". "):
        if sentence.startswith(("At ", "In the stratum ")):
            found.append(sentence[0].lower() + sentence[1:])
        elif sentence.startswith("Only "):
            found.append(sentence.removeprefix("Only ").removeprefix("the ").removesuffix(" are shown"))
    return found


def log_scale(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """A logarithmic axis with plain numbers. Call it once the data are drawn."""
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high <= _EVEN_TICKS_UP_TO * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif high < _ONLY_POWERS_OF_TEN_FROM * low:
        # Labels that stand side by side need more room than stacked ones.
        crowded = which == "x" and high > _CROWDED_LABELS_FROM * low
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if crowded else (1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def reference_line(axes: Axes, height: float) -> None:
    axes.axhline(height, color=GREY, linewidth=0.8)


def usual_residuals(axes: Axes) -> None:
    """Shade where about 19 in 20 standardised residuals lie."""
    axes.axhspan(-2, 2, color=BLUE, alpha=0.08, linewidth=0)


def band(axes: Axes, x: Any, interval: Interval, *, color: str = BLUE, label: str | None = None) -> None:
    """Estimates as a line, within their shaded interval."""
    axes.fill_between(x, interval.lower, interval.upper, color=color, alpha=0.22, linewidth=0)
    axes.plot(x, interval.estimate, color=color, label=label, linewidth=1.6)


def points_with_bars(axes: Axes, x: Any, interval: Interval, *, label: str | None = None) -> None:
    """Estimates that no line should join, each on a bar that spans its interval."""
    axes.vlines(x, interval.lower, interval.upper)
    axes.plot(x, interval.estimate, "o", label=label)


def residual_map(axes: Axes, x: Any, ages: Any, residuals: Any, in_percent: bool = False) -> None:
    """Residuals, with a row for each age: red where more died than were fitted, and blue where fewer."""
    label, deepest = (DEPARTURE, _DEEPEST_DEPARTURE) if in_percent else ("Pearson residual", _DEEPEST_RESIDUAL)
    mesh = axes.pcolormesh(x, ages, residuals, cmap="RdBu_r", vmin=-deepest, vmax=deepest, shading="nearest")
    axes.grid(False)
    axes.figure.colorbar(mesh, ax=axes, label=label, extend="both", pad=0.01)


def evenly_spaced(length: int, most: int) -> np.ndarray:
    """At most this many of `length` positions, from the first to the last."""
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))

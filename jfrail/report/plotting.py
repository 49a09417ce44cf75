"""The look that all figures share. They are made without pyplot, so they need no display."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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

_DOTS_PER_INCH = 150
# Residuals beyond this many standard deviations have the deepest colour.
_DEEPEST_RESIDUAL = 4
# The ratios of a logarithmic axis's ends at which its ticks change.
_EVEN_TICKS_UP_TO = 8
_CROWDED_LABELS_FROM = 50
_ONLY_POWERS_OF_TEN_FROM = 300

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": rcsetup.cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "grid.color": "#ececec",
    "font.size": 10,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.fontsize": 9,
    # Labels come from users' files, where a $ is a $.
    "text.parse_math": False,
    "text.usetex": False,
}


class Interval(NamedTuple):
    """Estimates and the ends of their intervals, in three arrays of one shape."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray) -> "Interval":
        return Interval(self.estimate[rows], self.lower[rows], self.upper[rows])


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures that are made within this context have the shared look."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panel(xlabel: str, ylabel: str, size: tuple[float, float] = HALF) -> tuple[Figure, Axes]:
    """A new figure with one pair of axes."""
    figure = Figure(size, layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def nth_color(index: int) -> str:
    """The palette's colours in turn, and then again."""
    return PALETTE[index % len(PALETTE)]


def log_scale(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """A logarithmic axis with plain numbers. Call it once the data are drawn."""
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


def band(axes: Axes, x: Any, interval: Interval, *, color: str = BLUE, label: str | None = None) -> None:
    """Estimates as a line, within their shaded interval."""
    axes.fill_between(x, interval.lower, interval.upper, color=color, alpha=0.22, linewidth=0)
    axes.plot(x, interval.estimate, color=color, label=label, linewidth=1.6)


def points_with_bars(axes: Axes, x: Any, interval: Interval, *, label: str | None = None) -> None:
    """Estimates that no line should join, each on a bar that spans its interval."""
    axes.vlines(x, interval.lower, interval.upper)
    axes.plot(x, interval.estimate, "o", label=label)


def residual_map(figure: Figure, axes: Axes, x: Any, ages: Any, residuals: Any) -> None:
    """Pearson residuals, with a row for each age: red where more died than were fitted, and blue where fewer."""
    mesh = axes.pcolormesh(
        x, ages, residuals, cmap="RdBu_r", vmin=-_DEEPEST_RESIDUAL, vmax=_DEEPEST_RESIDUAL, shading="nearest"
    )
    axes.grid(False)
    figure.colorbar(mesh, label="Pearson residual", extend="both", pad=0.01)


def evenly_spaced(length: int, most: int) -> np.ndarray:
    """At most this many of `length` positions, from the first to the last."""
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    return buffer.getvalue()

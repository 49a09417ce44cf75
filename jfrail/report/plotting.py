"""The look that all figures share. They are made without pyplot, so they need no display."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PALETTE = ("#1f5fa8", "#d1621b", "#2e8b57", "#8e4a9e", "#b8860b", "#c0392b", "#17a2b8", "#6b6b6b")
BLUE, ORANGE, GREEN = PALETTE[:3]
INK, GREY, RED = "#222222", "#8a8a8a", "#c0392b"
HALF, WIDE = (5.2, 3.7), (10.4, 3.9)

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


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panel(xlabel: str, ylabel: str, size: tuple[float, float] = HALF) -> tuple[Figure, Axes]:
    figure = Figure(size, layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def log_scale(axes: Axes, which: str = "y") -> None:
    """A logarithmic axis with plain numbers. Call it once the data are drawn."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 300 * low:
        subs = (1, 3) if which == "x" and high > 50 * low else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=subs) if high > 8 * low else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def band(axes: Axes, x: Any, curves: Any, color: str = BLUE, label: str | None = None) -> None:
    middle, lower, upper = curves
    axes.fill_between(x, lower, upper, color=color, alpha=0.22, linewidth=0)
    axes.plot(x, middle, color=color, label=label, linewidth=1.6)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()

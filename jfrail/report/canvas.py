"""From a plate to a PNG, PDF or SVG file. Figures are made without pyplot, so they need no display."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import PIL.Image
from matplotlib import rcsetup
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jfrail.report.plotting import HALF, PALETTE, Plate

_DOTS_PER_INCH = 150
_DOTS_PER_INCH_IN_PRINT = 300
# zlib's level. The default of 6 takes twice as long, for files that are hardly smaller.
_COMPRESSION = 4
# In inches: the blank edge of a figure, and a first guess of the room for labels at the left and at the bottom.
_EDGE = 0.05
_LABELS_LEFT, _LABELS_BELOW = 0.7, 0.5
_SMALL_MOVE = 0.35
_MOST_LAYOUT_ROUNDS = 3

LOOK: dict[Any, Any] = {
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
}
# Labels come from users' files, where a $ is a $.
_LITERAL_TEXT: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False}
# Text stays text, in TrueType fonts, as journals ask. With a fixed salt and no date, files repeat exactly.
_FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jfrail"}
_NO_DATE: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures that are made within this context have the shared look.

    It rests on the user's matplotlibrc, and not on this process's settings, which other processes cannot see.
    """
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rc_file_defaults()
        matplotlib.rcParams.update(LOOK | _LITERAL_TEXT)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panel(xlabel: str, ylabel: str, size: tuple[float, float] = HALF) -> tuple[Figure, Axes]:
    """A new figure with one pair of axes."""
    figure = Figure(size, layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def plate_png(plate: Plate) -> bytes:
    with styled():
        return _png(figure_of(plate))


def png(figure: Figure) -> bytes:
    with styled():
        return _png(figure)


def for_print(plate: Plate, file_format: str) -> bytes:
    """A file for a paper. Only maps of colours are pixels, since viewers draw seams between their cells."""
    with styled(), matplotlib.rc_context(_FOR_PRINT):
        figure = figure_of(plate)
        for mesh in figure.findobj(QuadMesh):
            mesh.set_rasterized(True)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, dpi=_DOTS_PER_INCH_IN_PRINT, metadata=_NO_DATE.get(file_format))
        return buffer.getvalue()


def figure_of(plate: Plate) -> Figure:
    """The plate, drawn on a figure of its own."""
    layout: Any = "constrained" if plate.has_sidebar else "none"
    figure = Figure(plate.size, dpi=_DOTS_PER_INCH, layout=layout)
    FigureCanvasAgg(figure)
    draw(plate, figure.add_subplot())
    if not plate.has_sidebar:
        _fit_margins(figure)
    return figure


def draw(plate: Plate, axes: Axes) -> None:
    plate.draw(axes)
    # Matplotlib's layouts take an empty line that is not clipped to lie in the figure's corner, and make room for it.
    for each in axes.figure.axes:
        for line in each.lines:
            if not len(line.get_xydata()):  # type: ignore[arg-type]
                line.set_in_layout(False)


def _fit_margins(figure: Figure) -> None:
    """Leave just the room that the labels need. Matplotlib's own layouts measure them several times over."""
    width, height = figure.get_size_inches()
    # However long the labels are, the data keep a quarter of each side.
    widest = np.array([width / 2, height / 2, width / 4, height / 4])
    margins = np.array([_LABELS_LEFT, _LABELS_BELOW, _EDGE, _EDGE])
    _set_margins(figure, *margins)
    for _ in range(_MOST_LAYOUT_ROUNDS):
        ticks, earlier = _ticks(figure), margins
        inner = Bbox.union([axes.bbox for axes in figure.axes])
        outer = Bbox.union([inner, *(box for axes in figure.axes for box in _label_boxes(axes))])
        overhangs = np.abs(np.subtract(outer.extents, inner.extents)) / figure.dpi
        margins = np.minimum(overhangs + _EDGE, widest)
        _set_margins(figure, *margins)
        # Axes of another length may have other ticks, and their slanted labels may reach further.
        if _ticks(figure) == ticks and np.abs(margins - earlier).max() < _SMALL_MOVE:
            break


def _set_margins(figure: Figure, left: float, bottom: float, right: float, top: float) -> None:
    """In inches."""
    width, height = figure.get_size_inches()
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def _ticks(figure: Figure) -> list[list[float]]:
    return [list(axis.get_majorticklocs()) for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]


def _label_boxes(axes: Axes) -> list[Bbox]:
    if axes.get_title("left"):
        boxes = [axes.get_tightbbox(bbox_extra_artists=[], for_layout_only=True)]
    else:
        boxes = [axis.get_tightbbox(for_layout_only=True) for axis in (axes.xaxis, axes.yaxis)]
    return [box for box in boxes if box is not None]


def _png(figure: Figure) -> bytes:
    """`savefig` would go through the figure twice."""
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    canvas.draw()
    pixels = PIL.Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    buffer = io.BytesIO()
    pixels.save(buffer, "png", dpi=(_DOTS_PER_INCH, _DOTS_PER_INCH), compress_level=_COMPRESSION)
    return buffer.getvalue()

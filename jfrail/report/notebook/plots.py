"""The `plot` of each kind of result: one plate on a user's axes, or on new ones."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.text import Text

from jfrail.errors import InputError
from jfrail.report.canvas import LOOK, draw
from jfrail.report.kinds import analyses
from jfrail.report.kinds.catalogue import Catalogue
from jfrail.report.kinds.fits import fit_catalogue
from jfrail.report.plotting import GREY, Plate, restrictions

if TYPE_CHECKING:
    import xarray as xr

    from jfrail.analysis.sensitivities import Sensitivity
    from jfrail.results.fit import Fit
    from jfrail.studies.study import Study

_REMARK_WIDTH = 60


def kinds_of_fit(fit: Fit) -> list[str]:
    return fit_catalogue(fit).kinds


def plot_fit(fit: Fit, kind: str | None, ax: Axes | None) -> Axes:
    if len(fit) == 1:
        fit.require_model()
    return _plot(fit_catalogue(fit), kind, ax)


def kinds_of_study(study: Study) -> list[str]:
    return analyses.study_catalogue(study).kinds


def plot_study(study: Study, kind: str | None, ax: Axes | None, where: Mapping[str, Any]) -> Axes:
    return _plot(analyses.study_catalogue(study, where), kind, ax)


def kinds_of_sensitivity(result: Sensitivity) -> list[str]:
    return analyses.sensitivity_catalogue(result, None).kinds


def plot_sensitivity(result: Sensitivity, kind: str | None, ax: Axes | None, output: str | None) -> Axes:
    if output is None and kind in analyses.sensitivity_outputs(result):
        kind, output = None, kind
    remark = output or analyses.sensitivity_outputs(result)[0]
    return _plot(analyses.sensitivity_catalogue(result, output), kind, ax, remark)


def kinds_of_sweep(dataset: xr.Dataset) -> list[str]:
    return analyses.sweep_catalogue(dataset, None, None, None, {}).kinds


def plot_sweep(
    dataset: xr.Dataset,
    kind: str | None,
    ax: Axes | None,
    output: str | None,
    x: str | None,
    y: str | None,
    at: Mapping[str, Any],
) -> Axes:
    if output is None and kind in analyses.sweep_outputs(dataset):
        kind, output = None, kind
    return _plot(analyses.sweep_catalogue(dataset, output, x, y, at), kind, ax)


def _plot(catalogue: Catalogue, kind: str | None, ax: Axes | None, remark: str = "") -> Axes:
    """The caption is not drawn. What a reader must not miss of it stands in small type above the axes."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"`ax` is one pair of Matplotlib's axes, not a {type(ax).__name__}. Pass one, as in axes[0].")
    plate, *others = catalogue.plates(kind)
    remarks = [remark, catalogue.caution, *(["one of several groups"] if others else restrictions(plate.caption))]

    with contextlib.ExitStack() as stack:
        if ax is None:
            figure = _new_figure(plate)
            stack.enter_context(matplotlib.rc_context(LOOK))
            ax = figure.add_subplot()
        earlier = {text: text.get_text() for text in ax.figure.findobj(Text)}
        draw(plate, ax)
        if any(remarks):
            ax.set_title(
                textwrap.fill("; ".join(filter(None, remarks)), _REMARK_WIDTH),
                loc="right",
                fontsize="small",
                color=GREY,
            )
    _take_literally(ax, earlier)
    ax.set_label(plate.caption)
    return ax


def _new_figure(plate: Plate) -> Any:
    """A figure of pyplot, which a notebook shows at the end of the cell.

    It must be made outside `rc_context`, which would undo the settings that a backend makes as it starts.
    """
    from matplotlib import pyplot

    return pyplot.figure(figsize=plate.size, layout="constrained")


def _take_literally(ax: Axes, earlier: Mapping[Text, str]) -> None:
    """Labels come from users' files, where a $ is a $. What the user writes on the figure may be mathematics."""
    for text in ax.figure.findobj(Text):
        if "$" in text.get_text() and earlier.get(text) != text.get_text():
            text.set_parse_math(False)

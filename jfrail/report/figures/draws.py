"""The joint distribution of the parameters of one fit."""

import textwrap

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jfrail.model.model import Model
from jfrail.report.page import Plate
from jfrail.report.plotting import BLUE, HALF, ORANGE
from jfrail.results.fit import Fit

_MOST_PARAMETERS = 6
_POINTS_IN_A_CLOUD = 1000
# A few far draws would squeeze a histogram into one bar.
_QUANTILES_SHOWN = (0.001, 0.999)
_LETTERS_ACROSS_THE_FIGURE = 60


def pairs_plate(fit: Fit, truth: Model | None) -> Plate:
    """A triangle of panels: each free parameter's histogram on the diagonal, and each pair's draws below it."""
    names = fit.problem.target.space.names[:_MOST_PARAMETERS]
    draws = {name: values[0] for name, values in fit.draws.items()}
    figure = Figure((HALF.width, 0.92 * HALF.width), layout="constrained")
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_visible(False)
            continue
        x_name, y_name = names[column], names[row]
        _small_ticks(axes)
        if row == column:
            _histogram(axes, draws, x_name, truth)
        else:
            _cloud(axes, draws, x_name, y_name, truth)
            axes.tick_params(labelleft=column == 0)
        if row == len(names) - 1:
            axes.set_xlabel(_wrapped(x_name, panels=len(names)), fontsize=8)
        if column == 0 and row > 0:
            axes.set_ylabel(_wrapped(y_name, panels=len(names)), fontsize=8)

    source = "Posterior draws" if fit.intervals == "posterior" else "Draws from the normal approximation"
    caption = f"{source}. A narrow, slanted cloud means that two parameters trade off."
    if truth is not None:
        caption += " Orange marks the truth."
    return Plate(figure, caption)


def _small_ticks(axes: Axes) -> None:
    axes.grid(False)
    axes.tick_params(labelsize=7)
    axes.tick_params("x", labelrotation=45)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(3))
        axis.set_major_formatter(lambda value, _: f"{value:.4g}")


def _histogram(axes: Axes, draws: dict[str, np.ndarray], name: str, truth: Model | None) -> None:
    finite = draws[name][np.isfinite(draws[name])]
    low, high = np.quantile(finite, _QUANTILES_SHOWN)
    axes.hist(finite, bins=30, range=(low, high), color=BLUE, alpha=0.7)
    axes.set_yticks([])
    if truth is not None:
        axes.axvline(truth.parameters.get(name, np.nan), color=ORANGE)


def _cloud(axes: Axes, draws: dict[str, np.ndarray], x_name: str, y_name: str, truth: Model | None) -> None:
    step = max(1, len(draws[x_name]) // _POINTS_IN_A_CLOUD)
    axes.plot(draws[x_name][::step], draws[y_name][::step], ".", color=BLUE, markersize=1.5, alpha=0.35)
    if truth is not None:
        true_x = truth.parameters.get(x_name, np.nan)
        true_y = truth.parameters.get(y_name, np.nan)
        axes.plot(true_x, true_y, "+", color=ORANGE, markersize=9, markeredgewidth=2)


def _wrapped(name: str, panels: int) -> str:
    """A name such as `beta[female]` in lines as wide as one of the panels. It may break before its bracket."""
    breakable = name.replace("[", " [", 1)
    return textwrap.fill(breakable, _LETTERS_ACROSS_THE_FIGURE // panels, max_lines=3, placeholder="...")

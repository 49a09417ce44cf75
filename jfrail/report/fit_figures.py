"""Figures of one fitted schedule."""

import textwrap

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from jfrail.frailties import NoFrailty
from jfrail.likelihoods.counts import Counts
from jfrail.model.model import Model
from jfrail.numerics.intervals import summarise_draws
from jfrail.report.page import Plate
from jfrail.report.plotting import BLUE, GREEN, GREY, HALF, INK, ORANGE, band, log_scale, panel
from jfrail.results.fit import Fit
from jfrail.runtime.devices import take

_CURVE_DRAWS = 1000
_INDIVIDUALS = (0.25, 0.5, 1.0, 2.0)


def curve_ages(fit: Fit) -> np.ndarray:
    first, last = max(fit.problem.origin[0], fit.problem.ages[0]), fit.problem.ages[1]
    last += isinstance(fit.problem.likelihood, Counts)
    return np.linspace(first, last, 121)[1:] - (last - first) / 240


def curve_band(fit: Fit, function: str, ages: np.ndarray) -> tuple[np.ndarray, ...]:
    """A function of age at the estimate, and its 95% interval."""
    middle = np.asarray(getattr(fit.model, function)(ages))
    if not fit.has_valid_draws():
        return middle, middle, middle
    return middle, *summarise_draws(np.asarray(getattr(fit.drawn_models(_CURVE_DRAWS), function)(ages[:, None])))[2:]


def hazard_plate(fit: Fit, truth: Model | None) -> Plate:
    figure, axes = panel("Age", "Hazard")
    ages, model, data = curve_ages(fit), fit.model, take(fit.problem.data, 0)
    hazard = curve_band(fit, "hazard", ages)
    band(axes, ages, hazard, label="Population, fitted")
    seen = data.deaths > 0
    rates = data.deaths[seen] / fit.problem.likelihood.time_lived(data)[seen]  # type: ignore[attr-defined]
    axes.plot(model.origin + (data.start + data.width / 2)[seen], rates, "o", color=INK, markersize=3, label="Observed")
    if truth:
        axes.plot(ages, truth.hazard(ages), "--", color=ORANGE, label="Truth")
    caption = "Observed death rates and the fitted hazard, with its 95% band."
    if not isinstance(model.frailty, NoFrailty):
        lines = axes.plot(
            ages, model.individual_hazard(ages[:, None], _INDIVIDUALS), color=GREY, linewidth=0.8, zorder=1
        )
        lines[0].set_label("Individuals")
        caption += (
            " Grey lines are individuals with frailty 1/4, 1/2, 1 and 2: the population crosses them as the frail die."
        )
    shown = np.r_[rates, hazard[0][hazard[0] > 0]]
    axes.set_ylim(shown.min() / 1.6, shown.max() * 2)
    log_scale(axes)
    axes.legend()
    return Plate(figure, caption)


def cells_plate(fit: Fit) -> Plate:
    """For cells that lie on no single curve."""
    figure, axes = panel("Age", "Death rate")
    data, ages = take(fit.problem.data, 0), fit.residuals_by_age()[0][0]
    lived, seen = fit.problem.likelihood.time_lived(data), data.deaths > 0  # type: ignore[attr-defined]
    fitted = np.divide(fit.expected_deaths()[0][0], lived, out=np.full(len(ages), np.nan), where=data.exposure > 0)
    # Cells are sorted by schedule and then by age, so a line breaks where the age falls.
    breaks = np.flatnonzero(np.diff(ages) <= 0) + 1
    axes.plot(ages[seen], data.deaths[seen] / lived[seen], "o", color=INK, markersize=2.5, label="Observed")
    axes.plot(
        np.insert(ages, breaks, np.nan), np.insert(fitted, breaks, np.nan), color=BLUE, linewidth=1.2, label="Fitted"
    )
    log_scale(axes)
    axes.legend()
    return Plate(figure, "Observed and fitted death rates of each cell.")


def residual_plate(fit: Fit) -> Plate:
    figure, axes = panel("Age", "Pearson residual")
    ages, residuals = fit.residuals_by_age()
    axes.axhspan(-2, 2, color=BLUE, alpha=0.08, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(ages[0], residuals[0], "o", color=INK, markersize=3.5)
    return Plate(figure, "Where the model holds, about 19 in 20 residuals lie in the band, and they show no pattern.")


def aging_rate_plate(fit: Fit, truth: Model | None) -> Plate:
    figure, axes = panel("Age", "Aging rate")
    ages, model = curve_ages(fit), fit.model
    band(axes, ages, curve_band(fit, "aging_rate", ages), label="Population")
    if not isinstance(model.frailty, NoFrailty):
        alone = Model(model.baseline, c=model.c, origin=model.origin)
        axes.plot(ages, alone.aging_rate(ages), color=GREEN, label="Individual with frailty 1")
    if truth:
        axes.plot(ages, truth.aging_rate(ages), "--", color=ORANGE, label="Population, truth")
    axes.legend()
    return Plate(
        figure, "The relative rise of the hazard with age. Selection holds the population's below its members'."
    )


def _wrapped(name: str, panels: int) -> str:
    return "\n".join(textwrap.wrap(name.replace("[", " [", 1), 60 // panels, max_lines=3, placeholder="..."))


def pairs_plate(fit: Fit, truth: Model | None) -> Plate:
    names = fit.problem.target.space.names[:6]
    draws = {name: values[0] for name, values in fit.draws.items()}
    figure = Figure((HALF[0], HALF[0] * 0.92), layout="constrained")
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        x, y = names[column], names[row]
        if column > row:
            axes.set_visible(False)
            continue
        axes.grid(False)
        axes.tick_params(labelsize=7)
        axes.tick_params("x", labelrotation=45)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(3))
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.4g}"))
        if row == column:
            finite = draws[x][np.isfinite(draws[x])]
            axes.hist(finite, bins=30, range=np.quantile(finite, [0.001, 0.999]), color=BLUE, alpha=0.7)
            axes.set_yticks([])
            if truth:
                axes.axvline(truth.parameters.get(x, np.nan), color=ORANGE)
        else:
            step = max(1, len(draws[x]) // _CURVE_DRAWS)
            axes.plot(draws[x][::step], draws[y][::step], ".", color=BLUE, markersize=1.5, alpha=0.35)
            axes.tick_params(labelleft=column == 0)
            if truth:
                axes.plot(
                    *(truth.parameters.get(name, np.nan) for name in (x, y)),
                    "+",
                    color=ORANGE,
                    markersize=9,
                    markeredgewidth=2,
                )
        axes.set_xlabel(_wrapped(x, len(names)) if row == len(names) - 1 else "", fontsize=8)
        axes.set_ylabel(_wrapped(y, len(names)) if column == 0 and row else "", fontsize=8)
    source = "Posterior draws" if fit.intervals == "posterior" else "Draws from the normal approximation"
    caption = f"{source}. A narrow, slanted cloud means that two parameters trade off."
    return Plate(figure, caption + " Orange marks the truth." * bool(truth))

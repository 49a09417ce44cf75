"""Figures of a surface fit: the progress of individuals, rho, beside that of the population, rho-bar."""

from collections.abc import Iterator

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jfrail.report.page import Plate
from jfrail.report.plotting import INK, ORANGE, WIDE, Interval, band, panel, residual_map
from jfrail.studies.study import Study

_PERCENT = 100
_PROGRESS_LABEL = "Yearly fall in mortality, %"
_MAP_TITLES = {
    "rho": "Individuals: rho",
    "rho_bar": "Population, fitted: rho-bar",
    "rho_bar_observed": "Population, observed",
}
# The scale of colours keeps a width even where nothing changes.
_LEAST_DEEPEST_RATE = 1e-4
# Labels of four digits need room.
_MOST_TICKS = 7


def surface_plates(study: Study) -> Iterator[Plate]:
    if "cells" not in study.tables:
        return
    yield _progress_maps(study.tables["cells"])
    yield _progress_of_the_oldest(study.tables["progress"])
    yield _residuals(study.tables["cells"])


def _by_age_and_year(cells: pd.DataFrame, column: str) -> pd.DataFrame:
    return cells.pivot(index="age", columns="year", values=column)


def _whole_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(_whole_numbers())
    axes.yaxis.set_major_locator(_whole_numbers())


def _whole_numbers() -> ticker.Locator:
    return ticker.MaxNLocator(nbins=_MOST_TICKS, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def _progress_maps(cells: pd.DataFrame) -> Plate:
    # The maps share one scale. The fitted rates set it, since the observed ones are noisy.
    largest_fitted = [cells[column].abs().quantile(0.99) for column in ("rho", "rho_bar")]
    deepest = _PERCENT * max(*largest_fitted, _LEAST_DEEPEST_RATE)

    figure = Figure((WIDE.width, 7.4), layout="constrained")
    stacked_axes = figure.subplots(len(_MAP_TITLES), sharex=True)
    for axes, (column, title) in zip(stacked_axes, _MAP_TITLES.items(), strict=True):
        rates = _PERCENT * _by_age_and_year(cells, column)
        mesh = axes.pcolormesh(rates.columns, rates.index, rates, cmap="BrBG", vmin=-deepest, vmax=deepest)
        axes.set(title=title, ylabel="Age")
        axes.grid(False)
        _whole_ticks(axes)
    figure.colorbar(mesh, ax=figure.axes, label=_PROGRESS_LABEL, extend="both", pad=0.01, aspect=40)
    caption = (
        "Progress keeps the frail alive, so at old ages the population improves more slowly than its members. The "
        "observed rate compares the five years after a cell with the five before."
    )
    return Plate(figure, caption)


def _progress_of_the_oldest(progress: pd.DataFrame) -> Plate:
    oldest = progress[progress["last_age"] == progress["last_age"].max()]
    middle_years = (oldest["first_year"] + oldest["last_year"] + 1) / 2
    rates = _PERCENT * oldest[["rho", "rho_lower", "rho_upper", "rho_bar", "rho_bar_observed"]]
    individuals = Interval(rates["rho"].to_numpy(), rates["rho_lower"].to_numpy(), rates["rho_upper"].to_numpy())

    figure, axes = panel("Year", _PROGRESS_LABEL)
    band(axes, middle_years, individuals, label="Individuals: rho")
    axes.plot(middle_years, rates["rho_bar"], color=ORANGE, label="Population, fitted")
    axes.plot(middle_years, rates["rho_bar_observed"], "o", color=INK, markersize=4, label="Population, observed")
    axes.xaxis.set_major_locator(_whole_numbers())
    axes.legend()
    ages = f"{oldest['first_age'].min()} to {oldest['last_age'].max()}"
    return Plate(figure, f"Progress at ages {ages}, with the 95% interval of rho.")


def _residuals(cells: pd.DataFrame) -> Plate:
    residuals = _by_age_and_year(cells, "residual")
    figure, axes = panel("Year", "Age")
    residual_map(figure, axes, residuals.columns, residuals.index, residuals)
    _whole_ticks(axes)
    caption = "Columns of one colour are good or bad years, and diagonals are cohorts that the model misses."
    return Plate(figure, caption)

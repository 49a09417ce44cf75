"""Figures of a surface fit: the progress of individuals, rho, beside that of the population, rho-bar."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jfrail.report.charts import surfaces as charts
from jfrail.report.plotting import WIDE, Interval, Plate, Size
from jfrail.studies.study import Study

_PERCENT = 100
_MAP_TITLES = {
    "rho": "Individuals: rho",
    "rho_bar": "Population, fitted: rho-bar",
    "rho_bar_observed": "Population, observed",
}
# The scale of colours keeps a width even where nothing changes.
_LEAST_DEEPEST_RATE = 1e-4


def surface_plates(study: Study) -> Iterator[Plate]:
    if "cells" not in study.tables:
        return
    yield _progress_maps(study.tables["cells"])
    yield _progress_of_the_oldest(study.tables["progress"])
    yield _residuals(study.tables["cells"])


def _map_of(cells: pd.DataFrame, column: str, factor: float = 1) -> charts.Map:
    by_age_and_year = factor * cells.pivot(index="age", columns="year", values=column)
    return charts.Map(by_age_and_year.columns.to_numpy(), by_age_and_year.index.to_numpy(), by_age_and_year.to_numpy())


def _progress_maps(cells: pd.DataFrame) -> Plate:
    # The maps share one scale. The fitted rates set it, since the observed ones are noisy.
    largest_fitted = [cells[column].abs().quantile(0.99) for column in ("rho", "rho_bar")]
    deepest = _PERCENT * max(*largest_fitted, _LEAST_DEEPEST_RATE)

    maps = {title: _map_of(cells, column, _PERCENT) for column, title in _MAP_TITLES.items()}
    draw = partial(charts.progress_maps, maps=maps, deepest=deepest)
    caption = (
        "Progress keeps the frail alive, so at old ages the population improves more slowly than its members. The "
        "observed rate compares the five years after a cell with the five before."
    )
    return Plate(draw, caption, Size(WIDE.width, 7.4), has_sidebar=True, name="progress_maps")


def _progress_of_the_oldest(progress: pd.DataFrame) -> Plate:
    oldest = progress[progress["last_age"] == progress["last_age"].max()]
    middle_years = (oldest["first_year"] + oldest["last_year"] + 1) / 2
    rates = _PERCENT * oldest[["rho", "rho_lower", "rho_upper", "rho_bar", "rho_bar_observed"]]
    individuals = Interval(rates["rho"].to_numpy(), rates["rho_lower"].to_numpy(), rates["rho_upper"].to_numpy())

    draw = partial(
        charts.progress,
        years=middle_years.to_numpy(),
        individuals=individuals,
        fitted=rates["rho_bar"].to_numpy(),
        observed=rates["rho_bar_observed"].to_numpy(),
    )
    ages = f"{oldest['first_age'].min()} to {oldest['last_age'].max()}"
    return Plate(draw, f"Progress at ages {ages}, with the 95% interval of rho.", name="progress")


def _residuals(cells: pd.DataFrame) -> Plate:
    caption = "Columns of one colour are good or bad years, and diagonals are cohorts that the model misses."
    return Plate(
        partial(charts.residuals, cells=_map_of(cells, "residual")), caption, has_sidebar=True, name="residuals"
    )

"""Figures of how one output depends on the parameters."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jfrail.report.page import Plate
from jfrail.report.plotting import PALETTE, nth_color, panel, reference_line

_MOST_LINES = 6
_MOST_MARKED_AGES = 14


def sensitivity_plates(tables: Mapping[str, pd.DataFrame]) -> list[Plate]:
    """The figures for one output's rows of each table of a `Sensitivity`."""
    parameters = tables["parameters"]
    caption = "The percentage change in the output for a 1% rise in each parameter"
    caption += ", with 95% intervals." if "elasticity_lower" in parameters else "."
    plates = [_parameters_plate(parameters, "elasticity", caption)]
    if "uncertainty_share" in parameters:
        caption = "Each parameter's share of the output's variance."
        plates.append(_parameters_plate(parameters, "uncertainty_share", caption))
    if "decomposition" in tables:
        caption = "What each parameter adds to the other model's difference from this one."
        plates.append(_parameters_plate(tables["decomposition"], "contribution", caption))
    if "single_ages" in tables and not tables["single_ages"].empty:
        plates.append(_single_ages_plate(tables["single_ages"]))
    return plates


def _parameters_plate(table: pd.DataFrame, column: str, caption: str) -> Plate:
    """Each parameter's `column`: as a line over several ages, and otherwise as a bar."""
    several_ages = table["age"].nunique() > 1
    figure, axes = panel("Age" if several_ages else "", column.replace("_", " ").capitalize())
    reference_line(axes, 0)
    finite = table.replace([np.inf, -np.inf], np.nan)
    if several_ages:
        _draw_lines(axes, finite, column)
    else:
        _draw_bars(axes, finite, column)
    return Plate(figure, caption)


def _draw_lines(axes: Axes, table: pd.DataFrame, column: str) -> None:
    for index, (name, rows) in enumerate(table.groupby("parameter", sort=False)):
        color = nth_color(index)
        marker = "o" if len(rows) <= _MOST_MARKED_AGES else ""
        axes.plot(rows["age"], rows[column], color=color, label=name, marker=marker, markersize=3)
        if f"{column}_lower" in rows:
            lower, upper = rows[f"{column}_lower"], rows[f"{column}_upper"]
            axes.fill_between(rows["age"], lower, upper, color=color, alpha=0.2, linewidth=0)
    if table["parameter"].nunique() <= len(PALETTE):
        axes.legend()


def _draw_bars(axes: Axes, table: pd.DataFrame, column: str) -> None:
    for index, (_, rows) in enumerate(table.groupby("parameter", sort=False)):
        axes.bar(rows["parameter"].tolist(), rows[column], color=nth_color(index))
        if f"{column}_lower" in rows:
            axes.vlines(np.full(len(rows), index), rows[f"{column}_lower"], rows[f"{column}_upper"], color="black")


def _single_ages_plate(table: pd.DataFrame) -> Plate:
    """A line for each of a few ages at which the output is taken."""
    figure, axes = panel("Age at which the hazard changes", "Elasticity")
    by_age = list(table.groupby("age", dropna=False))
    step = math.ceil(len(by_age) / _MOST_LINES)
    for age, rows in by_age[::step]:
        axes.step(rows["hazard_age"], rows["elasticity"], where="post", label=f"at age {age:g}")
    if len(by_age) > 1:
        axes.legend()
    return Plate(figure, "The percentage change in the output for a 1% rise in the baseline hazard at one age.")

"""Figures of how one output depends on the parameters."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from jfrail.report.charts import sensitivities as charts
from jfrail.report.plotting import Plate, note_on_some

_MOST_LINES = 6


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
        plates.append(
            _parameters_plate(tables["decomposition"], "contribution", caption)._replace(name="decomposition")
        )
    if "single_ages" in tables and not tables["single_ages"].empty:
        plates.append(_single_ages_plate(tables["single_ages"]))
    return plates


def _parameters_plate(table: pd.DataFrame, column: str, caption: str) -> Plate:
    """Each parameter's `column`: as a line over several ages, and otherwise as a bar."""
    finite = table.replace([np.inf, -np.inf], np.nan)
    parameters = []
    for name, rows in finite.groupby("parameter", sort=False):
        ends = None
        if f"{column}_lower" in rows:
            ends = rows[f"{column}_lower"].to_numpy(), rows[f"{column}_upper"].to_numpy()
        parameters.append(charts.Series(str(name), rows["age"].to_numpy(), rows[column].to_numpy(), ends))
    chart = charts.lines if table["age"].nunique() > 1 else charts.bars
    return Plate(
        partial(chart, parameters=parameters, ylabel=column.replace("_", " ").capitalize()), caption, name=column
    )


def _single_ages_plate(table: pd.DataFrame) -> Plate:
    """A line for each of a few ages at which the output is taken."""
    by_age = list(table.groupby("age", dropna=False))
    step = math.ceil(len(by_age) / _MOST_LINES)
    outputs = [
        charts.Series(f"at age {age:g}", rows["hazard_age"].to_numpy(), rows["elasticity"].to_numpy())
        for age, rows in by_age[::step]
    ]
    draw = partial(charts.single_ages, outputs=outputs, has_legend=len(by_age) > 1)
    caption = "The percentage change in the output for a 1% rise in the baseline hazard at one age."
    return Plate(draw, caption + note_on_some(len(outputs), len(by_age), "ages"), name="single_ages")

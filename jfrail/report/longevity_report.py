"""The files of a longevity report."""

import math
from collections.abc import Sequence

import pandas as pd

from jfrail import files
from jfrail.matrix.cohort import Cohort
from jfrail.report.figures.longevity import SHARE_DECIMALS, lived_part, longevity_plates
from jfrail.report.page import Section, formatted, render

_BRIEF_COLUMNS = ("survival", "mean", "sd", "cv", "skewness", "disparity", "heterogeneity_share", "mean_frailty")
_BRIEF_INTERVALS = ("mean", "sd", "heterogeneity_share")
_MOST_BRIEF_ROWS = 12
_MOST_TABLE_ROWS = 2000


def longevity_files(cohort: Cohort, table: pd.DataFrame, notes: Sequence[str] = ()) -> dict[str, str]:
    """The table, the JSON and a page, which opens with the `notes`."""
    return {
        "longevity.csv": files.csv_text(table),
        "longevity.json": longevity_json(cohort, table),
        "longevity.html": _page(cohort, table, notes),
    }


def longevity_json(cohort: Cohort, table: pd.DataFrame) -> str:
    content = {
        "format": 1,
        "model": cohort.model.name,
        "origin": float(cohort.model.origin),
        "description": cohort.describe(),
        "ages": files.records(table),
    }
    return files.json_text(content)


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """The main columns as text, narrow enough for a terminal."""

    def as_text(column: str) -> pd.Series:
        values = table[column]
        if column.startswith("heterogeneity_share"):
            # Adding 0 turns -0 into 0.
            values = values.round(SHARE_DECIMALS) + 0.0
        return values.map("{:.4g}".format)

    shown = table[["age"]].copy()
    for name in _BRIEF_COLUMNS:
        shown[name] = as_text(name)
        if name in _BRIEF_INTERVALS and f"{name}_lower" in table:
            shown[name] += " [" + as_text(f"{name}_lower") + ", " + as_text(f"{name}_upper") + "]"
    return shown


def _page(cohort: Cohort, table: pd.DataFrame, notes: Sequence[str]) -> str:
    lived = lived_part(table)
    step = math.ceil(len(lived) / _MOST_BRIEF_ROWS)
    text = []
    if "mean_lower" in table:
        text.append("Bands are 95% intervals over the draws of the fit.")
    sections = [
        Section(cautions=notes),
        Section("By age", text=text, tables=[brief(lived[::step])], plates=longevity_plates(lived)),
        Section("All age classes", tables=[formatted(table[:_MOST_TABLE_ROWS])], folded=True),
    ]
    return render("Statistics of longevity", cohort.describe(), sections)

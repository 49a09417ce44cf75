"""The files of a longevity report."""

import numpy as np
import pandas as pd

from jfrail import files
from jfrail.matrix.cohort import Cohort
from jfrail.report.page import Plate, Section, formatted, render
from jfrail.report.plotting import band, log_scale, panel, styled

_PLOTTED = {
    "mean": ("Life expectancy", "The mean of remaining life."),
    "sd": ("Standard deviation of longevity", "The spread of remaining life."),
    "cv": ("Coefficient of variation", "That spread relative to the mean."),
    "skewness": ("Skewness of longevity", "Negative where early deaths form the longer tail."),
    "heterogeneity_share": (
        "Share of variance",
        "The share of the variance that would vanish if all had the mean frailty.",
    ),
    "hazard": ("Hazard", "The death rate of the survivors."),
    "mean_frailty": ("Mean frailty", "Selection lowers the survivors' frailty."),
    "age_at_death": ("Share of deaths", "The distribution of the age at death."),
}
_BRIEF = ("survival", "mean", "sd", "cv", "skewness", "disparity", "heterogeneity_share", "mean_frailty")
_BRIEF_INTERVALS = ("mean", "sd", "heterogeneity_share")


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """The main columns, narrow enough for a terminal."""
    shown = table[["age", *_BRIEF]].copy()
    for name in _BRIEF:
        shown[name] = table[name].map("{:.4g}".format)
        if name in _BRIEF_INTERVALS and f"{name}_lower" in table:
            shown[name] += table[f"{name}_lower"].map(" [{:.4g}, ".format) + table[f"{name}_upper"].map(
                "{:.4g}]".format
            )
    return shown


def longevity_json(cohort: Cohort, table: pd.DataFrame) -> str:
    heading = {
        "format": 1,
        "model": cohort.model.name,
        "origin": float(cohort.model.origin),
        "description": cohort.describe(),
    }
    return files.json_text(heading | {"ages": files.records(table)})


def longevity_files(cohort: Cohort, table: pd.DataFrame) -> dict[str, str]:
    # Figures stop where no one is left, well before the last age class distorts the statistics.
    lived = table[: max(np.count_nonzero(table["survival"] > 1e-6), 2)]
    with styled():
        plates = [_plate(lived, name, *words) for name, words in _PLOTTED.items()]
        text = ["Bands are 95% intervals over the draws of the fit."] * ("mean_lower" in table)
        sections = [
            Section("By age", text, tables=[brief(lived[:: -(-len(lived) // 12)])], plates=plates),
            Section("All age classes", tables=[formatted(table[:2000])], folded=True),
        ]
        page = render("Statistics of longevity", cohort.describe(), sections)
    return {
        "longevity.csv": files.csv_text(table),
        "longevity.json": longevity_json(cohort, table),
        "longevity.html": page,
    }


def _plate(table: pd.DataFrame, name: str, label: str, caption: str) -> Plate:
    figure, axes = panel("Age", label)
    band(axes, table["age"], [table.get(column, table[name]) for column in (name, f"{name}_lower", f"{name}_upper")])
    if name == "hazard" and (table[name] > 0).any():
        log_scale(axes)
    return Plate(figure, caption)

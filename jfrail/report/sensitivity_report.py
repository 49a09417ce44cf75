"""The files of a sensitivity report."""

import numpy as np
import pandas as pd

from jfrail import files
from jfrail.analysis.sensitivities import Sensitivity
from jfrail.report.page import Plate, Section, formatted, render
from jfrail.report.plotting import GREY, PALETTE, panel, styled

_MOST_LINES = 6


def sensitivity_files(result: Sensitivity) -> dict[str, str]:
    tables = {f"sensitivity_{name}.csv": files.csv_text(table) for name, table in result.tables().items()}
    return tables | {"sensitivity.json": files.json_text(result.as_dict()), "sensitivity.html": _page(result)}


def by_parameter(table: pd.DataFrame, column: str, *kept: str) -> pd.DataFrame:
    """One output's rows, with a column for each parameter."""
    names = list(dict.fromkeys(table["parameter"]))
    wide = pd.DataFrame(table[column].to_numpy().reshape(-1, len(names)), columns=names)
    firsts = table[["age", *kept]][:: len(names)].reset_index(drop=True)
    return pd.concat([firsts.dropna(axis=1, how="all"), wide], axis=1)


def _page(result: Sensitivity) -> str:
    sections = []
    with styled():
        for output in dict.fromkeys(result.parameters["output"]):
            tables = {name: table[table["output"] == output] for name, table in result.tables().items()}
            rows = tables["parameters"]
            caption = "The percentage change in the output for a 1% rise in each parameter"
            plates = [
                _by_age(rows, "elasticity", caption + (", with 95% intervals." if "elasticity_lower" in rows else "."))
            ]
            if "uncertainty_share" in rows:
                plates.append(_by_age(rows, "uncertainty_share", "Each parameter's share of the output's variance."))
            if "decomposition" in tables:
                caption = "What each parameter adds to the other model's difference from this one."
                plates.append(_by_age(tables["decomposition"], "contribution", caption))
            if len(tables.get("single_ages", ())):
                plates.append(_single_ages(tables["single_ages"]))
            title = output.replace("_", " ").capitalize()
            sections.append(Section(title, plates=plates))
            shown = [formatted(table.drop(columns="output")) for name, table in tables.items() if name != "single_ages"]
            sections.append(Section(f"{title}: tables", tables=shown, folded=True))
        return render("Sensitivity", result.model.describe(), sections)


def _by_age(rows: pd.DataFrame, column: str, caption: str) -> Plate:
    many = rows["age"].nunique() > 1
    figure, axes = panel("Age" if many else "", column.replace("_", " ").capitalize())
    axes.axhline(0, color=GREY, linewidth=0.8)
    rows = rows.replace([np.inf, -np.inf], np.nan)
    for index, (name, own) in enumerate(rows.groupby("parameter", sort=False)):
        color = PALETTE[index % len(PALETTE)]
        ends = [own[f"{column}_{end}"] for end in ("lower", "upper") if f"{column}_{end}" in own]
        if many:
            axes.plot(
                own["age"], own[column], color=color, label=name, marker="o" if len(own) < 15 else "", markersize=3
            )
        else:
            axes.bar([name] * len(own), own[column], color=color)
        if ends and many:
            axes.fill_between(own["age"], ends[0], ends[1], color=color, alpha=0.2, linewidth=0)
        elif ends:
            axes.vlines(np.full(len(own), index), ends[0], ends[1], color="black")
    if many and rows["parameter"].nunique() <= len(PALETTE):
        axes.legend()
    return Plate(figure, caption)


def _single_ages(rows: pd.DataFrame) -> Plate:
    figure, axes = panel("Age at which the hazard changes", "Elasticity")
    lines = list(rows.groupby("age", dropna=False))
    for age, own in lines[:: -(-len(lines) // _MOST_LINES)]:
        axes.step(own["hazard_age"], own["elasticity"], where="post", label=f"at age {age:g}")
    if len(lines) > 1:
        axes.legend()
    return Plate(figure, "The percentage change in the output for a 1% rise in the baseline hazard at one age.")

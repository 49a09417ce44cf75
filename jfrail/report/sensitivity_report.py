"""The files of a sensitivity report."""

from collections.abc import Sequence

import pandas as pd

from jfrail import files
from jfrail.analysis.sensitivities import Sensitivity
from jfrail.report.figures.sensitivities import sensitivity_plates
from jfrail.report.page import Section, formatted, render


def sensitivity_files(result: Sensitivity, notes: Sequence[str] = ()) -> dict[str, str]:
    """A CSV file for each table, the JSON and a page, which opens with the `notes`."""
    contents = {f"sensitivity_{name}.csv": files.csv_text(table) for name, table in result.tables().items()}
    contents["sensitivity.json"] = files.json_text(result.as_dict())
    contents["sensitivity.html"] = _page(result, notes)
    return contents


def by_parameter(table: pd.DataFrame, column: str, *kept: str) -> pd.DataFrame:
    """One output's long table made wide: a row for each age, and each parameter's `column` side by side.

    The table runs through all parameters at each age. The `kept` columns are those that parameters share.
    """
    names = list(table["parameter"].unique())
    wide = pd.DataFrame(table[column].to_numpy().reshape(-1, len(names)), columns=names)
    shared = table[["age", *kept]][:: len(names)].reset_index(drop=True)
    return pd.concat([shared.dropna(axis=1, how="all"), wide], axis=1)


def _page(result: Sensitivity, notes: Sequence[str]) -> str:
    sections = [Section(cautions=notes)]
    for output in result.parameters["output"].unique():
        sections += _sections_of_output(result, output)
    return render("Sensitivity", result.model.describe(), sections)


def _sections_of_output(result: Sensitivity, output: str) -> list[Section]:
    tables = {name: table[table["output"] == output] for name, table in result.tables().items()}
    shown = [formatted(table.drop(columns="output")) for name, table in tables.items() if name != "single_ages"]
    title = output.replace("_", " ").capitalize()
    return [Section(title, plates=sensitivity_plates(tables)), Section(f"{title}: tables", tables=shown, folded=True)]

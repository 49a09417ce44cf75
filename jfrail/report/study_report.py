"""The files of a study."""

import pandas as pd

from jfrail import files
from jfrail.report.figures.studies import PLATES
from jfrail.report.fit_report import period_cautions
from jfrail.report.page import Section, notes_as_facts, render
from jfrail.studies.study import Study, for_reading, rounded

_TITLES = {
    "comparison": "Comparison of models",
    "scan": "Scan over starting ages",
    "check": "Predictive checks",
    "influence": "What drives the estimates",
    "hierarchy": "Hierarchical model",
    "surface": "Individual and population progress",
}
_MOST_ROWS = 500
# Longer tables are folded, below the figures.
_MOST_OPEN_ROWS = 20


def study_files(study: Study) -> dict[str, str]:
    """A CSV file for each table that has rows, the JSON and a page."""
    tables = {name: table for name, table in study.tables.items() if len(table)}
    contents = {f"{study.kind}_{name}.csv": files.csv_text(table) for name, table in tables.items()}
    contents[f"{study.kind}.json"] = files.json_text(study.as_dict())
    contents[f"{study.kind}.html"] = _page(study, tables)
    return contents


def _page(study: Study, tables: dict[str, pd.DataFrame]) -> str:
    open_tables, folded_sections = [], []
    for name, table in tables.items():
        if name in study.long_tables or len(table) > _MOST_OPEN_ROWS:
            folded_sections.append(_folded_table(name, table))
        else:
            open_tables.append(_as_text(table))

    sections = [
        Section(cautions=period_cautions(study.problem)),
        Section("Results", facts=study.findings | notes_as_facts(study.notes), tables=open_tables),
        Section("Figures", plates=list(PLATES[study.kind](study))),
        Section("What was fitted", facts=study.facts),
        *folded_sections,
    ]
    return render(_TITLES[study.kind], study.problem.title, sections)


def _folded_table(name: str, table: pd.DataFrame) -> Section:
    text = []
    if len(table) > _MOST_ROWS:
        text.append(f"The first {_MOST_ROWS} rows. The CSV file has all.")
    title = f"Table: {name.replace('_', ' ')}"
    return Section(title, text=text, tables=[_as_text(table[:_MOST_ROWS])], folded=True)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return for_reading(table).map(lambda cell: rounded(cell) if isinstance(cell, float) else cell)

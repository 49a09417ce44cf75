"""The files of a study."""

import pandas as pd

from jfrail import files
from jfrail.report.fit_report import period_cautions
from jfrail.report.page import Section, render
from jfrail.report.plotting import styled
from jfrail.report.study_figures import PLATES
from jfrail.studies.study import Study, for_reading, rounded

_TITLES = {
    "comparison": "Comparison of models",
    "scan": "Scan over starting ages",
    "check": "Predictive checks",
    "influence": "What drives the estimates",
    "hierarchy": "Hierarchical model",
    "surface": "Individual and population progress",
}
_MOST_ROWS, _MOST_OPEN_ROWS = 500, 20


def study_files(study: Study) -> dict[str, str]:
    tables = {f"{study.kind}_{name}.csv": files.csv_text(table) for name, table in study.tables.items() if len(table)}
    return tables | {f"{study.kind}.json": files.json_text(study.as_dict()), f"{study.kind}.html": _page(study)}


def _page(study: Study) -> str:
    tables = {name: table for name, table in study.tables.items() if len(table)}
    short = [name for name, table in tables.items() if len(table) <= _MOST_OPEN_ROWS and name not in study.long_tables]
    notes = {"Notes": " ".join(study.notes)} if study.notes else {}
    with styled():
        sections = [
            Section(facts=study.facts, cautions=period_cautions(study.problem)),
            Section("Results", facts=study.findings | notes, tables=[_shown(tables[name]) for name in short]),
            Section("Figures", plates=list(PLATES[study.kind](study))),
        ]
        for name in (name for name in tables if name not in short):
            cut = [f"The first {_MOST_ROWS} rows. The CSV file has all."] * (len(tables[name]) > _MOST_ROWS)
            sections.append(
                Section(f"Table: {name.replace('_', ' ')}", cut, tables=[_shown(tables[name])], folded=True)
            )
        return render(_TITLES[study.kind], study.problem.title, sections)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return for_reading(table[:_MOST_ROWS]).map(lambda cell: rounded(cell) if isinstance(cell, float) else cell)

"""Results as a little HTML. It sets no colour of text or background, so it suits light and dark themes."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jfrail.errors import plural, printable
from jfrail.report.page import notes_as_facts
from jfrail.report.sensitivity_report import by_parameter
from jfrail.results import summary
from jfrail.results.overview.answer import answer
from jfrail.studies.study import Study, for_reading, rounded

if TYPE_CHECKING:
    from jfrail.analysis.sensitivities import Sensitivity
    from jfrail.results.fit import Fit

_MOST_GROUPS = 10
_MOST_ROWS = 20
_CELL = "padding:.15em .7em;vertical-align:top;text-align:"
_TABLE = "border-collapse:collapse;margin:.5em 0;table-layout:auto"
_CAUTION = "border-left:4px solid #d1621b;background:rgba(209,98,27,.12);padding:.3em .7em;margin:.5em 0"


def fit_html(fit: Fit) -> str:
    facts = summary.facts(fit)
    title = ": ".join(filter(None, [f"A {fit.problem.likelihood.family.name} fit", summary.heading(fit)]))
    parts = [_title(title), _caution_on(fit.status), *map(_paragraph, answer(fit, quick=True))]
    if len(fit) > 1:
        parts.append(_table(_some_groups(fit), total=len(fit)))
    else:
        lines, tables = summary.contrasts_in_words(fit)
        parts += [
            _cut_table(summary.parameter_table(fit), most=3 * _MOST_ROWS),
            _lines(lines),
            *map(_cut_table, tables),
        ]
    lines = {name: facts.pop(name) for name in ["Method"] if name in facts} | summary.checks(fit)
    return _block(*parts, _lines(lines | notes_as_facts(fit.notes)), _folded("Model and data", _lines(facts)))


def _some_groups(fit: Fit) -> pd.DataFrame:
    """The status moves from the end to just after the labels, where a narrow window does not hide it."""
    table = summary.parameter_table(fit[_ends(len(fit), _MOST_GROUPS)])
    *others, status = range(table.shape[1])
    others.insert(fit.problem.groups.shape[1], status)
    return table.iloc[:, others]


def _caution_on(statuses: list[str]) -> str:
    """Before the numbers, so that no one reads them first."""
    doubtful = sum(status in ("failed", "unreliable") for status in statuses)
    if not doubtful:
        return ""
    if len(statuses) == 1:
        return _caution(f"Status: {statuses[0]}. Do not rely on these numbers.")
    return _caution(f"{doubtful:,} of {len(statuses):,} fits failed or are unreliable. See their status.")


def study_html(study: Study) -> str:
    parts = [_title(": ".join(filter(None, [study.kind.capitalize(), study.problem.title])))]
    if study.status != "ok":
        parts.append(_caution("Some of the fits failed or are unreliable. See their status."))
    for name, table in study.tables.items():
        if name not in study.long_tables and len(table):
            parts.append(_cut_table(for_reading(table), caption=name))
    lines = study.findings | notes_as_facts(study.notes)
    if study.long_tables:
        lines["More"] = ", ".join(f'tables["{name}"]' for name in study.long_tables if name in study.tables)
    return _block(*parts, _lines(lines), _folded("Model and data", _lines(study.facts)))


def sensitivity_html(result: Sensitivity) -> str:
    parts = [_title(f"Sensitivity: {result.model.describe()}")]
    for output, rows in result.parameters.groupby("output", sort=False):
        parts.append(_cut_table(by_parameter(rows, "elasticity", "value"), caption=f"{output} and its elasticities"))
    if result.decomposition is not None:
        for output, rows in result.decomposition.groupby("output", sort=False):
            wide = by_parameter(rows, "contribution", "difference")
            parts.append(_cut_table(wide, caption=f"{output}: each parameter's part of the difference"))
    tables = ", ".join(f"{name} ({plural(len(table), 'row')})" for name, table in result.tables().items())
    elasticity = "the percentage change in the output for a 1% rise in the parameter"
    return _block(*parts, _lines({"Elasticity": elasticity, "Tables": tables}))


def _ends(length: int, most: int) -> np.ndarray:
    """All positions or, of too many, the first and the last few."""
    positions = np.arange(length)
    return positions if length <= most else np.r_[positions[: most // 2], positions[-(most // 2) :]]


def _cut_table(table: pd.DataFrame, caption: str = "", most: int = _MOST_ROWS) -> str:
    return _table(table.iloc[_ends(len(table), most)], len(table), caption)


def _table(shown: pd.DataFrame, total: int, caption: str = "") -> str:
    """`shown` has the first and the last few of `total` rows."""

    def row(tag: str, cells: object) -> str:
        texts = (_escaped(_as_text(cell)) for cell in cells)  # type: ignore[attr-defined]
        return "<tr>" + "".join(f'<{tag} style="{_CELL}right">{text}</{tag}>' for text in texts) + "</tr>"

    rows = [row("td", cells) for cells in shown.itertuples(index=False)]
    if total > len(shown):
        gap = f"... {plural(total - len(shown), 'row')} not shown ..."
        rows.insert(len(rows) // 2, f'<tr><td colspan="{shown.shape[1]}" style="{_CELL}center">{gap}</td></tr>')
    heading = f'<div style="margin-top:.7em"><i>{_escaped(caption)}</i></div>' if caption else ""
    body = f"<thead>{row('th', shown.columns)}</thead><tbody>{''.join(rows)}</tbody>"
    return f'{heading}<div style="overflow-x:auto"><table style="{_TABLE};white-space:nowrap">{body}</table></div>'


def _as_text(cell: object) -> str:
    if cell is None or cell is pd.NA:
        return "-"
    return rounded(cell) if isinstance(cell, float) else str(cell)


def _lines(lines: Mapping[str, str]) -> str:
    rows = [
        f'<tr><th style="{_CELL}left;white-space:nowrap">{_escaped(label)}</th>'
        f'<td style="{_CELL}left">{_escaped(text)}</td></tr>'
        for label, text in lines.items()
    ]
    return f'<table style="{_TABLE};max-width:60em">{"".join(rows)}</table>' if rows else ""


def _title(text: str) -> str:
    return f"<div><strong>{_escaped(text)}</strong></div>"


def _paragraph(text: str) -> str:
    return f'<p style="margin:.5em 0;max-width:60em">{_escaped(text)}</p>'


def _caution(text: str) -> str:
    return f'<div style="{_CAUTION}">{_escaped(text)}</div>'


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def _block(*parts: str) -> str:
    """The classes keep MathJax from reading what lies between two dollar signs as mathematics."""
    return f'<div class="jfrail tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _escaped(text: str) -> str:
    """Labels come from users' files."""
    return html.escape(printable(text))

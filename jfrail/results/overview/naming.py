"""Names for some of a fit's groups, short enough for a sentence."""

import numpy as np
import pandas as pd

from jfrail.data.selection import describe_group

_FEWEST_TIMES = 4
_MOST_NAMES = 60


def time_column(groups: pd.DataFrame) -> str | None:
    """The numeric column with the most values, if it has enough for a line to make sense."""
    numeric = [name for name in groups if groups[name].dtype.kind in "if"]
    candidates = [name for name in numeric if groups[name].nunique() >= _FEWEST_TIMES]
    return max(candidates, key=lambda name: groups[name].nunique(), default=None)


def name_groups(groups: pd.DataFrame, rows: np.ndarray, most: int = _MOST_NAMES) -> str:
    """As in `sex female, year 1751-1760, 1772; sex male, year 1800`. Past `most` names, the rest are counted.

    A run holds every group of the fit between its ends.
    """
    if groups.columns.empty:
        return ""
    column = time_column(groups) or groups.columns[-1]
    others = [name for name in groups if name != column]
    is_named = np.zeros(len(groups), bool)
    is_named[rows] = True

    parts = []
    unnamed = int(is_named.sum())
    for series in series_rows(groups, others):
        if most == 0:
            break
        runs = _runs(groups[column].to_numpy()[series], is_named[series])[:most]
        if not runs:
            continue
        most -= len(runs)
        unnamed -= sum(len(run) for run in runs)
        labels = {name: groups[name].iloc[series[0]] for name in others}
        parts.append(describe_group(labels | {column: ", ".join(map(name_run, runs))}))
    return "; ".join(parts) + (f", and {unnamed:,} more" if unnamed else "")


def series_rows(groups: pd.DataFrame, columns: list[str]) -> list[np.ndarray]:
    """The rows of each combination of these columns."""
    if not columns:
        return [np.arange(len(groups))]
    return [np.asarray(rows) for rows in groups.groupby(columns, sort=False, observed=True).indices.values()]


def name_run(values: np.ndarray) -> str:
    """From the first value to the last."""
    first, last = values[0], values[-1]
    if len(values) == 1:
        return f"{first}"
    return f"{first} to {last}" if first < 0 else f"{first}-{last}"


def _runs(values: np.ndarray, is_named: np.ndarray) -> list[np.ndarray]:
    """The named values, with numbers that follow each other together. Words stand alone."""
    if values.dtype.kind not in "if":
        return list(values[is_named, None])
    order = np.argsort(values)
    positions = np.flatnonzero(is_named[order])
    if positions.size == 0:
        return []
    return np.split(values[order][positions], np.flatnonzero(np.diff(positions) > 1) + 1)

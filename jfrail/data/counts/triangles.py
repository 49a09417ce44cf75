"""Lexis triangles, summed to squares of age and year or to parallelograms of age and cohort.

Those born in the year c reach the age x in the year c + x, in its lower triangle. They are still x for a part of the
next year, in its upper triangle.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jfrail.data.counts.columns import POPULATION, label_columns, measure_columns
from jfrail.data.counts.forms import Tidy
from jfrail.data.counts.series import needed_labels
from jfrail.errors import InputError, argument, choices
from jfrail.tables.layout import header_key

VIEWS = ("year", "cohort")

_HEADERS = ("triangle", "lexis", "lexis_triangle")
_IS_UPPER = {"1": 0, "tl": 0, "l": 0, "lower": 0, "2": 1, "tu": 1, "u": 1, "upper": 1}
_SHAPES = {"year": "squares of age and year", "cohort": "the ages of each cohort"}


def view_asked_by(columns: Iterable[str]) -> str | None:
    """`year` or `cohort`, if just one of them is among the columns that select or group rows."""
    asked = {header_key(column) for column in columns}.intersection(VIEWS)
    return asked.pop() if len(asked) == 1 else None


def require_known_view(view: str | None) -> None:
    if view not in (None, *VIEWS):
        raise InputError(f"{argument('triangles')} is '{view}'. {choices(view, VIEWS)}")


def recognise(source: Tidy) -> bool:
    """Whether the source holds triangles. If so it now has both `year` and `cohort`, which tell them apart."""
    _read_column_of_triangles(source)
    frame = source.frame
    if not all(view in frame and pd.api.types.is_numeric_dtype(frame[view]) for view in VIEWS):
        return False
    upper = _upper(frame)[~np.isinf(frame["width"])].dropna()
    if set(upper.unique()) != {0, 1}:
        return False
    if POPULATION in frame and _populations_are_survivors(frame):
        source.rename(POPULATION, "alive")
        source.note("its populations fall by the deaths, so they were read as those who enter each triangle.")
    return True


def _read_column_of_triangles(source: Tidy) -> None:
    """Replace a column that names the triangle by the year or the cohort that follows from it."""
    frame = source.frame
    present = [view for view in VIEWS if view in frame and pd.api.types.is_numeric_dtype(frame[view])]
    for column in label_columns(frame):
        if header_key(column) not in _HEADERS or not present:
            continue
        upper = frame[column].map({word: _IS_UPPER.get(header_key(word)) for word in frame[column].unique()})
        if upper.isna().any():
            continue
        if present == ["year"]:
            source.frame = frame.assign(cohort=frame["year"] - frame["age"] - upper)
        if present == ["cohort"]:
            source.frame = frame.assign(year=frame["cohort"] + frame["age"] + upper)
        source.drop([column])


def _upper(frame: pd.DataFrame) -> pd.Series:
    """1 in an upper triangle, and 0 in a lower one."""
    return frame["year"] - frame["cohort"] - frame["age"]


def _other_labels(frame: pd.DataFrame) -> list[str]:
    """Those that hold for both triangles of a cell."""
    needed = needed_labels(frame, given=VIEWS)
    steady = [column for column in label_columns(frame) if frame[column].nunique(dropna=False) == 1]
    return [column for column in label_columns(frame) if column in (*needed, *steady) and column not in VIEWS]


def _populations_are_survivors(frame: pd.DataFrame) -> bool:
    """As in the Kannisto-Thatcher Database, whose cohorts are rebuilt from their deaths."""
    if "deaths" not in frame:
        return False
    in_time = frame.sort_values(["age", "year"])
    cohorts = in_time.groupby([*_other_labels(frame), "cohort"], dropna=False, observed=True)
    following = cohorts[POPULATION].shift(-1)
    falls_by_deaths = np.isclose(in_time[POPULATION] - in_time["deaths"], following, rtol=0, atol=0.51)
    return bool(following.notna().any() and falls_by_deaths[following.notna()].mean() > 0.9)


def summed(frame: pd.DataFrame, view: str, name: str) -> tuple[pd.DataFrame, str]:
    """A row for each age and year or age and cohort, and a note. A cell is missing if either triangle is."""
    if "rate" in frame or "qx" in frame:
        raise InputError(
            f"{name} holds rates by Lexis triangle, which do not add up. Give deaths, or exposures by triangle too."
        )
    others = _other_labels(frame)
    if frame.duplicated([*others, *VIEWS, "age"]).any():
        raise InputError(f"{name} has two rows for one Lexis triangle. Remove one, or add them up.")
    # An open age group belongs to no cohort.
    frame = frame[frame[view].notna()]
    needed = np.where(np.isinf(frame["width"]) | _ends_its_cohort(frame, view), 1, 2)
    frame = _as_sums(frame, view)

    measures = measure_columns(frame)
    keys = [column for column in frame if column in (*others, view, "age", "width")]
    cells = frame[keys].assign(needed=needed, **frame[measures]).groupby(keys, dropna=False, sort=False)
    values_needed = np.maximum(cells.size(), cells["needed"].min())
    complete = cells[measures].count().ge(values_needed, axis=0)
    sums = cells[measures].sum().where(complete).reset_index()
    return sums.astype({view: "int64"}), f"{name}: Lexis triangles were summed to {_SHAPES[view]}."


def _ends_its_cohort(frame: pd.DataFrame, view: str) -> pd.Series | bool:
    """Where all die in a lower triangle, the cohort's upper one need not be listed."""
    if view != "cohort" or "alive" not in frame or "deaths" not in frame:
        return False
    return (_upper(frame) == 0) & (frame["alive"] == frame["deaths"])


def _as_sums(frame: pd.DataFrame, view: str) -> pd.DataFrame:
    """Those who enter each triangle, as something that adds up: a cohort's survivors, or a year's exposure."""
    if "alive" not in frame:
        return frame
    is_lower = _upper(frame) == 0
    if view == "cohort":
        return frame.assign(alive=frame["alive"].where(is_lower, 0.0))
    if "exposure" in frame or "deaths" not in frame:
        return frame.drop(columns="alive")
    # For births and deaths that are spread evenly, a year's exposure is the mean of the populations on its 1 January
    # and the next, plus a sixth of the lower triangle's deaths, less a sixth of the upper one's.
    lost = frame["deaths"] * np.where(is_lower, 1 / 3, 1 / 6)
    return frame.drop(columns="alive").assign(exposure=frame["alive"] / 2 - lost)

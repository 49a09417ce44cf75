"""Two sources of counts, such as a file of deaths and one of exposures, joined cell by cell."""

import numpy as np
import pandas as pd

from jfrail.data.ages import complete_widths
from jfrail.data.counts import hmd
from jfrail.data.counts.columns import MEASURES, UNNAMED_MEASURE
from jfrail.data.counts.forms import Tidy
from jfrail.errors import InputError, listing
from jfrail.tables.layout import header_key

# Exposures are told from deaths only where their sum is at least this many times as large.
_LEAST_RATIO_OF_SIZES = 2


def join_pair(first: Tidy, second: Tidy, name: str) -> tuple[pd.DataFrame, list[str]]:
    """One frame with the measures of both sources, and notes on what was guessed. Messages call the two `name`."""
    _require_one_country(first, second, name)
    if {first.heading.by_cohort, second.heading.by_cohort} == {True, False}:
        raise InputError(f"Of {name}, one holds periods and the other cohorts. Give two files of one kind.")
    first_frame, first_notes = _with_named_measure(first, beside=second.frame)
    second_frame, second_notes = _with_named_measure(second, beside=first_frame)
    return _join(first_frame, second_frame, name), first_notes + second_notes


def _require_one_country(first: Tidy, second: Tidy, name: str) -> None:
    """Compare the titles if both have a country, or else the codes in the names of the files."""
    one = first.heading.country
    other = second.heading.country
    if not (one and other):
        one = hmd.country_code(first.table)
        other = hmd.country_code(second.table)
    if one and other and header_key(one) != header_key(other):
        raise InputError(f"{name} are from {one} and {other}. Give two files of one country.")


def _with_named_measure(source: Tidy, beside: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The source's frame, with its measure named by its size if no title names it, and a note that says so."""
    if UNNAMED_MEASURE not in source.frame:
        return source.frame, []
    measure = _measure_by_size(source.frame, beside, source.table.name)
    note = f"{source.table.name} has no title; by its size it was read as the {measure}."
    return source.frame.rename(columns={UNNAMED_MEASURE: measure}), [note]


def _measure_by_size(frame: pd.DataFrame, other: pd.DataFrame, source: str) -> str:
    """Rates are small fractions, and exposures are much larger than deaths."""
    values = frame[UNNAMED_MEASURE]
    if _mostly_below_one(values) and (values % 1 > 0).any():
        return "rate"
    if "rate" in other or (UNNAMED_MEASURE in other and _mostly_below_one(other[UNNAMED_MEASURE])):
        raise InputError(
            f"{source} has no title, so beside rates it may hold deaths or exposures. "
            "Put 'Deaths' or 'Exposures' in its name."
        )
    size = _sum_of_measures(frame)
    other_size = _sum_of_measures(other)
    if max(size, other_size) < _LEAST_RATIO_OF_SIZES * min(size, other_size):
        raise InputError(
            f"{source} has no title, and its size does not show what it holds. "
            "Put 'Deaths', 'Exposures' or 'Mx' in its name."
        )
    return "exposure" if size > other_size else "deaths"


def _mostly_below_one(values: pd.Series) -> bool:
    return values.quantile(0.75) < 1


def _sum_of_measures(frame: pd.DataFrame) -> float:
    measures = [column for column in (*MEASURES, UNNAMED_MEASURE) if column in frame]
    return float(frame[measures].sum().sum())


def _join(first: pd.DataFrame, second: pd.DataFrame, name: str) -> pd.DataFrame:
    for measure in MEASURES:
        if measure in first and measure in second:
            raise InputError(f"{name} both hold the {measure}. Give two of deaths, exposures and rates.")
    keys = _cell_columns(first)
    unshared = set(keys) ^ set(_cell_columns(second))
    if unshared:
        raise InputError(f"{name} differ in the column {listing(unshared)}. Give two files of one layout.")
    # Files that list the same cells in the same order, as most do, need no merge.
    if first[keys].reset_index(drop=True).equals(second[keys].reset_index(drop=True)):
        added = {measure: second[measure].to_numpy() for measure in MEASURES if measure in second}
        return first.assign(**added)
    for column in keys:
        if pd.api.types.is_numeric_dtype(first[column]) != pd.api.types.is_numeric_dtype(second[column]):
            raise InputError(f"{name} label their {column} differently. Give two files of one layout, such as 1x1.")
    return _merge(first, second, name)


def _cell_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that say which cell a row is."""
    return [column for column in frame if column not in MEASURES]


def _merge(first: pd.DataFrame, second: pd.DataFrame, name: str) -> pd.DataFrame:
    """Match rows by labels and age. A cell that only one file has keeps a missing value."""
    # One file may give a width that the other leaves to the spacing of its ages.
    keys = [column for column in _cell_columns(first) if column != "width"]
    _require_distinct_cells(first, keys, name)
    _require_distinct_cells(second, keys, name)
    frame = first.merge(second, on=keys, how="outer", suffixes=("", " of the second"), indicator="found in")
    shared = frame.pop("found in") == "both"
    if not shared.any():
        raise InputError(f"{name} have no cell in common. Give two files that cover the same ages and years.")
    width = frame["width"]
    other_width = frame.pop("width of the second")
    conflicting = width.notna() & other_width.notna() & (width != other_width)
    if _finite_widths(first, name) != _finite_widths(second, name) or conflicting.any():
        raise InputError(f"{name} have different age groups. Give two files of one layout, such as 1x1.")
    return frame.assign(width=width.fillna(other_width))


def _require_distinct_cells(frame: pd.DataFrame, keys: list[str], name: str) -> None:
    repeated = frame[frame.duplicated(keys)]
    if len(repeated):
        cell = ", ".join(f"{column} {repeated[column].iloc[0]}" for column in keys)
        raise InputError(f"In {name}, one file has two rows for {cell}. Remove one.")


def _finite_widths(frame: pd.DataFrame, name: str) -> set[float]:
    widths, _ = complete_widths(frame["age"].to_numpy(), frame["width"].to_numpy(), name)
    return set(widths) - {np.inf}

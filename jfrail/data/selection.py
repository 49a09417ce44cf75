"""Choosing rows with `where`, splitting them with `by`, and ranges of ages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, argument, choices, listing
from jfrail.tables.layout import folded
from jfrail.tables.runs import runs_of
from jfrail.tables.table import match_column, whole_if_possible

Where = Mapping[str, Any]

# A label such as 1990 or 1990-1994.
_SPAN_LABEL = r"^(?P<first>\d+)(?:-(?P<last>\d+))?$"
# A step such as 0.1 is inexact. These keep the last age in a grid, and make its ages print as they would be typed.
_STEP_TOLERANCE = 1e-9
_AGE_DECIMALS = 12


def parse_range(text: object, what: str) -> tuple[float, float]:
    """`60:104` or a pair, with both ends included. An end that is left out is open. Messages call the range `what`."""
    ends: Any = text.split(":") if isinstance(text, str) else text
    try:
        first, last = ends
        low = _range_end(first, if_open=-np.inf)
        high = _range_end(last, if_open=np.inf)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {text!r}, but needs a first and a last value, as in 60:104.") from None
    if not low <= high:
        raise InputError(f"{what} runs from {low:g} down to {high:g}. Put the smaller value first.")
    return low, high


def _range_end(end: Any, if_open: float) -> float:
    return if_open if end in ("", None) else float(end)


def matching_rows(frame: pd.DataFrame, where: Where, source: str) -> np.ndarray:
    """Which rows meet every condition: a value, a list of values, or a range (a pair of numbers or `first:last`)."""
    keep = np.ones(len(frame), bool)
    for name, wanted in where.items():
        column = match_column(name, frame.columns, source)
        codes, distinct = pd.factorize(frame[column])
        distinct_match = _matches(pd.Series(distinct), wanted, column)
        # A missing value has the code -1, which picks the False at the end.
        match = np.append(distinct_match, False)[codes]
        if not (keep & match).any():
            available = sorted(frame[column][keep].dropna().unique())
            raise InputError(f"No row of {source} has {column} = {wanted}. {choices(wanted, available)}")
        keep &= match
    return keep


def _is_pair_of_numbers(wanted: object) -> bool:
    if not isinstance(wanted, tuple) or len(wanted) != 2:
        return False
    return not any(isinstance(end, str) for end in wanted)


def _matches(values: pd.Series, wanted: Any, column: str) -> np.ndarray:
    """Which of a column's distinct values meet one condition."""
    words = values.astype(object).map(folded)
    if isinstance(wanted, str):
        # A label may itself hold a comma or a colon.
        exact = words == folded(wanted)
        if exact.any():
            return exact.to_numpy()
        if "," in wanted:
            return _matches_any(values, wanted.split(","), column)
        if ":" in wanted:
            return _matches_range(values, words, wanted, column)
    if _is_pair_of_numbers(wanted):
        return _matches_range(values, words, wanted, column)
    if pd.api.types.is_list_like(wanted):
        return _matches_any(values, wanted, column)
    if pd.api.types.is_numeric_dtype(values):
        return (values == pd.to_numeric(wanted, errors="coerce")).to_numpy()
    return (words == folded(wanted)).to_numpy()


def _matches_range(values: pd.Series, words: pd.Series, wanted: object, column: str) -> np.ndarray:
    """A label such as 1990-1994 matches if all of it lies in the range."""
    low, high = parse_range(wanted, f"The range of {column}")
    if pd.api.types.is_numeric_dtype(values):
        return values.between(low, high).to_numpy()
    spans = words.str.extract(_SPAN_LABEL).astype(float)
    first = spans["first"]
    last = spans["last"].fillna(first)
    return ((first >= low) & (last <= high)).to_numpy()


def _matches_any(values: pd.Series, conditions: Any, column: str) -> np.ndarray:
    """Each of the conditions must be met by some value, so that a misspelt one is noticed."""
    matches = [_matches(values, condition, column) for condition in conditions]
    any_match = np.zeros(len(values), bool)
    for condition, match in zip(conditions, matches, strict=True):
        if not match.any():
            raise InputError(f"No row has {column} = {condition}. {choices(condition, sorted(values))}")
        any_match = np.logical_or(any_match, match)
    return any_match


def split_groups(frame: pd.DataFrame, by: Sequence[str], source: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct values of the `by` columns in order, and the position of each row's among them."""
    columns = list(dict.fromkeys(match_column(name, frame.columns, source) for name in by))
    if not columns:
        return pd.DataFrame(index=range(1)), np.zeros(len(frame), int)
    runs = runs_of(*(frame[column] for column in columns))
    labels = frame[columns].iloc[runs.first]
    for column in columns:
        if labels[column].isna().any():
            raise InputError(
                f"{source} has rows with no {column}, so they belong to no group. Fill them in or remove them."
            )
    grouped = labels.groupby(columns, sort=True, observed=True)
    limits.require_within(
        grouped.ngroups, limits.GROUPS, f"groups by {listing(columns)}", f"Narrow them with {argument('where')}."
    )
    groups = grouped.size().index.to_frame(index=False)
    return groups, runs.spread(grouped.ngroup().to_numpy())


def describe_group(group: Mapping[str, object]) -> str:
    """Labels or conditions in words, as in "sex female, year 1990:1999"."""
    return ", ".join(f"{name} {_describe_value(value)}" for name, value in group.items())


def _describe_value(value: object) -> str:
    if not isinstance(value, tuple | list):
        return f"{value}"
    separator = ":" if _is_pair_of_numbers(value) else ","
    return separator.join(str(part) for part in value)


def title_of_selection(title: str, where: Where) -> str:
    """A source's title, followed by the conditions that picked its rows."""
    parts = [title, describe_group(where)]
    return ", ".join(part for part in parts if part)


def age_grid(ages: object, step: float) -> np.ndarray:
    """From the first of `ages` to the last, both included, as whole numbers where they are."""
    low, high = parse_range(ages, "The range of ages")
    if not (np.isfinite(low) and np.isfinite(high) and 0 < step < np.inf):
        raise InputError(f"Ages need both ends and a positive step, not {low:g}:{high:g} by {step:g}.")
    steps = (high - low) / step
    limits.require_within(steps, limits.AGES, "ages", "Take a wider step.")
    count = int(steps + _STEP_TOLERANCE) + 1
    grid = np.round(low + step * np.arange(count), _AGE_DECIMALS)
    return whole_if_possible(pd.Series(grid, dtype=float)).to_numpy()

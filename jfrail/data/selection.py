"""Choosing rows with `where` and splitting them with `by`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, choices, listing
from jfrail.tables.layout import folded
from jfrail.tables.table import match_column, whole_if_possible

Where = Mapping[str, Any]


def parse_range(text: object, what: str) -> tuple[float, float]:
    """`60:104` or a pair, with both ends included. An end that is left out is open."""
    ends = text.split(":") if isinstance(text, str) else text
    try:
        first, last = ends  # type: ignore[misc]
        low = -np.inf if first in ("", None) else float(first)  # type: ignore[has-type]
        high = np.inf if last in ("", None) else float(last)  # type: ignore[has-type]
    except (TypeError, ValueError):
        raise InputError(f"{what} is {text!r}, but needs a first and a last value, as in 60:104.") from None
    if not low <= high:
        raise InputError(f"{what} runs from {low:g} down to {high:g}. Put the smaller value first.")
    return low, high


def matching_rows(frame: pd.DataFrame, where: Where, source: str) -> np.ndarray:
    """Each condition is a value, a list of values, or a range: a pair of numbers or `first:last`."""
    keep = np.ones(len(frame), bool)
    for name, wanted in where.items():
        column = match_column(name, frame.columns, source)
        codes, values = pd.factorize(frame[column])
        match = np.append(_matches(pd.Series(values), wanted, column), False)[codes]
        if not (keep & match).any():
            left = sorted(frame[column][keep].dropna().unique())
            raise InputError(f"No row of {source} has {column} = {wanted}. {choices(wanted, left)}")
        keep &= match
    return keep


def _is_range(wanted: object) -> bool:
    return isinstance(wanted, tuple) and len(wanted) == 2 and not any(isinstance(end, str) for end in wanted)


def _matches(values: pd.Series, wanted: Any, column: str) -> np.ndarray:
    words = values.astype(object).map(folded)
    if isinstance(wanted, str) and (exact := words == folded(wanted)).any():
        return exact.to_numpy()
    if isinstance(wanted, str) and "," in wanted:
        wanted = wanted.split(",")
    if _is_range(wanted) or (isinstance(wanted, str) and ":" in wanted):
        low, high = parse_range(wanted, f"The range of {column}")
        if pd.api.types.is_numeric_dtype(values):
            return values.between(low, high).to_numpy()
        spans = words.str.extract(r"^(\d+)(?:-(\d+))?$").astype(float)
        return ((spans[0] >= low) & (spans[1].fillna(spans[0]) <= high)).to_numpy()
    if pd.api.types.is_list_like(wanted):
        found = [_matches(values, one, column) for one in wanted]
        for one, match in zip(wanted, found, strict=True):
            if not match.any():
                raise InputError(f"No row has {column} = {one}. {choices(one, sorted(values))}")
        return np.any([np.zeros(len(values), bool), *found], axis=0)
    if pd.api.types.is_numeric_dtype(values):
        return (values == pd.to_numeric(wanted, errors="coerce")).to_numpy()
    return (words == folded(wanted)).to_numpy()


def split_groups(frame: pd.DataFrame, by: Sequence[str], source: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct values of the `by` columns in order, and the position of each row's among them."""
    columns = list(dict.fromkeys(match_column(name, frame.columns, source) for name in by))
    if not columns:
        return pd.DataFrame(index=range(1)), np.zeros(len(frame), int)
    for column in columns:
        if frame[column].isna().any():
            raise InputError(
                f"{source} has rows with no {column}, so they belong to no group. Fill them in or remove them."
            )
    grouped = frame.groupby(columns, sort=True, observed=True)
    limits.require_within(grouped.ngroups, limits.GROUPS, f"groups by {listing(columns)}", "Narrow them with --where.")
    return grouped.size().index.to_frame(index=False), grouped.ngroup().to_numpy()


def describe_group(group: Mapping[str, object]) -> str:
    def text(value: Any) -> str:
        return (":" if _is_range(value) else ",").join(map(str, value)) if isinstance(value, tuple | list) else value

    return ", ".join(f"{name} {text(value)}" for name, value in group.items())


def age_grid(ages: object, step: float) -> np.ndarray:
    """From the first of `ages` to the last, both included, as whole numbers where they are."""
    low, high = parse_range(ages, "The range of ages")
    if not (np.isfinite(low) and np.isfinite(high) and 0 < step < np.inf):
        raise InputError(f"Ages need both ends and a positive step, not {low:g}:{high:g} by {step:g}.")
    limits.require_within((high - low) / step, limits.AGES, "ages", "Take a wider step.")
    grid = np.round(low + step * np.arange(int((high - low) / step + 1e-9) + 1), 12)
    return whole_if_possible(pd.Series(grid, dtype=float)).to_numpy()

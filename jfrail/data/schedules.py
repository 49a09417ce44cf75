"""Counts as a batch of schedules: one row of cells for each group, padded to a common length."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.data.counts import MEASURES
from jfrail.data.covariates import design_of, read_factors
from jfrail.data.formulas import parse_formula
from jfrail.data.selection import Where, describe_group, matching_rows, parse_range, split_groups
from jfrail.errors import InputError, left_out, listing
from jfrail.tables.table import match_column, read_table

# Lengths are rounded up to this, so that similar data reuse one compiled program.
_PADDING = 16


class Cells(NamedTuple):
    """Age groups `[start, start + width)`, in time since the origin. Padding has no exposure.

    In a life table of survivors the exposure is the number alive at the start.
    """

    start: Float[np.ndarray, "*schedules cells"]
    width: Float[np.ndarray, "*schedules cells"]
    deaths: Float[np.ndarray, "*schedules cells"]
    exposure: Float[np.ndarray, "*schedules cells"]
    design: Float[np.ndarray, "*schedules cells coefficients"] | None = None
    history: Float[np.ndarray, "*schedules cells"] | None = None


@dataclasses.dataclass(frozen=True)
class Schedules:
    groups: pd.DataFrame
    origin: Float[np.ndarray, " schedules"]
    cells: Cells
    ages: tuple[float, float]
    span: float
    notes: list[str]
    period: bool
    title: str
    covariates: tuple[str, ...]
    labels: dict[str, Any]


def select_schedules(
    counts: pd.DataFrame,
    *,
    ages: object,
    where: Where,
    by: Sequence[str],
    origin: float | None,
    human_ages: tuple[int, int],
    formula: str | None = None,
    survivors: bool = False,
    apart: Sequence[str] = (),
    history: str | None = None,
) -> Schedules:
    """Pick and group the cells of a table from `read_counts`, counting those that cannot be used.

    Within a group, rows of one age may differ in the covariates and in the columns `apart`. The column `history`
    is carried along.
    """
    source, notes = counts.attrs["source"], list(counts.attrs["notes"])
    base = "alive" if survivors else "exposure"
    if base not in counts:
        raise InputError(
            f"{source} has no {'survivors' if survivors else 'exposures'}. Name their column with --{base}-column."
        )
    frame = counts[matching_rows(counts, where, source)] if where else counts
    if "deaths" not in frame:
        frame = frame.assign(deaths=_deaths_of_survivors(frame, source))
    groups, member = split_groups(frame, by, source)
    age = frame["age"].to_numpy(float)
    low, high = _default_ages(age, human_ages) if ages is None else parse_range(ages, "The range of ages")
    inside = (age >= low) & (age <= high)
    if not inside.any():
        raise InputError(f"{source} has ages {age.min():g} to {age.max():g}, none in {low:g}:{high:g}. Change --ages.")
    order = np.flatnonzero(inside)
    factors, lacking = None, np.zeros(len(frame), bool)
    if formula:
        factors, lacking = read_factors(read_table(frame, ()), formula)
        named = (match_column(name, frame.columns, source) for name in parse_formula(formula).columns)
        apart = [*apart, *(name for name in named if name != "age")]
    if history:
        lacking = lacking | frame[history].isna().to_numpy()
    schedule = frame.groupby([member, *apart], dropna=False).ngroup().to_numpy() if apart else member
    order = order[np.lexsort((age[order], schedule[order]))]
    member, age = member[order], age[order]
    width, deaths, exposure = (frame[name].to_numpy(float)[order] for name in ("width", "deaths", base))
    _require_distinct_ages(
        frame.drop(columns=history or []) if history not in apart else frame, order, schedule[order], age, width
    )
    for row in order[deaths > exposure][: int(survivors)]:
        raise InputError(f"{source} has more deaths than survivors at {_place(frame, row)}. Correct one of them.")
    closed = np.isfinite(width)
    covered = (age.min(), (age + np.maximum(width - 1, 0))[closed].max(initial=age.min()))
    span = float(
        (age + width)[closed].max(initial=age.min() + 1e-9) - min(age.min(), np.inf if origin is None else origin)
    )
    if ages is None:
        notes.append(f"Fitting ages {covered[0]:g}:{covered[1]:g}, which suit this model. Choose others with --ages.")

    missing = closed & (np.isnan(deaths) | np.isnan(exposure) | lacking[order])
    empty = closed & ~missing & (exposure == 0)
    reasons = {"in an open age group": ~closed, "with a missing value": missing, "with no exposure": empty}
    used = closed & ~missing & ~empty
    notes += left_out(reasons, "cell")

    member, age = member[used], age[used]
    first_age = np.full(len(groups), covered[0])
    present, first_cell, sizes = np.unique(member, return_index=True, return_counts=True)
    first_age[present] = np.minimum.reduceat(age, first_cell)
    if origin is not None and not (np.isfinite(origin) and origin <= age.min(initial=np.inf)):
        raise InputError(f"The origin, {origin:g}, must not lie after the first fitted age, {first_age.min():g}.")
    origins = first_age if origin is None else np.full(len(groups), float(origin))
    length = -(-sizes.max(initial=1) // _PADDING) * _PADDING
    limits.require_within(len(groups) * length, limits.PADDED_CELLS, "cells", "Fit fewer groups at a time.")
    position = np.arange(len(member)) - np.repeat(first_cell, sizes)

    def padded(values: np.ndarray, filling: float) -> np.ndarray:
        table = np.full((len(groups), length, *values.shape[1:]), filling)
        table[member, position] = values
        return table

    cells = Cells(
        padded(age - origins[member], 0.0),
        padded(width[used], 1.0),
        padded(deaths[used], 0.0),
        padded(exposure[used], 0.0),
    )
    names, labels = tuple[str, ...](), {}
    if formula and factors is not None and used.any():
        names, design, labels["covariates"] = design_of(formula, factors.iloc[order[used]], member)
        # Covariates of 0 may lie far outside the data, where the formulas overflow.
        cells = cells._replace(design=design[0] + padded(design - design[0], 0.0))
    if history:
        cells = cells._replace(history=padded(frame[history].to_numpy(float)[order[used]], 0.0))
    title = ", ".join(filter(None, [counts.attrs["title"], describe_group(where)]))
    period = "year" in frame and "cohort" not in frame
    return Schedules(groups, origins, cells, covered, span, notes, period, title, names, labels)


def _place(frame: pd.DataFrame, row: int) -> str:
    labels = frame.drop(columns=["width", *MEASURES], errors="ignore")
    return describe_group({column: labels[column].iloc[row] for column in labels})


def _deaths_of_survivors(frame: pd.DataFrame, source: str) -> np.ndarray:
    """Those alive at one age and not at the next. They are unknown at a schedule's last age."""
    keys = [column for column in frame if column not in ("age", "width", *MEASURES)]
    ordered = frame.sort_values("age", kind="stable")
    following = (ordered.groupby(keys, dropna=False) if keys else ordered)[["age", "alive"]].shift(-1).loc[frame.index]
    adjoining = np.isclose(following["age"], frame["age"] + frame["width"])
    deaths = np.where(adjoining, frame["alive"] - following["alive"], np.nan)
    for row in np.flatnonzero(deaths < 0)[:1]:
        raise InputError(
            f"In {source} the survivors rise after {_place(frame, row)}. Correct them, or give the deaths."
        )
    return deaths


def _default_ages(ages: np.ndarray, human_ages: tuple[int, int]) -> tuple[float, float]:
    """The law's own range where ages look like a human's in years, and otherwise all of them."""
    low, high = human_ages
    distinct = np.unique(ages)
    human = 85 <= distinct[-1] <= 125 and ((distinct >= low) & (distinct <= high)).sum() >= 6
    return (low, high) if human and distinct[0] <= 90 else (-np.inf, np.inf)


def _require_distinct_ages(
    frame: pd.DataFrame, order: np.ndarray, member: np.ndarray, age: np.ndarray, width: np.ndarray
) -> None:
    same_group = member[1:] == member[:-1]
    repeats = np.flatnonzero(same_group & (age[1:] == age[:-1]))
    if repeats.size:
        rows = frame.iloc[order].drop(columns=["age", "width", *MEASURES], errors="ignore")
        differ = [
            column for column in rows if ((codes := pd.factorize(rows[column])[0])[repeats] != codes[repeats + 1]).any()
        ]
        if differ:
            raise InputError(
                f"Age {age[repeats[0]]:g} appears more than once. The rows differ in {listing(differ)}: fit each "
                f"with --by {','.join(differ)}, or pick one, as in --where {differ[0]}={rows[differ[0]].iloc[0]}."
            )
        place = _place(frame, order[repeats[0]])
        raise InputError(f"There are two rows for {place}, and no column separates them. Remove one, or add them up.")
    overlaps = np.flatnonzero(same_group & (age[:-1] + width[:-1] > age[1:] + 1e-6) & np.isfinite(width[:-1]))
    if overlaps.size:
        at = overlaps[0]
        raise InputError(
            f"The age groups that start at {age[at]:g} and {age[at + 1]:g} overlap. Keep one kind of group."
        )

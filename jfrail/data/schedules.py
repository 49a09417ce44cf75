"""Counts as a batch of schedules: one row of cells for each group, padded to a common length."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.data.cells import (
    CellList,
    require_distinct_ages,
    require_enough_survivors,
    series_of,
    sorted_cells,
    table_cells,
)
from jfrail.data.covariates import design_of, read_factors
from jfrail.data.default_ages import Mortality, default_range, note_on_default
from jfrail.data.formulas import Formulas
from jfrail.data.selection import Where, matching_rows, parse_range, split_groups, title_of_selection
from jfrail.data.survivors import (
    LifeTable,
    as_cohort,
    columns_between_tables,
    deaths_of_survivors,
    life_table_notes,
    per_head,
    unusable_in_life_table,
)
from jfrail.errors import InputError, argument, column_argument, left_out
from jfrail.tables.table import match_column, read_table

# Lengths are rounded up to a multiple of this, so that similar data reuse one compiled program.
_LENGTH_STEP = 16
# Keeps the span positive where every age group is open.
_LEAST_SPAN = 1e-9
# Why a cell may lack a carried value.
_CARRIED_GAPS = {"log_survivorship": "whose cohort lacks a rate at an earlier age"}

# Masks of rows or cells, under the words that complete "Left out 3 cells ...".
Causes = dict[str, np.ndarray]
# What shows that a table's ages are in years.
_HUMAN_LAST_AGES = (60, 125)
_CALENDAR_YEARS = (1500, 2200)
_LEAST_YEARS = 10


class Cells(NamedTuple):
    """Age groups `[start, start + width)`, in time since the origin. Padding has no exposure.

    In a life table of survivors the exposure is the number alive at the start.
    """

    start: Float[np.ndarray, "*schedules cells"]
    width: Float[np.ndarray, "*schedules cells"]
    deaths: Float[np.ndarray, "*schedules cells"]
    exposure: Float[np.ndarray, "*schedules cells"]
    design: Float[np.ndarray, "*schedules cells coefficients"] | None = None


@dataclasses.dataclass(frozen=True)
class Schedules:
    """The counts of a fit.

    Attributes:
        groups: The labels of each schedule, which is fitted by itself.
        origin: The age from which each schedule's time counts.
        cells: Those of each schedule.
        ages: The first and the last age covered, over all schedules.
        span: The time from the earliest origin to the end of the last closed age group.
        notes: What the user should know of how the counts were read.
        period: Whether the counts are by calendar year, and so follow no cohort.
        title: The source and the selection, in words.
        covariates: The names of the coefficients.
        labels: The recipe of the `covariates`, if there are any.
        carried: Further values of each cell, by name.
    """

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
    carried: dict[str, Float[np.ndarray, "schedules cells"]]


class _Grid:
    """The place of each listed cell in an array that has a row for each group."""

    def __init__(self, member: np.ndarray, groups: int) -> None:
        self.groups = groups
        sizes = np.bincount(member, minlength=groups)
        self.groups_with_cells = np.flatnonzero(sizes)
        self.first_cell = (np.cumsum(sizes) - sizes)[self.groups_with_cells]
        self.length = math.ceil(sizes.max(initial=1) / _LENGTH_STEP) * _LENGTH_STEP
        limits.require_within(groups * self.length, limits.PADDED_CELLS, "cells", "Fit fewer groups at a time.")
        self.is_filled = np.arange(self.length) < sizes[:, None]

    def least(self, values: np.ndarray, default: float) -> np.ndarray:
        """Each group's smallest value, or the `default` if it has no cell."""
        least = np.full(self.groups, default)
        least[self.groups_with_cells] = np.minimum.reduceat(values, self.first_cell)
        return least

    def padded(self, values: np.ndarray, filling: float = 0.0) -> np.ndarray:
        """The cells' values in their places, and `filling` in the rest."""
        array = np.full((self.groups, self.length, *values.shape[1:]), filling)
        array[self.is_filled] = values
        return array


def select_schedules(
    counts: pd.DataFrame,
    *,
    ages: object,
    where: Where,
    by: Sequence[str],
    origin: float | None,
    human_ages: tuple[int, int],
    formula: Formulas | None = None,
    survivors: bool = False,
    life_table: LifeTable | None = None,
    apart: Sequence[str] = (),
    carried: Mapping[str, Any] | None = None,
) -> Schedules:
    """Pick and group the cells of a table, counting those that cannot be used.

    Args:
        counts: A table from `read_counts`.
        ages: The range in which an age group must start. None leaves the choice to `human_ages`.
        where: Conditions that a row must meet.
        by: The columns whose values make the groups.
        origin: The age from which the model counts. None means each group's first fitted age.
        human_ages: The range that suits the model, if the ages look like a human's.
        formula: The covariates. Within a group, rows of one age may differ in these.
        survivors: Whether those at risk are the number alive, and not the exposure.
        life_table: What the table is, if it holds qx or mx in place of counts.
        apart: Further columns in which rows of one age may differ.
        carried: Further values for every row of `counts`, by name. A row where one is NaN counts as missing.
    """
    source = counts.attrs["source"]
    at_risk = "exposure" if life_table else _column_at_risk(counts, survivors, source)
    frame = counts
    extras = {name: np.asarray(values, float) for name, values in (carried or {}).items()}
    if where:
        matching = matching_rows(counts, where, source)
        frame = counts[matching]
        extras = {name: values[matching] for name, values in extras.items()}
    unusable_rows: Causes = {}
    if life_table:
        frame = per_head(frame, life_table)
    elif "deaths" not in frame:
        deaths, has_no_next_age = deaths_of_survivors(frame, source)
        unusable_rows["with no next age, whose survivors would give the deaths"] = has_no_next_age
        frame = frame.assign(deaths=deaths)
    groups, member = split_groups(frame, by, source)

    # What the rows carry besides their counts.
    factors = None
    if formula:
        factors, lacking = read_factors(read_table(frame, known=()), formula)
        unusable_rows |= {f"with no {column}": rows for column, rows in lacking.items()}
        columns = _covariate_columns(frame, formula, source)
        apart = [*apart, *(columns_between_tables(frame, list(groups), columns) if life_table else columns)]
    for name, values in extras.items():
        unusable_rows[_CARRIED_GAPS.get(name, f"with no {name}")] = np.isnan(values)

    # Choose the ages, list their cells in order, and check them.
    everything = table_cells(frame, member, series_of(frame, member, apart), at_risk)
    if ages is None:
        mortality = _mortality(everything, survivors, life_table)
        age_range = default_range(mortality, human_ages)
    else:
        age_range = parse_range(ages, "The range of ages")
    listed = sorted_cells(everything, _rows_in_range(everything.age, age_range, source))
    require_distinct_ages(frame, listed)
    if survivors:
        require_enough_survivors(frame, listed, source)
    usable, cell_notes = _keep_usable(listed, _causes(listed, unusable_rows, survivors, life_table))
    if life_table and usable.row.size > 0:
        cell_notes += life_table_notes(usable, life_table, oldest_age=everything.age.max())
        # The row that closes a life table is no part of its range of ages.
        listed = usable = as_cohort(usable, life_table)
    first_age, last_age = _ages_covered(listed)
    notes = list(counts.attrs["notes"])
    if ages is None:
        notes.append(note_on_default(mortality, age_range, covered=(first_age, last_age)))

    # Give each group a row of cells.
    grid = _Grid(usable.member, len(groups))
    origins = _origins(origin, usable, first_ages=grid.least(usable.age, default=first_age))
    cells = _padded_cells(usable, grid, origins)
    covariates: tuple[str, ...] = ()
    labels: dict[str, Any] = {}
    if _HUMAN_LAST_AGES[0] <= last_age <= _HUMAN_LAST_AGES[1] and _spans_calendar_years(counts):
        labels["time_unit"] = "years"
    if formula and factors is not None and usable.row.size > 0:
        design = design_of(formula, factors.iloc[usable.row], block=usable.member)
        covariates = design.names
        labels["covariates"] = design.recipe
        cells = cells._replace(design=_padded_design(design.matrix, grid))

    return Schedules(
        groups=groups,
        origin=origins,
        cells=cells,
        ages=(first_age, last_age),
        span=_span(listed, origin),
        notes=notes + cell_notes,
        period="year" in frame and "cohort" not in frame,
        title=title_of_selection(counts.attrs["title"], where),
        covariates=covariates,
        labels=labels,
        carried={name: grid.padded(values[usable.row]) for name, values in extras.items()},
    )


def _spans_calendar_years(counts: pd.DataFrame) -> bool:
    """A table of many calendar years or years of birth is a nation's, whose ages are in years."""
    for name in ("year", "cohort"):
        if name in counts and counts[name].dtype.kind in "if":
            years = counts[name].dropna().unique()
            if len(years) >= _LEAST_YEARS and _CALENDAR_YEARS[0] <= years.min() and years.max() <= _CALENDAR_YEARS[1]:
                return True
    return False


def _column_at_risk(counts: pd.DataFrame, survivors: bool, source: str) -> str:
    """The column that the deaths are set against."""
    if survivors:
        if "alive" not in counts:
            raise InputError(f"{source} has no survivors. Name their column with {column_argument('alive')}.")
        return "alive"
    if "exposure" not in counts:
        raise InputError(f"{source} has no exposures. Name their column with {column_argument('exposure')}.")
    return "exposure"


def _mortality(cells: CellList, survivors: bool, life_table: LifeTable | None) -> Mortality:
    """Deaths and time lived at all ages, roughly."""
    if life_table:
        known = np.isfinite(cells.deaths) | np.isinf(cells.width)
        if known.any():
            cells = as_cohort(sorted_cells(cells, np.flatnonzero(known)), life_table)
    time_lived = cells.exposure
    if survivors:
        time_lived = (cells.exposure - cells.deaths / 2) * np.where(np.isinf(cells.width), np.nan, cells.width)
    return Mortality(cells.age, cells.width, cells.deaths, time_lived)


def _rows_in_range(age: np.ndarray, age_range: tuple[float, float], source: str) -> np.ndarray:
    """The positions of the rows whose age is to be fitted."""
    low, high = age_range
    inside = (age >= low) & (age <= high)
    if not inside.any():
        raise InputError(
            f"{source} has ages {age.min():g} to {age.max():g}, none in {low:g}:{high:g}. Change {argument('ages')}."
        )
    return np.flatnonzero(inside)


def _covariate_columns(frame: pd.DataFrame, formula: Formulas, source: str) -> list[str]:
    """The columns that a formula reads, other than the age."""
    columns = [match_column(name, frame.columns, source) for name in formula.columns]
    return [column for column in columns if column != "age"]


def _ages_covered(listed: CellList) -> tuple[float, float]:
    """The first age, and the last whole age of a closed group, which for 100-104 is 104."""
    first = listed.age.min()
    last_in_cell = listed.age + np.maximum(listed.width - 1, 0)
    closed = np.isfinite(listed.width)
    return first, last_in_cell.max(where=closed, initial=first)


def _span(listed: CellList, origin: float | None) -> float:
    """The time from the origin, or the first age, to the end of the last closed group."""
    first = listed.age.min()
    closed = np.isfinite(listed.width)
    end = (listed.age + listed.width).max(where=closed, initial=first + _LEAST_SPAN)
    start = first if origin is None else min(first, origin)
    return float(end - start)


def _causes(listed: CellList, unusable_rows: Causes, survivors: bool, life_table: LifeTable | None) -> Causes:
    """Why cells cannot be fitted. The cause that says most comes first."""
    causes = {"in an open age group": np.isinf(listed.width)}
    if life_table:
        causes |= unusable_in_life_table(listed, life_table)
    if survivors:
        causes["with no one alive"] = listed.exposure == 0
    # A rate of 0 does not give the exposure away.
    causes["with no deaths and an unknown exposure"] = (listed.deaths == 0) & np.isnan(listed.exposure)
    causes |= {cause: rows[listed.row] for cause, rows in unusable_rows.items()}
    causes["with a missing value"] = np.isnan(listed.deaths) | np.isnan(listed.exposure)
    causes["with no exposure"] = listed.exposure == 0
    return causes


def _keep_usable(listed: CellList, causes: Causes) -> tuple[CellList, list[str]]:
    """The cells that bear on the fit, and a note that counts each of the others under its first cause."""
    usable = np.ones(len(listed.row), bool)
    counted = {}
    for cause, applies in causes.items():
        counted[cause] = applies & usable
        usable &= ~applies
    return listed.keep(usable), left_out(counted, "cell")


def _origins(origin: float | None, usable: CellList, first_ages: np.ndarray) -> np.ndarray:
    """Each group's origin: the one that was given, or else its first fitted age."""
    if origin is None:
        return first_ages
    if not np.isfinite(origin) or origin > usable.age.min(initial=np.inf):
        raise InputError(f"The origin, {origin:g}, must not lie after the first fitted age, {first_ages.min():g}.")
    return np.full(len(first_ages), float(origin))


def _padded_cells(usable: CellList, grid: _Grid, origins: np.ndarray) -> Cells:
    return Cells(
        start=grid.padded(usable.age - origins[usable.member]),
        width=grid.padded(usable.width, filling=1.0),
        deaths=grid.padded(usable.deaths),
        exposure=grid.padded(usable.exposure),
    )


def _padded_design(matrix: np.ndarray, grid: _Grid) -> np.ndarray:
    """Padding copies the first cell: covariates of 0 may lie far outside the data, where the formulas overflow."""
    first_cell = matrix[0]
    return first_cell + grid.padded(matrix - first_cell)

"""The rows of a table of counts as a sorted list of cells, and what such a list must satisfy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jfrail.data.counts import MEASURES, schedule_columns
from jfrail.data.selection import describe_group
from jfrail.errors import InputError, argument, listing, takes

# Fractional ages and widths add up with rounding errors, which are neither an overlap nor a gap.
AGE_TOLERANCE = 1e-6


class CellList(NamedTuple):
    """Cells in order of series and age, before they are padded.

    Attributes:
        row: Each one's position in the table.
        member: The number of its group.
        series: The number of its series: the cells of one group that agree in their covariates.
    """

    row: np.ndarray
    member: np.ndarray
    series: np.ndarray
    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    @property
    def follows_in_series(self) -> np.ndarray:
        """For each cell but the first, whether the one before is of its series."""
        return self.series[1:] == self.series[:-1]

    def keep(self, mask: np.ndarray) -> "CellList":
        if mask.all():
            return self
        return CellList(**{name: field[mask] for name, field in self._asdict().items()})


def series_of(frame: pd.DataFrame, member: np.ndarray, apart: Sequence[str]) -> np.ndarray:
    """A number for each row's series: the rows of one group that agree in the columns `apart`. It rises by group."""
    if not apart:
        return member
    return frame.groupby([member, *apart], dropna=False).ngroup().to_numpy()


def table_cells(frame: pd.DataFrame, member: np.ndarray, series: np.ndarray, at_risk: str) -> CellList:
    """Every row as a cell, still in the table's order. The column `at_risk` gives the exposure."""
    return CellList(
        row=np.arange(len(frame)),
        member=member,
        series=series,
        age=frame["age"].to_numpy(float),
        width=frame["width"].to_numpy(float),
        deaths=frame["deaths"].to_numpy(float),
        exposure=frame[at_risk].to_numpy(float),
    )


def sorted_cells(cells: CellList, rows: np.ndarray) -> CellList:
    """The cells at these positions, by series and then by age."""
    rows = rows[np.argsort(cells.series[rows], kind="stable")]
    # Most tables list each series by age already, and sorting by two keys is slow.
    if ((np.diff(cells.age[rows]) < 0) & (np.diff(cells.series[rows]) == 0)).any():
        rows = rows[np.lexsort((cells.age[rows], cells.series[rows]))]
    return CellList(*(field[rows] for field in cells))


def describe_row(frame: pd.DataFrame, row: int) -> str:
    """A row's labels and age, for a message."""
    columns = [column for column in frame if column != "width" and column not in MEASURES]
    return describe_group({column: frame[column].iloc[row] for column in columns})


def require_distinct_ages(frame: pd.DataFrame, listed: CellList) -> None:
    """Within a series, no age group may repeat or overlap the next."""
    same_series = listed.follows_in_series
    age = listed.age[:-1]
    width = listed.width[:-1]
    next_age = listed.age[1:]
    repeats = np.flatnonzero(same_series & (next_age == age))
    if repeats.size:
        raise InputError(_explain_repeats(frame, listed, repeats))
    overlaps = np.flatnonzero(same_series & (age + width > next_age + AGE_TOLERANCE) & np.isfinite(width))
    if overlaps.size:
        first = overlaps[0]
        raise InputError(
            f"The age groups that start at {age[first]:g} and {next_age[first]:g} overlap. Keep one kind of group."
        )


def _explain_repeats(frame: pd.DataFrame, listed: CellList, repeats: np.ndarray) -> str:
    """Name the columns that tell each of the cells `repeats` from the next, if any do."""
    rows = frame.iloc[listed.row]
    differing = []
    for column in schedule_columns(rows):
        codes, _ = pd.factorize(rows[column])
        if (codes[repeats] != codes[repeats + 1]).any():
            differing.append(column)
    first = repeats[0]
    if not differing:
        place = describe_row(frame, listed.row[first])
        return f"There are two rows for {place}, and no column separates them. Remove one, or add them up."
    one = argument("where", {column: rows[column].dropna().iloc[0] for column in differing})
    remedy = f"pick one, as in {one}"
    if takes("by"):
        remedy = f"fit each with {argument('by', differing)}, or {remedy}"
    return f"Age {listed.age[first]:g} appears more than once. The rows differ in {listing(differing)}: {remedy}."


def require_enough_survivors(frame: pd.DataFrame, listed: CellList, source: str) -> None:
    impossible = listed.row[listed.deaths > listed.exposure]
    if impossible.size:
        place = describe_row(frame, impossible[0])
        raise InputError(f"{source} has more deaths than survivors at {place}. Correct one of them.")

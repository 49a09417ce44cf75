"""The times, events and weights of individual records, put together from their columns and checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jfrail.data.records.roles import Clock
from jfrail.data.records.times import read_times
from jfrail.errors import argument, plural
from jfrail.tables.table import Table


class Rows(NamedTuple):
    """Individual records. Times count from the origin, and a field is None where no row needs it.

    Attributes:
        time: When the row ends.
        event: 1 for an event, which lies in `(lower, time]`, or at `time` where the two are equal. 0 if censored.
        weight: How many times the row counts.
        entry: When the row came under observation (left truncation).
        lower: The start of the interval that holds the event.
        horizon: The time by which the event had to occur for the row to be seen (right truncation).
        cluster: A position among the labels of clusters.
        stratum: A position among the labels of strata.
        design: The covariates, with a column for each coefficient.
        relation: A position among the kinds of pair.
    """

    time: np.ndarray
    event: np.ndarray
    weight: np.ndarray
    entry: np.ndarray | None = None
    lower: np.ndarray | None = None
    horizon: np.ndarray | None = None
    cluster: np.ndarray | None = None
    stratum: np.ndarray | None = None
    design: np.ndarray | None = None
    relation: np.ndarray | None = None

    def take(self, index: np.ndarray) -> "Rows":
        """The rows that an array of positions or a mask picks."""
        taken: dict[str, Any] = {name: field[index] for name, field in self._asdict().items() if field is not None}
        return Rows(**taken)


def read_rows(
    table: Table, columns: Mapping[str, str], event: np.ndarray, clock: Clock
) -> tuple[Rows, dict[str, np.ndarray]]:
    """The rows with their times since birth, given the header of each role, and by header the rows that lack a value.

    `entry`, `lower` and `horizon` are all filled in, with values that change nothing where there is no column.
    """
    times = read_times(table, columns, clock)
    weight = _read_weights(table, columns)
    time = times["time"]
    entry = times.get("entry", np.zeros(len(time)))
    horizon = times.get("right_truncation", np.full(len(time), np.inf))
    lacking = {columns[role]: np.isnan(times[role]) for role in ("birth", *times) if role in times and role != "lower"}
    if "weights" in columns:
        lacking[columns["weights"]] = np.isnan(weight)

    def require_order(earlier: str, later: str, out_of_order: np.ndarray) -> None:
        if earlier in columns and later in columns:
            problem = f"which lies before the row's {columns[earlier]}. Correct one of them, or swap the columns."
            table.refuse_where(out_of_order, columns[later], problem)

    lower = time
    if "lower" in columns:
        require_order("lower", "time", time < times["lower"])
        _warn_of_censored_intervals(table, columns, times["lower"], time, event)
        lower, time, event = _with_open_ends(table, columns, times["lower"], time, entry, event)
        lacking[columns["time"]] = np.isnan(time)
    require_order("entry", "time", time < entry)
    require_order("entry", "lower", lower < entry)
    require_order("time", "right_truncation", horizon < time)

    if clock.whole_units:
        _require_whole(table, columns, times)
        # A death at 85 lies before 86. One who is censored at 85 is known to have reached only that.
        time = np.where(event == 1, time + 1, time)
        horizon = horizon + 1

    # Under right truncation a censored row is known to die between its censoring and the horizon.
    dies_later = (event == 0) & np.isfinite(horizon)
    if dies_later.any():
        no_room = dies_later & (time == horizon)
        table.refuse_where(no_room, columns["time"], "but a censored row ends before its truncation.")
        time = np.where(dies_later, horizon, time)
        event = np.where(dies_later, 1.0, event)
        table.notes.append(
            f"Under right truncation all die in the end, so {plural(dies_later.sum(), 'censored row')} count as "
            f"deaths before their {columns['right_truncation']}."
        )
    return Rows(time=time, event=event, weight=weight, entry=entry, lower=lower, horizon=horizon), lacking


def _read_weights(table: Table, columns: Mapping[str, str]) -> np.ndarray:
    if "weights" not in columns:
        return np.ones(len(table.cells))
    weight = table.numbers(columns["weights"])
    table.refuse_where(weight < 0, columns["weights"], "but a weight is never negative. Correct it, or leave it empty.")
    return weight


def _with_open_ends(
    table: Table, columns: Mapping[str, str], lower: np.ndarray, time: np.ndarray, entry: np.ndarray, event: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's lower end, time and event, where an interval may lack either end, as in R's `interval2`."""
    no_upper_end = ~np.isfinite(time)
    time = np.where(no_upper_end, lower, time)
    event = np.where(no_upper_end, 0.0, event)
    no_lower_end = np.isnan(lower) & (event == 1)
    if no_lower_end.any():
        table.notes.append(
            f"In {plural(no_lower_end.sum(), 'row')} with no {columns['lower']}, the death was read as lying anywhere "
            f"before its {columns['time']}. For a death at a known time, give that time in both columns."
        )
    lower = np.where(no_lower_end, entry, lower)
    return np.where(event == 0, time, lower), time, event


def _warn_of_censored_intervals(
    table: Table, columns: Mapping[str, str], lower: np.ndarray, time: np.ndarray, event: np.ndarray
) -> None:
    """Some packages keep a flag for exact times beside the intervals, which is no event."""
    is_interval = (lower < time) & np.isfinite(time)
    censored = is_interval & (event == 0)
    if censored.any() and not (is_interval & (event == 1)).any():
        column = columns["event"]
        table.notes.append(
            f"Warning: by {column}, all {plural(censored.sum(), 'row')} with an interval are censored at its end, "
            f"and none died in it. If {column} only says which times are exact, do not name it."
        )


def _require_whole(table: Table, columns: Mapping[str, str], times: Mapping[str, np.ndarray]) -> None:
    for role in ("time", "lower", "right_truncation"):
        if role in times:
            fractional = np.isfinite(times[role]) & (np.floor(times[role]) != times[role])
            table.refuse_where(
                fractional, columns[role], f"which gives no whole time. Leave out {argument('whole_units')}."
            )


def from_origin(rows: Rows, origin: float) -> Rows:
    """The rows in time since the origin. Time before the origin is not used."""
    assert rows.entry is not None and rows.lower is not None and rows.horizon is not None
    entry = np.maximum(rows.entry, origin)
    return rows._replace(
        time=rows.time - origin, entry=entry - origin, lower=rows.lower - origin, horizon=rows.horizon - origin
    )


def without_unneeded(rows: Rows) -> Rows:
    """Drop the fields that change nothing, so that the likelihood need not compute their terms."""
    if np.all(rows.entry == 0):
        rows = rows._replace(entry=None)
    if np.all(rows.lower == rows.time):
        rows = rows._replace(lower=None)
    if np.all(rows.horizon == np.inf):
        rows = rows._replace(horizon=None)
    return rows

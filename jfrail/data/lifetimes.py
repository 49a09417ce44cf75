"""Individual records: one row for each lifetime or spell."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.covariates import TRUTH, design_of, read_factors
from jfrail.data.formulas import parse_formula
from jfrail.data.selection import Where, describe_group, matching_rows, split_groups
from jfrail.errors import InputError, left_out, plural
from jfrail.tables.table import Dialect, Source, Table, read_table

_EVENT_WORDS = TRUTH | {"t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    time: str | None = None
    event: str | None = None
    entry: str | None = None
    lower: str | None = None
    right_truncation: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None

    @property
    def named(self) -> dict[str, str]:
        return {role: column for role, column in vars(self).items() if column is not None}


class Rows(NamedTuple):
    """Times count from the origin. An event lies in `(lower, time]`, or at `time` where the two are equal.

    A field is None where no row needs it. `cluster` and `stratum` are positions among the labels.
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

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(*(None if field is None else field[index] for field in self))  # type: ignore[arg-type]


class Lifetimes(NamedTuple):
    rows: Rows
    groups: pd.DataFrame
    member: np.ndarray
    covariates: tuple[str, ...]
    labels: dict[str, Any]
    notes: list[str]
    title: str


def read_records(source: Source, roles: Roles, formula: str | None, dialect: Dialect | None = None) -> Table:
    return read_table(source, [*roles.named.values(), *(parse_formula(formula).columns if formula else ())], dialect)


def select_lifetimes(
    source: Source,
    roles: Roles,
    *,
    formula: str | None,
    where: Where,
    by: Sequence[str],
    origin: float,
    recurrent: bool,
) -> Lifetimes:
    """Pick, check and group the rows, counting those that cannot be used."""
    table = read_records(source, roles, formula)
    column = {role: table.column(name) for role, name in roles.named.items()}
    # The whole column shows its coding, where a selection may hold a single code.
    event = read_events(table, column["event"]) if "event" in column else np.ones(len(table.cells))
    if not {"event", "lower"} & set(column):
        table.notes.append("With no --event, every row counts as a death.")
    if where:
        chosen = matching_rows(_labels(table, list(where)), where, table.name)
        table, event = table.subset(chosen), event[chosen]
    rows = _checked_rows(table, column, event)
    classes = {role: table.labels(column[role], strict=True) for role in ("cluster", "strata") if role in column}
    factors, missing = read_factors(table, formula) if formula else (None, np.zeros(len(event), bool))
    for values in (*rows, *classes.values()):
        missing = missing if values is None else missing | np.asarray(pd.isna(values))

    rows, timeless = _from_origin(rows, origin)
    reasons = {"with a missing value": missing, "with no time at risk": timeless & ~missing}
    reasons["with the weight 0"] = (rows.weight == 0) & ~timeless & ~missing
    used = ~np.any(list(reasons.values()), axis=0)
    notes = table.notes + left_out(reasons, "row")
    if not used.any():
        raise InputError(f"{table.name} has no row to fit. {notes[-1]}")
    if not used.all():
        table, rows = table.subset(used), rows.take(used)
        classes = {role: values[used] for role, values in classes.items()}
        factors = None if factors is None else factors[used]
    groups, member = split_groups(_labels(table, by), by, table.name)
    labels: dict[str, Any] = {}
    for role, field in (("cluster", "cluster"), ("strata", "stratum")):
        if role in classes:
            codes, distinct = pd.factorize(classes[role], sort=True)
            rows, labels[role] = rows._replace(**{field: codes}), {"column": column[role], "values": distinct.tolist()}
    names: tuple[str, ...] = ()
    if formula and factors is not None:
        block = member if rows.stratum is None else pd.factorize(member * (rows.stratum.max() + 1) + rows.stratum)[0]
        names, design, labels["covariates"] = design_of(formula, factors, block)
        rows = rows._replace(design=design)
    rows = _without_unneeded(rows)
    if rows.cluster is not None:
        notes += [] if recurrent else _warn_of_spells(rows, member, labels["cluster"])
        if "weights" in column:
            rows, member = _repeated(table, column["weights"], rows, member)
    title = ", ".join(filter(None, [table.heading, describe_group(where)]))
    return Lifetimes(rows, groups, member, names, labels, notes, title)


def _labels(table: Table, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({column: table.labels(column) for column in map(table.column, names)}, table.cells.index)


def read_events(table: Table, column: str) -> np.ndarray:
    """1 for an event, 0 for a censored row, and NaN where the value is missing."""
    codes, distinct = pd.factorize(table.cells[column].array, use_na_sentinel=False)
    distinct = pd.Series(distinct)
    values, worded = (array.copy() for array in table.parse(distinct))
    for index in np.flatnonzero(worded):
        values[index] = _EVENT_WORDS.get(str(distinct[index]).strip().casefold(), -1)
    if 2 in values and 0 not in values and not worded.any():
        table.notes.append(f"{table.name}: {column} is read as in R, with 1 for censored and 2 for an event.")
        values -= 1
    unknown = ~(np.isin(values, (0, 1)) | np.isnan(values))
    table.refuse_where(unknown[codes], column, "which is no event code. Use 0/1, TRUE/FALSE, yes/no or R's 1/2.")
    return values[codes]


def _checked_rows(table: Table, column: dict[str, str], event: np.ndarray) -> Rows:
    def numbers(role: str, default: float, endless: bool = False) -> np.ndarray:
        if role not in column:
            return np.full(len(event), default)
        values = table.numbers(column[role], endless)
        kind = "a weight" if role == "weights" else "a time"
        table.refuse_where(values < 0, column[role], f"but {kind} is never negative. Correct it, or leave it empty.")
        return values

    def require_order(early: np.ndarray, late: np.ndarray, first: str, second: str) -> None:
        if first in column and second in column:
            problem = f"which lies before the row's {column[first]}. Correct one of them, or swap the columns."
            table.refuse_where(late < early, column[second], problem)

    time, entry = numbers("time", 0, "lower" in column), numbers("entry", 0)
    lower, horizon = time, numbers("right_truncation", np.inf, True)
    if "lower" in column:
        lower = numbers("lower", 0)
        require_order(lower, time, "lower", "time")
        # An interval with no upper end is a row censored at its lower end.
        endless = ~np.isfinite(time)
        time, event = np.where(endless, lower, time), np.where(endless, 0.0, event)
        lower = np.where(event == 0, time, lower)
    require_order(entry, time, "entry", "time")
    require_order(entry, lower, "entry", "lower")
    require_order(time, horizon, "time", "right_truncation")
    # Under right truncation a censored row is known to die before the horizon.
    bounded = (event == 0) & np.isfinite(horizon)
    if bounded.any():
        table.refuse_where(
            bounded & (time == horizon), column["time"], "but a censored row ends before its truncation."
        )
        time, event = np.where(bounded, horizon, time), np.where(bounded, 1.0, event)
    return Rows(time, event, numbers("weights", 1.0), entry, lower, horizon)


def _from_origin(rows: Rows, origin: float) -> tuple[Rows, np.ndarray]:
    """The rows in time since the origin, and which have no time at risk. Time before the origin is not used."""
    assert rows.entry is not None and rows.lower is not None and rows.horizon is not None
    entry = np.maximum(rows.entry, origin)
    timeless = (rows.time <= entry) | (rows.lower < origin)
    times = {"time": rows.time, "entry": entry, "lower": rows.lower, "horizon": rows.horizon}
    return rows._replace(**{name: values - origin for name, values in times.items()}), timeless


def _without_unneeded(rows: Rows) -> Rows:
    plain = {"entry": 0, "lower": rows.time, "horizon": np.inf}
    return rows._replace(**{name: None for name, usual in plain.items() if np.all(getattr(rows, name) == usual)})  # type: ignore[arg-type]


def _warn_of_spells(rows: Rows, member: np.ndarray, labels: dict[str, Any]) -> list[str]:
    """Relatives also enter after another has died, so it takes an exact join or many clusters in sequence."""
    if rows.entry is None or rows.cluster is None:
        return []
    order = np.lexsort((rows.entry, rows.cluster, member))
    cluster, entry, time = rows.cluster[order], rows.entry[order], rows.time[order]
    same = (cluster[1:] == cluster[:-1]) & (np.diff(member[order]) == 0)
    following, joined = same & (entry[1:] >= time[:-1]), same & (entry[1:] == time[:-1])
    if not (following.sum() > same.sum() / 2 or joined.sum() > same.sum() / 10):
        return []
    clusters = np.unique(cluster[1:][following])
    return [
        f"Warning: in {plural(len(clusters), 'cluster')}, such as {labels['column']} {labels['values'][clusters[0]]}, "
        "rows follow each other in time, and were fitted as different lives. For recurrent events add --recurrent. "
        "For spells of one life leave out --cluster."
    ]


def _repeated(table: Table, column: str, rows: Rows, member: np.ndarray) -> tuple[Rows, np.ndarray]:
    table.refuse_where(rows.weight % 1 != 0, column, "but with --cluster a weight counts rows, so it must be whole.")
    limits.require_within(rows.weight.sum(), limits.ROWS, "weighted rows", "With --cluster, a weight repeats its row.")
    index = np.repeat(np.arange(len(member)), rows.weight.astype(int))
    return rows.take(index)._replace(weight=np.ones(len(index))), member[index]

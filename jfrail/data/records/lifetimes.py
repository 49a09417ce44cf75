"""Individual records, one row for each lifetime or spell: picked, checked and grouped for a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.covariates import design_of, read_factors
from jfrail.data.formulas import Formulas
from jfrail.data.records import tallies
from jfrail.data.records.events import Events, column_of, read_events
from jfrail.data.records.left_out import describe_ends, usable_rows
from jfrail.data.records.roles import Clock, Roles
from jfrail.data.records.rows import Rows, from_origin, read_rows, without_unneeded
from jfrail.data.records.times import unit_of_times
from jfrail.data.selection import Where, matching_rows, split_groups, title_of_selection
from jfrail.errors import InputError, argument, plural
from jfrail.tables.table import Dialect, Source, Table, read_table

__all__ = ["Clock", "Lifetimes", "Roles", "Rows", "read_records", "select_lifetimes"]

# The roles whose columns sort rows into classes, and the field of `Rows` that holds each row's class.
_CLASS_FIELDS = {"cluster": "cluster", "strata": "stratum", "relation": "relation"}


class Lifetimes(NamedTuple):
    """The records of a fit.

    Attributes:
        rows: Those of all groups together.
        groups: The labels of each group, which is fitted by itself.
        member: Each row's position among the groups.
        covariates: The names of the coefficients.
        labels: The column and values of `cluster` and `strata`, the recipe of the `covariates`, and the `time_unit`,
            where there are such.
            `ends` counts the deaths and the censored in words.
        notes: What the user should know of how the records were read.
        title: The source and the selection, in words.
    """

    rows: Rows
    groups: pd.DataFrame
    member: np.ndarray
    covariates: tuple[str, ...]
    labels: dict[str, Any]
    notes: list[str]
    title: str


class _Candidates(NamedTuple):
    """All that is read of each row, kept in step while rows are left out."""

    table: Table
    rows: Rows
    classes: dict[str, pd.Series]
    factors: pd.DataFrame | None

    def keep(self, mask: np.ndarray) -> "_Candidates":
        return _Candidates(
            table=self.table.subset(mask),
            rows=self.rows.take(mask),
            classes={role: values[mask] for role, values in self.classes.items()},
            factors=None if self.factors is None else self.factors[mask],
        )


def read_records(source: Source, roles: Roles, formula: Formulas | None, dialect: Dialect | None = None) -> Table:
    """The table whose header holds the columns of the roles and the formula."""
    known = [*roles.named.values(), *map(column_of, roles.named.values())]
    if formula:
        known += formula.columns
    return read_table(source, known, dialect)


def select_lifetimes(
    source: Source,
    roles: Roles,
    *,
    formula: Formulas | None,
    where: Where,
    by: Sequence[str],
    origin: float,
    recurrent: bool,
    shares_frailty: bool = True,
    clock: Clock | None = None,
    dialect: Dialect | None = None,
) -> Lifetimes:
    """Pick, check and group the rows, counting those that cannot be used.

    Args:
        source: The records, or a tally.
        roles: The columns of times, events and so on. A tally has no `time`.
        formula: The covariates.
        where: Conditions that a row must meet.
        by: The columns whose values make the groups.
        origin: The time from which the model counts.
        recurrent: Whether a cluster's rows are the spells of one person.
        shares_frailty: Whether they share a frailty, or are only grouped.
        clock: How times are read.
        dialect: What the user said of the file.
    """
    table = read_records(source, roles, formula, dialect)
    is_tally = roles.time is None
    named_unit = None
    if is_tally:
        named_unit = tallies.unit_of_checks(table, roles)
        table, roles = tallies.as_records(table, roles)
    # Events are read first: the whole column shows its coding, where a selection may hold a single code.
    events = read_events(table, roles)
    columns = {role: table.column(name) for role, name in roles.named.items() if role not in ("event", "censored")}
    if events.column:
        columns["event"] = events.column
    if where:
        chosen = matching_rows(_label_frame(table, list(where)), where, table.name)
        table = table.subset(chosen)
        events = events._replace(died=events.died[chosen])

    clock = clock or Clock()
    candidates, lacking = _read_candidates(table, columns, events, formula, clock)
    usable, notes = _keep_usable(candidates, lacking, events, origin)
    groups, member = split_groups(_label_frame(usable.table, by), by, table.name)
    rows, labels = _with_classes(usable, columns)
    labels["ends"] = describe_ends(rows, Events(rows.event) if is_tally else events)
    if unit := named_unit or unit_of_times(table, columns, clock):
        labels["time_unit"] = unit

    covariates: tuple[str, ...] = ()
    if formula and usable.factors is not None:
        design = design_of(formula, usable.factors, block=_baseline_of(rows, member))
        covariates = design.names
        labels["covariates"] = design.recipe
        rows = rows._replace(design=design.matrix)
    rows = without_unneeded(rows)

    if "cluster" in columns and shares_frailty and not recurrent:
        notes += _warn_of_spells(rows, member, labels["cluster"])
    if "cluster" in columns and shares_frailty and "weights" in columns:
        rows, member = _repeat_by_weight(usable.table, columns["weights"], rows, member)
    return Lifetimes(
        rows=rows,
        groups=groups,
        member=member,
        covariates=covariates,
        labels=labels,
        notes=notes,
        title=title_of_selection(table.heading, where),
    )


def _label_frame(table: Table, names: Sequence[str]) -> pd.DataFrame:
    labels = {}
    for name in names:
        column = table.column(name)
        labels[column] = table.labels(column)
    return pd.DataFrame(labels, table.cells.index)


def _read_candidates(
    table: Table, columns: Mapping[str, str], events: Events, formula: Formulas | None, clock: Clock
) -> tuple[_Candidates, dict[str, np.ndarray]]:
    """Read every column that the fit needs, and say for each which rows have no value in it."""
    rows, lacking = read_rows(table, columns, events.died, clock)
    if events.column:
        lacking[events.column] = np.isnan(rows.event)
    classes = {role: table.labels(columns[role], strict=True) for role in _CLASS_FIELDS if role in columns}
    lacking |= {columns[role]: np.asarray(pd.isna(values)) for role, values in classes.items()}
    factors = None
    if formula:
        factors, lacking_covariates = read_factors(table, formula)
        lacking |= lacking_covariates
    return _Candidates(table=table, rows=rows, classes=classes, factors=factors), lacking


def _keep_usable(
    candidates: _Candidates, lacking: Mapping[str, np.ndarray], events: Events, origin: float
) -> tuple[_Candidates, list[str]]:
    """The rows that bear on the fit, in time since the origin, and the table's notes with a count of the others."""
    used, left_out = usable_rows(candidates.rows, lacking, events, origin)
    if not used.any():
        raise InputError(f"{candidates.table.name} has no row to fit. {' '.join(left_out)}")
    usable = candidates._replace(rows=from_origin(candidates.rows, origin))
    if not used.all():
        usable = usable.keep(used)
    return usable, candidates.table.notes + left_out


def _with_classes(usable: _Candidates, columns: Mapping[str, str]) -> tuple[Rows, dict[str, Any]]:
    """The rows with their clusters and strata numbered, and the labels that the numbers stand for."""
    fields = {}
    labels = {}
    for role, values in usable.classes.items():
        positions, distinct = pd.factorize(values, sort=True)
        fields[_CLASS_FIELDS[role]] = positions
        labels[role] = {"column": columns[role], "values": distinct.tolist()}
    return usable.rows._replace(**fields), labels


def _baseline_of(rows: Rows, member: np.ndarray) -> np.ndarray:
    """A number for each row's baseline: there is one for each stratum of each group."""
    if rows.stratum is None:
        return member
    strata = rows.stratum.max() + 1
    baseline, _ = pd.factorize(member * strata + rows.stratum)
    return baseline


def _warn_of_spells(rows: Rows, member: np.ndarray, labels: dict[str, Any]) -> list[str]:
    """A warning if the rows of clusters look like successive spells of one life.

    Relatives also enter after another has died. So it takes half of the neighbouring pairs to follow each other, or a
    tenth to join exactly.
    """
    if rows.entry is None or rows.cluster is None:
        return []
    order = np.lexsort((rows.entry, rows.cluster, member))
    cluster = rows.cluster[order]
    # Each row is paired with the next to enter.
    same_cluster = (cluster[1:] == cluster[:-1]) & (np.diff(member[order]) == 0)
    end = rows.time[order][:-1]
    next_entry = rows.entry[order][1:]
    following = same_cluster & (next_entry >= end)
    joined = same_cluster & (next_entry == end)
    pairs = same_cluster.sum()
    if following.sum() <= pairs / 2 and joined.sum() <= pairs / 10:
        return []
    suspects = np.unique(cluster[1:][following])
    example = f"{labels['column']} {labels['values'][suspects[0]]}"
    return [
        f"Warning: in {plural(len(suspects), 'cluster')}, such as {example}, rows follow each other in time, "
        f"and were fitted as different lives. For recurrent events add {argument('recurrent', True)}. "
        f"For spells of one life leave out {argument('cluster')}."
    ]


def _repeat_by_weight(table: Table, column: str, rows: Rows, member: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Write out each row as often as its weight says, since the copies share their cluster's frailty."""
    table.refuse_where(
        rows.weight % 1 != 0, column, f"but with {argument('cluster')} a weight counts rows, so it must be whole."
    )
    limits.require_within(
        rows.weight.sum(), limits.ROWS, "weighted rows", f"With {argument('cluster')}, a weight repeats its row."
    )
    copies = np.repeat(np.arange(len(member)), rows.weight.astype(int))
    repeated = rows.take(copies)._replace(weight=np.ones(len(copies)))
    return repeated, member[copies]

"""Individual records, one row for each lifetime or spell: picked, checked and grouped for a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.covariates import design_of, read_factors
from jfrail.data.formulas import parse_formula
from jfrail.data.rows import Roles, Rows, from_origin, read_events, read_rows, without_unneeded
from jfrail.data.selection import Where, matching_rows, split_groups, title_of_selection
from jfrail.errors import InputError, left_out, plural
from jfrail.tables.table import Dialect, Source, Table, read_table

__all__ = ["Lifetimes", "Roles", "Rows", "read_records", "select_lifetimes"]

# The roles whose columns sort rows into classes, and the field of `Rows` that holds each row's class.
_CLASS_FIELDS = {"cluster": "cluster", "strata": "stratum"}


class Lifetimes(NamedTuple):
    """The records of a fit.

    Attributes:
        rows: Those of all groups together.
        groups: The labels of each group, which is fitted by itself.
        member: Each row's position among the groups.
        covariates: The names of the coefficients.
        labels: The column and values of `cluster` and `strata`, and the recipe of the `covariates`, where given.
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


def read_records(source: Source, roles: Roles, formula: str | None, dialect: Dialect | None = None) -> Table:
    """The table whose header holds the columns of the roles and the formula."""
    known = list(roles.named.values())
    if formula:
        known += parse_formula(formula).columns
    return read_table(source, known, dialect)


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
    """Pick, check and group the rows, counting those that cannot be used.

    Args:
        source: The records.
        roles: The columns of times, events and so on.
        formula: The covariates.
        where: Conditions that a row must meet.
        by: The columns whose values make the groups.
        origin: The time from which the model counts.
        recurrent: Whether a cluster's rows are the spells of one person.
    """
    table = read_records(source, roles, formula)
    columns = {role: table.column(name) for role, name in roles.named.items()}
    # Events are read first: the whole column shows its coding, where a selection may hold a single code.
    event = _events(table, columns)
    if where:
        chosen = matching_rows(_label_frame(table, list(where)), where, table.name)
        table = table.subset(chosen)
        event = event[chosen]

    candidates, missing = _read_candidates(table, columns, event, formula)
    usable, notes = _keep_usable(candidates, missing, origin)
    groups, member = split_groups(_label_frame(usable.table, by), by, table.name)
    rows, labels = _with_classes(usable, columns)

    covariates: tuple[str, ...] = ()
    if formula and usable.factors is not None:
        design = design_of(formula, usable.factors, block=_baseline_of(rows, member))
        covariates = design.names
        labels["covariates"] = design.recipe
        rows = rows._replace(design=design.matrix)
    rows = without_unneeded(rows)

    if "cluster" in columns and not recurrent:
        notes += _warn_of_spells(rows, member, labels["cluster"])
    if "cluster" in columns and "weights" in columns:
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


def _events(table: Table, columns: Mapping[str, str]) -> np.ndarray:
    if "event" in columns:
        return read_events(table, columns["event"])
    # Intervals show by themselves which rows are censored.
    if "lower" not in columns:
        table.notes.append("With no --event, every row counts as a death.")
    return np.ones(len(table.cells))


def _label_frame(table: Table, names: Sequence[str]) -> pd.DataFrame:
    labels = {}
    for name in names:
        column = table.column(name)
        labels[column] = table.labels(column)
    return pd.DataFrame(labels, table.cells.index)


def _read_candidates(
    table: Table, columns: Mapping[str, str], event: np.ndarray, formula: str | None
) -> tuple[_Candidates, np.ndarray]:
    """Read every column that the fit needs, and say which rows have a missing value."""
    rows = read_rows(table, columns, event)
    classes = {role: table.labels(columns[role], strict=True) for role in _CLASS_FIELDS if role in columns}
    factors = None
    missing = np.zeros(len(event), bool)
    if formula:
        factors, missing = read_factors(table, formula)
    for values in [*rows, *classes.values()]:
        if values is not None:
            missing = missing | np.asarray(pd.isna(values))
    return _Candidates(table=table, rows=rows, classes=classes, factors=factors), missing


def _keep_usable(candidates: _Candidates, missing: np.ndarray, origin: float) -> tuple[_Candidates, list[str]]:
    """The rows that bear on the fit, in time since the origin, and the table's notes with a count of the others."""
    rows, never_at_risk = from_origin(candidates.rows, origin)
    # A row is counted under its first reason only.
    reasons = {
        "with a missing value": missing,
        "with no time at risk": never_at_risk & ~missing,
        "with the weight 0": (rows.weight == 0) & ~never_at_risk & ~missing,
    }
    used = ~np.any(list(reasons.values()), axis=0)
    notes = candidates.table.notes + left_out(reasons, "row")
    if not used.any():
        raise InputError(f"{candidates.table.name} has no row to fit. {notes[-1]}")
    usable = candidates._replace(rows=rows)
    if not used.all():
        usable = usable.keep(used)
    return usable, notes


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
        f"Warning: in {plural(len(suspects), 'cluster')}, such as {example}, "
        "rows follow each other in time, and were fitted as different lives. For recurrent events add --recurrent. "
        "For spells of one life leave out --cluster."
    ]


def _repeat_by_weight(table: Table, column: str, rows: Rows, member: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Write out each row as often as its weight says, since the copies share their cluster's frailty."""
    table.refuse_where(rows.weight % 1 != 0, column, "but with --cluster a weight counts rows, so it must be whole.")
    limits.require_within(rows.weight.sum(), limits.ROWS, "weighted rows", "With --cluster, a weight repeats its row.")
    copies = np.repeat(np.arange(len(member)), rows.weight.astype(int))
    repeated = rows.take(copies)._replace(weight=np.ones(len(copies)))
    return repeated, member[copies]

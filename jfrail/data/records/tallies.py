"""Tallies, with a row for each check of a plate or a vial, as records.

Those found dead at a check died since the one before. Those censored at a check were alive until then.
"""

import dataclasses

import numpy as np
import pandas as pd

from jfrail.data.checks import Checks, Columns, find_tally, lost_as_counted, read_checks
from jfrail.data.records.roles import Roles
from jfrail.errors import InputError, arguments, listing, plural
from jfrail.tables.table import Table

# The columns of the records that a tally becomes.
ROLES = {"time": "end of check", "lower": "previous check", "event": "found dead", "weights": "animals"}


def unit_of_checks(table: Table, roles: Roles) -> str | None:
    """The unit of time, if the header of the checks names one."""
    columns = find_tally(table, roles.censored)
    assert columns is not None
    for unit in ("day", "week", "hour"):
        if unit in columns.day.lower():
            return f"{unit}s"
    return None


def as_records(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """A tally as a table with a row for the dead and one for the censored of each check, and its columns' roles."""
    columns = find_tally(table, roles.censored)
    assert columns is not None
    table = _without_skipped_checks(table, columns)
    checks = read_checks(table, columns)
    _require_a_tally(table, columns, checks)
    dead, remaining, note = _dead_and_remaining(table, columns, checks)

    previous_day = np.zeros(len(dead))
    previous_day[checks.later] = checks.day[checks.earlier]
    is_last = ~np.isin(np.arange(len(dead)), checks.earlier)
    censored = checks.censored + np.where(is_last, remaining, 0)

    labels = table.cells.drop(columns=[columns.day, *columns.counts])
    parts = []
    for died, lower, animals in ((1, previous_day, dead), (0, checks.day, censored)):
        values = {"time": checks.day, "lower": lower, "event": died, "weights": animals}
        parts.append(labels.assign(**{ROLES[role]: value for role, value in values.items()})[animals > 0])
    series = f" in {is_last.sum():,} series by {listing(checks.labels)}" if checks.labels else ""
    notes = [
        *table.notes,
        f"{table.name} was read as a tally of {plural(len(dead), 'check')}{series}: the dead died since the check "
        f"before, or since 0, and the censored left at the check. {note}",
    ]
    records = dataclasses.replace(table, cells=pd.concat(parts), notes=notes, whole=table)
    return records, dataclasses.replace(roles, **ROLES, censored=None)


def _without_skipped_checks(table: Table, columns: Columns) -> Table:
    """A row with no count at all says nothing of its day, so the next check's dead may have died before it."""
    has_count = np.any([~np.isnan(table.numbers(column)) for column in columns.counts], axis=0)
    if not has_count.any():
        raise InputError(f"{table.name} has no number in {listing(columns.counts)}. Fill them in.")
    table = table.subset(has_count)
    table.refuse_where(np.isnan(table.numbers(columns.day)), columns.day, "but each check needs its time. Fill it in.")
    return table


def _require_a_tally(table: Table, columns: Columns, checks: Checks) -> None:
    animals = np.nan_to_num(checks.dead) + checks.censored
    if columns.alive is None and (np.all(animals == 1) or (animals.max() <= 1 and not columns.censored)):
        roles = arguments(time=columns.day, event=columns.dead)
        raise InputError(
            f"{table.name} seems to have a row for each individual, since {columns.dead} is never above 1. "
            f"Give {roles}. If it is a tally, add a column 'alive'."
        )
    repeated = np.zeros(len(animals), bool)
    repeated[checks.later] = checks.day[checks.later] == checks.day[checks.earlier]
    problem = "as in an earlier row, and no column tells the two apart. Add one that names the plate or the group."
    table.refuse_where(repeated, columns.day, problem)


def _dead_and_remaining(table: Table, columns: Columns, checks: Checks) -> tuple[np.ndarray, np.ndarray, str]:
    """Those found dead at each check, those still alive after it, and a note on how that is known."""
    dead = np.nan_to_num(checks.dead)
    if columns.alive is None:
        _require_no_running_total(table, columns, checks)
        return dead, np.zeros(len(dead)), "With no column of the living, none are taken to outlive the last check."
    table.refuse_where(np.isnan(checks.alive), columns.alive, "but the other checks have a number. Fill it in.")
    counted_after = f"{columns.alive} counts those left after each check."

    fall = np.zeros(len(dead))
    fall[checks.later] = checks.alive[checks.earlier] - checks.alive[checks.later] - checks.censored[checks.later]
    if columns.dead is None:
        table.refuse_where(fall < 0, columns.alive, "more than were left at the check before. Correct it.")
        return fall, checks.alive, counted_after

    after, before = lost_as_counted(checks, after=True), lost_as_counted(checks, after=False)
    left = checks.alive - dead - checks.censored
    if before.all() and np.all(left >= 0):
        return dead, left, f"{columns.alive} counts those alive before each check."
    if after.all():
        return dead, checks.alive, counted_after
    if np.allclose(dead[checks.later] - dead[checks.earlier], fall[checks.later]):
        dead[checks.later] = fall[checks.later]
        return dead, checks.alive, f"{columns.dead} is a running total, and {counted_after}"
    wrong = left < 0 if before.all() else np.zeros(len(dead), bool)
    wrong[checks.later] |= ~max(after, before, key=np.sum)
    table.refuse(
        table.cells.index[wrong.argmax()],
        f"{columns.alive} does not fall by the dead and the censored, whether it is counted before or after the check. "
        "Correct one of them.",
    )


def _require_no_running_total(table: Table, columns: Columns, checks: Checks) -> None:
    """Deaths at a check fall again as the animals run out, where their running total does not."""
    change = checks.dead[checks.later] - checks.dead[checks.earlier]
    least_rises = 5
    if np.sum(change > 0) >= least_rises and not np.any(change < 0):
        raise InputError(
            f"In {table.name}, {columns.dead} never falls, and so may be a running total. "
            "Add a column 'alive', which shows what it is."
        )

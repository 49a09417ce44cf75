"""The columns of times as numbers in one unit, counted from each row's birth."""

from collections.abc import Mapping

import numpy as np

from jfrail.data.records import dates
from jfrail.data.records.roles import DAYS_IN_A_UNIT, Clock
from jfrail.errors import InputError, argument, listing
from jfrail.tables.table import Table

_TIME_ROLES = ("time", "entry", "lower", "right_truncation")
_DEFAULT_UNIT = "years"


def read_times(table: Table, columns: Mapping[str, str], clock: Clock) -> dict[str, np.ndarray]:
    """The values of each role of times that has one of the `columns`, and of `birth`. A missing value is NaN."""
    roles = [role for role in (*_TIME_ROLES, "birth") if role in columns]
    kinds = {role: dates.kind_of(table, columns[role]) for role in roles}
    _require_matching_kinds(table, columns, kinds)

    date_columns = [columns[role] for role in roles if kinds[role] == "date"]
    days_of_dates = dates.dates_in_days(table, date_columns, clock.date_order)
    values = {}
    for role in roles:
        column = columns[role]
        if kinds[role] == "date":
            values[role] = days_of_dates[column]
        elif kinds[role] == "duration":
            values[role] = dates.durations_in_days(table, column)
        else:
            may_be_infinite = role == "right_truncation" or (role == "time" and "lower" in columns)
            values[role] = table.numbers(column, may_be_infinite)

    unit = clock.time_unit or _DEFAULT_UNIT
    for role in set(roles) - {"birth"}:
        # Beside a date of birth, a duration is an age already.
        if kinds[role] == kinds.get("birth"):
            values[role] = _since_birth(table, columns, role, values[role] - values["birth"])
        if kinds[role] != "number":
            values[role] = values[role] / DAYS_IN_A_UNIT[unit]
    for role in roles:
        if role != "birth":
            problem = "but a time is never negative. Correct it, or leave it empty."
            table.refuse_where(values[role] < 0, columns[role], problem)
    table.notes += _notes_on_unit(columns, kinds, clock)
    return values


def unit_of_times(table: Table, columns: Mapping[str, str], clock: Clock) -> str | None:
    """The unit of the times that `read_times` gives, unless all are plain numbers, whose unit no one has stated."""
    kinds = {dates.kind_of(table, columns[role]) for role in (*_TIME_ROLES, "birth") if role in columns}
    if kinds == {"number"}:
        return None
    return clock.time_unit or _DEFAULT_UNIT


def _require_matching_kinds(table: Table, columns: Mapping[str, str], kinds: dict[str, str]) -> None:
    """A column with no value in it is of every kind, and takes that of the births."""
    birth = kinds.get("birth")
    for role, kind in kinds.items():
        column = columns[role]
        if birth is None and kind == "date":
            raise InputError(
                f"{table.name}: {column} holds dates. Name the column that they count from with {argument('birth')}."
            )
        if birth is None or kind == birth or (birth, kind) == ("date", "duration"):
            continue
        if kind == "number" and np.isnan(table.numbers(column, allow_infinity=True)).all():
            kinds[role] = birth
            continue
        raise InputError(
            f"{table.name}: {columns['birth']} holds {birth}s, but {column} holds {kind}s, so one cannot be counted "
            "from the other. Write both in one way."
        )


def _since_birth(table: Table, columns: Mapping[str, str], role: str, age: np.ndarray) -> np.ndarray:
    if role == "entry":
        # Those born after a study began enter it at birth.
        return np.maximum(age, 0)
    problem = f"which lies before the row's {columns['birth']}. Correct one of them, or swap the columns."
    table.refuse_where(age < 0, columns[role], problem)
    return age


def _notes_on_unit(columns: Mapping[str, str], kinds: Mapping[str, str], clock: Clock) -> list[str]:
    since = f" since {columns['birth']}" if "birth" in columns else ""
    plain = [columns[role] for role, kind in kinds.items() if kind == "number"]
    if len(plain) == len(kinds):
        if clock.time_unit:
            return [
                "The times are plain numbers, so they keep their own unit, "
                f"and {argument('time_unit')} changes nothing."
            ]
        return [f"Times count{since}, in the unit of their own numbers."] if since else []
    unit = clock.time_unit or _DEFAULT_UNIT
    note = f"Times are in {unit}{since}."
    if plain:
        note += f" The plain numbers in {listing(plain)} were taken to be {unit} too."
    if clock.time_unit is None:
        note += f" Choose another unit with {argument('time_unit')}."
    return [note]

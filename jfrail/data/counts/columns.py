"""The roles that a column of counts can have, and how each is found by its header."""

from collections.abc import Mapping

import pandas as pd

from jfrail.errors import InputError, choices
from jfrail.tables.layout import header_key
from jfrail.tables.table import Table

# Each role, and the headers that are taken for it unless the user names another.
USUAL_HEADERS = {
    "age": {"age", "ages", "x", "day", "days", "age_group", "agegroup"},
    "width": {"width", "age_interval", "ageinterval"},
    "deaths": {"deaths", "death", "dx", "d", "died"},
    "exposure": {"exposure", "exposures", "ex", "e", "person_years", "personyears", "pyears"},
    "rate": {"rate", "rates", "mx", "death_rate", "death_rates"},
    "alive": {"alive", "survivors"},
}
MEASURES = ("deaths", "exposure", "rate", "alive")
# The column of a measure that neither a header nor a title names.
UNNAMED_MEASURE = "value"
USUAL_LABELS = ("year", "cohort", "sex")
SEXES = ("female", "male", "total")
# The words by which a header row is told from a title.
KNOWN_HEADERS = set(USUAL_LABELS).union(SEXES, *USUAL_HEADERS.values())


def label_columns(counts: pd.DataFrame) -> list[str]:
    """The columns of a tidy table that tell one schedule from another, such as `year` and `sex`."""
    return [column for column in counts if column not in ("age", "width", *MEASURES)]


def require_known_roles(named: Mapping[str, str]) -> None:
    for role in named:
        if role not in USUAL_HEADERS:
            raise InputError(f"'{role}' is no kind of column. {choices(role, USUAL_HEADERS)}")


def without_absent_measures(named: Mapping[str, str], table: Table) -> dict[str, str]:
    """The named columns that one of two tables must have. A measure may be in the other."""
    present = {header_key(column) for column in table.cells}
    return {role: name for role, name in named.items() if role not in MEASURES or header_key(name) in present}


def find_roles(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The column of each role that the table has: the one that the user `named`, or the one with a usual header."""
    roles = {}
    for role, usual_headers in USUAL_HEADERS.items():
        column = table.column(named[role]) if role in named else table.find(role, usual_headers, taken=named.values())
        if column:
            roles[role] = column
    return roles


def label_name(column: str) -> str:
    """The name, in the tidy table, of a column that has no role. It must not pass for one that has."""
    if header_key(column) in USUAL_LABELS:
        return header_key(column)
    if column in USUAL_HEADERS or column == UNNAMED_MEASURE:
        return f"{column}_"
    return column

"""The columns that say which cell a row is, where their headers do not: ages, years and sexes by their values."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jfrail.data.ages import is_no_age_group, parse_label
from jfrail.data.counts.headers import sex_of
from jfrail.errors import InputError, column_argument, listing, plural
from jfrail.tables.layout import TOTAL, folded, header_key
from jfrail.tables.table import Table

# As in "Single-Year Ages", "AgeGrp", "Age (years)" and "Age x".
_WORD_FOR_AGE = re.compile(r"(?:^|[^a-zà-ÿ])(?:ages?|agegrp|alter|altersjahre|âge|edad|età|ålder|alder|aldur)(?![a-z])")
_YEAR_OR_PERIOD = re.compile(r"(?:1[5-9]|2[01])\d\d(?:\.0|[-+]|-\d{4})?")
# Eurostat's open group, which starts wherever a country's single ages end.
_OPEN_FROM_ANY_AGE = "y_open"


def is_total(cell: object) -> bool:
    return TOTAL.fullmatch(str(cell).strip()) is not None


def _distinct(table: Table, column: str) -> list[str]:
    """What a column's cells say, but for the blank ones."""
    texts = (str(cell).strip() for cell in table.cells[column].dropna().unique())
    return [text for text in texts if text]


def find_age_columns(table: Table, taken: Collection[str]) -> list[str]:
    """The columns that hold ages without a usual header. If there are several, they agree, and the first is read."""
    free = [column for column in table.cells if column not in taken]
    by_header = [column for column in free if _WORD_FOR_AGE.search(folded(column)) and _holds_ages(table, column)]
    found = by_header or [column for column in table.unnamed if _holds_ages(table, column)]
    if len(found) > 1 and not by_header:
        found = [column for column in found if not _counts_rows(table, column)]
    if len(found) > 1 and not all(_same_ages(table, found[0], other) for other in found[1:]):
        raise InputError(
            f"{table.name}: {listing(found)} could each be the age. Name one with {column_argument('age')}."
        )
    return found


def _holds_ages(table: Table, column: str) -> bool:
    labels = [text for text in _distinct(table, column) if not is_no_age_group(text)]
    if all(_YEAR_OR_PERIOD.fullmatch(label) for label in labels):
        return False
    # A label that is no age is then refused with its line.
    return 2 * sum(parse_label(label) is not None for label in labels) > len(labels)


def _same_ages(table: Table, one: str, other: str) -> bool:
    pairs = table.cells[[one, other]].astype(str).drop_duplicates()
    groups = [(parse_label(first), parse_label(second)) for first, second in pairs.itertuples(index=False)]
    return all(first.start == second.start for first, second in groups if first and second)


def _counts_rows(table: Table, column: str, starts: Collection[int] = (0, 1)) -> bool:
    """Whether a column holds the row numbers of pandas, from 0, or of R, from 1."""
    numbers = table.parse(table.cells[column]).values
    return any(np.array_equal(numbers, start + np.arange(len(numbers))) for start in starts)


def require_more_than_row_numbers(table: Table, column: str, *, is_wide: bool) -> None:
    """Unnamed numbers 1, 2, 3 need not be ages. In a matrix of age by year, 0, 1, 2 are."""
    if column in table.unnamed and _counts_rows(table, column, starts=(1,) if is_wide else (0, 1)):
        raise InputError(
            f"{table.name} has no column of ages among {listing(table.cells)}. "
            f"Name it with {column_argument('age')}: '{column}' has no header, and may just number the rows."
        )


def drop_rows_of_no_age_group(table: Table, age_column: str) -> None:
    """Leave out rows whose age is a total or unknown, and rows with no age that say "total" in another cell."""
    ages = table.cells[age_column]
    if pd.api.types.is_numeric_dtype(ages):
        return
    labels = ages.unique()
    no_group = ages.isin([label for label in labels if is_no_age_group(str(label))])
    ageless_totals = []
    for line, *cells in table.cells[ages == ""].itertuples():
        if any(is_total(cell) for cell in cells):
            ageless_totals.append(line)
    no_group[ageless_totals] = True
    open_from_any_age = ages.isin([label for label in labels if header_key(label) == _OPEN_FROM_ANY_AGE])
    reasons = {
        "of totals or unknown age": no_group & ~open_from_any_age,
        "of an open age group whose first age is not stated": open_from_any_age,
    }
    for reason, rows in reasons.items():
        if rows.any():
            table.notes.append(f"{table.name}: left out {plural(rows.sum(), 'row')} {reason}.")
    dropped = no_group | open_from_any_age
    if dropped.all():
        raise InputError(f"{table.name} has only totals in its column {age_column}. Give a table by age.")
    if dropped.any():
        table.cells = table.cells[~dropped]


def fill_unnamed_labels_down(table: Table, age_column: str | None) -> None:
    """A table laid out for the eye writes an outer label once, in the first of its rows."""
    for column in table.unnamed:
        if column == age_column or column not in table.cells:
            continue
        blank = table.cells[column].astype(str).str.strip() == ""
        if blank.any() and not blank.iloc[0]:
            table.cells = table.cells.assign(**{column: table.cells[column].mask(blank).ffill()})
            table.notes.append(f"{table.name}: blank cells of {column} were read as the label above them.")


def unnamed_label(table: Table, column: str) -> str | None:
    """`year` or `sex` if an unnamed column holds these, None if it numbers the rows, and else the column's name."""
    texts = _distinct(table, column)
    if all(sex_of(text) for text in texts):
        return "sex"
    if all(_YEAR_OR_PERIOD.fullmatch(text) for text in texts):
        return "year"
    if len(texts) == len(table.cells) and all(text.removesuffix(".0").isdigit() for text in texts):
        return None
    return column


def with_usual_sexes(sexes: pd.Series) -> pd.Series:
    """`female`, `male` and `total` in place of other words for them."""
    usual = {word: sex_of(word) or word for word in sexes.dropna().unique()}
    return sexes.map(usual)

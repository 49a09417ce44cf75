"""Which records end in a death, from a column of codes."""

import difflib
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jfrail.data.covariates import TRUTH_WORDS
from jfrail.data.records.roles import Roles
from jfrail.errors import InputError, argument, choices, listing
from jfrail.tables.layout import folded, header_key
from jfrail.tables.table import Table

_TRUTH_CODES = TRUTH_WORDS | {"t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
_NO_CODE = -1
_MOST_CODES_SHOWN = 5
# Three letters in four.
_LIKENESS_OF_A_SLIP = 0.75
_NAME_OF_CENSORING = re.compile(r"cens|alive|living|surviv(?:ed|ing|or)|lost|withdr|removed|escaped")
_NAME_OF_DYING = re.compile(r"dead|death|died|event")


class Events(NamedTuple):
    """How each row ends.

    Attributes:
        died: 1 for a death, 0 for a censored row, and NaN where the code is missing.
        column: The column of the codes, if there is one.
        death_codes: What a death was read from, as in `status = 1, 2`.
        censoring_codes: The same for the censored.
        if_blank: The argument that would give blank cells a meaning.
    """

    died: np.ndarray
    column: str | None = None
    death_codes: str = ""
    censoring_codes: str = ""
    if_blank: str = ""


def column_of(text: str) -> str:
    """The column in `status=dead`."""
    return text.partition("=")[0].strip()


def read_events(table: Table, roles: Roles) -> Events:
    """Read the column that `event` or `censored` names. With neither, all rows are deaths."""
    if roles.event and roles.censored:
        raise InputError(
            f"{argument('event')} and {argument('censored')} say the same thing in two ways. Give one of them."
        )
    text = roles.event or roles.censored
    if text is None:
        # Intervals show by themselves which rows are censored.
        if roles.lower is None:
            table.notes.append(f"With no {argument('event')}, every row counts as a death.")
        return Events(np.ones(len(table.cells)))

    role = "event" if roles.event else "censored"
    has_values = "=" in text and not any(header_key(text) == header_key(column) for column in table.cells)
    column = table.column(column_of(text) if has_values else text)
    # Each distinct code is read once, and `positions` spreads the result over the rows.
    positions, distinct = pd.factorize(table.cells[column].array, use_na_sentinel=False)
    codes = pd.Series(distinct)
    if has_values:
        marked = _are_listed(table, column, codes, listed=text.partition("=")[2])
    else:
        marked = _are_true(table, column, codes, allow_r_codes=role == "event")
        _refuse_other_codes(table, column, codes, marked, positions, role)
        _warn_of_opposite_name(table, column, role)

    died = marked if roles.event else 1 - marked
    meaning = "censored" if roles.event else "a death"
    with_codes = argument(role, f"{column}={_written(codes[marked == 1], ',') or 1}")
    return Events(
        died=died[positions],
        column=column,
        death_codes=_in_words(column, codes[died == 1]),
        censoring_codes=_in_words(column, codes[died == 0]),
        if_blank=f"If a blank means {meaning}, give {with_codes}.",
    )


def _are_listed(table: Table, column: str, codes: pd.Series, listed: str) -> np.ndarray:
    """1 for the codes in a list such as `1,2`, and 0 for all others. A number matches however it is written."""
    words = codes.map(_text).map(folded)
    numbers = table.parse(codes).values
    # A code may itself hold a comma.
    values = [listed] if (words == folded(listed)).any() else listed.split(",")
    matches = [(words == folded(value)) | (numbers == pd.to_numeric(value, errors="coerce")) for value in values]
    absent = [value.strip() for value, match in zip(values, matches, strict=True) if not match.any()]
    if absent:
        problem = f"No row of {table.name} has {column} = {listing(absent)}. {choices(absent[0], sorted(set(words)))}"
        if len(absent) == len(values):
            raise InputError(problem)
        table.notes.append(f"Warning: n{problem[1:]}")
    are_listed = np.any(matches, axis=0)
    _warn_of_slips(table, column, values, others=words[~are_listed & np.isnan(numbers)])
    return are_listed.astype(float)


def _warn_of_slips(table: Table, column: str, listed: list[str], others: pd.Series) -> None:
    """All other codes mean the opposite, and so would a listed one that was mistyped."""
    for code in map(folded, listed):
        similar = difflib.get_close_matches(code, others.tolist(), n=1, cutoff=_LIKENESS_OF_A_SLIP)
        if similar and similar[0] not in (f"not {code}", f"un{code}"):
            table.notes.append(
                f"Warning: {column} = '{similar[0]}' was not read as '{code}'. If it means that, correct or list it."
            )


def _are_true(table: Table, column: str, codes: pd.Series, allow_r_codes: bool) -> np.ndarray:
    """1 or 0 for the codes of true and false, NaN for a missing one, and another number for the rest."""
    parsed = table.parse(codes)
    marked = parsed.values.copy()
    for index in np.flatnonzero(parsed.unreadable):
        marked[index] = _TRUTH_CODES.get(folded(codes[index]), _NO_CODE)
    if allow_r_codes and set(marked[~np.isnan(marked)]) in ({2}, {1, 2}) and not parsed.unreadable.any():
        table.notes.append(f"{table.name}: {column} is read as in R, with 1 for censored and 2 for an event.")
        marked -= 1
    return marked


def _refuse_other_codes(
    table: Table, column: str, codes: pd.Series, marked: np.ndarray, positions: np.ndarray, role: str
) -> None:
    unknown = ~(np.isin(marked, (0, 1)) | np.isnan(marked))
    if not unknown.any():
        return
    usual = "0/1, TRUE/FALSE, yes/no" + " or R's 1/2" * (role == "event")
    meaning = "deaths" if role == "event" else "the censored"
    example = argument(role, f"{column}=CODE,CODE")
    remedy = f"Use {usual}, or list the codes of {meaning} among {_written(codes)}, as in {example}."
    if np.nanmax(marked) > _MOST_CODES_SHOWN:
        remedy += f" If each row counts those found at one check, leave out {argument('time')} and {argument('event')}."
    table.refuse_where(unknown[positions], column, f"which is no event code. {remedy}")


def _warn_of_opposite_name(table: Table, column: str, role: str) -> None:
    name = folded(column)
    of_censoring = bool(_NAME_OF_CENSORING.search(name)) and not re.search(r"(?:un|not?[\W_]?)cens", name)
    of_dying = bool(_NAME_OF_DYING.search(name))
    if role == "event" and of_censoring and not of_dying:
        read_as, remedy = "a death", f"If it marks the censored, give {argument('censored', column)}"
    elif role == "censored" and of_dying and not of_censoring:
        read_as, remedy = "censored", f"If it marks deaths, give {argument('event', column)}"
    else:
        return
    table.notes.append(
        f"Warning: a true {column} was read as {read_as}, which its name speaks against. "
        f"{remedy} in place of {argument(role)}."
    )


def _text(code: object) -> str:
    if pd.isna(code):
        return ""
    if isinstance(code, float):
        return f"{code:g}"
    return str(code).strip()


def _written(codes: pd.Series, separator: str = ", ") -> str:
    texts = sorted({_text(code) or "blank" for code in codes})
    return listing(texts, _MOST_CODES_SHOWN).replace(", ", separator)


def _in_words(column: str, codes: pd.Series) -> str:
    return f"{column} = {_written(codes)}" if len(codes) else ""

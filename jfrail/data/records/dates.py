"""Dates and durations as numbers of days."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jfrail.errors import argument
from jfrail.tables.numerals import MISSING_WORDS
from jfrail.tables.table import Table

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_TIME_OF_DAY = r"(?:[ t](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?: ?(?P<half>[ap]m))?)?"
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME_OF_DAY}")
_YEAR_LAST = re.compile(rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)(?P=mark) ?(?P<year>\d{{4}}){_TIME_OF_DAY}")
# 5 Jan 2016, 05JAN2016, January 5, 2016
_MONTH_IN_WORDS = (
    re.compile(rf"(?P<day>\d\d?)[-. ]*(?P<month>[a-z]{{3,9}})[-., ]*(?P<year>\d{{4}}){_TIME_OF_DAY}"),
    re.compile(rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?),? (?P<year>\d{{4}}){_TIME_OF_DAY}"),
)
_SHORT_YEAR = re.compile(r"\d\d?([-/.])(?:\d\d?|[a-z]{3})\1\d\d")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# As pandas and R write them.
_DURATION = re.compile(r"-?\d+(?:\.\d+)? (?:days?|hours?)(?:,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?)?")
# The bounds of 20160105 and its like.
_COMPACT_DATES = (15000101, 22001231)
_CELLS_THAT_SHOW_THE_KIND = 50


class _Distinct(NamedTuple):
    """Each distinct cell of a column is read once, and `codes` spreads the result over the rows."""

    codes: np.ndarray
    texts: list[str]


def kind_of(table: Table, column: str) -> str:
    """`date`, `duration` or `number`, by what most of a column's first cells are."""
    cells = table.cells[column]
    # NumPy's kinds M and m are dates and durations.
    if cells.dtype.kind in "Mm":
        return "date" if cells.dtype.kind == "M" else "duration"
    if cells.dtype in (float, int) and not (cells.to_numpy() >= _COMPACT_DATES[0]).any():
        return "number"
    filled = (text for text in map(_text, cells) if text not in MISSING_WORDS)
    texts = list(itertools.islice(filled, _CELLS_THAT_SHOW_THE_KIND))
    for kind, recognises in (("date", _looks_like_a_date), ("duration", _DURATION.fullmatch)):
        if 2 * sum(bool(recognises(text)) for text in texts) > len(texts):
            return kind
    return "number"


def _text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return str(cell).strip().casefold()


def _looks_like_a_date(text: str) -> bool:
    if text.isdigit():
        return _COMPACT_DATES[0] <= int(text) <= _COMPACT_DATES[1] and _parsed(text, day_first=True) is not None
    return any(pattern.match(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR, *_MONTH_IN_WORDS))


def _distinct(table: Table, column: str) -> _Distinct:
    codes, cells = pd.factorize(table.cells[column], use_na_sentinel=False)
    return _Distinct(codes, [_text(cell) for cell in cells])


def durations_in_days(table: Table, column: str) -> np.ndarray:
    cells = table.cells[column]
    if cells.dtype.kind == "m":
        return (cells / _DAY).to_numpy(float, na_value=np.nan)
    codes, texts = _distinct(table, column)
    written = [text if _DURATION.fullmatch(text) else None for text in texts]
    days = np.asarray(pd.to_timedelta(written, errors="coerce") / _DAY, float)
    unread = np.isnan(days) & ~np.isin(texts, list(MISSING_WORDS))
    table.refuse_where(unread[codes], column, "which is no duration, as the rest of the column is. Correct it.")
    return days[codes]


def dates_in_days(table: Table, columns: Sequence[str], order: str | None) -> dict[str, np.ndarray]:
    """The days since 1970 in each of these columns. Together they show whether the day comes first, or `order` does."""
    written = {column: _distinct(table, column) for column in columns if table.cells[column].dtype.kind != "M"}
    day_first = order == "day-first" if order else _shows_day_first(table, written)
    days = {}
    for column in columns:
        if column in written:
            days[column] = _written_in_days(table, column, written[column], day_first)
        else:
            moments = pd.to_datetime(table.cells[column], utc=True).dt.tz_localize(None).dt.as_unit("s")
            days[column] = (moments.to_numpy() - np.datetime64(_EPOCH, "s")) / np.timedelta64(1, "D")
    return days


def _shows_day_first(table: Table, written: dict[str, _Distinct]) -> bool:
    """A number over 12 is no month, and dates with points start with the day. If nothing shows it, refuse."""
    examples: dict[bool | None, tuple[str, np.ndarray]] = {}
    for column, (codes, texts) in written.items():
        for index, text in enumerate(texts):
            date = _YEAR_LAST.fullmatch(text)
            if date and int(date["first"]) != int(date["next"]) and _order_shown(date) not in examples:
                examples[_order_shown(date)] = (column, codes == index)
    remedy = f"Give {argument('date_order', 'day-first')} or {argument('date_order', 'month-first')}."
    if True in examples and False in examples:
        column, rows = examples[False]
        table.refuse_where(rows, column, "with the month first, but other dates start with the day. Write all one way.")
    if list(examples) == [None]:
        column, rows = examples[None]
        table.refuse_where(rows, column, f"and no date shows whether the day or the month comes first. {remedy}")
    return True in examples


def _order_shown(date: re.Match[str]) -> bool | None:
    """Whether the day comes first, if this date shows it."""
    if int(date["next"]) > len(_MONTHS):
        return False
    if int(date["first"]) > len(_MONTHS) or date["mark"] == ".":
        return True
    return None


def _written_in_days(table: Table, column: str, distinct: _Distinct, day_first: bool) -> np.ndarray:
    codes, texts = distinct
    short_year = np.array([bool(_SHORT_YEAR.fullmatch(text)) for text in texts])
    table.refuse_where(short_year[codes], column, "whose century is unknown. Write years with four digits.")
    moments = [_parsed(text, day_first) for text in texts]
    days = np.array([np.nan if moment is None else (moment - _EPOCH) / _DAY for moment in moments])
    unread = np.isnan(days) & ~np.isin(texts, [*MISSING_WORDS, "nat"])
    table.refuse_where(unread[codes], column, "which is no date. Write it as 2016-01-31, or leave it empty.")
    return days[codes]


def _parsed(text: str, day_first: bool) -> datetime.datetime | None:
    """The moment that a text names, in UTC if it has a time zone."""
    try:
        moment = datetime.datetime.fromisoformat(text.upper())
    except ValueError:
        return _parsed_by_parts(text, day_first)
    return moment.astimezone(datetime.UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _parsed_by_parts(text: str, day_first: bool) -> datetime.datetime | None:
    matches = (pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, *_MONTH_IN_WORDS))
    parts = next((match.groupdict() for match in matches if match), None)
    if parts is None:
        return None
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"]) if day_first else (parts["next"], parts["first"])
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"][:3]) + 1
        return datetime.datetime(int(parts["year"]), month, int(parts["day"]), hour, minute, second)
    except ValueError:
        return None

"""Find the table in a file: its separator, its header, and where titles and footnotes stop."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError
from jfrail.tables.numerals import looks_numeric

TOTAL = re.compile(r"(grand |sub-?)?(totals?|tot|sum|all|all ages)\s*:?", re.IGNORECASE)

# Of separators that are equally convincing, the first is taken.
_SEPARATORS = ["\t", ";", ",", "|", " "]
_MOST_TITLE_ROWS = 100
_ROWS_COMPARED_WITH_HEADER = 3
_MOST_LINES_IN_A_ROW = 20
_FOOTNOTE_STARTS = ("source:", "note:", "notes:", "*", "#")
# The apostrophe that keeps a spreadsheet from taking a cell for a formula.
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@])")
_QUOTED_ROW_NUMBER = re.compile(r'"\d+"\s')

Row = list[Any]
# Rows, each with its line number. Plain pairs are quick to make by the million.
NumberedRows = list[tuple[int, Row]]


class Layout(NamedTuple):
    """A table's cells as they were written, indexed by line number, and the text above them."""

    cells: pd.DataFrame
    title: str
    notes: list[str]


class HeaderScore(NamedTuple):
    """How convincing a row is as the header. Scores compare field by field."""

    known_names: int
    heads_numbers: bool


class Header(NamedTuple):
    position: int
    score: HeaderScore


def folded(text: object) -> str:
    """Text as it is compared: in any case, however its accents were typed."""
    return unicodedata.normalize("NFKC", str(text)).strip().casefold()


def header_key(name: object) -> str:
    """A header as it is matched: in any case, with any spaces."""
    return re.sub(r"[\s_\-]+", "_", folded(name))


def choose_separator(lines: list[str], known: Collection[str]) -> str:
    """The separator that gives the most convincing header."""
    top = lines[: _MOST_TITLE_ROWS + 1]

    def score(separator: str) -> HeaderScore:
        try:
            rows = list(split_lines(top, separator, source=""))
        except InputError:
            return HeaderScore(known_names=-1, heads_numbers=False)
        return find_header(rows, known).score

    return max(_SEPARATORS, key=score)


def split_lines(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    """One row for each line, so that rows keep their line numbers.

    A row with quoted line breaks is followed by an empty row for each of them.
    """
    if separator == " ":
        lines = (line.strip(" \t").replace("\t", " ") for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    lines_done = 0
    try:
        for row in reader:
            lines_in_row = reader.line_num - lines_done
            if lines_in_row > _MOST_LINES_IN_A_ROW:
                raise csv.Error("a quote is never closed")
            yield row
            for _ in range(lines_in_row - 1):
                yield []
            lines_done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {lines_done + 1}: {error}. Check the quotes on that line.") from None


def add_header_for_row_names(rows: list[Row], lines: list[str]) -> None:
    """R's write.table starts each row with its quoted number, and leaves that column out of the header."""
    if not rows:
        return
    header = rows[0]
    for row, line in zip(rows[1:], lines[1:], strict=False):
        if not row:
            continue
        if len(row) != len(header) + 1 or not _QUOTED_ROW_NUMBER.match(line):
            return
    header.insert(0, "")


def _count_filled(row: Row) -> int:
    return len([cell for cell in row if str(cell).strip()])


def _has_number(row: Row) -> bool:
    return any(looks_numeric(cell) for cell in row)


def find_header(rows: list[Row], known: Collection[str]) -> Header:
    """The first row that has the most `known` names and numbers below it, or else the first that is not empty."""
    top = rows[: _MOST_TITLE_ROWS + 1]
    written = [position for position, row in enumerate(top) if _count_filled(row)]
    best = Header(position=min(written, default=0), score=HeaderScore(known_names=0, heads_numbers=False))
    for rank, position in enumerate(written):
        following = written[rank + 1 : rank + 1 + _ROWS_COMPARED_WITH_HEADER]
        score = _header_score(rows[position], [rows[below] for below in following], known)
        if score > best.score:
            best = Header(position, score)
    return best


def _header_score(row: Row, rows_below: list[Row], known: Collection[str]) -> HeaderScore:
    names = _count_filled(row)
    heads_numbers = any(_could_be_data(below, names) for below in rows_below)
    # A title may hold known words too, but it is one cell or the rows below do not match it.
    if names <= 1 or (rows_below and not heads_numbers):
        return HeaderScore(known_names=0, heads_numbers=heads_numbers)
    keys = {header_key(cell) for cell in row}
    return HeaderScore(known_names=len(keys.intersection(known)), heads_numbers=heads_numbers)


def _could_be_data(row: Row, names: int) -> bool:
    """Whether a row fits under a header of this many names. One more value is allowed, for the row's name."""
    return len(row) >= names and 1 < _count_filled(row) <= names + 1 and _has_number(row)


def lay_out(rows: list[Row], known: Collection[str], source: str, *, aligned: bool = True) -> Layout:
    """Cut the table out of `rows`. In rows split at spaces, which are not `aligned`, no cell may be absent."""
    header_at = find_header(rows, known).position
    header_line = header_at + 1
    numbered = enumerate(rows[header_at + 1 :], start=header_line + 1)
    # `any` is the quick test, and misses only a spreadsheet's row of zeros.
    body = [(line, row) for line, row in numbered if any(row) or _count_filled(row)]
    if not body:
        raise InputError(f"{source} holds no table. It needs a row of column names and rows of data.")
    header = [_header_text(cell) for cell in rows[header_at]]
    limits.require_within(len(header), limits.COLUMNS, f"columns in {source}", "Keep only those you need.")

    notes = _drop_footer(body, header, source)
    # Files that were joined end to end repeat their header.
    body = [(line, row) for line, row in body if row != rows[header_at]]
    _even_out(body, len(header), source, aligned=aligned)

    line_numbers = [line for line, _ in body]
    cells = pd.DataFrame([row for _, row in body], index=line_numbers, columns=header, dtype=object)
    cells = cells.loc[:, [name != "" for name in header]]
    return Layout(cells=_without_blank_rows(cells), title=_joined_text(rows[:header_at]), notes=notes)


def _header_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # A spreadsheet stores the header 1990 as 1990.0.
        cell = int(cell)
    return _FORMULA_GUARD.sub("", str(cell).strip())


def _joined_text(rows: list[Row]) -> str:
    texts: list[str] = []
    for row in rows:
        texts.extend(str(cell).strip() for cell in row)
    return " ".join(text for text in texts if text)


def _even_out(body: NumberedRows, width: int, source: str, *, aligned: bool) -> None:
    """Give each row `width` cells, in place, by adding or removing empty ones at its end."""
    for line, row in body:
        if len(row) == width:
            continue
        too_many = _count_filled(row[width:]) > 0
        too_few = len(row) < width and not aligned
        if too_many or too_few:
            raise InputError(
                f"{source}, line {line}: {len(row)} values under {width} column names. Give each column "
                "one value, and put quotes around values that hold the separator."
            )
        row[:] = row[:width] + [""] * (width - len(row))


def _without_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    blank = np.ones(len(cells), bool)
    for position in range(cells.shape[1]):
        # Only rows that are blank so far are looked at, which after one column are few.
        candidates = cells.iloc[:, position][blank]
        blank[blank] = (candidates.astype(str).str.strip() == "").to_numpy(bool)
    return cells[~blank]


def _drop_footer(body: NumberedRows, header: Row, source: str) -> list[str]:
    """Remove footnotes and a row of totals from the end of `body`, and return a note on each."""
    notes = []
    while len(body) > 1:
        line, row = body[-1]
        column = _first_filled_column(row)
        if column is not None:
            if _ends_in_total(body, column):
                notes.append(f"{source}, line {line}: left out as a total.")
            elif _ends_in_footnote(body, column, header):
                notes.append(f"{source}, line {line}: left out as a footnote.")
            else:
                break
        body.pop()
    return notes[::-1]


def _first_filled_column(row: Row) -> int | None:
    for column, cell in enumerate(row):
        if str(cell).strip():
            return column
    return None


def _ends_in_total(body: NumberedRows, column: int) -> bool:
    """Whether the last row alone has a word for a total in `column`. If others have it too, it labels a group."""
    _, last_row = body[-1]
    label = last_row[column]
    if not TOTAL.fullmatch(str(label).strip()):
        return False
    return not any(column < len(row) and row[column] == label for _, row in body[:-1])


def _ends_in_footnote(body: NumberedRows, column: int, header: Row) -> bool:
    """Whether the last row, whose text starts in `column`, is prose."""
    _, first_row = body[0]
    _, last_row = body[-1]
    text = str(last_row[column]).strip()
    if looks_numeric(text) or text[0].isdigit():
        return False
    if text.casefold().startswith(_FOOTNOTE_STARTS):
        return True
    if _count_filled(last_row) < _count_filled(header) and not _has_number(last_row):
        return True
    in_numeric_column = column < len(first_row) and looks_numeric(first_row[column])
    return in_numeric_column and len(last_row) != len(header)

"""Find the table in a file: its separator, its header, and where titles and footnotes stop."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from jfrail import limits
from jfrail.errors import InputError

_SEPARATORS = ["\t", ";", ",", "|", " "]
_HEADER_WITHIN = 100
_NUMERIC = re.compile(r"[-+]?[\d.,' \xa0\u202f]*\d[\d.,]*([eE][-+]?\d+)?")
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@])")
_ROW_NAME = re.compile(r'"\d+"\s')
TOTAL = re.compile(r"(grand |sub-?)?(totals?|tot|sum|all|all ages)\s*:?", re.IGNORECASE)

Row = list[Any]


class Layout(NamedTuple):
    """A table's cells as they were written, indexed by line number."""

    cells: pd.DataFrame
    title: str
    notes: list[str]


def folded(text: object) -> str:
    """Text as it is compared: in any case, however its accents were typed."""
    return unicodedata.normalize("NFKC", str(text)).strip().casefold()


def key(name: object) -> str:
    """A header as it is matched: in any case, with any spaces."""
    return re.sub(r"[\s_\-]+", "_", folded(name))


def is_numeric(cell: object) -> bool:
    return isinstance(cell, int | float) or bool(_NUMERIC.fullmatch(str(cell).strip()))


def choose_separator(lines: list[str], known: Collection[str]) -> str:
    head = lines[: _HEADER_WITHIN + 1]

    def score(separator: str) -> tuple[int, bool]:
        try:
            return find_header(list(split(head, separator, "")), known)[1]
        except InputError:
            return -1, False

    return max(_SEPARATORS, key=score)


def split(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    """One row for each line, so that rows keep their line numbers."""
    if separator == " ":
        lines = (line.strip(" \t").replace("\t", " ") for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    given = 0
    try:
        for row in reader:
            if reader.line_num > given + 20:
                raise csv.Error("a quote is never closed")
            yield row
            yield from ([] for _ in range(reader.line_num - given - 1))
            given = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {given + 1}: {error}. Check the quotes on that line.") from None


def head_row_names(rows: list[Row], lines: list[str]) -> None:
    """R's write.table starts each row with its quoted number, and gives that column no name."""
    body = ((row, line) for row, line in zip(rows[1:], lines[1:], strict=False) if row)
    if rows and all(len(row) == len(rows[0]) + 1 and _ROW_NAME.match(line) for row, line in body):
        rows[0].insert(0, "")


def _filled(row: Row) -> int:
    return sum(str(cell).strip() != "" for cell in row)


def find_header(rows: list[Row], known: Collection[str]) -> tuple[int, tuple[int, bool]]:
    """The row that has the most known names and numbers below it, and how convincing it is."""
    written = [(index, row) for index, row in enumerate(rows[: _HEADER_WITHIN + 1]) if _filled(row)]
    best, best_score = (written[0][0] if written else 0), (0, False)
    for position, (index, row) in enumerate(written):
        below = [other for _, other in written[position + 1 : position + 4]]
        fits = any(
            len(other) >= _filled(row) >= _filled(other) - 1 and _filled(other) > 1 and any(map(is_numeric, other))
            for other in below
        )
        names = len({key(cell) for cell in row} & set(known)) if _filled(row) > 1 else 0
        score = (names if fits or not below else 0, fits)
        if score > best_score:
            best, best_score = index, score
    return best, best_score


def lay_out(rows: list[Row], known: Collection[str], source: str, *, aligned: bool = True) -> Layout:
    """Cut the table out of `rows`. In rows split at spaces, which are not `aligned`, no cell may be absent."""
    at = find_header(rows, known)[0]
    body = [(line, row) for line, row in enumerate(rows[at + 1 :], at + 2) if any(row) or _filled(row)]
    if not body:
        raise InputError(f"{source} holds no table. It needs a row of column names and rows of data.")
    header = [_header_text(cell) for cell in rows[at]]
    limits.require_within(len(header), limits.COLUMNS, f"columns in {source}", "Keep only those you need.")
    title = " ".join(str(cell).strip() for row in rows[:at] for cell in row if str(cell).strip())
    notes = _drop_footer(body, header, source)
    body = [(line, row) for line, row in body if row != rows[at]]
    width = len(header)
    for line, row in body:
        if len(row) != width:
            if _filled(row[width:]) or (len(row) < width and not aligned):
                raise InputError(
                    f"{source}, line {line}: {len(row)} values under {width} column names. Give each column "
                    "one value, and put quotes around values that hold the separator."
                )
            row[:] = row[:width] + [""] * (width - len(row))
    cells = pd.DataFrame([row for _, row in body], index=[line for line, _ in body], columns=header, dtype=object)
    cells = cells.loc[:, [name != "" for name in header]]
    blank = pd.Series(True, cells.index)
    for position in range(cells.shape[1]):
        blank[blank] = cells.iloc[:, position][blank].astype(str).str.strip() == ""
    return Layout(cells[~blank], title, notes)


def _header_text(cell: object) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return _FORMULA_GUARD.sub("", str(int(cell) if whole else cell).strip())  # type: ignore[call-overload]


def _drop_footer(body: list[tuple[int, Row]], header: Row, source: str) -> list[str]:
    """Remove footnotes and a row of totals from the end."""
    notes = []
    while len(body) > 1:
        line, row = body[-1]
        column, first = next(((i, str(c).strip()) for i, c in enumerate(row) if str(c).strip()), (0, ""))
        usual = body[0][1][column] if column < len(body[0][1]) else ""
        worded = not is_numeric(first) and not first[:1].isdigit()
        footnote = worded and (
            (_filled(row) < _filled(header) and not any(map(is_numeric, row)))
            or (len(row) != len(header) and is_numeric(usual))
            or first.casefold().startswith(("source:", "note:", "notes:", "*", "#"))
        )
        total = TOTAL.fullmatch(first) and all(other[column : column + 1] != [row[column]] for _, other in body[:-1])
        if first and not footnote and not total:
            break
        if first:
            notes.append(f"{source}, line {line}: left out as {'a total' if total else 'a footnote'}.")
        body.pop()
    return notes[::-1]

"""The one reading layer: any file or DataFrame as a table whose errors name the file and the line."""

import dataclasses
import functools
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, choices, listing
from jfrail.tables import layout, source
from jfrail.tables.layout import key

_FRAME = "The DataFrame"
_MISSING = {"", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_GROUPING = r"(?<=\d)[ '\xa0\u202f\u2009\u2019](?=\d{3}(?:\D|$))"


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What a file cannot always say of itself. `columns` maps roles, such as `deaths`, to headers."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not '{self.decimal}'.")


@dataclasses.dataclass
class Table:
    """Cells as they were written. The index is the line number, or a DataFrame's row position."""

    cells: pd.DataFrame
    name: str
    dialect: Dialect
    title: str = ""
    notes: list[str] = dataclasses.field(default_factory=list)
    row_word: str = "line"
    separator: str | None = None
    whole: "Table | None" = None

    @property
    def heading(self) -> str:
        return self.title or ("" if self.name == _FRAME else Path(self.name).name)

    def refuse(self, row: object, problem: str) -> NoReturn:
        raise InputError(f"{self.name}, {self.row_word} {row}: {problem}")

    def refuse_where(self, bad: Any, column: str, problem: str) -> None:
        """Refuse the first row that is `bad`, quoting its cell in `column`."""
        rows = np.flatnonzero(bad)
        if rows.size:
            more = f" ({rows.size - 1:,} more like it.)" if rows.size > 1 else ""
            cell = str(self.cells[column].iloc[rows[0]]).strip()[:60]
            self.refuse(self.cells.index[rows[0]], f"{column} is '{cell}', {problem}{more}")

    def column(self, name: str) -> str:
        """The header that is `name`, in any case."""
        return match_column(name, self.cells.columns, self.name)

    def find(self, role: str, names: Collection[str]) -> str | None:
        """The column for a role: the one the user named, or the only one with a usual name."""
        if role in self.dialect.columns:
            return self.column(self.dialect.columns[role])
        taken = {key(name) for name in self.dialect.columns.values()}
        found = [column for column in self.cells if key(column) in names and key(column) not in taken]
        found = [column for column in found if key(column) == role] or found
        if len(found) > 1:
            raise InputError(f"{self.name}: {listing(found)} could each be the {role}. Name one with --{role}-column.")
        return found[0] if found else None

    def subset(self, rows: np.ndarray) -> "Table":
        """Some of the rows. The decimal mark is still that of the whole table."""
        return dataclasses.replace(self, cells=self.cells[rows], whole=self.whole or self)

    def numbers(self, column: str, endless: bool = False) -> np.ndarray:
        """A column as floats, with NaN where a value is missing. If `endless`, it may hold `Inf`."""
        values, bad = self.parse(self.cells[column])
        if endless and bad.any():
            infinite = self.cells[column].map(str).str.strip().str.casefold().isin(["inf", "infinity"]).to_numpy()
            values, bad = np.where(infinite, np.inf, values), bad & ~infinite
        self.refuse_where(bad, column, "which is no finite number. Correct it, or leave the cell empty.")
        return values

    def parse(self, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """The numbers in some cells, and which cells hold something else."""
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
            return values, np.isinf(values)
        if pd.api.types.infer_dtype(cells) not in ("string", "empty"):
            # A spreadsheet's own numbers have no decimal mark to interpret.
            stored = np.array([isinstance(cell, int | float | np.number) for cell in cells], bool)
            values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
            values[stored], bad[stored] = self.parse(cells[stored].astype(float))
            values[~stored], bad[~stored] = self.parse(cells[~stored].astype(object).fillna("").map(str))
            return values, bad
        text = _trimmed(cells)
        missing = text.str.lower().isin(_MISSING).to_numpy()
        text = text.str.replace("\u2212", "-")
        if not text.str.fullmatch(r"[-+\d.eE]*").all():
            text = text.str.replace(_GROUPING, "", regex=True)
        if text[~missing].str.contains(r"\d[.,]\d{3}(?:\D|$)|,", regex=True).any():
            mark = self._decimal_mark
            grouped = text.str.fullmatch(_grouped(mark))
            text = text.mask(grouped, text.str.replace("," if mark == "." else ".", ""))
            if mark == ",":
                text = text.str.replace(".", "?").str.replace(",", ".")
        valid = text.str.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?").to_numpy(bool)
        values = np.full(len(text), np.nan)
        values[valid] = text[valid].to_numpy(object).astype(float)
        return values, ~missing & ~np.isfinite(values)

    @functools.cached_property
    def _decimal_mark(self) -> str:
        """The mark that some value in the table can only be read with."""
        if self.dialect.decimal:
            return self.dialect.decimal
        if self.whole:
            return self.whole._decimal_mark
        proofs: dict[str, tuple[object, str]] = {}
        doubts = []
        for position in range(self.cells.shape[1]):
            cells = self.cells.iloc[:, position]
            if pd.api.types.infer_dtype(cells) != "string":
                cells = cells[[isinstance(cell, str) for cell in cells]]
            text = _trimmed(cells)
            text = text[text.str.contains(r"[.,]\d", regex=True)]
            if not text.str.fullmatch(r"[-+\d.,eE]*").all():
                text = text.str.replace(_GROUPING, "", regex=True)
            reads = {
                mark: text.str.fullmatch(rf"[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?") | text.str.fullmatch(_grouped(mark))
                for mark in ".,"
            }
            for mark, other in (".,", ",."):
                for row, cell in text[reads[mark] & ~reads[other]].head(1).items():
                    proofs.setdefault(mark, (row, cell))
            doubts += list(text[reads["."] & reads[","]].head(1).items())
        remedy = "Give the decimal mark with --decimal . or --decimal ,"
        if len(proofs) == 2:
            self.refuse(proofs[","][0], f"'{proofs[','][1]}' and '{proofs['.'][1]}' use different marks. {remedy}")
        for row, cell in [] if proofs else doubts:
            if "," in cell or self.separator in (";", "\t"):
                self.refuse(row, f"the mark in '{cell}' may separate decimals or thousands. {remedy}")
        return next(iter(proofs), ".")

    def labels(self, column: str, strict: bool = False) -> pd.Series:
        """A column that groups rows: numbers if all are numbers, else text with one spelling per word.

        If `strict`, NA and its like are missing even among words.
        """
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            return whole_if_possible(cells)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        distinct = pd.Series(distinct, dtype=object)
        text = _trimmed(distinct.fillna("").map(str))
        # "NA" is Namibia and "none" a treatment, so among words only an empty cell is sure to be missing.
        wordy = ~text.str.lower().isin(_MISSING) & ~text.map(layout.is_numeric).astype(bool)
        values, bad = (None, wordy) if wordy.any() else self.parse(distinct)
        if values is not None and not bad.any() and np.nanmax(np.abs(values), initial=0) < 2**53:
            return whole_if_possible(pd.Series(values[codes], cells.index))
        spelling = text.groupby(text.map(layout.folded)).transform("first")
        spelling = spelling.mask(text.str.lower().isin(_MISSING - {"none"}) if strict else text == "")
        return pd.Series(pd.Series(spelling.to_numpy(object, na_value=np.nan)).array.take(codes), cells.index)


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def _trimmed(cells: pd.Series) -> pd.Series:
    return cells.astype("string").fillna("").str.strip(" \t\xa0\u202f\u200b")


def _grouped(mark: str) -> str:
    other = "," if mark == "." else r"\."
    return rf"[-+]?[1-9]\d{{0,2}}({other}\d{{3}})+({re.escape(mark)}\d*)?"


def whole_if_possible(values: pd.Series) -> pd.Series:
    if values.dtype.kind != "f":
        return values
    plain = values.to_numpy(float, na_value=np.nan)
    return values.astype("int64") if np.all((plain == np.round(plain)) & (np.abs(plain) < 2**53)) else values


def match_column(name: str, columns: Iterable[str], owner: str) -> str:
    columns = list(columns)
    found = [column for column in columns if column == name] or [c for c in columns if key(c) == key(name)]
    if not found:
        raise InputError(f"{owner} has no column '{name}'. {choices(name, columns)}")
    if len(found) > 1:
        raise InputError(f"{owner} has {len(found)} columns named '{name}'. Rename all but one.")
    return found[0]


def read_table(origin: Source, known: Collection[str], dialect: Dialect | None = None) -> Table:
    """Read a table. Its header is the row that holds the most `known` names."""
    if isinstance(origin, Table):
        return dataclasses.replace(origin, notes=list(origin.notes))
    dialect = dialect or Dialect()
    known = {key(name) for name in (*known, *dialect.columns.values())}
    if isinstance(origin, pd.DataFrame):
        table = _from_frame(origin, _FRAME, dialect)
    elif isinstance(origin, str | os.PathLike):
        table = _from_file(Path(origin), known, dialect)
    else:
        raise InputError(f"Data is a path or a pandas DataFrame, not {type(origin).__name__}.")
    limits.require_within(len(table.cells), limits.ROWS, f"rows in {table.name}", "Split the table.")
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows of data.")
    if not table.cells.columns.is_unique:
        # Looking a repeated header up refuses it by name.
        for name in table.cells.columns:
            table.column(name)
    return table


def _from_frame(frame: pd.DataFrame, name: str, dialect: Dialect) -> Table:
    named_index = [level for level in frame.index.names if level is not None and level not in frame.columns]
    cells = (frame.reset_index(named_index) if named_index else frame).copy(deep=False)
    cells.index, cells.columns = pd.RangeIndex(len(cells)), [str(column).strip() for column in cells.columns]
    notes = list(frame.attrs.get("notes", []))
    title = frame.attrs.get("title", "")
    cells.attrs = {}
    return Table(cells, frame.attrs.get("source", name), dialect, title, notes, "row")


def _from_file(path: Path, known: Collection[str], dialect: Dialect) -> Table:
    content, name = source.read_bytes(path), str(path)
    if source.is_parquet(content):
        return _from_frame(source.parquet_frame(path, content), name, dialect)
    if source.is_workbook(content):
        rows = _chosen_sheet(source.workbook_sheets(path, content), known, name, dialect.sheet)
        if any(len(row) > 1 for row in rows):
            cells, title, notes = layout.lay_out(rows, known, name)
            return Table(cells, name, dialect, title, notes, "row")
        lines, notes = [str(row[0]) if row else "" for row in rows], []
    else:
        text, notes = source.decode(path, content, dialect.encoding)
        limits.require_within(text.count("\n") - 1, limits.ROWS, f"rows in {name}", "Split the file.")
        lines = text.split("\n")
    separator = layout.choose_separator(lines, known)
    rows = list(layout.split(lines, separator, name))
    layout.head_row_names(rows, lines)
    cells, title, more = layout.lay_out(rows, known, name, aligned=separator != " ")
    return Table(cells, name, dialect, title, notes + more, separator=separator)


def _chosen_sheet(
    sheets: dict[str, list[layout.Row]], known: Collection[str], name: str, wanted: str | None
) -> list[layout.Row]:
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"{name} has no sheet '{wanted}' with data. {choices(wanted, sheets)}")
        return sheets[wanted]
    tables = [sheet for sheet, rows in sheets.items() if layout.find_header(rows, known)[1][0]]
    if len(tables) > 1:
        raise InputError(f"{name} has tables on the sheets {listing(tables)}. Name one with --sheet.")
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])

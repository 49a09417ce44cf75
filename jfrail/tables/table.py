"""The one reading layer: any file or DataFrame as a table whose errors name the file and the line."""

import contextlib
import dataclasses
import datetime
import functools
import gc
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, argument, choices, column_argument, listing
from jfrail.tables import cutting, eurostat, headers, layout, numerals, signs, source, stacked
from jfrail.tables.formats import archives, datasets, kinds, r_files, workbooks
from jfrail.tables.formats.kinds import Format
from jfrail.tables.layout import header_key
from jfrail.tables.numerals import MISSING_WORDS, Parsed
from jfrail.tables.runs import runs_of

_NAME_OF_A_FRAME = "The DataFrame"
_MOST_QUOTED_CHARACTERS = 60
# Below this, a float holds every whole number exactly.
_EXACT_INTEGERS = 2**53
_ALSO_LABELS = {"none", "null"}


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What a file cannot always say of itself.

    The values of `columns` are headers that the user named. They help to find the header row.
    `member` chooses among the files of a zip archive, or the tables of an R file.
    """

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    member: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not '{self.decimal}'.")


@dataclasses.dataclass
class Table:
    """Cells as they were written, which are read column by column as numbers or labels.

    Attributes:
        cells: Indexed by line number, or by a DataFrame's row position.
        name: What messages call the table, usually its path.
        dialect: What the user said of the file.
        title: The text above the header.
        notes: What the user should know of how the table was read.
        row_word: What messages call a row: "line" or "row".
        separator: That of a text file.
        whole: The table of which this one is a subset.
        unnamed: The columns that have no name in the file, and are called `column 1` and so on by their position.
        header_parts: For each column that several rows of the header name, what each row says, top first.
        publisher: The office whose signs the cells use, where the file shows it.
        encoding_is_guessed: Whether the file is neither Unicode nor in an encoding that the user gave.
    """

    cells: pd.DataFrame
    name: str
    dialect: Dialect
    title: str = ""
    notes: list[str] = dataclasses.field(default_factory=list)
    row_word: str = "line"
    separator: str | None = None
    whole: "Table | None" = None
    unnamed: tuple[str, ...] = ()
    header_parts: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    publisher: str | None = None
    encoding_is_guessed: bool = False

    @property
    def heading(self) -> str:
        """The title, or else the name of the file."""
        if self.title:
            return self.title
        if self.name == _NAME_OF_A_FRAME:
            return ""
        return Path(self.name).name

    def refuse(self, row: object, problem: str) -> NoReturn:
        """Raise an error that names the table and the row."""
        raise InputError(f"{self.name}, {self.row_word} {row}: {problem}")

    def note(self, text: str) -> None:
        """Tell the user something about this table, once."""
        note = f"{self.name}: {text}"
        if note not in self.notes:
            self.notes.append(note)

    def refuse_where(self, bad: Any, column: str, problem: str) -> None:
        """Refuse the first row that is `bad`, quoting its cell in `column`."""
        positions = np.flatnonzero(bad)
        if positions.size == 0:
            return
        first = positions[0]
        cell = str(self.cells[column].iloc[first]).strip()
        message = f"{column} is '{cell[:_MOST_QUOTED_CHARACTERS]}', {problem}"
        if positions.size > 1:
            message += f" ({positions.size - 1:,} more like it.)"
        self.refuse(self.cells.index[first], message)

    def column(self, name: str) -> str:
        """The header that is `name`, in any case."""
        return match_column(name, self.cells.columns, self.name)

    def find(self, role: str, usual_headers: Collection[str], *, taken: Collection[str] = ()) -> str | None:
        """The only column whose header is the `role`, or else one of its `usual_headers`, if there is any.

        Headers that are `taken` for another role are passed over.
        """
        taken_keys = {header_key(header) for header in taken}
        free = [column for column in self.cells if header_key(column) not in taken_keys]
        usual = [column for column in free if header_key(column) in usual_headers]
        found = [column for column in usual if header_key(column) == role] or usual
        if len(found) > 1:
            raise InputError(
                f"{self.name}: {listing(found)} could each be the {role}. Name one with {column_argument(role)}."
            )
        return found[0] if found else None

    def subset(self, rows: np.ndarray) -> "Table":
        """Some of the rows. The decimal mark is still that of the whole table."""
        return dataclasses.replace(self, cells=self.cells[rows], whole=self.whole or self)

    def numbers(self, column: str, allow_infinity: bool = False) -> np.ndarray:
        """A column as floats, with NaN where a value is missing.

        The signs of statistics offices are read, with notes. Anything else is refused.
        """
        cells = self.cells[column]
        values, unreadable = self.parse(cells)
        if not unreadable.any():
            return values
        if isinstance(cells[unreadable].iloc[0], datetime.date | datetime.time | datetime.timedelta):
            self.refuse_where(unreadable, column, "a date or a duration, where a number is needed. Convert the column.")
        values, unreadable = self._with_signs_read(cells, Parsed(values, unreadable))
        if allow_infinity and unreadable.any():
            words = cells.map(str).str.strip().str.casefold()
            infinite = words.isin(["inf", "infinity"]).to_numpy()
            values = np.where(infinite, np.inf, values)
            unreadable = unreadable & ~infinite
        self.refuse_where(unreadable, column, "which is no finite number. Correct it, or leave the cell empty.")
        return values

    def _with_signs_read(self, cells: pd.Series, parsed: Parsed) -> Parsed:
        """Read the cells that are no plain numbers again, as signs such as `Suppressed` or `1196 b`."""
        text = numerals.trimmed(cells[parsed.unreadable].astype(object).map(str))
        readings = {cell: signs.read_sign(cell, self.publisher) or signs.Reading(cell) for cell in text.unique()}
        for note in dict.fromkeys(note for reading in readings.values() for note in reading.notes):
            self.note(note)
        numbers = text.map({cell: reading.number for cell, reading in readings.items()})
        values = parsed.values.copy()
        unreadable = parsed.unreadable.copy()
        values[parsed.unreadable], unreadable[parsed.unreadable] = self.parse(numbers)
        return Parsed(values, unreadable)

    def parse(self, cells: pd.Series) -> Parsed:
        """The numbers in some of this table's cells, and which cells hold something else."""
        return numerals.parse_numbers(cells, lambda: self.decimal_mark)

    @functools.cached_property
    def decimal_mark(self) -> str:
        """The mark that the user gave, or that some value in the table can only be read with."""
        if self.dialect.decimal:
            return self.dialect.decimal
        if self.whole:
            return self.whole.decimal_mark
        # Eurostat writes tabs with decimal points.
        goes_with_commas = self.separator == ";" or (self.separator == "\t" and self.publisher != signs.EUROSTAT)
        if not goes_with_commas and not numerals.may_have_decimal_commas(self.cells):
            return "."
        proofs, doubts = numerals.mark_evidence(self.cells)
        remedy = f"Give the decimal mark with {argument('decimal', '.')} or {argument('decimal', ',')}"
        if "," in proofs and "." in proofs:
            self.refuse(proofs[","].row, f"'{proofs[','].text}' and '{proofs['.'].text}' use different marks. {remedy}")
        if proofs:
            return next(iter(proofs))
        # 1.234 is taken as it stands, unless the separator is one that goes with decimal commas.
        for doubt in doubts:
            if "," in doubt.text or goes_with_commas:
                self.refuse(doubt.row, f"the mark in '{doubt.text}' may separate decimals or thousands. {remedy}")
        return "."

    def labels(self, column: str, strict: bool = False, lower_case: bool = False, quantity: bool = False) -> pd.Series:
        """A column that groups rows: numbers if all are numbers, else text with one spelling per word.

        "NA" is Namibia, so among words only an empty cell is missing. If `strict`, NA and its like are missing there
        too, but not the treatment "none" or the genotype "null".

        Labels such as 1.1 and 1.10 stay text, and so stay apart, unless the column may be a `quantity`.
        """
        cells = self.cells[column]
        if pd.api.types.is_numeric_dtype(cells):
            return whole_if_possible(cells)
        # Each distinct label is read once, and `codes` spreads the result over the rows.
        runs = runs_of(cells)
        codes, distinct = pd.factorize(cells.iloc[runs.first], use_na_sentinel=False)
        codes = runs.spread(codes)
        distinct = pd.Series(distinct, dtype=object)
        text = numerals.trimmed(distinct.fillna("").map(str))
        numbers = self._labels_as_numbers(distinct, text)
        if numbers is not None:
            twins = _spellings_of_one_number(text, numbers)
            if twins and quantity:
                self.note(f"'{twins[0]}' and '{twins[1]}' are one number in {column}, and two labels in C({column}).")
            if quantity or not twins:
                return whole_if_possible(pd.Series(numbers[codes], cells.index))
            self.note(f"'{twins[0]}' and '{twins[1]}' in {column} are read as different labels.")
            text = text.mask(np.isnan(numbers), "")
        if strict and (text == "NULL").any():
            self.note(f"NULL in {column} is read as a label. If it marks a missing value, leave those cells empty.")
        words = _labels_as_words(text, strict)
        if self.encoding_is_guessed:
            self._warn_of_split_labels(column, words)
        if lower_case and words.notna().any():
            words = words.str.lower()
        return pd.Series(words.array.take(codes), cells.index)

    def _warn_of_split_labels(self, column: str, words: pd.Series) -> None:
        twins = source.alike_but_for_encoding(words.dropna().unique())
        if not twins:
            return
        warning = (
            f"Warning: '{twins[0]}' and '{twins[1]}' in {column} of {self.name} are read as different labels, "
            "but may be one with a stray byte. If so, correct it, and save the file as UTF-8."
        )
        if warning not in self.notes:
            self.notes.append(warning)

    def _labels_as_numbers(self, distinct: pd.Series, text: pd.Series) -> np.ndarray | None:
        """None if a label is a word, or an identifier too long for a float to keep apart from others."""
        missing = text.str.lower().isin(MISSING_WORDS)
        numeric = text.map(numerals.looks_numeric).astype(bool)
        if not (missing | numeric).all():
            return None
        values, unreadable = self.parse(distinct)
        if unreadable.any() or np.nanmax(np.abs(values), initial=0) >= _EXACT_INTEGERS:
            return None
        return values


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def _spellings_of_one_number(text: pd.Series, numbers: np.ndarray) -> list[str]:
    """Different labels that are one number, if there are any. Programs write 1990 as 1990.0, which is no difference."""
    repeated = pd.Series(numbers).duplicated(keep=False).to_numpy() & ~np.isnan(numbers)
    if not repeated.any():
        return []
    spelled = pd.DataFrame({"number": numbers, "text": text, "key": text.str.replace(r"[.,]0$", "", regex=True)})
    spelled = spelled[repeated].drop_duplicates("key")
    twins = spelled[spelled.duplicated("number", keep=False)].sort_values("number", kind="stable")
    return twins["text"].head(2).tolist()


def _labels_as_words(text: pd.Series, strict: bool) -> pd.Series:
    """Each word in the spelling that comes first, and NaN for a missing one."""
    spelling = text.groupby(text.map(layout.folded)).transform("first")
    missing = text.str.lower().isin(MISSING_WORDS - _ALSO_LABELS) if strict else text == ""
    return pd.Series(spelling.mask(missing).to_numpy(object, na_value=np.nan))


def whole_if_possible(values: pd.Series) -> pd.Series:
    """Floats as integers if all of them are whole, so that a year prints as 1990."""
    if values.dtype.kind != "f":
        return values
    floats = values.to_numpy(float, na_value=np.nan)
    whole = (floats == np.round(floats)) & (np.abs(floats) < _EXACT_INTEGERS)
    return values.astype("int64") if whole.all() else values


def match_column(name: str, columns: Iterable[str], owner: str) -> str:
    """The one column that is `name` exactly, or else in any case. Messages call the table `owner`."""
    columns = list(columns)
    found = [column for column in columns if column == name]
    if not found:
        found = [column for column in columns if header_key(column) == header_key(name)]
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
    known_keys = {header_key(name) for name in [*known, *dialect.columns.values()]}
    if isinstance(origin, pd.DataFrame):
        table = _from_frame(origin, _NAME_OF_A_FRAME, dialect)
    elif isinstance(origin, str | os.PathLike):
        table = _from_file(Path(origin), known_keys, dialect)
    else:
        raise InputError(f"Data is a path or a pandas DataFrame, not {type(origin).__name__}.")
    limits.require_within(len(table.cells), limits.ROWS, f"rows in {table.name}", "Split the table.")
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows of data.")
    packed = eurostat.packed_column(table.cells)
    if packed is not None:
        table.cells = eurostat.unpack(table.cells, packed, table.name, table.row_word)
        table.publisher = signs.EUROSTAT
    _require_distinct_headers(table)
    return table


def _require_distinct_headers(table: Table) -> None:
    names = table.cells.columns
    if not names.is_unique:
        repeated = names[names.duplicated(keep=False)][0]
        count = list(names).count(repeated)
        raise InputError(f"{table.name} has {count} columns named '{repeated}'. Rename all but one.")


def _from_frame(frame: pd.DataFrame, name: str, dialect: Dialect) -> Table:
    """Named levels of the index become columns. A frame that was read before keeps its source, title and notes."""
    named_levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    cells = frame.reset_index(named_levels) if named_levels else frame
    cells = cells.copy(deep=False)
    cells.index = pd.RangeIndex(len(cells))
    parts = [_parts_of(column) for column in cells.columns]
    names = [" ".join(words) or cutting.unnamed_column(position) for position, words in enumerate(parts)]
    cells.columns = names
    cells.attrs = {}
    return Table(
        cells=cells,
        name=frame.attrs.get("source", name),
        dialect=dialect,
        title=frame.attrs.get("title", ""),
        notes=list(frame.attrs.get("notes", [])),
        row_word="row",
        unnamed=tuple(name for name, words in zip(names, parts, strict=True) if not words),
        header_parts=cutting.of_several_parts(dict(zip(names, parts, strict=True))),
    )


def _parts_of(column: object) -> tuple[str, ...]:
    """The levels of a DataFrame's column that say something. Reading a blank one, pandas writes "Unnamed: ..."."""
    if not isinstance(column, tuple):
        return tuple(filter(None, [str(column).strip()]))
    levels = [stacked.header_text(level) for level in column if not pd.isna(level)]
    return tuple(level for level in levels if level and not level.startswith("Unnamed: "))


def _from_file(path: Path, known: Collection[str], dialect: Dialect) -> Table:
    file, member_in_path = archives.split_path(path)
    name, content, member = archives.open_file(file, dialect.member, within=member_in_path)
    kind = kinds.identify(name, content)
    if kind is Format.R:
        name, frame = r_files.read_r(name, content, member, dialect.encoding)
        return _from_frame(frame, name, dialect)
    if member_in_path and name == str(file):
        raise InputError(f"Cannot read {path}: {file} is no folder or archive. Check the path.")
    if kind is Format.TEXT:
        return _from_text(content, known, name, dialect)
    if kind is Format.WORKBOOK:
        return _from_sheet(workbooks.read_sheet(name, content, known, dialect.sheet), known, name, dialect)
    if kind is Format.PARQUET:
        return _from_frame(datasets.read_parquet(name, content), name, dialect)
    return _from_frame(datasets.read_dataset(name, content, kind, dialect.encoding), name, dialect)


def _from_text(content: bytes, known: Collection[str], name: str, dialect: Dialect) -> Table:
    text, encoding_notes = source.decode(name, content, dialect.encoding)
    kinds.require_plain_text(name, text)
    limits.require_within(text.count("\n") - 1, limits.ROWS, f"rows in {name}", "Split the file.")
    table = _from_lines(text.split("\n"), known, name, dialect)
    table.notes = encoding_notes + table.notes
    table.encoding_is_guessed = bool(encoding_notes)
    return table


def _from_sheet(rows: list[layout.Row], known: Collection[str], name: str, dialect: Dialect) -> Table:
    if all(len(row) <= 1 for row in rows):
        # A text file was pasted into the first column.
        lines = [str(row[0]) if row else "" for row in rows]
        return _from_lines(lines, known, name, dialect)
    found = cutting.cut_table(rows, known, name, "row")
    return Table(name=name, dialect=dialect, row_word="row", **found._asdict())


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Each row is a new list, and so many would make Python search all its objects for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def _from_lines(lines: list[str], known: Collection[str], name: str, dialect: Dialect) -> Table:
    separator = headers.choose_separator(lines, known)
    rows = list(layout.split_lines(lines, separator, name))
    headers.add_header_for_row_names(rows, lines)
    found = cutting.cut_table(rows, known, name, "line", aligned=separator != " ")
    return Table(name=name, dialect=dialect, separator=separator, **found._asdict())

"""From a path to text or spreadsheet rows: compression, encodings and file kinds."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jfrail import limits
from jfrail.errors import InputError

# The bytes that each kind of file starts with.
_GZIP_START = b"\x1f\x8b"
_XLSX_START = b"PK\x03\x04"
_XLS_START = b"\xd0\xcf\x11\xe0"
_PARQUET_START = b"PAR1"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTES_SAMPLED = 2000
# A file is damaged UTF-8, and no code page, if it has more valid non-ASCII characters than this for each bad byte.
_VALID_PER_BAD_BYTE = 3
# Padding, and the end-of-file character of DOS.
_TRAILING_FILLER = "\0\x1a"
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


class Decoded(NamedTuple):
    """A file's text, and a note if its encoding was a guess."""

    text: str
    notes: list[str]


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is gzip."""
    # One byte beyond the limit shows that a file is too large, without unpacking all of it.
    most_bytes = limits.FILE_BYTES + 1
    try:
        with path.open("rb") as file:
            if file.peek(len(_GZIP_START)).startswith(_GZIP_START):
                content = gzip.GzipFile(fileobj=file).read(most_bytes)
            else:
                content = file.read(most_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Download or compress it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    _require_small(path, len(content))
    return content


def _require_small(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > limits.FILE_BYTES:
        mebibytes = limits.FILE_BYTES // 2**20
        raise InputError(f"{path} holds more than the limit of {mebibytes} MiB once unpacked. Split it.")


def decode(path: Path, content: bytes, encoding: str | None = None) -> Decoded:
    """The text with plain line ends. An encoding that the bytes show overrides the one that was given."""
    stated = _evident_encoding(content) or encoding
    notes: list[str] = []
    try:
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is no encoding. Try --encoding cp1250, cp1251 or cp1252.") from None
    except UnicodeError:
        if stated:
            raise InputError(f"{path} is not valid {stated} text. Save it as UTF-8.") from None
        text, notes = _decode_by_guess(path, content)
    text = text.rstrip(_TRAILING_FILLER)
    _require_text(path, text)
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), notes)


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 where many bytes are zero."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_BYTES_SAMPLED]
    if sample.count(0) <= len(sample) / 4:
        return None
    # UTF-16 writes an ASCII character as its own byte and a zero, whose place gives the byte order.
    zeros_first = sample[::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _decode_by_guess(path: Path, content: bytes) -> Decoded:
    """Read bytes that are not valid UTF-8, either as UTF-8 with a few faults or as Windows-1252."""
    text = content.decode("utf-8", errors="backslashreplace")
    valid_characters = len(_NOT_ASCII.findall(text))
    bad_bytes = text.count("\\x")
    if valid_characters > _VALID_PER_BAD_BYTE * bad_bytes:
        return Decoded(text, [f"{path} is UTF-8 but for a few bytes, which appear in labels as \\xNN."])
    # Code pages agree on digits and separators, so a wrong guess can change only the spelling of labels.
    text = content.decode("cp1252", errors="backslashreplace")
    return Decoded(text, [f"{path} is not UTF-8 and was read as Windows-1252. If labels look wrong, give --encoding."])


def _require_text(path: Path, text: str) -> None:
    control = _CONTROL.search(text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a text file: line {line} holds the control character {control.group()!r}. "
            "Remove it, or give CSV, HMD text, xlsx or Parquet."
        )


def is_workbook(content: bytes) -> bool:
    return content.startswith((_XLSX_START, _XLS_START))


def is_parquet(content: bytes) -> bool:
    # A Parquet file ends as it starts.
    return content.startswith(_PARQUET_START) and content.endswith(_PARQUET_START)


def workbook_sheets(path: Path, content: bytes) -> dict[str, list[list[object]]]:
    """The cells of each sheet that has any."""
    import python_calamine  # Imported late, for a quick start.

    sheets: dict[str, list[list[object]]] = {}
    try:
        if content.startswith(_XLSX_START):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            _require_small(path, sum(member.file_size for member in members))
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            # The empty area is kept so that rows have the numbers that the spreadsheet shows.
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                sheets[name] = [list(row) for row in rows]
    except (python_calamine.CalamineError, zipfile.BadZipFile, OSError):
        raise InputError(f"{path} is no readable workbook. If it is a zip archive, unpack it first.") from None
    return sheets


def parquet_frame(path: Path, content: bytes) -> pd.DataFrame:
    """The table in a Parquet file, whose size is checked before it is unpacked."""
    import pyarrow  # Imported late, for a quick start.
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        limits.require_within(file.metadata.num_rows, limits.ROWS, f"rows in {path}", "Split the file.")
        row_groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        _require_small(path, sum(group.total_byte_size for group in row_groups))
        return file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is a damaged Parquet file. Write it again.") from None

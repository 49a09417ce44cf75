"""From a path to text or spreadsheet rows: compression, encodings and file kinds."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from jfrail import limits
from jfrail.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is gzip."""
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            content = stream.read(limits.FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Download or compress it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    _require_small(path, len(content))
    return content


def _require_small(path: Path, size: int) -> None:
    if size > limits.FILE_BYTES:
        most = limits.FILE_BYTES // 2**20
        raise InputError(f"{path} holds more than the limit of {most} MiB once unpacked. Split it.")


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding was a guess."""
    notes = []
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is no encoding. Try --encoding cp1250, cp1251 or cp1252.") from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(f"{path} is not valid {marked or encoding} text. Save it as UTF-8.") from None
        text = content.decode("utf-8", errors="backslashreplace")
        if len(_NOT_ASCII.findall(text)) > 3 * text.count("\\x"):
            notes.append(f"{path} is UTF-8 but for a few bytes, which appear in labels as \\xNN.")
        else:
            # Code pages agree on digits and separators, so a wrong guess can change only the spelling of labels.
            text = content.decode("cp1252", errors="backslashreplace")
            notes.append(f"{path} is not UTF-8 and was read as Windows-1252. If labels look wrong, give --encoding.")
    text = text.rstrip("\0\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a text file: line {line} holds the control character {control[0]!r}. "
            "Remove it, or give CSV, HMD text, xlsx or Parquet."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and content.endswith(b"PAR1")


def workbook_sheets(path: Path, content: bytes) -> dict[str, list[list[object]]]:
    """The cells of each sheet that has any."""
    import python_calamine

    try:
        if content.startswith(b"PK"):
            _require_small(path, sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (python_calamine.CalamineError, zipfile.BadZipFile, OSError):
        raise InputError(f"{path} is no readable workbook. If it is a zip archive, unpack it first.") from None
    return {name: [list(row) for row in rows] for name, rows in sheets.items() if rows}


def parquet_frame(path: Path, content: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        limits.require_within(file.metadata.num_rows, limits.ROWS, f"rows in {path}", "Split the file.")
        _require_small(path, sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
        return file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is a damaged Parquet file. Write it again.") from None

"""Files whose columns have types: Parquet, and the data sets of Stata, SPSS and SAS."""

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, argument, listing
from jfrail.tables import source
from jfrail.tables.formats.kinds import Format

_READERS = {
    Format.STATA: "read_dta",
    Format.SPSS: "read_sav",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
_BYTES_IN_A_CELL = 8
_BYTES_IN_A_TRANSPORT_RECORD = 80


def require_small_table(name: str, rows: int, columns: int) -> None:
    limits.require_within(rows, limits.ROWS, f"rows in {name}", "Split the file.")
    limits.require_within(columns, limits.COLUMNS, f"columns in {name}", "Keep only those you need.")
    require_small_values(name, rows * columns)


def require_small_values(name: str, count: float) -> None:
    source.require_small(name, count * _BYTES_IN_A_CELL)


def read_parquet(name: str, content: bytes) -> pd.DataFrame:
    """The table in a Parquet file, whose size is checked before it is unpacked."""
    import pyarrow  # Imported late, for a quick start.
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        limits.require_within(file.metadata.num_rows, limits.ROWS, f"rows in {name}", "Split the file.")
        row_groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        source.require_small(name, sum(group.total_byte_size for group in row_groups))
        return file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{name} is a damaged Parquet file. Write it again.") from None


def read_dataset(name: str, content: bytes, kind: Format, encoding: str | None) -> pd.DataFrame:
    """A data set of Stata, SPSS or SAS. Its codes for missing values become NaN, and its dates become dates."""
    import pyreadstat  # Imported late, for a quick start.

    # Such a file does not state its length, so only its last record can show that it was cut short.
    if kind is Format.SAS_TRANSPORT and len(content) % _BYTES_IN_A_TRANSPORT_RECORD:
        raise InputError(f"{name} is a SAS transport file that was cut short. Download or write it again.")
    read = getattr(pyreadstat, _READERS[kind])
    # The library reads only from a path, and a member of an archive has none.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        try:
            _, about = read(str(path), metadataonly=True, encoding=encoding)
            columns = max(about.number_columns, 1)
            require_small_table(name, about.number_rows or 0, columns)
            # Some files do not state their length. One row beyond the limit shows that they are too long.
            most_rows = min(limits.ROWS, limits.FILE_BYTES // (columns * _BYTES_IN_A_CELL)) + 1
            frame, about = read(str(path), row_limit=most_rows, encoding=encoding, dates_as_pandas_datetime=True)
        except InputError:
            raise
        except Exception as error:
            # The library's errors have no common class, and its older releases do not export them all.
            raise InputError(
                f"{name} is a {kind.value} file that cannot be read: {error}. Save it again, or export it as CSV. "
                f"If its text is in an old code page, give {argument('encoding')}."
            ) from None
    require_small_table(name, len(frame), columns)
    return with_value_labels(frame, about.variable_value_labels, name)


def with_value_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], name: str) -> pd.DataFrame:
    """Replace codes by their labels, in each column whose values all have a label of their own.

    The categories keep the order of their codes, so the lowest is the reference, as in the program that wrote them.
    """
    replaced = []
    notes = []
    for column, label_of in labels.items():
        codes = sorted(frame[column].dropna().unique())
        words = [label_of[code] for code in codes if code in label_of]
        if not words:
            continue
        if len(set(words)) == len(codes):
            frame[column] = pd.Categorical(frame[column].map(label_of), categories=words)
            replaced.append(column)
        else:
            # A label such as 99 = "unknown" may mark a value that is no measurement.
            meanings = listing(f"{_code_text(code)} = {label_of[code]}" for code in codes if code in label_of)
            notes.append(f"{name}: {column} is read as its codes, though some have labels: {meanings}.")
    if replaced:
        notes.insert(0, f"{name}: value labels stand in place of the codes in {listing(replaced)}.")
    frame.attrs["notes"] = notes
    return frame


def _code_text(code: object) -> str:
    return f"{code:g}" if isinstance(code, float) else str(code)

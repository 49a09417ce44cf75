"""Data frames and matrices in R's .rds and .rda files. The files are parsed, and no code in them is run."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError
from jfrail.tables.formats import datasets
from jfrail.tables.formats.archives import choose_member

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}

Attributes = Mapping[str, Any]


class _Labelled(NamedTuple):
    """A column that the package haven brought from Stata or SPSS."""

    codes: np.ndarray
    label_of: dict[Any, str]


class _DataFrame(NamedTuple):
    """A data frame as R stores it. Only the one that is chosen needs to make a table."""

    columns: Mapping[str, Any]
    names: Any
    row_names: Any


def read_r(name: str, content: bytes, member: str | None, encoding: str | None) -> tuple[str, pd.DataFrame]:
    """The name and the cells of the chosen table. Tables in a list are named as in `fit/Dxt`."""
    tables = dict(_tables_in(_parse(name, content, encoding), path=""))
    if not tables:
        raise InputError(f"{name} holds no data frame, and no matrix with names for its columns. Save one from R.")
    chosen = "" if "" in tables else choose_member(tables, member and member.replace("$", "/"), name)
    name = f"{name}/{chosen}" if chosen else name
    table = tables[chosen]
    frame = _from_data_frame(table, name) if isinstance(table, _DataFrame) else _from_matrix(table)
    datasets.require_small_table(name, *frame.shape)
    return name, frame


def _parse(name: str, content: bytes, encoding: str | None) -> Any:
    import rdata  # Imported late, for a quick start.

    compact_forms = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    lengths: list[float] = []
    for form in (b"compact_intseq", b"compact_realseq"):
        compact_forms[form] = functools.partial(_expand_sequence, compact_forms[form], lengths, name)
    try:
        with warnings.catch_warnings():
            # It warns of each class that it reads as its parent, such as a tibble.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact_forms)
            default_encoding = encoding or parsed.extra.encoding or "utf-8"
            return rdata.conversion.convert(parsed, _CONSTRUCTORS, default_encoding=default_encoding)
    except InputError:
        raise
    except Exception:
        # The parser has no error of its own, and a damaged file can raise any other.
        raise InputError(
            f"{name} is an R file that is damaged, or holds objects that only R can read. "
            "Save the table alone, with saveRDS or write.csv."
        ) from None


def _expand_sequence(expand: Callable[[Any], Any], lengths: list[float], name: str, state: Any) -> Any:
    """R stores 1:1e9 in a few bytes, so the `lengths` of all sequences are checked before each is written out."""
    lengths.append(abs(state.value[0]))
    limits.require_within(lengths[-1], limits.ROWS, f"rows in {name}", "Split the file.")
    datasets.require_small_values(name, sum(lengths))
    return expand(state)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _factor(codes: Any, attributes: Attributes) -> pd.Categorical:
    # R counts levels from 1, and pandas from 0, with -1 for a missing value.
    levels = np.array([*attributes["levels"], None], object)
    return pd.Categorical(
        levels[np.ma.filled(codes, 0) - 1], categories=[level for level in levels if level is not None]
    )


def _labelled(codes: Any, attributes: Attributes) -> Any:
    labels = attributes.get("labels", ())
    if not hasattr(labels, "coords"):
        return codes
    words = labels[labels.dims[0]].values.tolist()
    return _Labelled(codes, dict(zip(labels.values.tolist(), words, strict=True)))


def _data_frame(columns: Any, attributes: Attributes) -> _DataFrame:
    return _DataFrame(columns, attributes.get("names"), attributes.get("row.names", ()))


def _dates(days: Any, _: Attributes) -> Any:
    return pd.to_datetime(_floats(days), unit="D")


def _moments(seconds: Any, _: Attributes) -> Any:
    return pd.to_datetime(_floats(seconds), unit="s")


def _durations(times: Any, attributes: Attributes) -> Any:
    unit = attributes["units"][0]
    return pd.to_timedelta(_floats(times) * _SECONDS_IN[unit], unit="s")


def _large_integers(bits: Any, _: Attributes) -> Any:
    """The package bit64 keeps the bits of an integer in a float, and its lowest value for NA."""
    integers = np.asarray(bits).view(np.int64)
    return np.ma.masked_equal(integers, np.iinfo(np.int64).min)


# What becomes of an object of each of R's classes.
_CONSTRUCTORS: dict[Any, Callable[[Any, Attributes], Any]] = {
    "data.frame": _data_frame,
    "factor": _factor,
    "haven_labelled": _labelled,
    "Date": _dates,
    "POSIXct": _moments,
    "difftime": _durations,
    "integer64": _large_integers,
}


def _tables_in(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, _DataFrame) or _is_named_matrix(value):
        yield path, value
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from _tables_in(part, f"{path}/{key}" if path else str(key))


def _is_named_matrix(value: Any) -> bool:
    """rdata gives an array with dimnames as an xarray."""
    return hasattr(value, "coords") and value.ndim == 2 and value.dims[1] in value.coords


def _from_matrix(matrix: Any) -> pd.DataFrame:
    down, across = matrix.dims
    frame = pd.DataFrame(matrix.values, columns=matrix[across].values)
    if down in matrix.coords:
        name = "" if down == "dim_0" else down
        frame.insert(0, name, matrix[down].values.astype(object), allow_duplicates=True)
    return frame


def _from_data_frame(table: _DataFrame, name: str) -> pd.DataFrame:
    if not isinstance(table.columns, dict) or len(table.columns) != len(table.names):
        raise InputError(f"{name} needs a different name for each column. Set them in R with names().")
    columns = {}
    labels = {}
    # For rows that are only numbered, R stores NA and their count.
    if np.size(table.row_names) and not np.ma.is_masked(table.row_names):
        columns[""] = _column(table.row_names)
    for column, values in table.columns.items():
        if isinstance(values, _Labelled):
            values, labels[str(column)] = values
        if isinstance(values, list | dict | tuple) or np.ndim(values) != 1:
            raise InputError(f"{name}: {column} is a list or a matrix, such as a Surv. Split it into plain columns.")
        columns[str(column)] = _column(values)
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError(f"{name} has columns of different lengths. Save it again from R.")
    return datasets.with_value_labels(pd.DataFrame(columns), labels, name)


def _column(values: Any) -> Any:
    if isinstance(values, pd.Categorical | pd.Index):
        return values
    if np.ma.is_masked(values):
        return _floats(values)
    plain = np.asarray(values)
    if plain.dtype.kind in "USO":
        return plain.astype(object)
    # R writes its numbers with the high byte first.
    return plain.astype(plain.dtype.newbyteorder("="))

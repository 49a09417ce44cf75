"""One table of counts, long or wide, brought to a row for each cell.

A long table has a column for each measure. A wide table has one for each age, year or sex, and perhaps measure too.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jfrail.data.ages import read_ages
from jfrail.data.counts import labels as row_labels
from jfrail.data.counts import titles, value_columns
from jfrail.data.counts.columns import DERIVED, RAW_MEASURES, UNNAMED_MEASURE, find_roles, label_name, role_of
from jfrail.data.counts.headers import OTHER_HEADING, Meaning
from jfrail.data.counts.series import needed_labels
from jfrail.errors import InputError, column_argument, listing
from jfrail.tables.layout import header_key
from jfrail.tables.table import Table

# The columns of SDMX-CSV that describe the download and not the people.
_SDMX_SUBJECTS = ("dataflow", "structure_id", "structure_name")
_SDMX_OTHERS = ("structure", "action", "last_update", "obs_flag", "obs_status", "conf_status")


@dataclasses.dataclass
class Tidy:
    """One source on its way to the tidy table.

    Attributes:
        frame: Labels, `age`, `width` and measures. A width that is not given is NaN.
        heading: What the title and the name of the file say.
        table: The source, which collects the notes.
        became: For each of the source's columns, its column in the `frame`. Those left out are absent.
        headers: The header, or the part of one, that named each measure.
    """

    frame: pd.DataFrame
    heading: titles.Heading
    table: Table
    became: dict[str, str]
    headers: dict[str, str]

    def rename(self, old: str, new: str) -> None:
        self.frame = self.frame.rename(columns={old: new})
        self.became = {column: new if name == old else name for column, name in self.became.items()}

    def drop(self, names: list[str]) -> None:
        self.frame = self.frame.drop(columns=names)
        self.became = {column: name for column, name in self.became.items() if name not in names}

    def note(self, text: str) -> None:
        self.table.notes.append(f"{self.table.name}: {text}")


def tidy(table: Table, named: Mapping[str, str], *, alone: bool) -> Tidy:
    """Read one source, which is `alone` or one of two, given the columns that the user `named`.

    The table loses its totals and gains notes.
    """
    is_sdmx = _without_sdmx_columns(table)
    roles = find_roles(table, named)
    age_columns = [roles["age"]] if "age" in roles else row_labels.find_age_columns(table, taken=roles.values())
    age_column = next(iter(age_columns), None)
    row_labels.fill_unnamed_labels_down(table, age_column)
    taken = [*age_columns, *roles.values()]
    values, unused = value_columns.find(table, roles, named, taken, has_ages=bool(age_columns), alone=alone)

    across = {name for meaning in values.values() for name in meaning.labels}
    if age_column is None and "age" not in across:
        raise InputError(
            f"{table.name} has no column of ages among {listing(table.cells)}. Name it with {column_argument('age')}."
        )
    if age_column is not None:
        if "age" not in roles:
            row_labels.require_more_than_row_numbers(table, age_column, is_wide=bool(across))
        row_labels.drop_rows_of_no_age_group(table, age_column)

    others = [column for column in table.cells if column not in {*taken, *values, *unused}]
    became = _label_names(table, others, is_sdmx)
    frame = _read_labels(table, became)
    if age_column is not None:
        frame["age"], frame["width"] = read_ages(table, age_column)
        became[age_column] = "age"
    if "width" in roles:
        widths = _read_widths(table, roles["width"])
        frame["width"] = np.where(np.isnan(widths), frame["width"], widths)
        became[roles["width"]] = "width"

    became |= {column: meaning.role or UNNAMED_MEASURE for column, meaning in values.items()}
    source = Tidy(_stacked(table, frame, values), _heading(table, values), table, became, _headers(table, values))
    if UNNAMED_MEASURE in source.frame and not _spread_measures_in_rows(source, named) and source.heading.measure:
        source.rename(UNNAMED_MEASURE, source.heading.measure)
    return source


def _without_sdmx_columns(table: Table) -> bool:
    """Whether the table is SDMX-CSV. If so, the name of its data set becomes its title."""
    keys = {header_key(column): column for column in table.cells}
    if "obs_value" not in keys:
        return False
    subjects = [keys[key] for key in _SDMX_SUBJECTS if key in keys]
    table.title = table.title or " ".join(str(cell) for cell in table.cells[subjects].iloc[0])
    table.cells = table.cells.drop(columns=subjects + [keys[key] for key in _SDMX_OTHERS if key in keys])
    return True


def _label_names(table: Table, columns: list[str], is_sdmx: bool) -> dict[str, str]:
    """Every column that holds neither ages nor counts labels the rows, unless it numbers them."""
    names: dict[str, str] = {}
    for column in columns:
        name = row_labels.unnamed_label(table, column) if column in table.unnamed else label_name(column)
        if is_sdmx and header_key(column) == "time_period":
            name = "year"
        if name in names.values():
            name = f"{column}_" if column in names.values() else column
        if name is not None:
            names[column] = name
    return names


def _read_labels(table: Table, names: Mapping[str, str]) -> pd.DataFrame:
    labels = {}
    for column, name in names.items():
        labels[name] = table.labels(column, lower_case=name == "sex")
        if name == "sex" and column in table.unnamed:
            labels[name] = row_labels.with_usual_sexes(labels[name])
    return pd.DataFrame(labels, table.cells.index)


def _read_widths(table: Table, column: str) -> np.ndarray:
    cells = table.cells[column]
    # Floats are taken as they are, since a table that was read before has infinite widths.
    widths = cells.to_numpy() if cells.dtype == float else table.numbers(column, allow_infinity=True)
    table.refuse_where(widths <= 0, column, "but the width of an age group is positive.")
    return widths


def _read_measure(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    table.refuse_where(values < 0, column, "but counts and rates are never negative. If it is missing, leave it empty.")
    return values


def _stacked(table: Table, labels: pd.DataFrame, values: Mapping[str, Meaning]) -> pd.DataFrame:
    """The rows, once for each set of labels that the headers hold."""
    blocks: dict[str, dict[str, object]] = {}
    for column, meaning in values.items():
        block = blocks.setdefault(repr(meaning.labels), dict(meaning.labels))
        measure = meaning.role or UNNAMED_MEASURE
        if measure in block:
            raise InputError(f"{table.name}: '{column}' says the same as an earlier column. Remove one of them.")
        block[measure] = _read_measure(table, column)
    parts = [labels.assign(**block) for block in blocks.values()] or [labels]
    frame = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    if any(OTHER_HEADING in meaning.labels for meaning in values.values()) and frame[OTHER_HEADING].nunique(False) == 1:
        return frame.drop(columns=OTHER_HEADING)
    return frame


def _heading(table: Table, values: Mapping[str, Meaning]) -> titles.Heading:
    """Dates across the header tell the time of year best."""
    heading = titles.read_heading(table)
    times = {meaning.time_of_year for meaning in values.values()}
    if len(times) == 1 and None not in times:
        return heading._replace(time_of_year=times.pop())
    return heading


def _headers(table: Table, values: Mapping[str, Meaning]) -> dict[str, str]:
    headers = {}
    for column, meaning in values.items():
        if meaning.role:
            parts = [*table.header_parts.get(column, ()), column, *column.replace("_", " ").split()]
            headers[meaning.role] = next((part for part in parts if role_of(part, {}) == meaning.role), column)
    return headers


def _spread_measures_in_rows(source: Tidy, named: Mapping[str, str]) -> bool:
    """Give each measure a column, if a label such as Eurostat's `indic_de` says which one a row holds."""
    frame = source.frame
    for column in frame.columns.difference(["age", "width", "year", "sex", UNNAMED_MEASURE]):
        if pd.api.types.is_numeric_dtype(frame[column]):
            continue
        words = frame[column].dropna().unique()
        roles = {word: role_of(str(word), named) for word in words}
        used = {word: role for word, role in roles.items() if role in RAW_MEASURES}
        if used and None not in roles.values() and len(set(used.values())) == len(used):
            break
    else:
        return False
    source.frame = _side_by_side(frame, column, used, source.table.name)
    source.headers = {role: str(word) for word, role in roles.items() if role in (*RAW_MEASURES, *DERIVED) and role}
    measures = listing(used.values())
    source.became = {old: measures if new == UNNAMED_MEASURE else new for old, new in source.became.items()}
    source.note(f"{column} was read as the name of each row's measure.")
    return True


def _side_by_side(frame: pd.DataFrame, column: str, roles: Mapping[str, str | None], name: str) -> pd.DataFrame:
    parts = {role: frame[frame[column] == word].drop(columns=column) for word, role in roles.items()}
    needed = {label for part in parts.values() for label in needed_labels(part)}
    # A label such as the unit may change with the measure.
    steady = [label for label in frame if label != column and frame[label].nunique(False) == 1]
    keys = [label for label in frame if label in {*needed, *steady, "age", "width"} - {UNNAMED_MEASURE}]
    if any(part.duplicated(keys).any() for part in parts.values()):
        raise InputError(f"{name} has two rows for one age and {column}. Remove one.")
    columns = {role: part.set_index(keys)[UNNAMED_MEASURE] for role, part in parts.items()}
    return pd.concat(columns, axis=1, sort=False).reset_index()

"""Deaths and exposures by age, from one file or two, as one tidy table."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jfrail.data import hmd
from jfrail.data.ages import complete_widths, parse_label, read_ages
from jfrail.errors import InputError, choices, listing, plural
from jfrail.tables.layout import TOTAL, key
from jfrail.tables.table import Dialect, Source, Table, read_table, whole_if_possible

_NAMES = {
    "age": {"age", "ages", "x", "day", "days", "age_group", "agegroup"},
    "width": {"width", "age_interval", "ageinterval"},
    "deaths": {"deaths", "death", "dx", "d", "died"},
    "exposure": {"exposure", "exposures", "ex", "e", "person_years", "personyears", "pyears"},
    "rate": {"rate", "rates", "mx", "death_rate", "death_rates"},
    "alive": {"alive", "survivors"},
}
MEASURES = ("deaths", "exposure", "rate", "alive")
_USUAL_GROUPS = ("year", "cohort", "sex")
_UNKNOWN = "value"


def read_counts(
    first: Source,
    second: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read two of deaths, exposures and rates, from one source or two, in either order.

    The result has the columns that group the rows (such as `year` and `sex`), then `age`, `width`,
    `deaths` and `exposure`. A missing value is NaN, and an open age group has an infinite width.
    `columns` names columns outright, as in `{"deaths": "n_died"}`.
    """
    for role in columns or {}:
        if role not in _NAMES:
            raise InputError(f"'{role}' is no kind of column. {choices(role, _NAMES)}")
    dialect = Dialect(columns or {}, decimal, encoding, sheet)
    known = {*_USUAL_GROUPS, *hmd.SEXES, *set().union(*_NAMES.values())}
    tables = [read_table(source, known, dialect) for source in (first, second) if source is not None]
    for table in tables:
        if len(tables) == 2:  # a named column need be in only one of two files
            present = {key(column) for column in table.cells}
            absent = {r for r, name in dialect.columns.items() if key(name) not in present and r in MEASURES}
            table.dialect = Dialect({r: n for r, n in dialect.columns.items() if r not in absent}, decimal)
    frames, headings = zip(*map(_tidy, tables), strict=True)
    name = " and ".join(table.name for table in tables)
    notes = [note for table in tables for note in table.notes]
    if len(tables) == 2:
        hmd.require_same_population(tables, list(headings))
        frame = _join(_identify(list(frames), tables, notes), name)
    else:
        frame = frames[0]
    if any(heading.cohort for heading in headings) and "cohort" not in frame:
        frame = frame.rename(columns={"year": "cohort"})
    frame = _deaths_and_exposure(frame, name)
    frame["width"], implied = complete_widths(frame["age"].to_numpy(), frame["width"].to_numpy(), name)
    frame["age"] = whole_if_possible(frame["age"])
    last = [column for column in ("age", "width", *MEASURES) if column in frame]
    frame = frame[[column for column in frame if column not in last] + last].reset_index(drop=True)
    title = next((heading.country for heading in headings if heading.country), tables[0].heading)
    frame.attrs = {"source": name, "title": title, "notes": notes + implied}
    return frame


def _tidy(table: Table) -> tuple[pd.DataFrame, hmd.Heading]:
    """One source with a row for each cell. A measure that nothing names is called `_UNKNOWN`."""
    hmd.refuse_life_table(table)
    roles = {role: column for role, names in _NAMES.items() if (column := table.find(role, names))}
    across, spread = _spread_columns(table, roles)
    if "age" not in roles and across != "age":
        raise InputError(f"{table.name} has no column of ages among {listing(table.cells)}. Name it with --age-column.")
    if "age" in roles:
        _drop_totals(table, roles["age"])
    others = [column for column in table.cells if column not in (*roles.values(), *spread)]
    frame = pd.DataFrame({_group_name(column): table.labels(column) for column in others}, table.cells.index)
    if "sex" in frame and pd.api.types.is_string_dtype(frame["sex"]):
        frame["sex"] = frame["sex"].str.lower()
    if "age" in roles:
        frame["age"], frame["width"] = read_ages(table, roles["age"])
    if "width" in roles:
        cells = table.cells[roles["width"]]
        widths = cells.to_numpy() if cells.dtype == float else table.numbers(roles["width"])
        table.refuse_where(widths <= 0, roles["width"], "but the width of an age group is positive.")
        frame["width"] = np.where(np.isnan(widths), frame["width"], widths)
    if not spread:
        measures = {role: _measure(table, roles[role]) for role in MEASURES if role in roles}
        return frame.assign(**measures), hmd.Heading(None, None, None)
    heading = hmd.read_heading(table)
    measure = heading.measure or _UNKNOWN
    parts = [frame.assign(**labels, **{measure: _measure(table, column)}) for column, labels in spread.items()]
    frame = pd.concat(parts, ignore_index=True)
    if across == "sex" and "year" in frame and "cohort" in frame:
        frame = _sum_triangles(frame, measure, table)
    return frame, heading


def _group_name(column: str) -> str:
    if key(column) in _USUAL_GROUPS:
        return key(column)
    return f"{column}_" if column in (*_NAMES, _UNKNOWN) else column


def _spread_columns(table: Table, roles: Mapping[str, str]) -> tuple[str | None, dict[str, dict[str, object]]]:
    """In a wide table: what runs across the header, and the labels that each column stands for."""
    if any(role in roles for role in MEASURES):
        return None, {}
    if "age" not in roles:
        ages = {column: age for column in table.cells if (age := parse_label(column))}
        wide = len(ages) > 2 and any(key(column) in _USUAL_GROUPS for column in table.cells)
        return ("age", {c: {"age": age[0], "width": age[1]} for c, age in ages.items()}) if wide else (None, {})
    sexes: dict[str, dict[str, object]] = {c: {"sex": key(c)} for c in table.cells if key(c) in hmd.SEXES}
    years = {c: match for c in table.cells if (match := re.fullmatch(r"[xXyY]?(\d{4})(?:\.0)?", c))}
    if years:
        table.cells = table.cells.drop(columns=[column for column in table.cells if TOTAL.fullmatch(column)])
        return "year", {column: {"year": int(match[1])} for column, match in years.items()}
    return "sex", sexes


def _drop_totals(table: Table, age: str) -> None:
    cells = table.cells[age]
    if pd.api.types.is_numeric_dtype(cells):
        return
    words = [label for label in cells.unique() if TOTAL.fullmatch(str(label).strip()) or key(label) == "unk"]
    totals = cells.isin(words)
    blank = table.cells[cells == ""]
    totals[[row for row, *rest in blank.itertuples() if any(TOTAL.fullmatch(str(c).strip()) for c in rest)]] = True
    if totals.any():
        table.notes.append(f"{table.name}: left out {plural(totals.sum(), 'row')} of totals or unknown age.")
        table.cells = table.cells[~totals]


def _measure(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    table.refuse_where(values < 0, column, "but counts and rates are never negative. If it is missing, leave it empty.")
    return values


def _sum_triangles(frame: pd.DataFrame, measure: str, table: Table) -> pd.DataFrame:
    if measure == "rate":
        raise InputError(f"{table.name} holds rates by Lexis triangle, which do not add up. Give deaths and exposures.")
    table.notes.append(f"{table.name}: Lexis triangles were summed to squares of age and year.")
    keys = [column for column in frame if column not in ("cohort", measure)]
    squares = frame.assign(gap=frame[measure].isna()).groupby(keys, dropna=False, sort=False)[[measure, "gap"]].sum()
    return squares[measure].mask(squares["gap"] > 0).reset_index()


def _identify(frames: list[pd.DataFrame], tables: list[Table], notes: list[str]) -> list[pd.DataFrame]:
    """Name the measures of files that have no title, from their sizes."""

    def size(frame: pd.DataFrame) -> float:
        return float(frame[[column for column in (*MEASURES, _UNKNOWN) if column in frame]].sum().sum())

    for index, frame in enumerate(frames):
        if _UNKNOWN not in frame:
            continue
        other = frames[1 - index]
        if frame[_UNKNOWN].quantile(0.75) < 1 and (frame[_UNKNOWN] % 1 > 0).any():
            measure = "rate"
        elif "rate" in other or (_UNKNOWN in other and other[_UNKNOWN].quantile(0.75) < 1):
            raise InputError(
                f"{tables[index].name} has no title, so beside rates it may hold deaths or exposures. "
                "Put 'Deaths' or 'Exposures' in its name."
            )
        elif max(size(frame), size(other)) < 2 * min(size(frame), size(other)):
            raise InputError(
                f"{tables[index].name} has no title, and its size does not show what it holds. "
                "Put 'Deaths', 'Exposures' or 'Mx' in its name."
            )
        else:
            measure = "exposure" if size(frame) > size(other) else "deaths"
        notes.append(f"{tables[index].name} has no title; by its size it was read as the {measure}.")
        frames[index] = frame.rename(columns={_UNKNOWN: measure})
    return frames


def _join(frames: list[pd.DataFrame], name: str) -> pd.DataFrame:
    first, second = frames
    for measure in MEASURES:
        if measure in first and measure in second:
            raise InputError(f"{name} both hold the {measure}. Give two of deaths, exposures and rates.")
    keys, other_keys = ([column for column in frame if column not in MEASURES] for frame in frames)
    if set(keys) != set(other_keys):
        raise InputError(
            f"{name} differ in the column {listing(set(keys) ^ set(other_keys))}. Give two files of one layout."
        )
    if first[keys].reset_index(drop=True).equals(second[keys].reset_index(drop=True)):
        return first.assign(**{measure: second[measure].to_numpy() for measure in MEASURES if measure in second})
    for column in keys:
        if pd.api.types.is_numeric_dtype(first[column]) != pd.api.types.is_numeric_dtype(second[column]):
            raise InputError(f"{name} label their {column} differently. Give two files of one layout, such as 1x1.")
    keys.remove("width")
    for frame in frames:
        repeated = frame[frame.duplicated(keys)]
        if len(repeated):
            cell = ", ".join(f"{column} {repeated[column].iloc[0]}" for column in keys)
            raise InputError(f"In {name}, one file has two rows for {cell}. Remove one.")
    frame = first.merge(second, on=keys, how="outer", suffixes=("", " of the second"), indicator="found in")
    shared = frame.pop("found in") == "both"
    if not shared.any():
        raise InputError(f"{name} have no cell in common. Give two files that cover the same ages and years.")
    own, other = frame["width"], frame.pop("width of the second")
    widths = [complete_widths(f["age"].to_numpy(), f["width"].to_numpy(), name)[0] for f in frames]
    if set(widths[0]) - {np.inf} != set(widths[1]) - {np.inf} or (own.notna() & other.notna() & (own != other)).any():
        raise InputError(f"{name} have different age groups. Give two files of one layout, such as 1x1.")
    return frame.assign(width=own.fillna(other))


def _deaths_and_exposure(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if "rate" in frame and ("deaths" in frame) != ("exposure" in frame):
        rate = frame["rate"]
        if "exposure" in frame:
            frame["deaths"] = (rate * frame["exposure"]).mask(frame["exposure"] == 0, 0.0)
        else:
            frame["exposure"] = frame["deaths"] / rate.where(rate > 0)
    if not {"deaths", "exposure"} <= set(frame) and "alive" not in frame:
        sizes = [column for column in frame if key(column) in ("population", "pop")]
        if sizes and "exposure" not in frame:
            raise InputError(
                f"{name} has population sizes, but a fit needs the time lived at risk. If it is the mid-year "
                f"population, give --exposure-column {sizes[0]}. If it is those alive at each age, --alive-column."
            )
        found = listing(measure for measure in MEASURES if measure in frame) or "none of them by name"
        raise InputError(
            f"A fit needs two of deaths, exposures and rates, and {name} has {found}. Give the second file, "
            "or name the columns with --deaths-column, --exposure-column or --rate-column."
        )
    return frame.drop(columns="rate", errors="ignore")

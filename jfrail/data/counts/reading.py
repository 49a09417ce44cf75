"""The steps from one source or two to a tidy table of deaths and exposures."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from jfrail.data import checks
from jfrail.data.ages import complete_widths
from jfrail.data.counts import life_tables, pairs, rates, titles, unnamed
from jfrail.data.counts import populations as population_sizes
from jfrail.data.counts import triangles as lexis
from jfrail.data.counts.columns import (
    KNOWN_HEADERS,
    MEASURES,
    POPULATION,
    RAW_MEASURES,
    UNNAMED_MEASURE,
    checked_roles,
    label_columns,
    without_absent_measures,
)
from jfrail.data.counts.forms import Tidy, tidy
from jfrail.errors import InputError, argument, column_argument, command, listing, worded
from jfrail.tables.layout import header_key
from jfrail.tables.table import Dialect, Source, Table, read_table, whole_if_possible


@dataclasses.dataclass(frozen=True)
class Stated:
    """What the user says of the numbers. `read_counts` describes the fields."""

    rate_per: float | None = None
    populations: str | None = None
    triangles: str | None = None

    def __post_init__(self) -> None:
        population_sizes.require_known_time(self.populations)
        lexis.require_known_view(self.triangles)


class Reading(NamedTuple):
    """The tidy table, and for each source's name and each of its columns what that became, or None."""

    counts: pd.DataFrame
    columns: list[tuple[str, dict[str, str | None]]]


def read_counts(
    first: Source,
    second: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    rate_per: float | None = None,
    populations: str | None = None,
    triangles: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read two of deaths, exposures and rates, from one source or two in either order, or read a life table.

    A table may have a column for each measure, or hold one measure in a column for each age, year or sex, as the
    files of the Human Mortality Database do. Populations may stand for exposures, and survivors need no second measure.

    Args:
        first: A DataFrame, or the path of a file: text, a workbook, Parquet, Stata, SPSS, SAS or R, perhaps packed.
        second: The source of the other measure, if `first` holds only one.
        columns: Headers that are not the usual ones, by role, as in `{"deaths": "n_died"}`. The roles are `age`,
            `width`, `deaths`, `exposure`, `rate`, `alive`, `population`, `qx` and `lx`.
        rate_per: The number of people that rates or probabilities are given for, such as 1000.
        populations: When in the year populations were counted, if the file does not say: `january` (its first day),
            `mid-year` or `december` (its last day).
        triangles: Whether Lexis triangles are summed by `year` or by `cohort`. By default as the other source is,
            and else by cohort for survivors and by year for exposures.
        decimal: The decimal mark, "." or ",", where no number shows it.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        sheet: The sheet to read, in a workbook with several tables.
        member: The table to read, in a zip archive or an R file with several.

    Returns:
        A row for each cell, with the columns that group the rows (such as `year` and `sex`), then `age`, `width`,
        `deaths` and `exposure`. Survivors are in `alive`, and a life table has only `qx` or only `rate`. A missing
        value is NaN, and an open age group has an infinite width. `attrs` holds the `source`, a `title`, and `notes`
        on what was guessed or left out.

    Example:
        >>> import pandas as pd
        >>> import jfrail
        >>> made_up = pd.DataFrame({"Age": ["80-84", "85-89", "90+"], "n_died": [50, 40, 30], "mx": [0.1, 0.2, 0.3]})
        >>> jfrail.read_counts(made_up, columns={"deaths": "n_died"})
           age  width  deaths  exposure
        0   80    5.0    50.0     500.0
        1   85    5.0    40.0     200.0
        2   90    inf    30.0     100.0
    """
    dialect = Dialect(columns=columns or {}, decimal=decimal, encoding=encoding, sheet=sheet, member=member)
    origins = [origin for origin in (first, second) if origin is not None]
    return read_sources(origins, dialect, Stated(rate_per, populations, triangles)).counts


def read_sources(origins: list[Source], dialect: Dialect, stated: Stated) -> Reading:
    """`read_counts`, with an account of the columns."""
    named = checked_roles(dialect.columns)
    tables = [read_source(origin, dialect) for origin in origins]
    is_new = not all(map(was_read_before, origins))
    if is_new and len(tables) == 1:
        _refuse_a_tally(tables[0])
    headers = [list(table.cells) for table in tables]
    name = " and ".join(table.name for table in tables)

    sources = _tidy_sources(tables, named, stated, name)
    by_triangle = [lexis.recognise(source) for source in sources]
    if is_new:
        _heed_titles(sources)
    if stated.rate_per is not None:
        rates.convert_unit(sources, stated.rate_per)
    elif is_new:
        for source in sources:
            rates.require_plausible(source)
    _convert_populations(sources, stated.populations, name)
    frame = _joined(sources, by_triangle, stated.triangles, name)

    widths, width_notes = complete_widths(frame["age"].to_numpy(), frame["width"].to_numpy(), name)
    frame = frame.assign(age=whole_if_possible(frame["age"]), width=widths)
    frame = life_tables.with_probabilities(frame, name)
    _require_enough_measures(frame, name)

    frame = _in_standard_order(frame)
    notes = [note for source in sources for note in source.table.notes]
    if is_new and stated.rate_per is None:
        notes += rates.warn_of_small_exposures(frame, name)
    frame.attrs = {"source": name, "title": _title(sources), "notes": notes + width_notes}
    account = [_account(source, columns, frame) for source, columns in zip(sources, headers, strict=True)]
    return Reading(frame, account)


def read_source(origin: Source, dialect: Dialect, further_headers: Iterable[str] = ()) -> Table:
    """The table of a source that holds counts or a tally."""
    return read_table(origin, {*KNOWN_HEADERS, *checks.KNOWN_HEADERS, *further_headers}, dialect)


def was_read_before(origin: Source) -> bool:
    """Whether it has all the `attrs` that `read_counts` gives. A user's own table may well have a `source`."""
    return isinstance(origin, pd.DataFrame) and {"source", "title", "notes"} <= set(origin.attrs)


def _refuse_a_tally(table: Table) -> None:
    tally = checks.find_tally(table)
    if tally and not checks.is_also_counts(table, tally):
        raise InputError(
            f"{table.name} is a tally of {listing(tally.counts)} at each check, and holds no counts by age. "
            f"Give it to `{command('fit')}` or `{command('compare')}` as it is."
        )


def _tidy_sources(tables: list[Table], named: dict[str, str], stated: Stated, name: str) -> list[Tidy]:
    """Each table as a row for each cell, with its measures named, and its counts apart from any life table."""
    alone = len(tables) == 1
    # Two files may both call their numbers `value`, and the user then names that column for both measures.
    measures = {role: header_key(header) for role, header in named.items() if role in RAW_MEASURES}
    sharing = [role for role, key in measures.items() if list(measures.values()).count(key) > 1]
    if sharing:
        named = {UNNAMED_MEASURE if role in sharing else role: header for role, header in named.items()}

    sources = []
    for table in tables:
        own = named if alone else without_absent_measures(named, table)
        source = tidy(table, own, alone=alone)
        life_tables.tell_from_counts(source, own, alone=alone)
        sources.append(source)
    if not alone:
        pairs.require_one_population(sources[0], sources[1], name)
    unnamed.name_measures(sources, sharing, has_populations=stated.populations is not None)
    return sources


def _convert_populations(sources: list[Tidy], time_of_year: str | None, name: str) -> None:
    with_populations = [source for source in sources if POPULATION in source.frame]
    if time_of_year and not with_populations:
        raise InputError(
            f"{argument('populations')} is given, but none were read from {name}. "
            f"Name them with {column_argument('population')}."
        )
    for source in with_populations:
        if "year" not in source.frame and any(other.heading.by_cohort for other in sources):
            raise InputError(f"{name} hold cohorts, but populations are by calendar year. Give cohort exposures.")
        population_sizes.convert_to_exposures(source, time_of_year)


def _heed_titles(sources: list[Tidy]) -> None:
    by_cohort = any(source.heading.by_cohort for source in sources)
    for source in sources:
        titles.warn_of_thousands(source.table)
        # In a cohort file of the Human Mortality Database, the column Year is the year of birth.
        if by_cohort and "cohort" not in source.frame:
            source.rename("year", "cohort")


def _joined(sources: list[Tidy], by_triangle: list[bool], asked: str | None, name: str) -> pd.DataFrame:
    """The measures of all sources. Triangles are summed before the join, unless all sources hold them."""
    view = _view_of_triangles(sources, by_triangle, asked)
    if any(by_triangle) and not all(by_triangle):
        source = sources[by_triangle.index(True)]
        source.frame, note = lexis.summed(source.frame, view, source.table.name)
        source.table.notes.append(note)
    frame = pairs.join_pair(sources[0], sources[1], name) if len(sources) == 2 else sources[0].frame
    frame = rates.with_counts_from_rates(frame)
    if all(by_triangle):
        frame, note = lexis.summed(frame, view, name)
        if asked is None and view == "year":
            note += f" For cohorts, give {argument('triangles', 'cohort')}."
        sources[-1].table.notes.append(note)
    return frame


def _view_of_triangles(sources: list[Tidy], by_triangle: list[bool], asked: str | None) -> str:
    """Whether triangles are summed by year or by cohort: as the other source is, or else as the user `asked`."""
    if all(by_triangle) or not any(by_triangle):
        return asked or ("cohort" if any("alive" in source.frame for source in sources) else "year")
    other = sources[by_triangle.index(False)]
    view = "cohort" if "cohort" in other.frame and "year" not in other.frame else "year"
    if asked not in (None, view):
        raise InputError(
            f"{other.table.name} is by {view}, so the Lexis triangles beside it cannot be taken by {asked}. "
            f"Select by {view}, or give a file by {asked}."
        )
    return view


def _require_enough_measures(frame: pd.DataFrame, name: str) -> None:
    if "alive" in frame or ("deaths" in frame and "exposure" in frame) or life_tables.is_life_table(frame):
        return
    found = listing(measure for measure in MEASURES if measure in frame) or "none of them by name"
    remedy = worded(
        python="Give both files to jfrail.read_counts, or name the deaths, exposure or rate in its `columns`.",
        command_line="Give the second file, or name the columns with --deaths-column, --exposure-column or "
        "--rate-column.",
    )
    raise InputError(f"A fit needs two of deaths, exposures and rates, and {name} has {found}. {remedy}")


def _in_standard_order(frame: pd.DataFrame) -> pd.DataFrame:
    measures = [measure for measure in MEASURES if measure in frame]
    return frame[[*label_columns(frame), "age", "width", *measures]].reset_index(drop=True)


def _account(source: Tidy, columns: list[str], counts: pd.DataFrame) -> tuple[str, dict[str, str | None]]:
    became = {column: source.became.get(column) for column in columns}
    if "qx" in counts:
        became = {column: "qx" if name in RAW_MEASURES else name for column, name in became.items()}
    return source.table.name, became


def _title(sources: list[Tidy]) -> str:
    """The country, if a title names it."""
    for source in sources:
        if source.heading.country:
            return source.heading.country
    return sources[0].table.heading

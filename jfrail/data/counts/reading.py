"""The steps from one source or two to a tidy table of deaths and exposures."""

from collections.abc import Mapping

import pandas as pd

from jfrail.data.ages import complete_widths
from jfrail.data.counts.columns import (
    KNOWN_HEADERS,
    MEASURES,
    label_columns,
    require_known_roles,
    without_absent_measures,
)
from jfrail.data.counts.forms import Tidy, tidy
from jfrail.data.counts.pairs import join_pair
from jfrail.errors import InputError, listing
from jfrail.tables.layout import header_key
from jfrail.tables.table import Dialect, Source, read_table, whole_if_possible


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

    A table may have a column for each measure, or hold one measure in a column for each age, year or sex, as the
    files of the Human Mortality Database do. A table of survivors needs no second measure.

    Args:
        first: A DataFrame, or the path of a text, xlsx or Parquet file, which may be compressed with gzip.
        second: The source of the other measure, if `first` holds only one.
        columns: Headers that are not the usual ones, by role, as in `{"deaths": "n_died"}`. The roles are `age`,
            `width`, `deaths`, `exposure`, `rate` and `alive`.
        decimal: The decimal mark, "." or ",", where no number shows it.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        sheet: The sheet to read, in a workbook with several tables.

    Returns:
        A row for each cell, with the columns that group the rows (such as `year` and `sex`), then `age`, `width`,
        `deaths` and `exposure`. Survivors are in `alive`. A missing value is NaN, and an open age group has an
        infinite width. `attrs` holds the `source`, a `title`, and `notes` on what was guessed or left out.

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
    named = columns or {}
    require_known_roles(named)
    dialect = Dialect(columns=named, decimal=decimal, encoding=encoding, sheet=sheet)
    tables = [read_table(source, KNOWN_HEADERS, dialect) for source in (first, second) if source is not None]
    name = " and ".join(table.name for table in tables)

    joining_notes: list[str] = []
    if len(tables) == 2:
        sources = [tidy(table, without_absent_measures(named, table)) for table in tables]
        frame, joining_notes = join_pair(sources[0], sources[1], name)
    else:
        sources = [tidy(tables[0], named)]
        frame = sources[0].frame

    frame = _with_cohorts_named(frame, sources)
    frame = _with_rates_converted(frame)
    _require_enough_measures(frame, name)
    frame = frame.drop(columns="rate", errors="ignore")
    frame["width"], width_notes = complete_widths(frame["age"].to_numpy(), frame["width"].to_numpy(), name)
    frame["age"] = whole_if_possible(frame["age"])

    frame = _in_standard_order(frame)
    frame.attrs = {"source": name, "title": _title(sources), "notes": _notes(sources) + joining_notes + width_notes}
    return frame


def _with_cohorts_named(frame: pd.DataFrame, sources: list[Tidy]) -> pd.DataFrame:
    """In a cohort file of the Human Mortality Database, the column Year is the year of birth."""
    if any(source.heading.by_cohort for source in sources) and "cohort" not in frame:
        return frame.rename(columns={"year": "cohort"})
    return frame


def _with_rates_converted(frame: pd.DataFrame) -> pd.DataFrame:
    """Complete deaths = rate * exposure, where the rate and just one of the others are given."""
    if "rate" not in frame:
        return frame
    rate = frame["rate"]
    if "exposure" in frame and "deaths" not in frame:
        # With no exposure there are no deaths, though the rate is missing.
        deaths = (rate * frame["exposure"]).mask(frame["exposure"] == 0, 0.0)
        return frame.assign(deaths=deaths)
    if "deaths" in frame and "exposure" not in frame:
        # A rate of zero leaves the exposure unknown.
        return frame.assign(exposure=frame["deaths"] / rate.where(rate > 0))
    return frame


def _require_enough_measures(frame: pd.DataFrame, name: str) -> None:
    if "alive" in frame or ("deaths" in frame and "exposure" in frame):
        return
    populations = [column for column in frame if header_key(column) in ("population", "pop")]
    if populations and "exposure" not in frame:
        raise InputError(
            f"{name} has population sizes, but a fit needs the time lived at risk. If it is the mid-year "
            f"population, give --exposure-column {populations[0]}. If it is those alive at each age, --alive-column."
        )
    found = listing(measure for measure in MEASURES if measure in frame) or "none of them by name"
    raise InputError(
        f"A fit needs two of deaths, exposures and rates, and {name} has {found}. Give the second file, "
        "or name the columns with --deaths-column, --exposure-column or --rate-column."
    )


def _in_standard_order(frame: pd.DataFrame) -> pd.DataFrame:
    measures = [measure for measure in MEASURES if measure in frame]
    return frame[[*label_columns(frame), "age", "width", *measures]].reset_index(drop=True)


def _title(sources: list[Tidy]) -> str:
    """The country, if a title names it."""
    for source in sources:
        if source.heading.country:
            return source.heading.country
    return sources[0].table.heading


def _notes(sources: list[Tidy]) -> list[str]:
    notes = []
    for source in sources:
        notes += source.table.notes
    return notes

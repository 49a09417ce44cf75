"""Exposures from the populations on one day of each year."""

import numpy as np
import pandas as pd

from jfrail.data.counts.columns import POPULATION, measure_columns
from jfrail.data.counts.forms import Tidy
from jfrail.data.counts.series import needed_labels
from jfrail.errors import InputError, argument, choices, column_argument

TIMES_OF_YEAR = ("january", "mid-year", "december")

# Where its territory changed, the Human Mortality Database has a population just before, 1925-, and after, 1925+.
_YEAR_AND_SIDE = r"^(?P<year>\d{4})(?:\.0)?(?P<side>[-+]?)$"
_NOTES = {
    "mid-year": "the mid-year populations stand for the exposures.",
    "january": "each year's exposure is the mean of the populations on its 1 January and on the next.",
    "december": "each year's exposure is the mean of the populations on its 31 December and on the one before.",
}


def require_known_time(time_of_year: str | None) -> None:
    if time_of_year not in (None, *TIMES_OF_YEAR):
        raise InputError(f"{argument('populations')} is '{time_of_year}'. {choices(time_of_year, TIMES_OF_YEAR)}")


def convert_to_exposures(source: Tidy, stated: str | None) -> None:
    """Replace the source's populations, which were counted at the time of year that is `stated` or in its heading."""
    time_of_year = stated or source.heading.time_of_year
    if time_of_year is None:
        raise InputError(_ask_for_time(source))
    if time_of_year != "mid-year":
        source.frame = _with_yearly_means(source, at_year_end=time_of_year == "december")
    source.rename(POPULATION, "exposure")
    source.note(_NOTES[time_of_year])


def _ask_for_time(source: Tidy) -> str:
    message = (
        f"{source.table.name} has population sizes, but a fit needs the time lived at risk. Say when in the year they "
        f"were counted: january, mid-year or december, as in {argument('populations', 'january')}."
    )
    if POPULATION in source.headers:
        message += f" If they are those alive at each age, give {column_argument('alive', source.headers[POPULATION])}."
    return message


def _with_yearly_means(source: Tidy, at_year_end: bool) -> pd.DataFrame:
    """The mean of the populations that open and close each year, in place of the population."""
    frame = source.frame
    year, side = _years_and_sides(source)
    keys = [column for column in needed_labels(frame, given=["year"]) if column != "year"] + ["age"]
    if frame.duplicated([*keys, "year"]).any():
        raise InputError(f"{source.table.name} has two populations for one year and age. Remove one.")

    # A population closes one year and opens the next. Its row is of the year in which it was counted.
    year_opened = year + 1 if at_year_end else year
    opening = frame.assign(year=year_opened)[side != "-"]
    closing = frame.assign(year=year_opened - 1)[side != "+"]
    rows, others = (closing, opening) if at_year_end else (opening, closing)
    cell = [*keys, "year"]
    other_end = rows[cell].merge(others[[*cell, POPULATION]], on=cell, how="left")[POPULATION].to_numpy()
    means = rows.assign(**{POPULATION: (rows[POPULATION] + other_end) / 2})

    has_both_ends = rows["year"].isin(others["year"])
    if not has_both_ends.any():
        raise InputError(
            f"{source.table.name} has no two adjoining years, whose mean would be the exposure. "
            f"Give a year more, or take the populations as they are with {argument('populations', 'mid-year')}."
        )
    # Deaths that have no exposure stay, to be counted among the cells left out.
    return means if len(measure_columns(frame)) > 1 else means[has_both_ends]


def _years_and_sides(source: Tidy) -> tuple[np.ndarray, np.ndarray]:
    name = source.table.name
    if "year" not in source.frame:
        raise InputError(f"{name} has no column 'year', so its populations give no yearly means. Add or rename one.")
    codes, labels = pd.factorize(source.frame["year"], use_na_sentinel=False)
    parts = pd.Series(labels).map(str).str.extract(_YEAR_AND_SIDE)
    unread = parts["year"].isna().to_numpy()
    if unread.any():
        raise InputError(f"{name} has populations for '{labels[unread][0]}'. Give them by single calendar year.")
    return parts["year"].to_numpy(int)[codes], parts["side"].to_numpy(object)[codes]

"""What a Human Mortality Database file says of itself, in its title or its name."""

import re
from pathlib import PurePath
from typing import NamedTuple

from jfrail.errors import InputError
from jfrail.tables.layout import key
from jfrail.tables.table import Table

SEXES = ("female", "male", "total")

_MEASURES = {
    "population": r"population size|(?:^|[._ -])population5?(?:[._ -]|$)",
    "rate": r"death rates?|(?:^|[._ -])c?(?:mx|rates?)(?:[._ -]|$)",
    "exposure": r"exposures?",
    "deaths": r"deaths",
}
_TITLE = re.compile(r"(.+?),?\s+(?:Deaths|Death rates|Exposure to risk|Population size)\s*\(", re.IGNORECASE)


class Heading(NamedTuple):
    """Each field is None where the file does not say."""

    measure: str | None
    country: str | None
    cohort: bool | None


def read_heading(table: Table) -> Heading:
    name = PurePath(table.name).name
    titled = _TITLE.match(table.title)
    title = table.title[titled.end(1) :] if titled else table.title
    measure = _measure_in(title) or _measure_in(name)
    if measure == "population":
        raise InputError(
            f"{table.name} holds population sizes on one day of the year, not the time lived at risk. "
            "Give the exposure file (Exposures_1x1.txt) instead."
        )
    cohort = None
    if view := re.search(r"\((period|cohort)\b", table.title, re.IGNORECASE):
        cohort = view[1].lower() == "cohort"
    elif view := re.search(r"(?:^|\.)(c?)(?:Deaths|Exposures|Mx)_\d", name):
        cohort = view[1] == "c"
    return Heading(measure, titled[1].strip('" ') if titled else None, cohort)


def _measure_in(text: str) -> str | None:
    found = [measure for measure, pattern in _MEASURES.items() if re.search(pattern, text, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def refuse_life_table(table: Table) -> None:
    """Its dx and ex would pass for deaths and exposures."""
    names = {key(column) for column in table.cells}
    if "lx" in names and names & {"qx", "tx"} and not {"deaths", "exposure"} <= set(table.dialect.columns):
        raise InputError(
            f"{table.name} is a life table: its numbers describe an imagined cohort, not the people observed, "
            "so a fit would claim a false precision. Give the deaths and exposure files instead."
        )


def require_same_population(tables: list[Table], headings: list[Heading]) -> None:
    first, second = headings
    both = f"{tables[0].name} and {tables[1].name}"
    countries = [first.country, second.country]
    if not all(countries):
        codes = [re.match(r"([A-Z]{3}[A-Z_]{0,4})\.", PurePath(table.name).name) for table in tables]
        countries = [code[1] if code else None for code in codes]
    if all(countries) and key(countries[0]) != key(countries[1]):
        raise InputError(f"{both} are from {countries[0]} and {countries[1]}. Give two files of one country.")
    if {first.cohort, second.cohort} == {True, False}:
        raise InputError(f"Of {both}, one holds periods and the other cohorts. Give two files of one kind.")

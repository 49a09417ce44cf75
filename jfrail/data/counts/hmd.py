"""What a Human Mortality Database file says of itself, in its title or its name."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import NamedTuple

from jfrail.errors import InputError
from jfrail.tables.layout import header_key
from jfrail.tables.table import Table

_MEASURE_PATTERNS = {
    "population": r"population size|(?:^|[._ -])population5?(?:[._ -]|$)",
    "rate": r"death rates?|(?:^|[._ -])c?(?:mx|rates?)(?:[._ -]|$)",
    "exposure": r"exposures?",
    "deaths": r"deaths",
}
# A title reads "Sweden, Deaths (period 1x1)".
_COUNTRY_IN_TITLE = re.compile(
    r"(?P<country>.+?),?\s+(?:Deaths|Death rates|Exposure to risk|Population size)\s*\(", re.IGNORECASE
)
_VIEW_IN_TITLE = re.compile(r"\((?P<view>period|cohort)\b", re.IGNORECASE)
# A name reads "SWE.Deaths_1x1.txt", or "SWE.cMx_1x1.txt" for cohorts.
_CODE_IN_NAME = re.compile(r"(?P<code>[A-Z]{3}[A-Z_]{0,4})\.")
_VIEW_IN_NAME = re.compile(r"(?:^|\.)(?P<prefix>c?)(?:Deaths|Exposures|Mx)_\d")


class Heading(NamedTuple):
    """What a file holds, for which country, and whether by cohort. A field is None where the file does not say."""

    measure: str | None = None
    country: str | None = None
    by_cohort: bool | None = None


def read_heading(table: Table) -> Heading:
    """The title goes before the name of the file."""
    file_name = PurePath(table.name).name
    country = None
    subject = table.title
    titled = _COUNTRY_IN_TITLE.match(table.title)
    if titled:
        country = titled["country"].strip('" ')
        subject = table.title[titled.end("country") :]
    measure = _measure_in(subject) or _measure_in(file_name)
    if measure == "population":
        raise InputError(
            f"{table.name} holds population sizes on one day of the year, not the time lived at risk. "
            "Give the exposure file (Exposures_1x1.txt) instead."
        )
    return Heading(measure=measure, country=country, by_cohort=_is_by_cohort(table.title, file_name))


def _measure_in(text: str) -> str | None:
    """The measure that a text names, if it names exactly one."""
    found = [measure for measure, pattern in _MEASURE_PATTERNS.items() if re.search(pattern, text, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def _is_by_cohort(title: str, file_name: str) -> bool | None:
    in_title = _VIEW_IN_TITLE.search(title)
    if in_title:
        return in_title["view"].lower() == "cohort"
    in_name = _VIEW_IN_NAME.search(file_name)
    if in_name:
        return in_name["prefix"] == "c"
    return None


def country_code(table: Table) -> str | None:
    """The code, such as SWE, that starts the name of the file."""
    match = _CODE_IN_NAME.match(PurePath(table.name).name)
    return match["code"] if match else None


def refuse_life_table(table: Table, named: Mapping[str, str]) -> None:
    """A life table's dx and ex would pass for deaths and exposures, unless the user `named` both."""
    if "deaths" in named and "exposure" in named:
        return
    headers = {header_key(column) for column in table.cells}
    if "lx" in headers and ("qx" in headers or "tx" in headers):
        raise InputError(
            f"{table.name} is a life table: its numbers describe an imagined cohort, not the people observed, "
            "so a fit would claim a false precision. Give the deaths and exposure files instead."
        )

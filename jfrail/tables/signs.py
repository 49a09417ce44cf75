"""What statistics offices write in place of a number, or beside it."""

import re
from typing import NamedTuple

from jfrail.tables.numerals import MISSING_WORDS, looks_like_a_date, looks_numeric

# The publishers whose signs mean something else, or nothing, in other files.
EUROSTAT = "Eurostat"
GENESIS = "GENESIS"

_LONGEST_VALUE = 60
_ABSENT = {"not applicable", "not available", "missing", "\u2026", "[x]", "[z]"}
_ABSENT_IN_GENESIS = {"x", "/"}
_DASHES = {"-", "\u2013", "\u2014", "\u2212"}
_CONFIDENTIAL = {"confidential", "[c]", "..c", "..s"}
# CDC WONDER withholds a count, or a rate, that rests on few deaths.
_SMALL_COUNTS = {"suppressed", "unreliable"}
# What a spreadsheet exports for a formula that failed. In a workbook such a cell reads as empty.
_FORMULA_ERRORS = {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_UNRELIABLE_NUMBER = re.compile(r"(?P<number>.*\d)\s*\(unreliable\)", re.IGNORECASE)

_FLAGS = {
    "b": "break in time series",
    "c": "confidential",
    "d": "definition differs",
    "e": "estimated",
    "f": "forecast",
    "i": "see the metadata",
    "m": "missing",
    "n": "not significant",
    "p": "provisional",
    "r": "revised",
    "s": "Eurostat's estimate",
    "u": "low reliability",
    "z": "not applicable",
}
_FLAGGED = re.compile(rf"(?P<number>:\s*|[^a-z]*\d\s+)(?P<flags>[{''.join(_FLAGS)}]{{1,4}})")
# In a file that is not plainly Eurostat's, 12 d may be days and 3 m months. These letters are no units of time.
_FLAGS_ANYWHERE = re.compile(r"b?e?p?r?u?")

_CONFIDENTIAL_NOTE = (
    "confidential cells are read as missing. If they are the small counts, leaving them out biases rates upwards there."
)
_GENESIS_TITLE = re.compile(r"GENESIS-Tab|^(Tabelle|Table): \d{5}-\d")
_GENESIS_CREDIT = re.compile(r"©.*(Statistisches Bundesamt|Statistische Ämter|Destatis)")
_GENESIS_FLAT_HEADERS = {"statistik_code", "statistics_code"}


class Reading(NamedTuple):
    """The text of the number that a cell stands for, which is empty if there is none, and what the user should know."""

    number: str
    notes: tuple[str, ...] = ()


def read_sign(text: str, publisher: str | None = None) -> Reading | None:
    """What a cell that is no plain number means, or None if that is not known."""
    word = text.casefold()
    if word in _ABSENT or (publisher == GENESIS and word in _ABSENT_IN_GENESIS):
        return Reading("")
    if word in _DASHES and publisher == GENESIS:
        return Reading("0", ("a dash is read as zero, as GENESIS tables define it.",))
    if word in _DASHES:
        return Reading("", ("a dash is read as a missing value. If it means zero, as at many offices, write 0.",))
    if word in _CONFIDENTIAL:
        return Reading("", (_CONFIDENTIAL_NOTE,))
    if word in _FORMULA_ERRORS:
        return Reading("", (f"{text.upper()} is a spreadsheet's failed formula, and is read as a missing value.",))
    if word in _SMALL_COUNTS:
        note = (
            f"{word} cells are read as missing. They are the small counts, "
            "so leaving them out biases rates upwards there."
        )
        return Reading("", (note,))
    if unreliable := _UNRELIABLE_NUMBER.fullmatch(text):
        return Reading(unreliable["number"], ("numbers marked '(Unreliable)' are used as they stand.",))
    return _read_flagged(text, publisher)


def _read_flagged(text: str, publisher: str | None) -> Reading | None:
    """Eurostat's flags follow a number, as in `1196 b`, or the colon that stands for none."""
    flagged = _FLAGGED.fullmatch(text)
    if not flagged:
        return None
    number = flagged["number"].strip()
    flags = flagged["flags"]
    if number == ":":
        return Reading("", (_CONFIDENTIAL_NOTE,) if "c" in flags else ())
    if publisher != EUROSTAT and not _FLAGS_ANYWHERE.fullmatch(flags):
        return None
    notes = [f"numbers with the flag {flag} ({_FLAGS[flag]}) are used as they stand." for flag in flags]
    return Reading(number, tuple(notes))


def looks_like_a_value(text: str) -> bool:
    """Whether a filled cell is a number, a date, or a sign for one. Such cells tell data from names and notes."""
    # A line that is split at the wrong separator is one long cell, which is slow to search.
    if len(text) > _LONGEST_VALUE:
        return False
    if looks_numeric(text) or looks_like_a_date(text) or text.casefold() in MISSING_WORDS:
        return True
    reading = read_sign(text, EUROSTAT)
    return reading is not None and (reading.number == "" or looks_numeric(reading.number))


def is_from_genesis(title: str, names: list[str], footer: str) -> bool:
    """Whether a table says that it comes from GENESIS, the database of Germany's statistics offices."""
    if _GENESIS_TITLE.search(title) or names[0].casefold() in _GENESIS_FLAT_HEADERS:
        return True
    return footer.startswith("_____") and _GENESIS_CREDIT.search(footer) is not None

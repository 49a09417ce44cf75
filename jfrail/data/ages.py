"""Age labels and the widths of age groups."""

import re

import numpy as np
import pandas as pd

from jfrail.tables.table import Table

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = r"(?:\s*(?:years?|yrs?|days?))?"
_SINGLE = re.compile(rf"[yx]?{_NUMBER}{_UNIT}")
_GROUP = re.compile(rf"y?(\d+)\s*(?:[-\u2013\u2014]|to|t)\s*(\d+){_UNIT}")
_OPEN = re.compile(rf"y?{_NUMBER}{_UNIT}\s*(?:\+|(?:and|or) (?:over|older|above|more))|(?:y_ge|>=|\u2265)\s*(\d+)")
_UNDER = re.compile(rf"(?:y_lt|<|under )\s*(\d+){_UNIT}")


def parse_label(label: str) -> tuple[float, float] | None:
    """The first age and the width of a label. A bare age has the width NaN, and an open group infinity."""
    label = label.strip().casefold()
    if match := _SINGLE.fullmatch(label):
        return float(match[1]), np.nan
    if (match := _GROUP.fullmatch(label)) and int(match[2]) >= int(match[1]):
        return float(match[1]), float(match[2]) - float(match[1]) + 1
    if match := _OPEN.fullmatch(label):
        return float(match[1] or match[2]), np.inf
    if match := _UNDER.fullmatch(label):
        return 0.0, float(match[1])
    return None


def read_ages(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The first age of each row, and its width where the label gives one."""
    cells = table.cells[column]
    codes, labels = pd.factorize(cells, use_na_sentinel=False)
    ages, worded = table.parse(pd.Series(labels))
    ages, widths = ages.copy(), np.full(len(labels), np.nan)
    for index in np.flatnonzero(worded):
        ages[index], widths[index] = parse_label(str(labels[index])) or (np.nan, np.nan)
    table.refuse_where(
        ~(ages >= 0)[codes],
        column,
        "which is no age. Write ages as 85, 85-89, 85+ or Y85, and keep a spreadsheet from making dates of them.",
    )
    return ages[codes], widths[codes]


def complete_widths(ages: np.ndarray, widths: np.ndarray, source: str) -> tuple[np.ndarray, list[str]]:
    """Give bare ages the width that the spacing of all ages implies, with a note unless that is 1."""
    bare = np.isnan(widths)
    distinct = np.unique(ages)
    if not bare.any() or len(distinct) < 2 or np.isfinite(widths).any():
        return np.where(bare, 1.0, widths), []
    steps = np.round(np.diff(distinct), 9)
    implied = np.full(len(distinct), steps.min())
    # Single ages that give way to groups of five or ten for good, as in an abridged life table.
    wide = steps[-1]
    if wide in (5, 10) and wide > steps.min() and len(steps) > 2 and steps[-2] == wide:
        first = len(steps) - np.argmax(steps[::-1] != wide)
        implied[first:] = wide
        if first == 2 and list(distinct[:3]) == [0, 1, 5]:
            implied[1] = 4
    if (implied == 1).all():
        return np.where(bare, 1.0, widths), []
    note = (
        f"{source}: each age is read as the start of a group as wide as the step to the next, "
        f"{' or '.join(f'{width:g}' for width in np.unique(implied))}. Add a column 'width' to say otherwise."
    )
    return np.where(bare, implied[np.searchsorted(distinct, ages)], widths), [note]

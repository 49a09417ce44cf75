"""Life tables, which describe an imagined cohort: told from counts, and reduced to one column."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jfrail.data.counts.columns import DERIVED, POPULATION, label_columns, measure_columns, role_of, symbol_of
from jfrail.data.counts.forms import Tidy
from jfrail.data.counts.series import at_next_age
from jfrail.errors import InputError, argument
from jfrail.tables.layout import header_key

_OF_LIFE_TABLES = ("qx", "px", "lx")
# A relation holds if this share of the rows keep it. Rounding and a table's last ages break it in a few.
_MOST_ROWS = 0.9
_LONGEST_HUMAN_LIFE = 130


def is_life_table(counts: pd.DataFrame) -> bool:
    """Whether a tidy table holds only `qx`, or only a `rate`, and so does not say how many people it stands for."""
    return measure_columns(counts) in (["qx"], ["rate"])


def tell_from_counts(source: Tidy, named: Mapping[str, str], *, alone: bool) -> None:
    """Keep either the source's counts or its life table, which only a source that is `alone` may be."""
    had_life_expectancy = "exposure" not in named and _exposure_is_life_expectancy(source)
    if had_life_expectancy:
        source.drop(["exposure"])
    derived = [column for column in label_columns(source.frame) if role_of(column, {}) in DERIVED]
    has_derived = had_life_expectancy or bool(derived) or any(role in DERIVED for role in source.headers)

    if _holds_counts(source, named, has_derived):
        if had_life_expectancy:
            source.note(f"{source.headers['exposure']} is a life expectancy and no exposure, so it was left out.")
        _warn_of_radix(source, named, has_derived)
        source.drop([column for column in _OF_LIFE_TABLES if column in source.frame])
        return
    if not alone:
        raise InputError(
            f"{source.table.name} is a life table: its numbers describe an imagined cohort, not the people observed, "
            "so they are no exposure. Fit it alone, or give the deaths and exposure files."
        )
    if "alive" in source.frame and "lx" not in source.frame:
        source.rename("alive", "lx")
    kept = _best_columns(source.frame)
    source.drop(derived + [column for column in measure_columns(source.frame) if column not in kept])


def _exposure_is_life_expectancy(source: Tidy) -> bool:
    """The expected age at death, x + e(x), never falls. An exposure falls by about the deaths."""
    header = source.headers.get("exposure", "")
    if symbol_of(header) not in ("e", "E") and header_key(header) != "e":
        return False
    frame = source.frame
    beside_life_table = any(column in frame for column in (*_OF_LIFE_TABLES, "alive"))
    if header.startswith("E") and not beside_life_table:
        return False
    if frame["exposure"].isna().all():
        return beside_life_table
    gain = at_next_age(frame, "age") + at_next_age(frame, "exposure") - frame["age"] - frame["exposure"]
    if frame["exposure"].max() > max(_LONGEST_HUMAN_LIFE, 2 * frame["age"].max()):
        return False
    rounding = 0.1
    never_falls = _mostly(gain.dropna() >= -rounding)
    if "deaths" in frame and not beside_life_table:
        return never_falls and (frame["deaths"] > frame["exposure"]).mean() > 1 / 2
    # A constant exposure never falls either.
    return never_falls and (frame["exposure"].nunique() > 1 or len(frame) == 1)


def _mostly(holds: pd.Series) -> bool:
    return bool(holds.sum() >= _MOST_ROWS * len(holds))


def _holds_counts(source: Tidy, named: Mapping[str, str], has_derived: bool) -> bool:
    frame = source.frame
    if "alive" in named or ("deaths" in named and ("exposure" in named or POPULATION in named)):
        return True
    if "qx" in named or "lx" in named:
        return False
    deaths_are_dx = symbol_of(source.headers.get("deaths", "")) == "d"
    if not any(column in frame for column in _OF_LIFE_TABLES):
        return not ("rate" in frame and has_derived and "exposure" not in frame and deaths_are_dx)
    if "alive" in frame:
        return not ("qx" in frame and has_derived and header_key(source.headers["alive"]) == "survivors")
    if "exposure" in frame or POPULATION in frame:
        # Counts may have a life table beside them, whose dx they are not.
        return not ("lx" in frame and ("qx" in frame or has_derived) and _deaths_are_of_lx(frame))
    return "deaths" in frame and "lx" not in frame and not deaths_are_dx and ("rate" in frame or "qx" not in frame)


def _deaths_are_of_lx(frame: pd.DataFrame) -> bool:
    if "deaths" not in frame:
        return True
    lost = frame["lx"] - at_next_age(frame, "lx")
    rounding = 1.5 + 0.001 * frame["deaths"]
    return _mostly(((lost - frame["deaths"]).abs() <= rounding)[lost.notna()])


def _warn_of_radix(source: Tidy, named: Mapping[str, str], has_derived: bool) -> None:
    """The user may name a life table's columns as counts, which is right only for a real cohort."""
    has_lx = "lx" in source.frame or role_of(named.get("alive", ""), {}) == "lx"
    if not (has_lx and (has_derived or "qx" in source.frame)):
        return
    if "lx" not in source.frame or _deaths_are_of_lx(source.frame):
        source.table.notes.append(
            f"Warning: {source.table.name} looks like a life table, but its columns were named as counts. Intervals "
            "and tests then take its radix for a number of people. If it is none, name no columns."
        )


def _best_columns(frame: pd.DataFrame) -> list[str]:
    """Those that give the probability of dying with the least rounding."""
    for columns in (["qx"], ["px"], ["lx", "deaths"], ["lx"]):
        if all(column in frame for column in columns):
            return columns
    return ["rate"]


def with_probabilities(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """A life table's `qx` in place of its other columns. The frame's widths must be complete."""
    if "lx" in frame:
        lost = frame["deaths"] if "deaths" in frame else _lost_by_the_next_age(frame, name)
        qx = lost / frame["lx"].where(frame["lx"] > 0)
    elif "px" in frame:
        qx = 1 - frame["px"]
    elif "qx" in frame:
        qx = frame["qx"]
    else:
        return frame
    impossible = frame["age"][(qx < 0) | (qx > 1)]
    if len(impossible):
        raise InputError(
            f"{name} gives a probability of dying outside 0 to 1 at age {impossible.iloc[0]:g}. "
            f"Correct it, or, if the probabilities are per 1,000, give {argument('rate_per', 1000)}."
        )
    # A table is closed by an open group, in which all die, though it may be labelled with a bare age.
    closes = (qx == 1) & np.isnan(at_next_age(frame, "age"))
    return frame.drop(columns=measure_columns(frame)).assign(qx=qx, width=frame["width"].mask(closes, np.inf))


def _lost_by_the_next_age(frame: pd.DataFrame, name: str) -> pd.Series:
    """Unknown at a schedule's last age and before a gap, but in an open group all die."""
    adjoining = np.isclose(at_next_age(frame, "age"), frame["age"] + frame["width"])
    lost = (frame["lx"] - at_next_age(frame, "lx")).where(adjoining)
    if (lost < 0).any():
        raise InputError(f"In {name} the survivors rise after age {frame['age'][lost < 0].iloc[0]:g}. Correct them.")
    return lost.mask(np.isinf(frame["width"]), frame["lx"])

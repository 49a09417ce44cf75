"""Tables without exposures: the deaths of a cohort's survivors, and the cohort that a life table describes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jfrail.data.cells import AGE_TOLERANCE, CellList, describe_row
from jfrail.data.counts.series import at_next_age, needed_labels
from jfrail.errors import InputError, argument, plural

# The cohort of a life table whose size is not given. No estimate depends on it.
NOMINAL_SIZE = 1e6
# A cumulative hazard that no one survives, even in floating point.
_FATAL_HAZARD = 1000.0


class LifeTable(NamedTuple):
    """What is known of a published life table, beyond its cells.

    Attributes:
        measure: `qx`, the probability of dying within an age group, or `mx`, the central death rate.
        size: The people at each schedule's first fitted age, if the user gave them.
    """

    measure: str
    size: float | None = None

    @property
    def column(self) -> str:
        """That of the measure, in a tidy table."""
        return "qx" if self.measure == "qx" else "rate"


def deaths_of_survivors(frame: pd.DataFrame, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Those alive at one age and not at the next, and the rows that have no next age: the last, and before a gap."""
    adjoining = np.isclose(at_next_age(frame, "age"), frame["age"] + frame["width"])
    deaths = np.where(adjoining, frame["alive"] - at_next_age(frame, "alive"), np.nan)
    rising = np.flatnonzero(deaths < 0)
    if rising.size:
        place = describe_row(frame, rising[0])
        raise InputError(f"In {source} the survivors rise after {place}. Correct them, or give the deaths.")
    return deaths, ~adjoining


def per_head(frame: pd.DataFrame, table: LifeTable) -> pd.DataFrame:
    """A life table as counts: its measure is the deaths among one survivor, or in one unit of time lived."""
    return frame.assign(deaths=frame[table.column], exposure=1.0)


def columns_between_tables(frame: pd.DataFrame, by: Sequence[str], covariates: Sequence[str]) -> list[str]:
    """The columns that tell one life table from another. Other covariates may change with age within a table."""
    labels = list(dict.fromkeys([*by, *covariates]))
    return needed_labels(frame[[*labels, "age"]], given=by)


def unusable_in_life_table(cells: CellList, table: LifeTable) -> dict[str, np.ndarray]:
    """The cells `per_head` that cannot be fitted, by their cause.

    Publishers end a table by letting all die in its last group, which is then open whatever its label says.
    """
    all_die = np.isinf(_cumulative_hazards(cells, table))
    earlier_ends = pd.Series(all_die).groupby(cells.series).cumsum().to_numpy() - all_die
    is_last = np.append(~cells.follows_in_series, True)
    unknown = np.isnan(cells.deaths)
    return {
        "with qx = 1, which closes a table": all_die & (earlier_ends == 0),
        "after the last survivor has died": earlier_ends > 0,
        f"at a last age, for which the table gives no {table.measure}": unknown & is_last,
        f"with no {table.measure}": unknown,
    }


def as_cohort(cells: CellList, table: LifeTable) -> CellList:
    """From cells `per_head` with no missing value, those of a cohort that starts at each series' first age.

    Deaths over exposure stay exactly the table's qx or mx, so the survivors only weight the cells. From mx they follow
    as if the hazard were level within a cell, and a gap has the geometric mean of the hazards on its two sides.
    """
    is_open = np.isinf(cells.width)
    within = np.where(is_open, _FATAL_HAZARD, np.minimum(_cumulative_hazards(cells, table), _FATAL_HAZARD))
    hazard = within / cells.width
    in_gap = _gaps(cells) * np.sqrt(hazard[:-1] * hazard[1:])
    since_previous = np.zeros(len(within))
    since_previous[1:] = np.where(cells.follows_in_series, within[:-1] + in_gap, 0.0)
    cumulative = pd.Series(since_previous).groupby(cells.series).cumsum().to_numpy()

    alive = (table.size or NOMINAL_SIZE) * np.exp(-cumulative)
    deaths = alive * -np.expm1(-within)
    if table.measure == "qx":
        return cells._replace(deaths=deaths, exposure=alive)
    time_lived_if_none_die = alive * np.where(is_open, 0.0, cells.width)
    time_lived = np.divide(deaths, cells.deaths, out=time_lived_if_none_die, where=cells.deaths > 0)
    return cells._replace(deaths=deaths, exposure=time_lived)


def _cumulative_hazards(cells: CellList, table: LifeTable) -> np.ndarray:
    """Within each cell `per_head`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if table.measure == "qx":
            return -np.log1p(-cells.deaths)
        return cells.deaths * cells.width


def _gaps(cells: CellList) -> np.ndarray:
    """For each cell but the first, the time since the end of the one before it in its series."""
    gaps = cells.age[1:] - (cells.age + cells.width)[:-1]
    return np.where(cells.follows_in_series & (gaps > AGE_TOLERANCE), gaps, 0.0)


def life_table_notes(fitted: CellList, table: LifeTable, oldest_age: float) -> list[str]:
    """What fitting this life table assumes. Its last row starts at `oldest_age`."""
    note = f"This is a life table, so its {table.measure} is fitted with its own survivors as weights."
    if table.size is None:
        note += (
            " It does not say how many people it stands for, so there are estimates but no intervals or tests. "
            f"If you know the number at the first fitted age, give it as {argument('size')}."
        )
    else:
        note += (
            f" Intervals and tests assume that {table.size:,.0f} people were followed from the first fitted age of "
            "each table, and that its values are theirs as observed. They do not allow for smoothing, or for a period "
            "table's population having another age structure."
        )
    notes = [note]
    if gaps := np.count_nonzero(_gaps(fitted)):
        notes.append(f"The survivors were carried over {plural(gaps, 'gap')} in the ages, at the rates on either side.")
    # An open group shows in qx, which is then 1, but not in mx.
    if table.measure == "mx" and (fitted.age == oldest_age).any():
        notes.append(
            f"The last row, of age {oldest_age:g}, was fitted as a closed group. "
            f"If it holds all older ages too, write it as {oldest_age:g}+, or leave it out with {argument('ages')}."
        )
    return notes

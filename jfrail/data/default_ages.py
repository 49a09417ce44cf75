"""The ages that are fitted when the user names none: a law's own range for humans, and otherwise all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jfrail.errors import argument

# A table of humans, in years, starts by the first of these ages and ends between the other two.
_FIRST_AGE_AT_MOST = 90
_LAST_AGE_AT_LEAST = 60
_LAST_AGE_AT_MOST = 125
# One that gets this far is taken for human unless its mortality rules that out. A shorter one must look the part.
_OLD_AGE = 85

# Bands of age, from the first up to the second.
_YOUNG = (10, 50)
_MIDDLE_AGED = (40, 60)
_ELDERLY = (60, 85)
# Death rates of the young stay below this in wars and famines too.
_MOST_RATE_OF_THE_YOUNG = 0.07
_RATES_OF_THE_ELDERLY = (0.0005, 0.2)
# The yearly rise of the log death rate from middle age on.
_AGING_RATES = (0.03, 0.15)

# A range starts earlier than the law's, but not before adulthood, until it has this many age groups.
_LEAST_AGE_GROUPS = 6
_ADULT_AGE = 30
# In a table that ends before old age, it also starts this long before the last age.
_LEAST_YEARS = 14


class Mortality(NamedTuple):
    """All cells of a table, in any order. A missing value is NaN."""

    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    time_lived: np.ndarray


class _Band(NamedTuple):
    """The death rate of some ages together, and their mean. Both are NaN if no one lived through them."""

    rate: float
    age: float


def default_range(mortality: Mortality, human_ages: tuple[int, int]) -> tuple[float, float]:
    """The range in which a fitted age group starts. `human_ages` are those that the law describes in humans."""
    ages = np.sort(pd.unique(mortality.age))
    if not _looks_human(mortality, first_age=ages[0], last_age=ages[-1]):
        return -np.inf, np.inf

    low: float
    low, high = human_ages
    if ages[-1] < _OLD_AGE:
        low = min(low, ages[-1] - _LEAST_YEARS)
    earliest = min(low, _ADULT_AGE)
    candidates = ages[(ages >= earliest) & (ages <= high)]
    if len(candidates) < _LEAST_AGE_GROUPS:
        return earliest, np.inf
    return min(low, candidates[-_LEAST_AGE_GROUPS]), high


def _looks_human(mortality: Mortality, first_age: float, last_age: float) -> bool:
    if first_age > _FIRST_AGE_AT_MOST or not _LAST_AGE_AT_LEAST <= last_age <= _LAST_AGE_AT_MOST:
        return False
    if _band(mortality, *_YOUNG).rate > _MOST_RATE_OF_THE_YOUNG:
        return False
    if last_age >= _OLD_AGE:
        return True

    middle_aged = _band(mortality, *_MIDDLE_AGED)
    elderly = _band(mortality, *_ELDERLY)
    lowest_rate, highest_rate = _RATES_OF_THE_ELDERLY
    if not (middle_aged.rate > 0 and lowest_rate <= elderly.rate <= highest_rate):
        return False
    aging_rate = np.log(elderly.rate / middle_aged.rate) / (elderly.age - middle_aged.age)
    slowest, fastest = _AGING_RATES
    return bool(slowest <= aging_rate <= fastest)


def _band(mortality: Mortality, start: float, end: float) -> _Band:
    inside = np.flatnonzero((mortality.age >= start) & (mortality.age < end))
    age, width, deaths, time_lived = (field[inside] for field in mortality)
    known = np.isfinite(width) & np.isfinite(deaths) & (time_lived > 0)
    if not known.any():
        return _Band(np.nan, np.nan)
    mean_age = np.average((age + width / 2)[known], weights=time_lived[known])
    return _Band(rate=deaths[known].sum() / time_lived[known].sum(), age=mean_age)


def note_on_default(mortality: Mortality, chosen: tuple[float, float], covered: tuple[float, float]) -> str:
    """What the `chosen` range assumes, and the share of deaths that it loses. Its cells span the ages `covered`."""
    low, high = chosen
    inside = (mortality.age >= low) & (mortality.age <= high)
    closed = np.isfinite(mortality.width)
    known = np.isfinite(mortality.deaths)
    lost = mortality.deaths.sum(where=known & ~(inside & closed))
    share = _share_in_words(lost, total=mortality.deaths.sum(where=known))

    fitting = f"Fitting ages {covered[0]:g}:{covered[1]:g}"
    if not inside[closed].all():
        all_ages = argument("ages", (mortality.age.min(), mortality.age.max()))
        return (
            f"{fitting}, on the assumption that these are humans and their ages are in years. That leaves out {share} "
            f"of the deaths. Choose others, such as {all_ages} for all."
        )
    if lost > 0:
        return (
            f"{fitting}: all but the open group, which has {share} of the deaths. "
            f"Choose others with {argument('ages')}."
        )
    return f"{fitting}, the table's whole range. Choose others with {argument('ages')}."


def _share_in_words(part: float, total: float) -> str:
    if part == 0:
        return "none"
    share = part / total
    if share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{share:.0%}"

"""What a source measures, where neither its headers nor its title say: judged by size, beside the other source."""

from collections.abc import Collection

import pandas as pd

from jfrail.data.counts.columns import POPULATION, UNNAMED_MEASURE, measure_columns
from jfrail.data.counts.forms import Tidy
from jfrail.errors import InputError, argument

# Exposures are told from deaths only where their sum is at least this many times as large.
_LEAST_RATIO_OF_SIZES = 2
_FROM_SMALL_TO_LARGE = ("rate", "deaths", "exposure", POPULATION)


def name_measures(sources: list[Tidy], stated: Collection[str], *, has_populations: bool) -> None:
    """Name each source's unnamed measure, with a note.

    Args:
        sources: One or two.
        stated: The measures that the user said the unnamed ones are, in no order.
        has_populations: Whether the user said that the people at risk are populations on one day.
    """
    for source, other in zip(sources, sources[::-1], strict=True):
        if UNNAMED_MEASURE not in source.frame:
            continue
        if source is other:
            measure = _measure_alone(source, stated)
        elif len(stated) == 2:
            measure = _one_of_two(source, other, stated)
        else:
            measure = _measure_by_size(source.frame, other.frame, source.table.name)
        if measure == "exposure" and (has_populations or source.heading.time_of_year):
            measure = POPULATION
        source.rename(UNNAMED_MEASURE, measure)
        note = f"{source.table.name} does not say what it holds; by its size it was read as the {measure}."
        if measure == "exposure" and not stated:
            note += f" If it is the population on 1 January, give {argument('populations', 'january')}."
        source.table.notes.append(note)


def _measure_alone(source: Tidy, stated: Collection[str]) -> str:
    if stated:
        raise InputError(f"One column of {source.table.name} cannot hold two measures. Give the second file.")
    raise InputError(
        f"{source.table.name} holds one measure, and does not say which. If it is deaths or exposures, give the second "
        "file. If it is death rates or probabilities of dying, put 'mx' or 'qx' in its name."
    )


def _one_of_two(source: Tidy, other: Tidy, stated: Collection[str]) -> str:
    smaller, larger = (measure for measure in _FROM_SMALL_TO_LARGE if measure in stated)
    if smaller in other.frame or larger in other.frame:
        return larger if smaller in other.frame else smaller
    return larger if _is_larger(source.frame, other.frame, source.table.name) else smaller


def _measure_by_size(frame: pd.DataFrame, other: pd.DataFrame, source: str) -> str:
    """Rates are small fractions, and exposures are much larger than deaths."""
    values = frame[UNNAMED_MEASURE]
    if _mostly_below_one(values) and (values % 1 > 0).any():
        return "rate"
    if "rate" in other or (UNNAMED_MEASURE in other and _mostly_below_one(other[UNNAMED_MEASURE])):
        raise InputError(
            f"{source} has no title, so beside rates it may hold deaths or exposures. "
            "Put 'Deaths' or 'Exposures' in its name."
        )
    return "exposure" if _is_larger(frame, other, source) else "deaths"


def _is_larger(frame: pd.DataFrame, other: pd.DataFrame, source: str) -> bool:
    size = _mean_of_measures(frame)
    other_size = _mean_of_measures(other)
    if not max(size, other_size) >= _LEAST_RATIO_OF_SIZES * min(size, other_size):
        raise InputError(
            f"{source} has no title, and its size does not show what it holds. "
            "Put 'Deaths', 'Exposures' or 'Mx' in its name."
        )
    return size > other_size


def _mostly_below_one(values: pd.Series) -> bool:
    return values.quantile(0.75) < 1


def _mean_of_measures(frame: pd.DataFrame) -> float:
    """A mean and no sum, since one file may cover many more years."""
    return float(frame[measure_columns(frame)].mean().sum())

"""Rates: their unit, whether they can be right, and the counts that they stand in for."""

import numpy as np
import pandas as pd

from jfrail.data.counts.forms import Tidy
from jfrail.errors import InputError, argument, column_argument

# One death in a Lexis triangle lived in by one person gives a rate of 6, the highest that offices publish.
_HIGHEST_PUBLISHED_RATE = 6.5
_MOST_ABOVE_IT = 0.05
_HIGHEST_MEDIAN_RATE = 2
_MOST_DECIMALS = 9
_TOO_UNLIKELY_FOR_CHANCE = 1e-9


def convert_unit(sources: list[Tidy], rate_per: float) -> None:
    """Divide rates and probabilities by the number of people that they are given for."""
    if not 0 < rate_per < np.inf:
        raise InputError(f"{argument('rate_per')} is {rate_per:g}, but must be a positive number, such as 1000.")
    with_rates = [(source, measure) for source in sources for measure in ("rate", "qx") if measure in source.frame]
    if not with_rates:
        names = " and ".join(source.table.name for source in sources)
        raise InputError(
            f"{argument('rate_per')} is for rates, and none were read from {names}. "
            f"Name them with {column_argument('rate')}."
        )
    for source, measure in with_rates:
        source.frame = source.frame.assign(**{measure: source.frame[measure] / rate_per})


def require_plausible(source: Tidy) -> None:
    """Refuse rates that can only be per 100 people or more."""
    frame = source.frame
    if "rate" not in frame or ("deaths" in frame and "exposure" in frame):
        return
    if _are_too_high(frame["rate"], frame["age"]):
        raise InputError(
            f"{source.table.name} has rates of up to {frame['rate'].max():g}, too high to be deaths for each person. "
            f"Say what they are per, as in {argument('rate_per', 1000)}. "
            f"If they are right as they stand, give {argument('rate_per', 1)}."
        )


def warn_of_small_exposures(frame: pd.DataFrame, name: str) -> list[str]:
    """A warning if deaths are so far above the exposures that those may be in thousands."""
    if "deaths" not in frame or "exposure" not in frame:
        return []
    if not _are_too_high(frame["deaths"] / frame["exposure"].where(frame["exposure"] > 0), frame["age"]):
        return []
    return [
        f"Warning: in {name}, many cells have several deaths for each unit of exposure. If the exposures are in "
        f"thousands, multiply them. If a point in them sets off thousands, give {argument('decimal', ',')}"
    ]


def _are_too_high(rates: pd.Series, ages: pd.Series) -> bool:
    # Lives of days, with ages in years, have high rates in narrow groups.
    steps = np.diff(np.sort(ages.unique()))
    scaled = rates.dropna() * min(steps.min(initial=1), 1)
    return (scaled > _HIGHEST_MEDIAN_RATE).mean() > 1 / 2 or (scaled > _HIGHEST_PUBLISHED_RATE).mean() > _MOST_ABOVE_IT


def with_counts_from_rates(frame: pd.DataFrame) -> pd.DataFrame:
    """Complete deaths = rate * exposure, where the rate and just one of the others are given."""
    if "rate" not in frame or not any(measure in frame for measure in ("deaths", "exposure", "alive")):
        return frame
    rate = frame["rate"]
    frame = frame.drop(columns="rate")
    if "exposure" in frame and "deaths" not in frame:
        # With no exposure there are no deaths, though the rate is missing.
        deaths = (rate * frame["exposure"]).mask(frame["exposure"] == 0, 0.0)
        return frame.assign(deaths=_whole_if_rounding_shows(deaths, rate, frame["exposure"]))
    if "deaths" in frame and "exposure" not in frame:
        # A rate of zero leaves the exposure unknown.
        return frame.assign(exposure=frame["deaths"] / rate.where(rate > 0))
    return frame


def _whole_if_rounding_shows(deaths: pd.Series, rate: pd.Series, exposure: pd.Series) -> pd.Series:
    """Whole deaths, if all lie as near to whole numbers as the last digit of the rates allows, and not by chance."""
    known = deaths.notna() & (exposure > 0)
    rates = rate[known].to_numpy(float)
    decimals = (count for count in range(_MOST_DECIMALS + 1) if np.allclose(rates, rates.round(count), 1e-13, 0))
    last_digit = 10.0 ** -next(decimals, np.inf)
    slack = exposure[known] * last_digit / 2
    are_near = (deaths[known] - deaths[known].round()).abs() <= slack
    chance = np.minimum(2 * slack, 1).prod()
    return deaths.round() if are_near.all() and chance < _TOO_UNLIKELY_FOR_CHANCE else deaths

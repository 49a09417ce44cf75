"""What every method returns: arrays with a row for each group."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

LEVEL = 0.95
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
CHAINS = 4


class Estimates(NamedTuple):
    """Natural values of the free parameters. What a method or a group lacks is NaN."""

    method: Shaped[np.ndarray, " groups"]
    status: Shaped[np.ndarray, " groups"]
    estimate: Float[np.ndarray, "groups free"]
    sd: Float[np.ndarray, "groups free"]
    lower: Float[np.ndarray, "groups free"]
    upper: Float[np.ndarray, "groups free"]
    diagnostics: dict[str, Float[np.ndarray, " groups"]]
    # Posteriors have draws, chain after chain. Maximum likelihood has a covariance in working coordinates.
    draws: Float[np.ndarray, "groups free draws"] | None = None
    covariance: Float[np.ndarray, "groups free free"] | None = None


def words(values: object, count: int) -> Shaped[np.ndarray, " groups"]:
    """Text with room for any method or status."""
    return np.array(np.broadcast_to(values, count), dtype="U16")  # type: ignore[call-overload]


def summarise_draws(draws: Float[np.ndarray, "*batch draws"]) -> tuple[np.ndarray, ...]:
    """Mean, standard deviation and the equal-tailed interval."""
    ordered = np.sort(draws, axis=-1)
    lower, upper = (ordered[..., round(tail * (draws.shape[-1] - 1))] for tail in TAILS)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = draws.mean(axis=-1)
        unknown = np.isnan(ordered[..., -1])
        return (mean, draws.std(axis=-1, ddof=1), np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper))

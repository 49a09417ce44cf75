"""What every method returns: arrays with a row for each group."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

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

"""The summary of draws that every table gives."""

import numpy as np
from jaxtyping import Float

TAILS = (0.025, 0.975)


def summarise_draws(draws: Float[np.ndarray, "*batch draws"]) -> tuple[np.ndarray, ...]:
    """Mean, standard deviation and the equal-tailed interval."""
    ordered = np.sort(draws, axis=-1)
    lower, upper = (ordered[..., round(tail * (draws.shape[-1] - 1))] for tail in TAILS)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = draws.mean(axis=-1)
        unknown = np.isnan(ordered[..., -1])
        return (mean, draws.std(axis=-1, ddof=1), np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper))

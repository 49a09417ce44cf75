"""Each parameter's share of the uncertainty of an output."""

import numpy as np
from jaxtyping import Float, Int

from jfrail.analysis.shapley import coalitions, shapley_values

# The work doubles with each player.
_MOST_PLAYERS = 12
_TINY = 1e-300


def uncertainty_shares(
    draws: Float[np.ndarray, "draws entries"],
    gradient: Float[np.ndarray, "ages entries"],
    owners: Int[np.ndarray, " entries"],
) -> Float[np.ndarray, "ages entries"]:
    """Shapley effects of the linearised output. Unlike terms of the delta method, they stay within 0 and 1.

    A coalition of parameters is worth the variance of the output that a regression on them explains. If there are
    too many entries, those of one parameter (they have the same `owners`) play as one, and split its share equally.
    """
    entries = len(owners)
    player_of_entry = np.arange(entries) if entries <= _MOST_PLAYERS else owners

    # A fixed parameter must be exactly 0, or scaling would magnify the rounding of its mean.
    varies = np.ptp(draws, axis=0) > 0
    centred = np.where(varies, draws - draws.mean(axis=0), 0.0)
    standardised = centred / np.maximum(centred.std(axis=0), _TINY)
    output = centred @ np.nan_to_num(gradient).T

    explained = []
    for members in coalitions(player_of_entry.max() + 1):
        predictors = standardised[:, members[player_of_entry]]
        coefficients = np.linalg.lstsq(predictors, output)[0]
        explained.append((predictors @ coefficients).var(axis=0))
    with np.errstate(invalid="ignore"):
        shares = shapley_values(np.array(explained)) / output.var(axis=0)

    entries_of_player = np.bincount(player_of_entry)
    return (shares / entries_of_player[:, None])[player_of_entry].T

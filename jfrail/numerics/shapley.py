"""Shapley values: each player's gain, averaged over the orders in which all could join. They sum exactly."""

import math

import numpy as np
from jaxtyping import Bool, Float


def coalitions(players: int) -> Bool[np.ndarray, "coalitions players"]:
    """Every subset, with row k holding the bits of k."""
    return (np.arange(2**players)[:, None] >> np.arange(players)) & 1 == 1


def shapley_values(worth: Float[np.ndarray, "coalitions *batch"]) -> Float[np.ndarray, "players *batch"]:
    members = coalitions(len(worth).bit_length() - 1)
    players = members.shape[1]
    weights = np.array([1 / (players * math.comb(players - 1, size)) for size in range(players)])
    values = np.zeros((players, *worth.shape[1:]))
    for player in range(players):
        without = np.flatnonzero(~members[:, player])
        gains = worth[without + 2**player] - worth[without]
        values[player] = np.tensordot(weights[members[without].sum(axis=1)], gains, 1)
    return values

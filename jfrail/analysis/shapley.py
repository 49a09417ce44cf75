"""Shapley values: each player's gain, averaged over the orders in which all could join. They sum exactly."""

import math

import numpy as np
from jaxtyping import Bool, Float


def coalitions(players: int) -> Bool[np.ndarray, "coalitions players"]:
    """Every subset, with row k holding the bits of k."""
    rows = np.arange(2**players)[:, None]
    bits = (rows >> np.arange(players)) & 1
    return bits == 1


def shapley_values(worth: Float[np.ndarray, "coalitions *batch"]) -> Float[np.ndarray, "players *batch"]:
    """Each player's value, from the worth of every coalition in the order of `coalitions`."""
    players = len(worth).bit_length() - 1
    members = coalitions(players)
    sizes = members.sum(axis=1)
    # The share of all orders in which a player joins one given coalition of each size.
    share_by_size = np.array([1 / (players * math.comb(players - 1, size)) for size in range(players)])

    values = np.zeros((players, *worth.shape[1:]))
    for player in range(players):
        without_player = np.flatnonzero(~members[:, player])
        with_player = without_player + 2**player
        gains = worth[with_player] - worth[without_player]
        values[player] = np.tensordot(share_by_size[sizes[without_player]], gains, axes=1)
    return values

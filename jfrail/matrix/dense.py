"""The paper's matrices written out. Nothing else uses them."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail import limits
from jfrail.matrix.scheme import ByClass, Scheme

Square = Float[Array, "states states"]


class Matrices(NamedTuple):
    """`joint = D K U K'` projects a vector that lists the frailty classes of each age class in turn."""

    U: Square
    D: Square
    K: Square
    joint: Square
    fundamental: Square


def explicit_matrices(surviving: Callable[[], ByClass], scheme: Scheme, classes: int) -> Matrices:
    ages, states = scheme.ages, scheme.ages * classes
    remedy = "Ask for fewer, or read the cohort's outputs, which need no explicit matrix."
    limits.require_within(states, limits.EXPLICIT_STATES, "classes of age and frailty for explicit matrices", remedy)
    survive = jnp.diag(surviving().at[-1].set(0.0).T.ravel()[:-1], -1)
    moves = scheme.moves(classes)
    moves = jnp.broadcast_to(jnp.eye(classes) if moves is None else moves, (ages, classes, classes))
    move = jnp.einsum("ab,aij->aibj", jnp.eye(ages), jnp.roll(moves, 1, axis=0)).reshape(states, states)
    permute = jnp.eye(states)[np.arange(states).reshape(classes, ages).T.ravel()]
    joint = move @ permute @ survive @ permute.T
    return Matrices(survive, move, permute, joint, jnp.linalg.inv(jnp.eye(states) - joint))

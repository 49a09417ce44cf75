"""How individuals move between frailty classes. Column j of a matrix holds the moves out of class j."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.errors import InputError
from jfrail.law import NON_NEGATIVE, REAL, Law, Parameter, is_traced, nan_unless, parameter
from jfrail.numerics.elementary import Values, growth_integral

Moves = Float[Array, "*ages classes classes"]

_SUM_TOLERANCE = 1e-6
_SQUARINGS = 32


class Dynamics(Law):
    @abc.abstractmethod
    def moves(self, classes: int, starts: Values, step: Scalar) -> Moves:
        """The transition matrix of one step: one for all age classes, or one for each of their `starts`."""


class Diffusion(Dynamics):
    """A random walk to each neighbouring class at the rate `diffusion`, with reflecting ends."""

    name: ClassVar[str] = "diffusion"

    diffusion: Parameter = parameter(NON_NEGATIVE)

    def moves(self, classes: int, starts: Values, step: Scalar) -> Moves:
        # Reflection is a walk on a ring of twice the classes, folded. Its exponential is built from sums of positive
        # terms: the rounding of a general routine would leak people into robust classes, who then rule old ages.
        ring = np.arange(2 * classes)
        jumps = jnp.minimum(self.diffusion * step, 2.0 ** (_SQUARINGS - 3))
        squarings = jnp.ceil(jnp.log2(jnp.maximum(4 * lax.stop_gradient(jumps), 1.0)))
        start = jnp.asarray(ring == 0, step.dtype)

        def add_term(order: Scalar, kernel: Values) -> Values:
            return start + jumps / 2**squarings / (24 - order) * (jnp.roll(kernel, 1) + jnp.roll(kernel, -1))

        def square(round: Scalar, kernel: Values) -> Values:
            def twice(kernel: Values) -> Values:
                return kernel[(ring[:, None] - ring[None, :]) % len(ring)] @ kernel

            return lax.cond(round < squarings, twice, jnp.positive, kernel / kernel.sum())

        kernel = lax.fori_loop(0, _SQUARINGS, square, lax.fori_loop(0, 24, add_term, start))
        to, origin = ring[:classes, None], ring[None, :classes]
        return kernel[np.abs(to - origin)] + kernel[to + origin + 1]


class TwoState(Dynamics):
    """From the first of two classes to the second, at the rate `onset exp(onset_slope t)`."""

    name: ClassVar[str] = "two_state"

    onset: Parameter = parameter(NON_NEGATIVE)
    onset_slope: Parameter = parameter(REAL, default=0.0)

    def moves(self, classes: int, starts: Values, step: Scalar) -> Moves:
        if classes != 2:
            raise InputError(
                f"TwoState needs 2 classes, not {classes}. Give the model frailties.Discrete([z1, z2], [1, 0])."
            )
        stay = jnp.exp(-self.onset * jnp.exp(self.onset_slope * starts) * growth_integral(self.onset_slope, step))
        return jax.vmap(lambda stay: jnp.array([[stay, 0], [1 - stay, 1]]))(stay)


class LeBras(Dynamics):
    """From class i to the next at the rate `lambda0 + i lambda1`.

    A model with no frailty law gets the classes z = 0, 1, 2, ... and starts in the first.
    """

    name: ClassVar[str] = "le_bras"

    lambda0: Parameter = parameter(NON_NEGATIVE)
    lambda1: Parameter = parameter(NON_NEGATIVE)

    def moves(self, classes: int, starts: Values, step: Scalar) -> Moves:
        """The number of moves in a step is negative binomial. The last class keeps all who reach it."""
        index = jnp.arange(classes, dtype=step.dtype)
        rates, jumps = self.lambda0 + index * self.lambda1, index[:, None] - index[None, :]
        onward = jnp.roll(rates, 1)[:, None] * growth_integral(-self.lambda1, step) / jnp.maximum(jumps, 1)
        factors = jnp.where(jumps > 0, onward, jnp.where(jumps == 0, jnp.exp(-rates * step)[None, :], 1.0))
        reached = lax.scan(lambda row, factor: (row * factor,) * 2, jnp.ones_like(index), factors)[1]
        within = jnp.tril(reached)[:-1]
        return jnp.vstack([within, jnp.maximum(1 - within.sum(axis=0), 0.0)])


class Transitions(Dynamics):
    """Given matrices for one step: one for all ages, or a stack.

    As in the paper, an age class's matrix moves those who have just reached it, so the first is unused and may be
    left out.
    """

    name: ClassVar[str] = "transitions"

    matrices: Parameter

    def __post_init__(self) -> None:
        self.matrices = matrices = NON_NEGATIVE.checked("A transition probability", self.matrices)
        if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2]:
            raise InputError(f"Transition matrices are square, alone or stacked by age, not of shape {matrices.shape}.")
        if not is_traced(matrices):
            sums = matrices.sum(axis=-2)
            for place in np.argwhere(np.abs(sums - 1) > _SUM_TOLERANCE)[:1]:
                age = f" for age class {place[0]}" * (matrices.ndim == 3)
                raise InputError(
                    f"Column {place[-1]} of the transition matrix{age} sums to {sums[tuple(place)]:.9g}, not 1. "
                    "Each column holds the moves out of one class; transpose the matrix if its rows do."
                )

    def moves(self, classes: int, starts: Values, step: Scalar) -> Moves:
        matrices = jnp.asarray(self.matrices, step.dtype)
        if matrices.shape[-1] != classes:
            raise InputError(
                f"The transition matrices have {matrices.shape[-1]} classes, and the frailty has {classes}."
            )
        if matrices.ndim == 3 and len(matrices) not in (len(starts), len(starts) - 1):
            raise InputError(f"{len(starts)} age classes need as many transition matrices, not {len(matrices)}.")
        if matrices.ndim == 3:
            matrices = matrices[(np.arange(len(starts)) + (len(matrices) == len(starts))) % len(matrices)]
        valid = jnp.all(jnp.abs(matrices.sum(axis=-2) - 1) <= 10 * _SUM_TOLERANCE)
        return matrices * nan_unless(valid, step.dtype)


DYNAMICS = (Diffusion, TwoState, LeBras)

"""Smooth, unbounded coordinates for the points of a box."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Box

# An infinite bound counts as this many softnesses away, where it has no effect.
_OUT_OF_REACH = 700.0
# A point on a bound has no finite coordinate, so it counts as this many softnesses inside.
_LEAST_DISTANCE = 1e-12


def bounded(u: Vector, softness: Vector, box: Box) -> tuple[Vector, Scalar]:
    """Map unbounded coordinates `u` into the box, and give the log Jacobian.

    The map clips `u` to the box, and rounds each corner with a softplus of width `softness`.

    A softplus is the identity away from a bound. A logarithm would bend the valley along which the
    parameters trade off, and NUTS would need ten times the steps.
    """
    lower, upper = box
    past_lower = jnp.where(jnp.isfinite(lower), (lower - u) / softness, -_OUT_OF_REACH)
    past_upper = jnp.where(jnp.isfinite(upper), (u - upper) / softness, -_OUT_OF_REACH)
    past = jnp.stack([past_lower, past_upper])

    # softplus(past) = max(past, 0) + rounding
    rounding = jnp.log1p(jnp.exp(-jnp.abs(past)))
    x = jnp.clip(u, lower, upper) + softness * (rounding[0] - rounding[1])
    log_jacobian = -jnp.sum(jnp.maximum(past, 0) + rounding)
    return x, log_jacobian


def unbounded(x: np.ndarray, softness: np.ndarray, box: Box) -> np.ndarray:
    """The inverse of `bounded`."""

    def rounding(bound: Vector) -> np.ndarray:
        distance = np.maximum(np.abs(x - bound) / softness, _LEAST_DISTANCE)
        return np.log(-np.expm1(-distance))

    return x + softness * (rounding(box.lower) - rounding(box.upper))

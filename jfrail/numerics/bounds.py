"""Smooth coordinates for a box."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Box


def bounded(u: Vector, softness: Vector, box: Box) -> tuple[Vector, Scalar]:
    """Map the line between the walls, and give the log Jacobian.

    A softplus is the identity away from a wall. A logarithm would bend the valley along which the
    parameters trade off, and NUTS would need ten times the steps.
    """
    lower, upper = box
    below = jnp.where(jnp.isfinite(lower), (lower - u) / softness, -700.0)
    above = jnp.where(jnp.isfinite(upper), (u - upper) / softness, -700.0)
    past = jnp.stack([below, above])
    rounding = jnp.log1p(jnp.exp(-jnp.abs(past)))
    x = jnp.clip(u, lower, upper) + softness * (rounding[0] - rounding[1])
    return x, -jnp.sum(jnp.maximum(past, 0) + rounding)


def unbounded(x: np.ndarray, softness: np.ndarray, box: Box) -> np.ndarray:
    """The inverse of `bounded`."""
    lower, upper = (np.log(-np.expm1(-np.maximum(np.abs(x - wall) / softness, 1e-12))) for wall in box)
    return x + softness * (lower - upper)

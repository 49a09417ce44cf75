"""Frailty as finitely many classes, for expectations that have no closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

# The distance between the three classes that stand for a law with next to no variance.
_POINT_STEP = 2e-4


class Classes(NamedTuple):
    """Frailty as finitely many values. Each has the mass `share * exp(log_mass)`: a share can be 0 and still move."""

    values: Float[Array, " classes"]
    log_mass: Float[Array, " classes"]
    share: Float[Array, " classes"]


def point_or(classes: Classes, variance: Scalar) -> Classes:
    """Where `variance` is finite, three classes around 1 in place of these. They keep its derivative right at 0.

    The classes lie at `1 - step`, 1 and `1 + step`, and the outer two each get the share `variance / (2 step^2)`,
    which gives that variance. All other classes get no share.
    """
    is_point = jnp.isfinite(variance)
    outer_share = jnp.where(is_point, variance, 0.0) / (2 * _POINT_STEP**2)

    count = len(classes.values)
    offset = jnp.arange(count) - count // 2
    share_off_centre = jnp.where(jnp.abs(offset) == 1, outer_share, 0.0)
    around_one = Classes(
        values=1 + _POINT_STEP * jnp.clip(offset, -1, 1),
        log_mass=jnp.zeros(count),
        share=jnp.where(offset == 0, 1 - 2 * outer_share, share_off_centre),
    )

    def choose(if_point: Array, otherwise: Array) -> Array:
        return jnp.where(is_point, if_point, otherwise).astype(otherwise.dtype)

    return jax.tree.map(choose, around_one, classes)

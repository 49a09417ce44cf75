"""Trapezoid rules on the real line for integrands with one peak."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.numerics.elementary import Values, largest_exponent


def sinh_grid(centre: Scalar, scale: Scalar, left: Scalar, right: Scalar, count: int) -> tuple[Values, Values]:
    """Nodes from `centre + left` to `centre + right`, even within `scale` and sparser beyond, and their log weights."""
    first, last = jnp.arcsinh(left / scale), jnp.arcsinh(right / scale)
    step = (last - first) / (count - 1)
    growth = jnp.exp(first + step * jnp.arange(count, dtype=step.dtype))
    return centre + scale * (growth - 1 / growth) / 2, jnp.log(step * scale * (growth + 1 / growth) / 2)


def grid_around_peak(
    height: Callable[[Scalar], Scalar], count: int, dtype: Any, depth: float = 50.0
) -> tuple[Values, Values]:
    """Close in on where the log integrand `height` is within `depth` of its top. The grid is not differentiated."""
    looks = 64

    def zoom(_: Scalar, view: tuple[Scalar, Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        nodes = sinh_grid(*view, looks)[0]
        heights = lax.stop_gradient(jax.vmap(height)(nodes))
        heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
        high = heights >= heights.max() - depth
        low_end = nodes[jnp.maximum(jnp.argmax(high) - 1, 0)]
        high_end = nodes[jnp.minimum(looks - jnp.argmax(high[::-1]), looks - 1)]
        centre = nodes[jnp.clip(jnp.argmax(heights), 1, looks - 2)]
        left, right = jnp.minimum(low_end - centre, -1e-12), jnp.maximum(high_end - centre, 1e-12)
        return centre, jnp.minimum(jnp.minimum(-left, right) / 3, 1.0), left, right

    edge = largest_exponent(dtype)
    view = tuple(jnp.asarray(value, dtype) for value in (0.0, 0.05, -edge, edge))
    return sinh_grid(*lax.stop_gradient(lax.fori_loop(0, 6, zoom, view)), count)  # type: ignore[call-arg]

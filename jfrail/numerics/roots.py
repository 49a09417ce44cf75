"""Roots by bisection, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.numerics.elementary import largest_exponent


def bracketed_root(function: Callable[[Scalar], Scalar], low: Scalar, high: Scalar, steps: int = 60) -> Scalar:
    """The root of a function that is negative at `low` and not at `high`. NaN counts as not negative."""

    def solve(function: Callable[[Scalar], Scalar], _: Scalar) -> Scalar:
        def halve(_: Scalar, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = (ends[0] + ends[1]) / 2
            below = function(middle) < 0
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        return lax.fori_loop(0, steps, halve, ends)[1]

    ends = lax.stop_gradient((low, high))
    return lax.custom_root(function, ends[0], solve, _divide)


def _divide(linear: Callable[[Scalar], Scalar], y: Scalar) -> Scalar:
    """A root at a jump of the function has no slope there, and stays where it is."""
    slope = linear(jnp.ones_like(y))
    return y * jnp.where(slope == 0, 0.0, 1 / jnp.where(slope == 0, 1.0, slope))


def time_to_reach(cumulative: Callable[[Scalar], Scalar], level: Scalar) -> Scalar:
    """When a rising function of positive times reaches `level`. Infinite if it never does."""
    edge = jnp.asarray(largest_exponent(level.dtype) / 5, level.dtype)
    # Climbing from below keeps the search away from times so late that nothing can be computed there.
    steps = jnp.linspace(-edge, edge, 41)
    reached = ~(lax.stop_gradient(jax.vmap(cumulative)(jnp.exp(steps))) < level)
    first = jnp.maximum(jnp.argmax(reached), 1)
    root = bracketed_root(lambda log_time: cumulative(jnp.exp(log_time)) - level, steps[first - 1], steps[first])
    return jnp.where(reached.any(), jnp.exp(root), jnp.inf)

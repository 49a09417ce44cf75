"""Roots by bisection, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Scalar

from jfrail.numerics.elementary import Values, largest_exponent

_SCANNED_TIMES = 41


def bracketed_root(function: Callable[[Scalar], Scalar], low: Scalar, high: Scalar, steps: int = 60) -> Scalar:
    """The root of a function that is negative at `low` and not at `high`. NaN counts as not negative."""
    first_bracket = lax.stop_gradient((low, high))

    def bisect(function: Callable[[Scalar], Scalar], _guess: Scalar) -> Scalar:
        def halve(_: Scalar, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            low, high = bracket
            middle = (low + high) / 2
            negative = function(middle) < 0
            return jnp.where(negative, middle, low), jnp.where(negative, high, middle)

        _, high = lax.fori_loop(0, steps, halve, first_bracket)
        return high

    return lax.custom_root(function, initial_guess=first_bracket[0], solve=bisect, tangent_solve=_solve_linear)


def _solve_linear(linear: Callable[[Scalar], Scalar], y: Scalar) -> Scalar:
    """The x for which `linear(x) = y`. A root at a jump of the function has no slope there, and stays where it is."""
    slope = linear(jnp.ones_like(y))
    flat = slope == 0
    safe_slope = jnp.where(flat, 1.0, slope)
    return y * jnp.where(flat, 0.0, 1 / safe_slope)


def first_root(function: Callable[[Scalar], Scalar], grid: Values, risen: Bool[Array, " grid"]) -> Scalar:
    """The root just before the first point of `grid` at which the function has `risen` to 0. Infinite with none."""
    first = jnp.maximum(jnp.argmax(risen), 1)
    root = bracketed_root(function, grid[first - 1], grid[first])
    return jnp.where(risen.any(), root, jnp.inf)


def time_to_reach(cumulative: Callable[[Scalar], Scalar], level: Scalar) -> Scalar:
    """When a rising function of positive times reaches `level`. Infinite if it never does."""

    def excess(log_time: Scalar) -> Scalar:
        return cumulative(jnp.exp(log_time)) - level

    # Scanning from below keeps the search away from times so late that nothing can be computed there.
    edge = jnp.asarray(largest_exponent(level.dtype) / 5, level.dtype)
    log_times = jnp.linspace(-edge, edge, _SCANNED_TIMES)
    scanned = lax.stop_gradient(jax.vmap(cumulative)(jnp.exp(log_times)))
    # NaN counts as reached.
    reached = ~(scanned < level)

    first = jnp.maximum(jnp.argmax(reached), 1)
    log_time = bracketed_root(excess, log_times[first - 1], log_times[first])
    return jnp.where(reached.any(), jnp.exp(log_time), jnp.inf)

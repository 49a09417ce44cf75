"""The search along a lifetime for peaks and crossings: a scan of a grid, and then bisection."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Scalar

from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, derivative, value_and_derivative
from jfrail.numerics.roots import bracketed_root, time_to_reach

# Times that are searched, in units of a lifetime: closely within a few, and sparsely beyond.
_GRID = np.concatenate([np.geomspace(1e-7, 4e-3, 30), np.linspace(5e-3, 2.5, 500), np.geomspace(2.52, 1e4, 110)])
# The lifetime, where the cumulative hazard never reaches 1.
_DEFAULT_LIFETIME = 100.0
# A slope or a gap below this share of its scale is rounding.
ROUNDING = 1e-9


def search_times(population: Population) -> Values:
    """The grid, scaled to a lifetime: the time in which the cumulative hazard at frailty 1 reaches 1."""
    fixed = lax.stop_gradient(population)
    one = jnp.ones_like(population.c)

    def cumulative_hazard(t: Scalar) -> Scalar:
        return fixed.action.cumulative_hazard(fixed.baseline, t, z=one)

    lifetime = time_to_reach(cumulative_hazard, level=one)
    lifetime = jnp.where(jnp.isfinite(lifetime), lifetime, _DEFAULT_LIFETIME)
    return lax.stop_gradient(lifetime * _GRID.astype(one.dtype))


def highest_peak(function: Callable[[Scalar], Scalar], times: Values, logarithmic: bool = False) -> Scalar:
    """The time of the highest local maximum. With none it is 0 if the function ever falls, and otherwise infinite.

    The slopes of a `logarithmic` function are relative already, so its height has no say in what counts as flat.
    """
    heights, slopes = lax.stop_gradient(value_and_derivative(jax.vmap(function), times))
    scale = 1.0 if logarithmic else jnp.abs(heights)
    about_a_lifetime = times[len(times) // 3]
    least_slope = ROUNDING * scale / about_a_lifetime
    rising = slopes > least_slope
    falling = slopes < -least_slope

    # Each fall is paired with the last rise before it, across any flat stretch.
    index = jnp.arange(len(times))
    last_rise = lax.cummax(jnp.where(rising, index, -1))
    last_fall = lax.cummax(jnp.where(falling, index, -1))
    peak_before_next = falling[1:] & (last_rise[:-1] > last_fall[:-1])
    best = jnp.argmax(jnp.where(peak_before_next, heights[1:], -jnp.inf))

    def downward_slope(t: Scalar) -> Scalar:
        return -derivative(function, t)

    before_peak = times[jnp.maximum(last_rise[best], 0)]
    after_peak = times[best + 1]
    peak = bracketed_root(downward_slope, before_peak, after_peak)
    without_peak = jnp.where(falling.any(), 0.0, jnp.inf)
    return jnp.where(peak_before_next.any(), peak, without_peak)

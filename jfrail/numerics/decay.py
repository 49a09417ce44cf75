"""A weighted sum of decaying exponentials: the inner loop of the matrix model."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jfrail.numerics.elementary import Values, horner

Times = Float[Array, " times"]
Terms = Float[Array, " terms"]

_UNROLLED = 4


@jax.custom_jvp
def _decay(x: Values) -> Values:
    """exp(-x) for x >= 0, to 1e-14. It has no division, unlike XLA's, and stops falling at about 1e-300."""
    if x.dtype != jnp.float64:
        return jnp.exp(-x)
    x = jnp.where(x < 690.0, x, 690.0)
    # Adding this constant rounds to a whole number, which then stands in the low bits.
    rounded = lax.bitcast_convert_type(x * (-1 / math.log(2)) + 1.5 * 2**52, jnp.int64)
    rest = -x - rounded.astype(jnp.int32).astype(x.dtype) * math.log(2)
    series = horner(rest, [1 / math.factorial(k) for k in range(12)])
    return lax.bitcast_convert_type(lax.bitcast_convert_type(series, jnp.int64) + (rounded << 52), jnp.float64)


_decay.defjvps(lambda tangent, value, _: -tangent * value)


@jax.custom_jvp
def decaying_sum(times: Times, rates: Terms, weights: Terms) -> Times:
    """sum(weights * exp(-rates * time)) at each time, a few terms at once, so that no table of them is ever stored."""
    padding = -len(rates) % _UNROLLED
    blocks = [jnp.pad(values, (0, padding)).reshape(-1, _UNROLLED) for values in (rates, weights)]

    def add(total: Times, block: list[Terms]) -> tuple[Times, None]:
        return total + sum(block[1][k] * _decay(block[0][k] * times) for k in range(_UNROLLED)), None

    return lax.scan(add, jnp.zeros_like(times), blocks)[0]


@decaying_sum.defjvp
def _decaying_sum_jvp(primals: tuple[Times, Terms, Terms], tangents: tuple[Times, Terms, Terms]) -> tuple[Times, Times]:
    """Derivatives need the table several times, so here it is stored."""
    (times, rates, weights), (by_times, by_rates, by_weights) = primals, tangents
    table = _decay(times[:, None] * rates[None, :])
    change = table @ by_weights - times * (table @ (weights * by_rates)) - (table @ (weights * rates)) * by_times
    return table @ weights, change

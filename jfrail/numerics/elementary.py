"""Elementary functions whose derivatives stay right at their removable singularities."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

Values = Float[Array, "..."]

# Below these the closed forms lose digits in their second derivatives, and the series lose none.
LOG1P_SERIES_LIMIT = 0.05
_EXP_SERIES_LIMIT = 0.2
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def as_float(x: ArrayLike | Sequence[float]) -> Values:
    """An array of floats, from whole numbers and lists too."""
    array = jnp.asarray(x if isinstance(x, jax.Array) else np.asarray(x) if _is_table(x) else x)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def _is_table(x: object) -> bool:
    return isinstance(x, range) or hasattr(x, "to_numpy")


def horner(x: Values, coefficients: Sequence[float]) -> Values:
    """A polynomial with its lowest power first, unrolled so that it fuses with its neighbours."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = lax.add(lax.mul(total, x), np.asarray(coefficient, x.dtype))
    return total


def derivative(function: Callable[[Values], Values], x: Values) -> Values:
    """The derivative of an elementwise function."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@jax.custom_jvp
@jax.jit
def log(x: Values) -> Values:
    """`jnp.log` to rounding, in a form that vectorises.

    XLA's 64-bit logarithm on a CPU is a scalar library call, which also makes the whole loop around it
    scalar. Likelihoods spend most of their time there.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    arctanh_series = ratio * horner(ratio * ratio, [2 / (2 * k + 1) for k in range(10)])
    value = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + arctanh_series
    special = jnp.where(x == jnp.inf, x, jnp.where(x >= 0, -jnp.inf, jnp.nan))
    return jnp.where((x >= np.finfo(float).tiny) & (x < jnp.inf), value, special)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def growth_integral(rate: Values, t: Values) -> Values:
    """(exp(rate t) - 1) / rate, which is t at a rate of 0."""
    x = rate * t
    near = jnp.abs(x) < _EXP_SERIES_LIMIT
    series = t * horner(jnp.where(near, x, 0.0), [1 / math.factorial(k + 1) for k in range(11)])
    return jnp.where(near, series, (jnp.exp(x) - 1) * (1 / jnp.where(jnp.abs(rate) <= 1e-90, 1.0, rate)))


@jax.jit
def log1p_ratio_series(x: Values) -> Values:
    """log(1 + x) / x for |x| below `LOG1P_SERIES_LIMIT`."""
    return horner(-x, [1 / (k + 1) for k in range(13)])


def log_plus(log_x: Values, y: Values) -> Values:
    """log(exp(log_x) + y) for y >= 0, with the right derivative at y = 0, which `logaddexp` lacks."""
    pivot = lax.stop_gradient(jnp.maximum(log_x, jnp.log(y)))
    finite = jnp.isfinite(pivot)
    safe = jnp.where(finite, pivot, 0.0)
    largest = 0.98 * math.log(jnp.finfo(pivot.dtype).max)
    total = jnp.exp(jnp.where(finite, log_x, 0.0) - safe) + y * jnp.exp(jnp.minimum(-safe, largest))
    return jnp.where(finite, safe + jnp.log(total), pivot)

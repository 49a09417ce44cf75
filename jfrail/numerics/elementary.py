"""Elementary functions whose derivatives stay right at their removable singularities."""

import math
from collections.abc import Callable, Sequence
from typing import Any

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


def log1p_ratio(x: Values) -> Values:
    """log(1 + x) / x, which is 1 at 0."""
    near = jnp.abs(x) < LOG1P_SERIES_LIMIT
    safe = jnp.where(near, 1.0, x)
    return jnp.where(near, log1p_ratio_series(jnp.where(near, x, 0.0)), log(1 + safe) / safe)


def largest_exponent(dtype: Any) -> float:
    """Its exponential is finite, with room to spare."""
    return 0.97 * math.log(jnp.finfo(dtype).max)


def log_plus(log_x: Values, y: Values) -> Values:
    """log(exp(log_x) + y) for y >= 0, with the right derivative at y = 0, which `logaddexp` lacks."""
    pivot = lax.stop_gradient(jnp.maximum(log_x, log(jnp.asarray(y))))
    finite = jnp.isfinite(pivot)
    safe = jnp.where(finite, pivot, 0.0)
    rescaled = y * jnp.exp(jnp.minimum(-safe, largest_exponent(pivot.dtype)))
    return jnp.where(finite, safe + log(jnp.exp(jnp.where(finite, log_x, 0.0) - safe) + rescaled), log_x + y)


def log_weighted_sum(logs: Float[Array, " terms"], weights: Float[Array, " terms"]) -> Values:
    """log sum(weights * exp(logs)), with the right derivative by a weight that is 0."""
    pivot = lax.stop_gradient(jnp.max(logs + jnp.log(jnp.maximum(weights, 0))))
    pivot = jnp.where(jnp.isfinite(pivot), pivot, 0.0)
    limit = jnp.where(weights == 0, largest_exponent(logs.dtype) / 4, jnp.inf)
    return pivot + jnp.log(jnp.sum(weights * jnp.exp(jnp.minimum(logs - pivot, limit))))


def log_polynomial(log_coefficients: Float[Array, " powers"], x: Values, weights: Float[Array, " powers"]) -> Values:
    """log sum(weights[k] exp(log_coefficients[k]) x^k) for x >= 0, with two right derivatives at x = 0."""
    power = jnp.arange(len(weights))
    low = jnp.where(power == 1, x, jnp.where(power == 2, x * x, 1.0))
    positive = x > 0
    high = jnp.where(power > 2, power * jnp.log(jnp.where(positive, x, 1.0)), 0.0)
    return log_weighted_sum(log_coefficients + high, weights * low * (positive | (power <= 2)))

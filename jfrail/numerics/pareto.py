"""Pareto smoothing of importance weights (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.numerics.elementary import log


def smooth(log_weights: Float[Array, " draws"]) -> tuple[Float[Array, " draws"], Scalar]:
    """Weights that sum to 1, with the largest replaced by Pareto quantiles, and the Pareto shape k."""
    count = len(log_weights)
    length = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    weights = jnp.exp(log_weights - log_weights.max())
    # A CPU selects 32-bit floats much faster, and they rank the weights well enough.
    largest = lax.top_k((log_weights - log_weights.max()).astype(jnp.float32), length + 1)[1][::-1]
    cutoff, tail = weights[largest[0]], largest[1:]
    shape, scale = _fit_pareto(jnp.maximum(weights[tail] - cutoff, 1e-300))
    levels = (np.arange(length) + 0.5) / length
    smoothed = jnp.minimum(cutoff + scale * jnp.expm1(-shape * np.log1p(-levels)) / shape, 1.0)
    weights = weights.at[tail].set(jnp.where(jnp.isfinite(smoothed), smoothed, weights[tail]), unique_indices=True)
    return weights / weights.sum(), jnp.where(jnp.isnan(shape), jnp.inf, shape)


def _fit_pareto(excess: Float[Array, " tail"]) -> tuple[Scalar, Scalar]:
    """Zhang and Stephens' (2009) estimate from ascending values, its shape drawn slightly towards 0.5."""
    count = len(excess)
    points = 30 + math.isqrt(count)
    quartile = excess[int(count / 4 + 0.5) - 1]
    thetas = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = log(1 - thetas[:, None] * excess[None, :]).mean(axis=1)
    profile = count * (jnp.log(-thetas / shapes) - shapes - 1)
    theta = jnp.sum(thetas * jax.nn.softmax(jnp.where(jnp.isnan(profile), -jnp.inf, profile)))
    shape = jnp.log1p(-theta * excess).mean()
    return (count * shape + 5) / (count + 10), -shape / theta

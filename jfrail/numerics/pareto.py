"""Pareto smoothing of importance weights (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.numerics.elementary import log

# The estimated shape is drawn towards this value, as if by this many further observations.
_PRIOR_SHAPE = 0.5
_PRIOR_COUNT = 10
# Weights that tie with the cutoff must still exceed it.
_LEAST_EXCESS = 1e-300


def smooth(log_weights: Float[Array, " draws"]) -> tuple[Float[Array, " draws"], Scalar]:
    """Weights that sum to 1, with the largest replaced by Pareto quantiles, and the Pareto shape k.

    A generalised Pareto law is fitted to the excess of the tail over the cutoff, the largest weight outside it.
    No smoothed weight exceeds the largest raw one.
    """
    draws = len(log_weights)
    tail_length = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    log_weights = log_weights - log_weights.max()
    weights = jnp.exp(log_weights)

    # A CPU selects 32-bit floats much faster, and they rank the weights well enough.
    largest = lax.top_k(log_weights.astype(jnp.float32), tail_length + 1)
    # Merged with the slices below, the selection would become a full sort.
    _, descending = lax.optimization_barrier(largest)
    ascending = descending[::-1]
    cutoff = weights[ascending[0]]
    tail = ascending[1:]
    shape, scale = _fit_pareto(jnp.maximum(weights[tail] - cutoff, _LEAST_EXCESS))

    levels = (np.arange(tail_length) + 0.5) / tail_length
    quantiles = scale * jnp.expm1(-shape * np.log1p(-levels)) / shape
    smoothed = jnp.minimum(cutoff + quantiles, 1.0)
    smoothed = jnp.where(jnp.isfinite(smoothed), smoothed, weights[tail])
    weights = weights.at[tail].set(smoothed, unique_indices=True)
    return weights / weights.sum(), jnp.where(jnp.isnan(shape), jnp.inf, shape)


def _fit_pareto(excess: Float[Array, " tail"]) -> tuple[Scalar, Scalar]:
    """Zhang and Stephens' (2009) estimate of the shape and the scale, from ascending values.

    Given theta = -shape / scale, the likeliest shape is mean(log(1 - theta excess)). Theta itself is the mean of a
    grid of values, weighted by their profile likelihoods.
    """
    count = len(excess)
    grid_size = 30 + math.isqrt(count)
    first_quartile = excess[int(count / 4 + 0.5) - 1]
    offsets = 1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))
    thetas = 1 / excess[-1] + offsets / (3 * first_quartile)

    shapes = log(1 - thetas[:, None] * excess[None, :]).mean(axis=1)
    log_likelihoods = count * (jnp.log(-thetas / shapes) - shapes - 1)
    log_likelihoods = jnp.where(jnp.isnan(log_likelihoods), -jnp.inf, log_likelihoods)
    theta = jnp.sum(thetas * jax.nn.softmax(log_likelihoods))

    shape = jnp.log1p(-theta * excess).mean()
    scale = -shape / theta
    shrunk_shape = (count * shape + _PRIOR_COUNT * _PRIOR_SHAPE) / (count + _PRIOR_COUNT)
    return shrunk_shape, scale

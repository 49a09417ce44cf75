"""Where a posterior has its mass, from normal approximations at a few points.

The data say least about the variance of frailty, and second modes lie along it: little frailty with slow aging fits
about as well as much frailty with fast aging. So besides the modes that the laws' guesses lead to, there is a landmark
at the best point for each of a ladder of variances. Samplers start from the landmarks, and are checked against them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.estimators.bayes.posterior import Setting, mode_within
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Target
from jfrail.numerics.linalg import Matrix, Vector, cholesky, inverse
from jfrail.numerics.optimise import Box, Minimum

_VARIANCES = np.array([0.01, 0.05, 0.15, 0.4, 1.0, 2.2])
# A rung stands for the variances within this share of its own.
_REACH_OF_A_RUNG = 0.4

# A landmark matters if it lies this many standard deviations out, and would change a variance by this share.
_LEAST_DISTANCE = 2.0
_LEAST_EFFECT = 0.1
# A sample has found it if, this far along the way to it and beyond, it has at least this share of the landmark's mass.
_NEARLY_THERE = 0.7
_LEAST_FOUND = 0.25


class Landmarks(NamedTuple):
    """Points in working coordinates, a covariance around each, and their rough log shares of the posterior.

    The first is the highest mode.
    """

    x: Float[Any, "*groups landmarks free"]
    covariance: Float[Any, "*groups landmarks free free"]
    log_share: Float[Any, "*groups landmarks"]


def landmarks_like(starts: Float[np.ndarray, "groups starts free"], target: Target) -> Landmarks:
    """Arrays of the shapes that `find_landmarks` gives."""
    groups, guesses, free = starts.shape
    shape = (groups, guesses + len(_rungs(target)))
    return Landmarks(np.empty((*shape, free)), np.empty((*shape, free, free)), np.empty(shape))


def find_landmarks(
    starts: Float[Array, "groups starts free"], data: Data, setting: Setting, *, target: Target
) -> Landmarks:
    groups, guesses, free = starts.shape
    rungs = _rungs(target)
    count = guesses + len(rungs)

    # Which coordinate each search holds, and where.
    is_variance = np.array(target.space.names) == "gamma"
    held = (np.arange(count) >= guesses)[:, None] & is_variance[None, :]
    variances = np.r_[np.ones(guesses), rungs][:, None]
    lower, upper = setting.box.lower[None], setting.box.upper[None]
    held_at = jnp.clip(variances, lower, upper)
    boxes = Box(jnp.where(held, held_at, lower), jnp.where(held, held_at, upper))
    starts = jnp.where(held[None], held_at[None], starts[:, np.r_[np.arange(guesses), np.zeros(len(rungs), int)]])
    rung_precision = np.where(held, (_REACH_OF_A_RUNG * variances) ** -2, 0.0)

    def from_start(start: Vector, box: Box, rung_precision: Vector, data: Data) -> tuple[Vector, Matrix, Scalar]:
        mode = mode_within(box, start, data, setting, target)
        return mode.x, _covariance(mode, box, rung_precision, target), mode.near.value

    # One flat batch, because each further `vmap` traces the search anew.
    boxes, rung_precision = jax.tree.map(lambda leaf: jnp.tile(leaf, (groups, 1)), (boxes, rung_precision))
    of_groups = jax.tree.map(lambda leaf: jnp.repeat(leaf, count, axis=0), data)
    found = jax.vmap(from_start)(starts.reshape(-1, free), boxes, rung_precision, of_groups)
    x, covariance, loss = jax.tree.map(lambda leaf: leaf.reshape(groups, count, *leaf.shape[1:]), found)
    return jax.vmap(_ranked, (0, 0, 0, None))(x, covariance, loss, guesses)


def is_missed(
    landmarks: Landmarks, x: Float[np.ndarray, "groups free points"], weights: Float[np.ndarray, "groups points"]
) -> Bool[np.ndarray, " groups"]:
    """Whether a weighted sample lacks a part of the posterior that would change its standard deviations."""
    with np.errstate(all="ignore"):
        weights = weights / weights.sum(axis=1, keepdims=True)
        mean = np.einsum("gfp,gp->gf", x, weights)
        sd = np.sqrt(np.einsum("gfp,gp->gf", np.square(x - mean[:, :, None]), weights))
        distances = np.abs(landmarks.x - mean[:, None]) / sd[:, None]
        distance = distances.max(axis=2)
        share = np.exp(landmarks.log_share)
        group, landmark = np.nonzero((distance > _LEAST_DISTANCE) & (share * distance**2 > _LEAST_EFFECT))

    # Each landmark that matters is sought along the coordinate in which it lies furthest out.
    coordinate = distances[group, landmark].argmax(axis=1)
    start = mean[group, coordinate, None]
    end = landmarks.x[group, landmark, coordinate, None]
    progress = (x[group, coordinate] - start) / (end - start)
    found = np.sum(weights[group], axis=1, where=progress > _NEARLY_THERE)
    return np.isin(np.arange(len(x)), group[found < _LEAST_FOUND * share[group, landmark]])


def _rungs(target: Target) -> Float[np.ndarray, " rungs"]:
    if "gamma" in target.space.names and "gamma" in target.likelihood.parameters.of_frailty:
        return _VARIANCES
    return np.zeros(0)


def _covariance(mode: Minimum, box: Box, rung_precision: Vector, target: Target) -> Matrix:
    on_bound = (mode.x <= box.lower) | (mode.x >= box.upper)
    curvature = mode.near.curvature
    if not target.likelihood.has_expected_information:
        # An exact Hessian may be indefinite there, through its couplings with the parameters on a bound.
        involves_bound = on_bound[:, None] | on_bound[None, :]
        uncoupled = jnp.where(involves_bound, jnp.diag(jnp.abs(jnp.diag(curvature))), curvature)
        is_positive = jnp.isfinite(inverse(curvature)).all()
        curvature = jnp.where(is_positive, curvature, uncoupled)
    # Away from a bound the density falls exponentially, at the rate of the gradient.
    exponential_precision = jnp.where(on_bound, mode.near.gradient**2 / 2, 0.0)
    return inverse(curvature + jnp.diag(exponential_precision + rung_precision))


def _ranked(x: Array, covariance: Array, loss: Float[Array, " landmarks"], modes: int) -> Landmarks:
    """One group's landmarks: the highest of the `modes`, which come first, and then the others by their mass."""
    log_volume = jnp.log(jnp.diagonal(jax.vmap(cholesky)(covariance), axis1=1, axis2=2)).sum(axis=1)
    log_mass = log_volume - loss
    log_mass = jnp.where(jnp.isfinite(log_mass), log_mass, -jnp.inf)
    index = jnp.arange(len(x))
    highest = jnp.argmin(jnp.where((index < modes) & jnp.isfinite(loss), loss, jnp.inf))
    order = jnp.argsort(jnp.where(index == highest, -jnp.inf, -log_mass))
    return Landmarks(x[order], covariance[order], jax.nn.log_softmax(log_mass)[order])

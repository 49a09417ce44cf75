"""Standard errors and intervals from the curvature at the optimum, which may lie on a bound."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfrail.estimators.estimates import ByParameter, Draws, Estimates
from jfrail.estimators.mle.search import Optimum
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.intervals import TAILS
from jfrail.numerics.optimise import Box

# The normal quantile at the upper end of an interval.
Z = special.ndtri(TAILS[1])
_PROJECTION_ROUNDS = 3

Matrices = Float[np.ndarray, "groups free free"]


class Wald(NamedTuple):
    """The quadratic approximation of each group's log-likelihood, in working coordinates.

    Attributes:
        on_bound: which parameters lie on a bound of their range.
        variance: of the other parameters, with those held fixed.
        inflation: the factor by which correlation with other parameters has raised that variance.
        covariance: of all parameters, with those on a bound free to leave it.
        lower, upper: the ends of the intervals.
    """

    on_bound: Bool[np.ndarray, "groups free"]
    variance: ByParameter
    inflation: ByParameter
    covariance: Matrices
    lower: ByParameter
    upper: ByParameter


def wald_approximation(optimum: Optimum, box: Box) -> Wald:
    x = np.asarray(optimum.minimum.x)
    gradient = np.asarray(optimum.minimum.near.gradient)
    observed_information = np.asarray(optimum.minimum.near.curvature)
    on_bound = (x <= box.lower) | (x >= box.upper)

    involves_bound = on_bound[:, :, None] | on_bound[:, None, :]
    covariance = _inverse(np.where(involves_bound, np.eye(x.shape[1]), observed_information))
    variance = _diagonal(covariance).copy()
    inflation = np.where(on_bound, 1.0, variance * _diagonal(observed_information))

    # On a bound the gradient is not 0, and the observed information need not be positive. The expected one is.
    touching = on_bound.any(axis=1)
    covariance[touching] = _inverse(np.asarray(optimum.expected_information)[touching])

    down, up = _half_widths(covariance, variance, gradient, on_bound)
    lower = np.maximum(x - down, box.lower)
    upper = np.minimum(x + up, box.upper)
    return Wald(on_bound, variance, inflation, covariance, lower, upper)


def _half_widths(
    covariance: Matrices, held_variance: ByParameter, gradient: ByParameter, on_bound: np.ndarray
) -> tuple[ByParameter, ByParameter]:
    """How far each parameter moves down and up before the quadratic approximation loses Z^2 / 2."""
    # Leaving a bound by d also costs the gradient g that presses on it: g d + d^2 / (2 variance) = Z^2 / 2.
    variance = _diagonal(covariance)
    pressure = np.where(on_bound, gradient, 0.0)
    pressed = np.abs(pressure) * variance
    off_bound = Z**2 * variance / (np.sqrt(pressed**2 + Z**2 * variance) + pressed)

    # As one parameter leaves its bound the others follow it, by their regression on it.
    leaving = np.where(on_bound, np.where(pressure >= 0, off_bound, -off_bound), 0.0)
    following = covariance * (leaving / variance)[:, None, :]
    own = Z * np.sqrt(np.where(on_bound, 0.0, held_variance))
    down = np.hypot(own, np.maximum(-following, 0).max(axis=2))
    up = np.hypot(own, np.maximum(following, 0).max(axis=2))
    return np.where(on_bound, off_bound, down), np.where(on_bound, off_bound, up)


def _diagonal(matrices: Matrices) -> ByParameter:
    return np.einsum("gii->gi", matrices)


def _inverse(matrices: Matrices) -> Matrices:
    """Inverses, with a huge variance along any direction in which a matrix is not positive."""
    usable = np.isfinite(matrices).all(axis=(1, 2))[:, None, None]
    matrices = np.where(usable, matrices, np.eye(matrices.shape[1]))
    scale = np.sqrt(np.abs(_diagonal(matrices)) + 1e-200)
    scales = scale[:, :, None] * scale[:, None, :]
    eigenvalues, eigenvectors = np.linalg.eigh(matrices / scales)
    inverses = (eigenvectors / np.maximum(eigenvalues, 1e-14)[:, None, :]) @ eigenvectors.transpose(0, 2, 1)
    return np.where(usable, inverses / scales, np.nan)


def normal_draws(problem: Problem, estimates: Estimates, count: int, seed: int) -> Draws:
    """Draws from the estimator's large-sample distribution: a normal, projected onto the bounds."""
    assert estimates.covariance is not None
    space = problem.target.space
    known = np.isfinite(estimates.covariance).all(axis=(1, 2))[:, None, None]
    covariance = np.where(known, estimates.covariance, np.eye(len(space.names)))

    standard = np.random.default_rng(seed).standard_normal((count, len(space.names)))
    x = space.working(estimates.estimate)[:, None, :] + standard @ _square_root(covariance).transpose(0, 2, 1)
    x = _projected(x, covariance, space.box())
    return np.where(known, space.natural(x), np.nan).transpose(0, 2, 1)


def _square_root(covariance: Matrices) -> Matrices:
    """Unlike a Cholesky factor, it exists for a singular covariance too."""
    sd = np.sqrt(_diagonal(covariance))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / sd[:, :, None] / sd[:, None, :])
    return sd[:, :, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]


def _projected(x: Float[np.ndarray, "groups draws free"], covariance: Matrices, box: Box) -> np.ndarray:
    """Move draws back to the bounds that they passed. The other parameters follow by their regression."""
    lower = np.asarray(box.lower)
    upper = np.asarray(box.upper)
    with_bounds = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    for index in np.tile(with_bounds, _PROJECTION_ROUNDS):
        excess = x[:, :, index] - np.clip(x[:, :, index], lower[index], upper[index])
        regression = covariance[:, index] / covariance[:, index, index, None]
        x -= excess[:, :, None] * regression[:, None, :]
    return np.clip(x, lower, upper)

"""Fits centre the covariates, which untangles the coefficients from the baseline's level, and then move back."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from jfrail.estimators.estimates import Estimates
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem

_CENTRAL_DRAWS = 1000

Points = Float[np.ndarray, "groups free points"]


def can_centre(problem: Problem, priors: Collection[str] = ()) -> bool:
    """A level that the user fixed or gave a prior is meant at covariates of 0, and must stay there."""
    parameters = problem.parameters
    if not (parameters.covariates and parameters.levels):
        return False
    held = {*problem.fixed, *parameters.elements_of(priors)}
    return held.isdisjoint(parameters.levels)


def at_zero_covariates(problem: Problem, data: Data, at_mean: Points) -> Points:
    """From natural values whose baseline holds at the mean covariates, to the user's."""
    return _moved(problem, data, at_mean, direction=-1)


def at_mean_covariates(problem: Problem, data: Data, at_zero: Points) -> Points:
    """The inverse of `at_zero_covariates`."""
    return _moved(problem, data, at_zero, direction=1)


def _moved(problem: Problem, data: Data, natural: Points, direction: int) -> Points:
    parameters = problem.parameters
    names = problem.target.space.names
    values = dict(zip(names, natural.swapaxes(0, 1), strict=True)) | problem.fixed
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        means = data.mean_covariates().T[:, :, None]
        log_risk = sum(values[name] * mean for name, mean in zip(parameters.coefficients, means, strict=True))
        values = parameters.multiplied(values, direction * log_risk)
    return np.stack([values[name] for name in names], axis=1)


def central(problem: Problem, data: Data, estimates: Estimates) -> Float[np.ndarray, "groups free"]:
    """A point that fits the data: the optimum, or the posterior mean in working coordinates at the mean covariates.

    Where a level is far from the covariates or the ages, the plain posterior mean fits badly.
    """
    if estimates.draws is None:
        return estimates.estimate
    space = problem.target.space
    thinning = max(1, estimates.draws.shape[2] // _CENTRAL_DRAWS)
    draws = estimates.draws[:, :, ::thinning]

    def mean_of(draws: Points) -> Float[np.ndarray, "groups free"]:
        return space.natural(space.working(draws.swapaxes(1, 2)).mean(axis=1))

    if not can_centre(problem):
        return mean_of(draws)
    at_mean = mean_of(at_mean_covariates(problem, data, draws))
    return at_zero_covariates(problem, data, at_mean[:, :, None])[:, :, 0]

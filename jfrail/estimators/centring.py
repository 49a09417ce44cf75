"""Fits centre the covariates, which untangles the coefficients from the baseline's level, and then move back."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from jfrail.estimators.estimates import Estimates
from jfrail.likelihoods.base import Data, Problem
from jfrail.numerics.intervals import summarise_draws

AT_THE_MEAN = ", at the mean covariates"
_CENTRAL_DRAWS = 1000


def can_centre(problem: Problem, priors: Collection[str] = ()) -> bool:
    """A level that the user fixed or gave a prior is meant at covariates of 0, and must stay there."""
    likelihood = problem.likelihood
    held = {*problem.fixed, *(element for name in priors for element in likelihood.elements(name))}
    return bool(likelihood.covariates and likelihood.levels) and held.isdisjoint(likelihood.levels)


def moved(
    problem: Problem, data: Data, natural: Float[np.ndarray, "groups free points"], sign: int = -1
) -> Float[np.ndarray, "groups free points"]:
    """From values at the mean covariates to values at covariates of 0 or, with the sign 1, the other way."""
    likelihood, names = problem.likelihood, problem.target.space.names
    values = dict(zip(names, natural.swapaxes(0, 1), strict=True)) | problem.fixed
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        means = likelihood.mean_covariates(data).T[:, :, None]
        log_risk = sum(values[name] * mean for name, mean in zip(likelihood.coefficients, means, strict=True))
        values = likelihood.multiplied(values, sign * log_risk)
    return np.stack([values[name] for name in names], axis=1)


def uncentred(problem: Problem, data: Data, found: Estimates) -> Estimates:
    """A posterior from centred `data`, in the user's units."""
    assert found.draws is not None
    draws = moved(problem, data, found.draws)
    estimate, sd, lower, upper = summarise_draws(draws)
    return found._replace(estimate=estimate, sd=sd, lower=lower, upper=upper, draws=draws)


def central(problem: Problem, data: Data, found: Estimates) -> Float[np.ndarray, "groups free"]:
    """A point that fits the data. Where a level is far from the covariates or the ages, the posterior mean does not."""
    if found.draws is None:
        return found.estimate
    space, centre = problem.target.space, can_centre(problem)
    draws = found.draws[:, :, :: max(1, found.draws.shape[2] // _CENTRAL_DRAWS)]
    draws = moved(problem, data, draws, 1) if centre else draws
    point = space.natural(space.working(draws.swapaxes(1, 2)).mean(axis=1))
    return moved(problem, data, point[:, :, None])[:, :, 0] if centre else point

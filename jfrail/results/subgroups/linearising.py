"""The delta method, by way of the draws of a normal approximation.

The data fix life expectancy far better than the parameters, which lie along a curved ridge. A normal approximation
leaves that ridge, so its own draws would give intervals that are too wide and lopsided. So a quantity is evaluated
`near_estimate`, and its small changes there are `scaled_back`. On the last axis, the estimate comes before the draws.
"""

import numpy as np
from jaxtyping import Float

from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem

_SMALL_STEP = 1e-3


def near_estimate(problem: Problem, values: Named) -> Named:
    """Each draw moved almost all the way to the estimate, in working coordinates."""
    space = problem.target.space
    x = space.working(np.stack([values[name] for name in space.names], axis=-1))
    at_estimate = x[..., :1, :]
    with np.errstate(invalid="ignore"):
        near = space.natural(at_estimate + _SMALL_STEP * (x - at_estimate))
    return {**values, **dict(zip(space.names, np.moveaxis(near, -1, 0), strict=True))}


def scaled_back(
    near: Float[np.ndarray, "*batch points"], logarithmic: bool = True
) -> Float[np.ndarray, "*batch points"]:
    """The quantity at the draws themselves, if it is linear in them, or its logarithm is."""
    at_estimate, at_draws = near[..., :1], near[..., 1:]
    with np.errstate(all="ignore"):
        if logarithmic:
            far = at_estimate * (at_draws / at_estimate) ** (1 / _SMALL_STEP)
        else:
            far = at_estimate + (at_draws - at_estimate) / _SMALL_STEP
    return np.concatenate([at_estimate, far], axis=-1)

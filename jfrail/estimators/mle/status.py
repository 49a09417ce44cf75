"""Whether the data determine an optimum."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Shaped

from jfrail.estimators.mle.wald import Wald
from jfrail.likelihoods.problem import Problem

# With a variance inflated this much by correlation, the data do not separate a parameter from the others.
_MOST_INFLATION = 1e8
# A parameter in logarithms with a larger standard error has run off towards an end that it cannot reach.
_MOST_LOG_SD = 100
# So has a coefficient, if the effect of one spread of its covariate has a larger standard error.
_MOST_EFFECT_SD = 10


class Verdict(NamedTuple):
    """Each group's status, and which parameters have gone to a limit that is itself a model."""

    status: Shaped[np.ndarray, " groups"]
    at_limit: Bool[np.ndarray, "groups free"]


def judge_optimum(problem: Problem, converged: Bool[np.ndarray, " groups"], wald: Wald) -> Verdict:
    parameters = problem.parameters
    undetermined = ~(wald.inflation < _MOST_INFLATION) | _has_run_off(problem, wald)
    with_limits = parameters.elements_of(name for law in parameters.family.laws for name in law.drifting)
    at_limit = undetermined & np.isin(problem.target.space.names, with_limits)

    unreliable = (undetermined & ~at_limit).any(axis=1)
    boundary = (wald.on_bound | at_limit).any(axis=1)
    status = np.select([~converged, unreliable, boundary], ["failed", "unreliable", "boundary"], "ok")
    return Verdict(status, at_limit)


def _has_run_off(problem: Problem, wald: Wald) -> Bool[np.ndarray, "groups free"]:
    space = problem.target.space
    run_off = ~wald.on_bound & space.logarithmic & (wald.variance > _MOST_LOG_SD**2)
    if not problem.parameters.covariates:
        return run_off
    # A level at covariates of 0 is as vague as 0 is far from the data. The coefficients show what has run off.
    is_level = np.isin(space.names, problem.parameters.levels)
    spreads = np.array([problem.spreads.get(name, 0.0) for name in space.names])
    return (run_off & ~is_level) | (wald.variance * spreads**2 > _MOST_EFFECT_SD**2)

"""Where searches start."""

import numpy as np
from jaxtyping import Float

from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.optimise import Box

Starts = Float[np.ndarray, "groups starts free"]


def starting_points(problem: Problem, data: Data) -> Starts:
    """The laws' guesses for each group of `data`, in working coordinates."""
    space = problem.target.space
    sketch = problem.likelihood.sketch(data)
    guesses = problem.parameters.guesses(sketch)
    natural = np.empty((len(sketch.level), len(guesses), len(space.names)))
    for start, guess in enumerate(guesses):
        for index, name in enumerate(space.names):
            natural[:, start, index] = guess.get(name, space.ranges[index].typical())
    return space.working(natural)


def interior_starts(problem: Problem, data: Data, box: Box) -> Starts:
    """The same points, moved strictly inside a box, such as the priors' supports."""
    starts = starting_points(problem, data)
    lower = np.asarray(box.lower)
    upper = np.asarray(box.upper)
    margin = np.minimum((upper - lower) / 4, 0.1 * np.abs(np.clip(starts, lower, upper)) + 1e-9)
    return np.select([starts <= lower, starts >= upper], [lower + margin, upper - margin], starts)

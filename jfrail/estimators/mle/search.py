"""The search for each group's maximum likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jfrail.estimators import centring
from jfrail.estimators.mle.approach import approached
from jfrail.estimators.starts import Starts, starting_points
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem, Target
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Box, Minimum, best_of_starts, minimise
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, map_devices

# A Hessian costs a gradient for each parameter. Past this many, L-BFGS does most of the way.
MOST_FOR_NEWTON = 30
# Below this many cells or rows, careful compiling takes longer than it saves.
_LEAST_FOR_CAREFUL_COMPILING = 5000
_GROUPS_IN_A_BATCH = 64

# What a further step may still promise in log-likelihood: in the end, after scoring, and on a subsample.
_TOLERANCE = 1e-11
_SCORING_TOLERANCE = 1e-7
_SUBSAMPLE_TOLERANCE = 1e-3
_MOST_SCORING_STEPS = 100
_MOST_NEWTON_STEPS = 400

Advance = Callable[[int], None]


class Optimum(NamedTuple):
    """The minimum of each group's negative log-likelihood, with its Hessian, and the expected information there.

    For a likelihood that does not know its expected information, that is the Hessian too.
    """

    minimum: Minimum
    expected_information: Float[Array, "groups free free"]


def _no_progress(_: int) -> None:
    pass


def search(
    problem: Problem, data: Data, advance: Advance = _no_progress, most_for_newton: int = MOST_FOR_NEWTON
) -> Optimum:
    """Each group's maximum, from the laws' own guesses.

    Most steps are taken where they are cheap: on centred covariates, on a subsample of large data, and for many
    parameters by L-BFGS. The last ones are always Newton steps on the data as they are.
    """
    space = problem.target.space
    box = space.box()
    starts = starting_points(problem, data)
    centre = centring.can_centre(problem)
    centred = data.centred() if centre else data

    if len(space.names) > most_for_newton:
        starts = approached(problem, starts, centred, box)
    elif (subsample := centred.subsample(len(problem.parameters.ranges))) is not None:
        starts = _optima_of_subsample(problem, starts, subsample, box)

    if centre:
        if starts.shape[1] > 1:
            starts = np.asarray(maximise(problem, starts, centred, box).minimum.x)[:, None]
        at_zero = centring.at_zero_covariates(problem, data, space.natural(starts).swapaxes(1, 2))
        starts = space.working(at_zero.swapaxes(1, 2))
    return maximise(problem, starts, data, box, advance)


def maximise(
    problem: Problem,
    starts: Starts,
    data: Data,
    box: Box,
    advance: Advance = _no_progress,
    tolerance: float = _TOLERANCE,
) -> Optimum:
    """The best optimum from these starts. The box is one for all groups, or has a row for each."""
    scores = problem.likelihood.has_expected_information
    if not scores and starts.shape[1] > 1:
        best = _start_by_start(problem, starts, data, box, tolerance)
        advance(len(starts))
        return best

    target = problem.target
    size = problem.batch_size(_GROUPS_IN_A_BATCH) if scores else 1
    small = size == 1 and problem.cells < _LEAST_FOR_CAREFUL_COMPILING
    program = _quickly_compiled if small else _carefully_compiled
    boxes = jax.tree.map(lambda bound: np.broadcast_to(bound, starts[:, 0].shape), box)

    def maximise_chunk(chunk: tuple[Starts, Data, Box]) -> Optimum:
        return program(*chunk, problem.fixed, tolerance, target=target)

    return map_chunks(maximise_chunk, (starts, data, boxes), size, advance)


def maximise_batch(
    starts: Float[Array, "groups starts free"], data: Data, box: Box, fixed: Named, tolerance: float, *, target: Target
) -> Optimum:
    """Fisher scoring from every start, then Newton steps from the best, which also prove it a maximum."""
    likelihood = target.likelihood

    def values_at(x: Vector) -> Named:
        return target.values(x, fixed)

    def score(start: Vector, group: tuple[Data, Box]) -> Minimum:
        data, box = group
        return minimise(
            lambda x: likelihood.scoring(values_at, x, data), start, box, _SCORING_TOLERANCE, _MOST_SCORING_STEPS
        )

    def newton(start: Vector, group: tuple[Data, Box]) -> Minimum:
        data, box = group
        return minimise(lambda x: likelihood.exact(values_at, x, data), start, box, tolerance, _MOST_NEWTON_STEPS)

    if not likelihood.has_expected_information:
        # One group at a time: a batch would index its blocks of records by gathering, which is slow.
        minimum = jax.lax.map(lambda job: newton(*job), (starts[:, 0], (data, box)))
        return Optimum(minimum, minimum.near.curvature)
    rough = best_of_starts(score, starts, (data, box))
    return Optimum(jax.vmap(newton)(rough.x, (data, box)), rough.near.curvature)


_quickly_compiled = Program(maximise_batch, quick_to_compile=True)
_carefully_compiled = Program(maximise_batch)


def _start_by_start(problem: Problem, starts: Starts, data: Data, box: Box, tolerance: float) -> Optimum:
    optima = [maximise(problem, start[:, None], data, box, tolerance=tolerance) for start in starts.swapaxes(0, 1)]
    losses = np.array([optimum.minimum.near.value for optimum in optima])
    converged = np.array([optimum.minimum.converged for optimum in optima])
    # Of optima that are level, take one that converged.
    best = np.argmin(np.where(converged, losses - 1e-7, losses), axis=0)
    groups = np.arange(len(starts))
    return jax.tree.map(lambda *by_start: np.stack(by_start)[best, groups], *optima)


def _optima_of_subsample(problem: Problem, starts: Starts, subsample: Data, box: Box) -> Starts:
    """The distinct optima of the subsample, unless it leaves a coefficient open, as a rare category does."""

    def from_start(start: Float[np.ndarray, "groups free"]) -> Minimum:
        return maximise(problem, start[:, None], subsample, box, tolerance=_SUBSAMPLE_TOLERANCE).minimum

    def level(one: Minimum, other: Minimum) -> bool:
        return np.allclose(one.near.value, other.near.value, rtol=0, atol=3 * _SUBSAMPLE_TOLERANCE)

    minima = map_devices(from_start, starts.swapaxes(0, 1))
    # A coefficient is informed once one spread of its covariate has a standard error below 1.
    spreads = problem.spreads
    least_information = [spreads[name] ** 2 if name in spreads else -1 for name in problem.target.space.names]

    points = []
    for index, minimum in enumerate(minima):
        information = np.abs(np.einsum("gii->gi", minimum.near.curvature))
        sound = minimum.converged & (information > least_information).all(axis=1)
        repeated = any(level(minimum, earlier) for earlier in minima[:index])
        if not (repeated and sound.all()):
            points.append(np.where(sound[:, None], minimum.x, starts[:, index]))
    return np.stack(points, axis=1)

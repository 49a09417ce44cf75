"""The search for each group's maximum likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.estimators import centring
from jfrail.likelihoods.base import Data, Named, Problem, Target
from jfrail.numerics.bounds import bounded
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Box, Minimum, Quadratic, best_of_starts, descend, minimise
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, map_devices, take

# Below this many cells or rows, careful compiling takes longer than it saves.
_LEAST_FOR_CARE = 5000
# What a further Newton step may still promise in log-likelihood.
_TOLERANCE, _SAMPLE_TOLERANCE = 1e-11, 1e-3

Starts = Float[np.ndarray, "groups starts free"]
Found = tuple[Minimum, Float[np.ndarray, "groups free free"]]


def maximise(
    starts: Float[Array, "groups starts free"], data: Data, box: Box, fixed: Named, tolerance: float, *, target: Target
) -> tuple[Minimum, Float[Array, "groups free free"]]:
    """Score from every start, then finish the best with exact Newton steps, which also prove it a maximum."""

    def run(expand: Callable[..., Quadratic], tolerance: float, steps: int) -> Callable[..., Minimum]:
        def one(start: Vector, group: tuple[Data, Box]) -> Minimum:
            return minimise(
                lambda x: expand(lambda x: target.values(x, fixed), x, group[0]), start, group[1], tolerance, steps
            )

        return one

    finish = run(target.likelihood.exact, tolerance, 400)
    if not target.likelihood.scores:
        # One group at a time: a batch would index its blocks by gathering, which is slow.
        best = jax.lax.map(lambda job: finish(*job), (starts[:, 0], (data, box)))
        return best, best.near.curvature
    rough = best_of_starts(run(target.likelihood.scoring, 1e-7, 100), starts, (data, box))
    return jax.vmap(finish)(rough.x, (data, box)), rough.near.curvature


_hurried, _careful = Program(maximise, quick_to_compile=True), Program(maximise)


def climb(
    problem: Problem,
    starts: Starts,
    data: Data,
    box: Box,
    advance: Callable[[int], None] = lambda _: None,
    tolerance: float = _TOLERANCE,
) -> Found:
    """The best optimum from these starts, and the curvature that `scoring` gives there."""
    if problem.likelihood.scores or starts.shape[1] == 1:
        target, size = problem.target, problem.batch_size(64 if problem.likelihood.scores else 1)
        boxes = jax.tree.map(lambda wall: np.broadcast_to(wall, starts[:, 0].shape), box)
        program = _hurried if size == 1 and problem.cells < _LEAST_FOR_CARE else _careful
        return map_chunks(
            lambda chunk: program(*chunk, problem.fixed, tolerance, target=target), (starts, data, boxes), size, advance
        )
    each = [climb(problem, start[:, None], data, box, tolerance=tolerance) for start in starts.swapaxes(0, 1)]
    advance(len(starts))
    # Of optima that are level, take one that converged.
    best = np.argmin([found.near.value - 1e-7 * found.converged for found, _ in each], axis=0)
    return jax.tree.map(lambda *parts: np.stack(parts)[best, np.arange(len(starts))], *each)


def search(problem: Problem, data: Data, advance: Callable[[int], None] = lambda _: None) -> Found:
    """Most steps are taken on centred covariates, and on a sample of large data."""
    likelihood, space = problem.likelihood, problem.target.space
    starts, box = problem.starts(data), space.box()
    centre = centring.can_centre(problem)
    inner = likelihood.centred(data) if centre else data
    if len(space.names) > likelihood.most_for_newton:
        starts = _approached(problem, starts, inner, box)
    elif (sample := likelihood.sample_of(inner)) is not None:
        starts = _from_sample(problem, starts, sample, box)
    if centre:
        if starts.shape[1] > 1:
            starts = np.asarray(climb(problem, starts, inner, box)[0].x)[:, None]
        natural = centring.moved(problem, data, space.natural(starts).swapaxes(1, 2))
        starts = space.working(natural.swapaxes(1, 2))
    return climb(problem, starts, data, box, advance)


def _from_sample(problem: Problem, starts: Starts, sample: Data, box: Box) -> Starts:
    """The distinct optima of the sample, unless it leaves a coefficient open, as a rare category does."""
    optima = map_devices(
        lambda start: climb(problem, start[:, None], sample, box, tolerance=_SAMPLE_TOLERANCE)[0], starts.swapaxes(0, 1)
    )
    spreads = np.array([problem.spreads.get(name, np.inf) for name in problem.target.space.names])
    points = []
    for index, found in enumerate(optima):
        informed = np.abs(np.einsum("gii->gi", found.near.curvature)) > np.where(np.isfinite(spreads), spreads**2, -1)
        sound = (found.converged & informed.all(axis=1))[:, None]
        known = any(
            np.allclose(found.near.value, other.near.value, rtol=0, atol=3 * _SAMPLE_TOLERANCE)
            for other in optima[:index]
        )
        if not (known and sound.all()):
            points.append(np.where(sound, found.x, starts[:, index]))
    return np.stack(points, axis=1)


def approach(
    start: Vector, spreads: Vector, data: Data, box: Box, fixed: Named, *, target: Target
) -> tuple[Vector, Array]:
    """L-BFGS, in coordinates scaled by the curvature at the start. That of a coefficient follows from its spread."""

    def loss(x: Vector) -> Array:
        return -target.likelihood.total(target.values(x, fixed), data)

    own = np.array([name not in target.likelihood.coefficients for name in target.space.names])
    probes = jnp.concatenate([jnp.eye(len(start))[own], (~own / spreads / np.sqrt(max(1, np.sum(~own))))[None]])
    bends = jnp.abs(jax.lax.map(lambda probe: probe @ jax.jvp(jax.grad(loss), (start,), (probe,))[1], probes))
    scale = (bends[-1] * spreads**2).at[np.flatnonzero(own)].set(bends[:-1]) ** -0.5
    scale = jnp.where(jnp.isfinite(scale), scale, 1.0)

    def place(z: Vector) -> Vector:
        return bounded(start + scale * z, scale / 2, box)[0]

    z, value = descend(lambda z: loss(place(z)), jnp.zeros_like(start), 1e-2, 500)
    return place(z), value


_approach = Program(approach, quick_to_compile=True)


def _approached(problem: Problem, starts: Starts, data: Data, box: Box) -> Starts:
    target = problem.target
    spreads = np.array([problem.spreads.get(name, 1.0) for name in target.space.names])

    def best(row: int) -> np.ndarray:
        ends = [_approach(start, spreads, take(data, row), box, problem.fixed, target=target) for start in starts[row]]
        return np.asarray(ends[np.argmin(np.nan_to_num([value for _, value in ends], nan=np.inf))][0])

    return np.stack(map_devices(best, range(len(starts))))[:, None]

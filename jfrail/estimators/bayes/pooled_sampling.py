"""Draws from the hierarchical model, by NUTS or by variational inference."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jfrail.estimators.bayes import pooling
from jfrail.estimators.bayes.convergence import judge
from jfrail.estimators.bayes.nuts import Effort, transitions
from jfrail.estimators.bayes.pooling import Frame, Hierarchy, Pool
from jfrail.estimators.bayes.posterior import Setting, modes
from jfrail.estimators.estimates import CHAINS
from jfrail.estimators.starts import interior_starts
from jfrail.law import Range
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.optimise import Box
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_devices

_WARMUP = 300
_ATTEMPTS = (Effort(0.85, 1), Effort(0.95, 2), Effort(0.99, 4))


class Sampled(NamedTuple):
    draws: dict[str, Float[np.ndarray, "draws ..."]]
    diagnostics: dict[str, float]
    sound: bool


def chain(
    seed: Array, start: dict[str, Array], effort: Effort, pool: Pool, frame: Frame, *, hierarchy: Hierarchy, length: int
) -> tuple[dict[str, Array], Array]:
    def potential(z: dict[str, Array]) -> Array:
        return pooling.potential(z, pool, frame, hierarchy)

    points, diverged = transitions(potential, start, seed, effort, length, _WARMUP, dense_mass=[("shared",)])
    return jax.vmap(lambda z: pooling.place(z, pool.time, frame, hierarchy)[0])(points), diverged


def approximation(
    seed: Array, start: dict[str, Array], pool: Pool, frame: Frame, *, hierarchy: Hierarchy, draws: int
) -> tuple[dict[str, Array], Array]:
    from jfrail.estimators.bayes.variational import approximate

    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    points, losses = approximate(lambda z: pooling.potential(z, pool, frame, hierarchy), start, key, draws)
    return jax.vmap(lambda z: pooling.place(z, pool.time, frame, hierarchy)[0])(points), losses


_alone, _chain, _approximation = (
    Program(modes, quick_to_compile=True),
    Program(chain),
    Program(approximation, quick_to_compile=True),
)


def frame_of(problem: Problem, setting: Setting, hierarchy: Hierarchy, pool: Pool, ranges: dict[str, Range]) -> Frame:
    """The shared parameters start from a weighted line through the groups' separate modes."""
    target = problem.target
    found = jax.device_get(_alone(interior_starts(problem, pool.data, setting.box), pool.data, setting, target=target))
    variances = np.einsum("gii->gi", np.linalg.inv(found.near.curvature))
    guesses: dict[str, tuple[float, float]] = {}
    for name in (*hierarchy.common, *hierarchy.pooled):
        x, variance = (values[:, target.space.names.index(name)] for values in (found.x, variances))
        design = np.stack([np.ones_like(x), pool.time][: 1 + (hierarchy.trend and name in hierarchy.pooled)], axis=1)
        excess = 0.0
        for _ in range(3):
            weight = 1 / (variance + excess)
            covariance = np.linalg.inv(design.T @ (design * weight[:, None]))
            line = covariance @ design.T @ (weight * x)
            excess = max(0.0, np.average((x - design @ line) ** 2 - variance, weights=weight**2))
        sd, resolution = np.sqrt(np.diag(covariance)), np.sum(2 * weight**2) ** -0.25
        guesses |= {name: (line[0], sd[0]), f"{name}_mean": (line[0], sd[0]), f"{name}_trend": (line[-1], sd[-1])}
        spread = np.sqrt(excess + resolution**2)
        guesses[f"{name}_spread"] = (spread, resolution**2 / spread)
    centre, scale = np.array([guesses[name] for name in hierarchy.shared]).reshape(-1, 2).T
    box = Box(*np.array([[ranges[name].lower, ranges[name].upper] for name in hierarchy.shared]).reshape(-1, 2).T)
    scale = np.minimum(scale, (box.upper - box.lower) / 4)
    return Frame(found.x, found.near, np.clip(centre, *box), scale, box)


def sample_pool(hierarchy: Hierarchy, pool: Pool, frame: Frame, method: str, draws: int, seed: int) -> Sampled:
    random = np.random.default_rng([seed, 3])
    shapes = {"shared": frame.centre.shape, "own": (len(hierarchy.own), len(pool.time))}
    if method == "variational":
        start, key = (
            {name: np.zeros(shape) for name, shape in shapes.items()},
            random.integers(2**32, size=2, dtype=np.uint32),
        )
        values, losses = jax.device_get(_approximation(key, start, pool, frame, hierarchy=hierarchy, draws=draws))
        before, last = np.array_split(losses, 5)[-2:]
        settled = np.isfinite(last).all() and before.mean() - last.mean() < 1 + 4 * last.std() / np.sqrt(len(last) / 2)
        return Sampled(values, {}, bool(settled and all(np.isfinite(drawn).all() for drawn in values.values())))
    for effort in _ATTEMPTS:
        jobs = [
            (seed, {name: random.uniform(-1, 1, shape) for name, shape in shapes.items()}, effort, pool, frame)
            for seed in random.integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
        ]
        runs = map_devices(lambda job: jax.device_get(_chain(*job, hierarchy=hierarchy, length=draws // CHAINS)), jobs)
        values, divergences = jax.tree.map(lambda *parts: np.stack(parts), *runs)
        chains = np.concatenate([np.atleast_3d(drawn) for drawn in values.values()], axis=2)
        diagnostics, sound = judge(chains, divergences.sum(), effort.thinning)
        if sound:
            break
    return Sampled({name: drawn.reshape(draws, *drawn.shape[2:]) for name, drawn in values.items()}, diagnostics, sound)

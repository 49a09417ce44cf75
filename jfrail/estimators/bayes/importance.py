"""Adaptive importance sampling for a batch of groups."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Scalar
from scipy import special

from jfrail.estimators.bayes.posterior import Setting, interior_starts, laplace, log_posterior
from jfrail.estimators.estimates import Estimates, words
from jfrail.likelihoods.base import Data, Problem, Target
from jfrail.numerics import pareto
from jfrail.numerics.intervals import summarise_draws
from jfrail.numerics.linalg import Matrix, Vector, cholesky
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, on_cpu

MOST_PARETO_K = 0.7
LEAST_EFFECTIVE_SHARE = 0.25
_DEGREES = 8
_BLOCK = 1000
_ADAPTING_BLOCKS = 2
# The previous proposal counts as this many draws, so that a few heavy weights cannot collapse the next.
_INERTIA = 4.0


class StandardDraws(NamedTuple):
    """Standard Student-t draws. All groups share them, so a group's result does not depend on its batch."""

    points: Float[np.ndarray, "blocks free block"]
    log_density: Float[np.ndarray, "blocks block"]
    offset: Float[np.ndarray, ""]


class Sample(NamedTuple):
    """Proposals in natural values, and how often each enters the equally weighted sample."""

    proposals: Float[Array, "*groups free proposals"]
    copies: Int[Array, "*groups proposals"]
    pareto_k: Float[Array, "*groups"]


def draw_noise(seed: int, free: int, draws: int) -> StandardDraws:
    random = np.random.default_rng(seed)
    blocks = _ADAPTING_BLOCKS + math.ceil(draws / _BLOCK)
    # Stratified radii and mirrored pairs: an error in shared draws would tilt every group the same way.
    half = _BLOCK // 2
    levels = (
        random.permuted(np.tile(np.arange(half), (blocks, 1)), axis=1) + random.uniform(size=(blocks, half))
    ) / half
    directions = random.standard_normal((blocks, free, half))
    radii = np.sqrt(free * special.fdtri(free, _DEGREES, levels) / (directions**2).sum(axis=1))
    points = np.concatenate([directions, -directions], axis=2) * np.tile(radii, 2)[:, None, :]
    log_density = -(_DEGREES + free) / 2 * np.log1p((points**2).sum(axis=1) / _DEGREES)
    return StandardDraws(points, log_density, np.asarray(random.uniform()))


def sample(
    centres: Float[Array, "groups free"],
    covariances: Float[Array, "groups free free"],
    data: Data,
    setting: Setting,
    noise: StandardDraws,
    *,
    target: Target,
    draws: int,
) -> Sample:
    def one(group: tuple[Vector, Matrix, Data]) -> Sample:
        return _sample_group(*group, setting, noise, target, draws)

    # One group at a time stays in a CPU's cache; an accelerator wants them all at once.
    batch = (centres, covariances, data)
    return lax.map(one, batch) if on_cpu() else jax.vmap(one)(batch)


def _sample_group(
    centre: Vector, covariance: Matrix, data: Data, setting: Setting, noise: StandardDraws, target: Target, draws: int
) -> Sample:
    space = target.space

    def log_target(x: Vector) -> Scalar:
        inside = jnp.all((x > setting.box.lower) & (x < setting.box.upper))
        density = log_posterior(space.values(x), data, setting, target) + space.log_slope(x).sum()
        return jnp.where(inside & jnp.isfinite(density), density, -jnp.inf)

    def block(proposal: tuple[Vector, Matrix], given: tuple) -> tuple[tuple[Vector, Matrix], tuple]:
        (centre, covariance), (points, log_proposal, adapting) = proposal, given
        x = centre[:, None] + cholesky(covariance) @ points
        log_weights = jax.vmap(log_target, 1)(x) - log_proposal
        weights = jax.nn.softmax(log_weights)
        effective = 1 / jnp.sum(weights**2)
        mean = x @ weights
        spread = ((x - mean[:, None]) * weights[None, :]) @ (x - mean[:, None]).T
        matched = (mean, (effective * spread + _INERTIA * covariance) / (effective + _INERTIA))
        update = adapting & jnp.isfinite(effective)
        return jax.tree.map(lambda new, old: jnp.where(update, new, old), matched, proposal), (x, log_weights)

    adapting = np.arange(len(noise.points)) < _ADAPTING_BLOCKS
    x, log_weights = lax.scan(block, (centre, covariance), (noise.points, noise.log_density, adapting))[1]
    log_weights = log_weights[_ADAPTING_BLOCKS:].ravel()
    weights, pareto_k = pareto.smooth(log_weights)
    # NUTS takes over from a collapsed sample, and starts better from the proposal than from a few points.
    collapsed = ~(jnp.sum(weights**2) < 1 / 20)
    weights = jnp.where(collapsed, jnp.isfinite(log_weights) + 1e-300, weights)
    # Systematic resampling: each proposal gets its share of the draws, rounded up or down.
    total = jnp.cumsum(weights)
    reached = lax.cummax(
        jnp.where(weights == 0, 0, jnp.floor(draws * (total / total[-1]) + noise.offset).astype(jnp.int32))
    )
    x = jnp.moveaxis(x[_ADAPTING_BLOCKS:], 1, 0).reshape(len(centre), -1)
    proposals = jnp.stack(list(space.values(x.T).values()))
    return Sample(proposals, jnp.diff(reached, prepend=0), jnp.where(collapsed, jnp.inf, pareto_k))


_approximate = Program(laplace, quick_to_compile=True)
_sample_one, _sample_many = Program(sample, quick_to_compile=True), Program(sample)


def fit_importance(
    problem: Problem, data: Data, setting: Setting, draws: int, seed: int, advance: Callable[[int], None]
) -> Estimates:
    """A group whose weights are too uneven is marked `unreliable`."""
    target = problem.target
    noise = draw_noise(seed, len(target.space.names), draws)

    size = problem.batch_size(16)
    sampler = _sample_one if size == 1 else _sample_many

    def run(chunk: tuple[np.ndarray, Data]) -> tuple[np.ndarray, ...]:
        starts, data = chunk
        _approximate.prepare(starts, data, setting, target=target)
        shapes = starts[:, 0], np.empty((len(starts), starts.shape[2], starts.shape[2]))
        sampler.prepare(*shapes, data, setting, noise, target=target, draws=draws)
        start = _approximate(starts, data, setting, target=target)
        proposals, copies, pareto_k = jax.device_get(sampler(*start, data, setting, noise, target=target, draws=draws))
        chosen = np.stack([np.repeat(group, times, axis=1) for group, times in zip(proposals, copies, strict=True)])
        effective = draws**2 / (copies.astype(float) ** 2).sum(axis=1)
        return chosen, pareto_k, effective, *summarise_draws(chosen)

    starts = interior_starts(problem, data, setting.box)
    chosen, pareto_k, effective, mean, sd, lower, upper = map_chunks(run, (starts, data), size, advance)
    sound = (pareto_k <= MOST_PARETO_K) & (effective >= LEAST_EFFECTIVE_SHARE * draws)
    missing = np.full(len(sound), np.nan)
    diagnostics = {"min_ess": effective, "max_rhat": missing, "divergences": missing.copy(), "pareto_k": pareto_k}
    method, status = words("importance", len(sound)), words(np.where(sound, "ok", "unreliable"), len(sound))
    return Estimates(method, status, mean, sd, lower, upper, diagnostics, chosen)

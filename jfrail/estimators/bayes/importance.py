"""Adaptive importance sampling for a batch of groups.

1. The proposal is a multivariate Student-t in working coordinates, at first around the posterior mode.
2. In each adapting round, a block of its draws is weighted by posterior over proposal, and the proposal takes on their
   weighted mean and covariance.
3. The final proposal gives the sample. Its largest weights are smoothed with a Pareto tail, whose shape k says whether
   they can be trusted.
4. Systematic resampling turns the weighted sample into equally weighted draws.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar
from scipy import special

from jfrail.estimators.bayes.posterior import Setting, laplace, log_posterior
from jfrail.estimators.estimates import Estimates
from jfrail.estimators.starts import Starts, interior_starts
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem, Target
from jfrail.numerics import pareto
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
# With fewer effective draws, a sample has collapsed.
_LEAST_EFFECTIVE = 20
_GROUPS_IN_A_BATCH = 16


class StandardDraws(NamedTuple):
    """Standard Student-t draws. All groups share them, so a group's result does not depend on its batch."""

    points: Float[Any, "blocks free block"]
    log_density: Float[Any, "blocks block"]
    resampling_offset: Float[Any, ""]


class Proposal(NamedTuple):
    centre: Vector
    covariance: Matrix


class Sample(NamedTuple):
    """Proposed points in natural values, and how often each enters the equally weighted sample."""

    points: Float[Array, "*groups free points"]
    copies: Int[Array, "*groups points"]
    pareto_k: Float[Array, "*groups"]


def fit_importance(
    problem: Problem, data: Data, setting: Setting, draws: int, seed: int, advance: Callable[[int], None]
) -> Estimates:
    """A group whose weights are too uneven is marked `unreliable`."""
    target = problem.target
    free = len(target.space.names)
    standard = standard_draws(seed, free, draws)
    size = problem.batch_size(_GROUPS_IN_A_BATCH)
    sampler = _sample_one if size == 1 else _sample_many

    def fit_chunk(chunk: tuple[Starts, Data]) -> Estimates:
        starts, data = chunk
        # Both programs compile at once.
        _laplace.prepare(starts, data, setting, target=target)
        like_covariances = np.empty((len(starts), free, free))
        sampler.prepare(starts[:, 0], like_covariances, data, setting, standard, target=target, draws=draws)

        modes, covariances = _laplace(starts, data, setting, target=target)
        found = sampler(modes, covariances, data, setting, standard, target=target, draws=draws)
        return _estimates(jax.device_get(found), draws)

    return map_chunks(fit_chunk, (interior_starts(problem, data, setting.box), data), size, advance)


def _estimates(sample: Sample, draws: int) -> Estimates:
    by_group = zip(sample.points, sample.copies, strict=True)
    resampled = np.stack([np.repeat(points, copies, axis=1) for points, copies in by_group])
    effective = draws**2 / (sample.copies.astype(float) ** 2).sum(axis=1)
    sound = (sample.pareto_k <= MOST_PARETO_K) & (effective >= LEAST_EFFECTIVE_SHARE * draws)
    missing = np.full(len(sound), np.nan)
    diagnostics: Any = {"min_ess": effective, "max_rhat": missing, "divergences": missing, "pareto_k": sample.pareto_k}
    never_diverging = np.zeros((len(sound), draws), bool)
    status = np.where(sound, "ok", "unreliable")
    return Estimates.of_draws("importance", status, resampled, diagnostics, never_diverging)


def standard_draws(seed: int, free: int, draws: int) -> StandardDraws:
    """With stratified radii and in mirrored pairs: an error in shared draws would tilt every group the same way."""
    random = np.random.default_rng(seed)
    blocks = _ADAPTING_BLOCKS + math.ceil(draws / _BLOCK)
    pairs = _BLOCK // 2
    strata = random.permuted(np.tile(np.arange(pairs), (blocks, 1)), axis=1)
    levels = (strata + random.uniform(size=(blocks, pairs))) / pairs
    directions = random.standard_normal((blocks, free, pairs))
    # The squared radius of a multivariate t, over its dimension, has an F distribution.
    stretch = np.sqrt(free * special.fdtri(free, _DEGREES, levels) / (directions**2).sum(axis=1))
    half = directions * stretch[:, None, :]
    points = np.concatenate([half, -half], axis=2)
    log_density = -(_DEGREES + free) / 2 * np.log1p((points**2).sum(axis=1) / _DEGREES)
    return StandardDraws(points, log_density, np.asarray(random.uniform()))


def sample(
    centres: Float[Array, "groups free"],
    covariances: Float[Array, "groups free free"],
    data: Data,
    setting: Setting,
    standard: StandardDraws,
    *,
    target: Target,
    draws: int,
) -> Sample:
    def of_group(group: tuple[Proposal, Data]) -> Sample:
        proposal, data = group
        return _sample_group(proposal, data, setting, standard, target, draws)

    # One group at a time stays in a CPU's cache; an accelerator wants them all at once.
    groups = (Proposal(centres, covariances), data)
    if on_cpu():
        return lax.map(of_group, groups)
    return jax.vmap(of_group)(groups)


_laplace = Program(laplace, quick_to_compile=True)
_sample_one = Program(sample, quick_to_compile=True)
_sample_many = Program(sample)


def _sample_group(
    first: Proposal, data: Data, setting: Setting, standard: StandardDraws, target: Target, draws: int
) -> Sample:
    def log_target(x: Vector) -> Scalar:
        inside = jnp.all((x > setting.box.lower) & (x < setting.box.upper))
        density = log_posterior(x, data, setting, target)
        return jnp.where(inside & jnp.isfinite(density), density, -jnp.inf)

    # One loop for the adapting blocks and the others, so that the posterior is compiled once.
    def draw_block(proposal: Proposal, block: tuple[Array, Array, Array]) -> tuple[Proposal, Any]:
        points, log_proposal, adapting = block
        x = proposal.centre[:, None] + cholesky(proposal.covariance) @ points
        log_weights = jax.vmap(log_target, 1)(x) - log_proposal
        return _adapted(proposal, x, log_weights, adapting), (x, log_weights)

    adapting = jnp.arange(len(standard.points)) < _ADAPTING_BLOCKS
    blocks: Any = (standard.points, standard.log_density, adapting)
    drawn: Any = lax.scan(draw_block, first, blocks)
    _, (x, log_weights) = drawn
    log_weights = log_weights[_ADAPTING_BLOCKS:].ravel()
    weights, pareto_k = pareto.smooth(log_weights)

    # NUTS takes over from a collapsed sample, and starts better from the proposal than from a few points.
    collapsed = ~(jnp.sum(weights**2) < 1 / _LEAST_EFFECTIVE)
    weights = jnp.where(collapsed, jnp.where(jnp.isfinite(log_weights), 1.0, 1e-300), weights)
    copies = _systematic_copies(weights, draws, standard.resampling_offset)

    x = jnp.moveaxis(x[_ADAPTING_BLOCKS:], 1, 0).reshape(len(first.centre), -1)
    natural = jnp.stack(list(target.space.values(x.T).values()))
    return Sample(natural, copies, jnp.where(collapsed, jnp.inf, pareto_k))


def _adapted(
    proposal: Proposal, x: Float[Array, "free block"], log_weights: Float[Array, " block"], adapting: Bool[Array, ""]
) -> Proposal:
    """The proposal with the weighted moments of its draws, or unchanged once adapting is over."""
    weights = jax.nn.softmax(log_weights)
    effective = 1 / jnp.sum(weights**2)
    mean = x @ weights
    deviations = x - mean[:, None]
    covariance = (deviations * weights[None, :]) @ deviations.T
    matched = Proposal(mean, (effective * covariance + _INERTIA * proposal.covariance) / (effective + _INERTIA))
    update = adapting & jnp.isfinite(effective)
    return jax.tree.map(lambda new, old: jnp.where(update, new, old), matched, proposal)


def _systematic_copies(weights: Float[Array, " points"], draws: int, offset: Array) -> Int[Array, " points"]:
    """Each point gets its share of the draws, rounded up or down."""
    cumulative = jnp.cumsum(weights)
    drawn_so_far = jnp.floor(draws * (cumulative / cumulative[-1]) + offset).astype(jnp.int32)
    # A parallel sum can fall by a rounding error, or rise at a weight of 0.
    drawn_so_far = lax.cummax(jnp.where(weights == 0, 0, drawn_so_far))
    return jnp.diff(drawn_so_far, prepend=0)

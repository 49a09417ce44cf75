"""NumPyro's NUTS, in coordinates where the posterior is close to a standard normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree, Scalar
from numpyro.infer.hmc import hmc

from jfrail.estimators.bayes.convergence import judge
from jfrail.estimators.bayes.posterior import Setting, log_posterior
from jfrail.estimators.estimates import CHAINS, Estimates
from jfrail.likelihoods.base import Data, Problem, Target
from jfrail.numerics.bounds import bounded, unbounded
from jfrail.numerics.intervals import summarise_draws
from jfrail.numerics.linalg import Vector, times
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_devices, take

_WANTED_EFFECTIVE_SHARE = 0.25
# Whitening leaves only the step size to adapt.
_WARMUP = 150


class Effort(NamedTuple):
    acceptance: float
    thinning: int


# Each further attempt is whitened by the draws of the one before.
_ATTEMPTS = (Effort(0.9, 1), Effort(0.97, 1), Effort(0.995, 3))


class Whitening(NamedTuple):
    """A point z is `centre + factor z`, with each wall then rounded off over a distance `softness`."""

    centre: Float[Any, " free"]
    factor: Float[Any, "free free"]
    softness: Float[Any, " free"]


def chain(
    seed: Array,
    start: Vector,
    whitening: Whitening,
    effort: Effort,
    data: Data,
    setting: Setting,
    *,
    target: Target,
    length: int,
) -> tuple[Float[Array, "length free"], Int[Array, ""]]:
    """One chain in working coordinates, and how many of its transitions diverged."""

    def place(z: Vector) -> tuple[Vector, Scalar]:
        return bounded(whitening.centre + times(whitening.factor, z), whitening.softness, setting.box)

    def potential(z: Vector) -> Scalar:
        x, log_jacobian = place(z)
        density = log_posterior(target.space.values(x), data, setting, target)
        return -(density + log_jacobian + target.space.log_slope(x).sum())

    points, diverged = transitions(potential, start, seed, effort, length, _WARMUP, adapt_mass_matrix=False)
    return jax.vmap(place)(points)[0], diverged


def transitions(
    potential: Callable[[PyTree], Scalar],
    start: PyTree,
    seed: Array,
    effort: Effort,
    length: int,
    warmup: int,
    **mass: Any,
) -> tuple[PyTree, Int[Array, ""]]:
    """The points of one chain, and how many of its transitions diverged. `mass` holds NumPyro's arguments."""
    initialise, transition = hmc(jax.jit(potential), algo="NUTS")
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    state = initialise(
        start, warmup, step_size=0.5, target_accept_prob=effort.acceptance, max_tree_depth=8, rng_key=key, **mass
    )

    def advance(step: Scalar, carry: tuple[Any, PyTree, Array]) -> tuple[Any, PyTree, Array]:
        state, points, diverged = carry
        state = transition(state)
        slot = jnp.maximum(step - warmup, 0) // effort.thinning
        points = jax.tree.map(lambda kept, z: kept.at[slot].set(z), points, state.z)
        return state, points, diverged + (state.diverging & (step >= warmup))

    empty = (state, jax.tree.map(lambda z: jnp.zeros((length, *z.shape)), start), jnp.asarray(0))
    return lax.fori_loop(0, warmup + length * effort.thinning, advance, empty)[1:]


_chain = Program(chain, quick_to_compile=True)


def prepare(target: Target, data: Data, setting: Setting, draws: int) -> None:
    """Start the slowest compilation first, while the other programs are traced."""
    vector = np.zeros(len(target.space.names))
    whitening = Whitening(vector, np.diag(vector), vector)
    arrays = (np.zeros(2, np.uint32), vector, whitening, _ATTEMPTS[0], take(data, 0), setting)
    if jax.local_device_count() == 1:
        _chain.prepare(*arrays, target=target, length=draws // CHAINS)


def refit_with_nuts(
    problem: Problem,
    data: Data,
    setting: Setting,
    rough: Estimates,
    rows: np.ndarray,
    seed: int,
    advance: Callable[[int], None],
) -> None:
    """Replace these rows of `rough`, whose draws whiten the posterior and start the chains."""
    assert rough.draws is not None
    for row in rows:
        draws, diagnostics, status = _sample_group(problem.target, take(data, row), setting, rough.draws[row], seed)
        rough.draws[row], rough.method[row], rough.status[row] = draws, "nuts", status
        rough.estimate[row], rough.sd[row], rough.lower[row], rough.upper[row] = summarise_draws(draws)
        for name, values in rough.diagnostics.items():
            values[row] = diagnostics.get(name, np.nan)
        advance(1)


def _sample_group(
    target: Target, data: Data, setting: Setting, rough: Float[np.ndarray, "free draws"], seed: int
) -> tuple[Float[np.ndarray, "free draws"], dict[str, float], str]:
    random = np.random.default_rng([seed, 1])
    x, count = target.space.working(rough.T), rough.shape[1]
    for effort in _ATTEMPTS:
        if not (np.isfinite(x).all() and (x.std(axis=0) > 0).all()):
            return np.full_like(rough, np.nan), {}, "failed"
        whitening, z = _whiten(x, setting)
        seeds, starts = random.integers(2**32, size=(CHAINS, 2), dtype=np.uint32), random.choice(z, CHAINS)
        jobs = [(*own, whitening, effort, data, setting) for own in zip(seeds, starts, strict=True)]
        runs = map_devices(lambda job: jax.device_get(_chain(*job, target=target, length=count // CHAINS)), jobs)
        chains, divergences = np.stack([run[0] for run in runs]), sum(run[1] for run in runs)
        x, (diagnostics, sound) = chains.reshape(count, -1), judge(chains, divergences, effort.thinning)
        if sound and diagnostics["min_ess"] >= _WANTED_EFFECTIVE_SHARE * count:
            break
    return target.space.natural(x).T, diagnostics, "ok" if sound else "unreliable"


def _whiten(x: Float[np.ndarray, "draws free"], setting: Setting) -> tuple[Whitening, Float[np.ndarray, "draws free"]]:
    softness = x.std(axis=0) / 2
    u = unbounded(x, softness, setting.box)
    covariance = np.atleast_2d(np.cov(u.T))
    factor = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
    return Whitening(u.mean(axis=0), factor, softness), np.linalg.solve(factor, (u - u.mean(axis=0)).T).T

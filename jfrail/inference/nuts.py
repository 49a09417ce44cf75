"""NumPyro's NUTS, in coordinates where the posterior is close to a standard normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar
from numpyro.infer.hmc import hmc

from jfrail.inference.convergence import MOST_DIVERGENT_SHARE, MOST_RHAT, worst_ess_and_rhat
from jfrail.inference.estimates import CHAINS, Estimates
from jfrail.inference.likelihood import Data, Problem, Target
from jfrail.inference.posterior import Setting, log_posterior
from jfrail.numerics.intervals import summarise_draws
from jfrail.numerics.linalg import Vector, times
from jfrail.numerics.walls import unwalled, walled
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_devices, take

_LEAST_EFFECTIVE_SHARE = 0.1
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
) -> tuple[Float[Array, "length free"], Bool[Array, " length"]]:
    """One chain in working coordinates, and which of its transitions diverged."""

    def place(z: Vector) -> tuple[Vector, Scalar]:
        return walled(whitening.centre + times(whitening.factor, z), whitening.softness, setting.box)

    def potential(z: Vector) -> Scalar:
        x, log_jacobian = place(z)
        density = log_posterior(target.space.values(x), data, setting, target)
        return -(density + log_jacobian + target.space.log_slope(x).sum())

    initialise, transition = hmc(jax.jit(potential), algo="NUTS")
    state = initialise(
        start,
        _WARMUP,
        step_size=0.5,
        adapt_mass_matrix=False,
        target_accept_prob=effort.acceptance,
        max_tree_depth=8,
        rng_key=jax.random.wrap_key_data(seed, impl="threefry2x32"),
    )

    def advance(step: Scalar, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, points, diverged = carry
        state = transition(state)
        slot = jnp.maximum(step - _WARMUP, 0) // effort.thinning
        return state, points.at[slot].set(state.z), diverged + (state.diverging & (step >= _WARMUP))

    empty = (state, jnp.zeros((length, len(start))), jnp.asarray(0))
    _, points, diverged = lax.fori_loop(0, _WARMUP + length * effort.thinning, advance, empty)
    return jax.vmap(place)(points)[0], diverged


_chain = Program(chain, hurried=True)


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
        ess, rhat = worst_ess_and_rhat(chains)
        x = chains.reshape(count, -1)
        smooth = divergences <= MOST_DIVERGENT_SHARE * count * effort.thinning
        sound = smooth and rhat < MOST_RHAT and ess >= _LEAST_EFFECTIVE_SHARE * count
        if sound and ess >= 2.5 * _LEAST_EFFECTIVE_SHARE * count:
            break
    diagnostics = {"min_ess": ess, "max_rhat": rhat, "divergences": divergences}
    return target.space.natural(x).T, diagnostics, "ok" if sound else "unreliable"


def _whiten(x: Float[np.ndarray, "draws free"], setting: Setting) -> tuple[Whitening, Float[np.ndarray, "draws free"]]:
    softness = x.std(axis=0) / 2
    u = unwalled(x, softness, setting.box)
    covariance = np.atleast_2d(np.cov(u.T))
    factor = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
    return Whitening(u.mean(axis=0), factor, softness), np.linalg.solve(factor, (u - u.mean(axis=0)).T).T

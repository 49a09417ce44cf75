"""A reference for posteriors that shares no sampler, model or prior code with jfrail.

It is differential-evolution Metropolis (ter Braak, 2006) with parallel tempering. Each walker proposes a multiple of
the difference between two walkers of the other half of its ensemble. Ensembles with flatter likelihoods swap walkers
with their neighbours, which carries them along ridges and between modes.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jfrail.numerics.elementary import log

POWERS = np.array([1.0, 0.5, 0.22, 0.08])
WALKERS = 64
WARMUP = 1200
THINNING = 4
MOST_ROUNDS = 150
WANTED_SD_ERROR = 0.015
WANTED_END_ERROR = 0.06


def names(law: str) -> list[str]:
    return ["a", "b", "gamma", "c", "index"] if law == "power_variance" else ["a", "b", "gamma", "c"]


def log_likelihood(x: jax.Array, t: jax.Array, deaths: jax.Array, exposure: jax.Array, law: str) -> jax.Array:
    """Poisson deaths under a Gompertz-Makeham hazard, up to a constant. x starts with ln a."""
    log_a, b, gamma, c = x[:4]
    growth = jnp.exp(b * t)
    selection = gamma * jnp.exp(log_a) * (growth - 1) / b
    if law == "gamma":
        mean_frailty = 1 / (1 + selection)
    elif law == "inverse_gaussian":
        mean_frailty = 1 / jnp.sqrt(1 + 2 * selection)
    else:
        mean_frailty = jnp.exp((x[4] - 1) * log(1 + selection / (1 - x[4])))
    rate = jnp.exp(log_a) * growth * mean_frailty + c
    total = jnp.sum(deaths * log(rate) - exposure * rate)
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def log_prior(x: jax.Array, span: jax.Array) -> jax.Array:
    """The default priors, as docs/fitting.md gives them."""
    log_a, b, gamma, c = x[:4]
    standard = jnp.array([(log_a - jnp.log(0.3 / span)) / 3, b * span / 10, gamma, c * span])
    inside = (gamma > 0) & (c > 0) & jnp.all((x[4:] > -2) & (x[4:] < 1))
    return jnp.where(inside, -jnp.sum(standard**2) / 2, -jnp.inf)


@functools.partial(jax.jit, static_argnames="law")
def run(walkers: jax.Array, noise: dict, cells: tuple, span: jax.Array, law: str) -> tuple[jax.Array, jax.Array]:
    """The last walkers, by half, power, walker and parameter, and the untempered ones after each step."""
    likelihoods = jax.vmap(jax.vmap(lambda x: log_likelihood(x, *cells, law)))
    priors = jax.vmap(jax.vmap(lambda x: log_prior(x, span)))

    def move(state: tuple, noise: dict) -> tuple:
        (own, own_likelihood), (other, other_likelihood) = state
        difference = other[:, noise["first"]] - other[:, noise["second"]]
        proposed = own + noise["length"][:, :, None] * difference
        likelihood = likelihoods(proposed)
        gain = POWERS[:, None] * (likelihood - own_likelihood) + priors(proposed) - priors(own)
        accepted = gain > noise["accept"]
        own = jnp.where(accepted[:, :, None], proposed, own)
        own_likelihood = jnp.where(accepted, likelihood, own_likelihood)

        partner = noise["partner"]
        gain = (POWERS - jnp.asarray(POWERS)[partner])[:, None] * (own_likelihood[partner] - own_likelihood)
        swapped = gain > noise["swap"][jnp.minimum(partner, jnp.arange(len(POWERS)))]
        own = jnp.where(swapped[:, :, None], own[partner], own)
        own_likelihood = jnp.where(swapped, own_likelihood[partner], own_likelihood)
        return ((other, other_likelihood), (own, own_likelihood)), own[0]

    halves = tuple((half, likelihoods(half)) for half in walkers)
    (first, second), path = jax.lax.scan(move, halves, noise)
    return jnp.stack([first[0], second[0]]), path


def noise_for(moves: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    half = WALKERS // 2
    shape = (moves, len(POWERS), half)
    first = random.integers(half, size=(moves, half))
    # Each half of the walkers swaps over the even pairs of powers and the odd ones in turn.
    partners = np.array([[1, 0, 3, 2], [0, 2, 1, 3]])
    return {
        "first": first,
        "second": (first + random.integers(1, half, size=(moves, half))) % half,
        # Short steps follow a curved ridge, and steps of length 1 jump between modes.
        "length": np.exp(random.uniform(np.log(0.1), np.log(1.2), shape)),
        "accept": -random.exponential(size=shape),
        "swap": -random.exponential(size=shape),
        "partner": partners[np.arange(moves) // 2 % 2],
    }


def is_precise(by_round: np.ndarray) -> bool:
    """Whether the standard deviations and the ends of the intervals have small errors, by their spread over rounds."""
    sd = by_round.std(axis=1)
    ends = np.quantile(by_round[:, ::7], [0.025, 0.975], axis=1)
    unit = sd.mean(axis=0) * np.sqrt(len(by_round) - 1)
    return np.all(sd.std(axis=0) < WANTED_SD_ERROR * unit) and np.all(ends.std(axis=1) < WANTED_END_ERROR * unit)


def posterior(schedule: pd.DataFrame, law: str, span: float, rounds: int = 4, seed: int = 0) -> np.ndarray:
    """Draws of `names(law)`: after a warm-up, so many rounds of 1,200 steps, and more until they are precise."""
    random = np.random.default_rng(seed)
    t = schedule["age"].to_numpy() - schedule["age"].min() + 0.5
    padding = (0, -len(t) % 8)
    deaths, exposure = (np.pad(schedule[name].to_numpy(), padding) for name in ("deaths", "exposure"))
    cells = (np.pad(t, padding, constant_values=0.5), deaths, exposure)

    level = deaths.sum() / (exposure @ np.exp(0.1 * cells[0]))
    spread = np.exp(random.normal(0, 0.3, (2, len(POWERS), WALKERS // 2, 5)))
    walkers = (spread * [level, 0.1, 0.1, level / 2, 0.3])[..., : len(names(law))]
    walkers[..., 0] = np.log(walkers[..., 0])

    paths = []
    while len(paths) <= rounds or (len(paths) <= MOST_ROUNDS and not is_precise(np.stack(paths[1:]))):
        walkers, path = run(walkers, noise_for(2 * WARMUP, random), cells, span, law)
        paths.append(np.asarray(path).reshape(WARMUP, WALKERS, -1)[::THINNING].reshape(-1, len(names(law))))
    draws = np.concatenate(paths[1:])
    draws[:, 0] = np.exp(draws[:, 0])
    return draws

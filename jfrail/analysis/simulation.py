"""Simulated data from a model."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Scalar

from jfrail import limits
from jfrail.data.selection import age_grid, parse_range
from jfrail.errors import InputError, checked_seed
from jfrail.law import REAL
from jfrail.model.model import Model, evaluate
from jfrail.model.population import Population
from jfrail.numerics.quadrature import gauss_legendre
from jfrail.numerics.roots import time_to_reach
from jfrail.runtime.devices import map_chunks


def simulate_counts(
    model: Model, ages: object, *, size: int = 100_000, step: float = 1, cohorts: int = 1, seed: int = 0
) -> pd.DataFrame:
    """Follow cohorts of `size` people from the first of `ages` to the last, in age groups of width `step`.

    Deaths are multinomial. Each is given the mean time that those who die in its age group live there.
    """
    if not (1 <= size <= 1e15 and cohorts >= 1):
        raise InputError(f"A simulation needs at least 1 cohort of 1 to 1e15 people, not {cohorts} of {size}.")
    starts = age_grid(ages, step)
    limits.require_within(cohorts * len(starts), limits.ROWS, "rows to simulate", "Ask for fewer cohorts.")
    nodes, weights = gauss_legendre(16)
    log_survival = np.asarray(model.log_survival(starts[:, None] + step * np.r_[0, nodes, 1]))
    if not np.isfinite(log_survival[0, 0]):
        raise InputError(f"No one is alive at age {starts[0]:g} under this model. Start earlier.")
    survival = np.exp(log_survival - log_survival[0, 0])
    dying = np.maximum(survival[:, 0] - survival[:, -1], 0)
    lived = step * (survival[:, 1:-1] - survival[:, -1:]) @ weights
    lived = np.divide(lived, dying, out=np.full(len(starts), step / 2), where=dying > 0)
    shares = np.append(dying, survival[-1, -1])
    deaths = np.random.default_rng(checked_seed(seed)).multinomial(int(size), shares / shares.sum(), cohorts)[:, :-1]
    left = int(size) - deaths.cumsum(axis=1)
    columns = {
        "replicate": np.arange(1, cohorts + 1).repeat(len(starts)),
        "age": np.tile(starts, cohorts),
        "width": step,
        "deaths": deaths.ravel(),
        "exposure": (left * step + deaths * lived).ravel(),
    }
    frame = pd.DataFrame(columns).drop(columns=["replicate"] * (cohorts == 1))
    frame.attrs = {"title": "Simulated cohort", "source": "The simulation"}
    return frame


def simulate_lifetimes(
    model: Model,
    size: int = 1000,
    *,
    cluster_size: int = 1,
    covariates: pd.DataFrame | None = None,
    beta: Mapping[str, float] | None = None,
    entry: object = None,
    censoring: object = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate `size` individuals, with the columns `time` (an age) and `event`, and `cluster` and `entry` as needed.

    Args:
        model: any model.
        size: the number alive at the origin.
        cluster_size: this many rows after each other share one frailty.
        covariates: `size` rows of numbers. By default each name in `beta` is 0 or 1 with equal chances.
        beta: the logarithm of each covariate's hazard ratio.
        entry: a range of ages, in which entry is uniform. A cluster is kept only if all its members live to enter.
        censoring: a range of ages, in which censoring is uniform.
        seed: the same seed gives the same table.
    """
    if not (1 <= cluster_size <= size):
        raise InputError(f"A simulation needs 1 <= cluster size <= size, not {cluster_size} and {size}.")
    limits.require_within(size, limits.ROWS, "rows to simulate", "Ask for fewer.")
    random, origin = np.random.default_rng(checked_seed(seed)), float(model.origin)
    beta = {name: REAL.checked(f"beta[{name}]", value) for name, value in (beta or {}).items()}
    if covariates is None:
        covariates = pd.DataFrame({name: random.integers(2, size=size) for name in beta}, range(size))
    if (
        len(covariates) != size
        or set(beta) - set(covariates)
        or {"time", "event", "entry", "cluster"} & set(covariates)
    ):
        raise InputError(
            f"The covariates need {size:,} rows, a column for each beta, and none named time, event, entry or cluster."
        )
    log_risk = REAL.checked("a covariate", covariates[list(beta)]) @ np.array(list(beta.values()))

    def uniform(ages: object, what: str, default: float) -> np.ndarray:
        if ages is None:
            return np.full(size, default)
        low, high = parse_range(ages, f"The range of {what}")
        if not origin <= low <= high < np.inf:
            raise InputError(f"The range of {what} needs two ends, from the origin ({origin:g}) on.")
        return random.uniform(low, high, size)

    cluster = np.arange(size) // cluster_size
    z = np.asarray(model.frailty.sample(jax.random.key(random.integers(2**31)), (int(cluster[-1]) + 1,)))[cluster]
    batch = (z, log_risk, random.exponential(size=size))
    death = origin + map_chunks(lambda chunk: evaluate(_lifetime, model, origin, *chunk), batch, 4096)
    entered, censored = uniform(entry, "entry", origin), uniform(censoring, "censoring", np.inf)
    time = np.minimum(death, censored)
    if np.isinf(time).any():
        raise InputError("Under this model some never die. Give a range of censoring.")
    columns = {"cluster": cluster + 1} if cluster_size > 1 else {}
    columns |= {} if entry is None else {"entry": entered}
    frame = pd.DataFrame(columns | {"time": time, "event": (death <= censored).astype(int)})
    frame = pd.concat([frame, covariates.reset_index(drop=True)], axis=1)
    frame = frame[(np.bincount(cluster, death <= entered) == 0)[cluster] & (censored > entered)].reset_index(drop=True)
    frame.attrs = {"title": "Simulated lifetimes", "source": "The simulation"}
    return frame


def _lifetime(population: Population, _: Scalar, z: Scalar, log_risk: Scalar, level: Scalar) -> Scalar:
    def cumulative(t: Scalar) -> Scalar:
        frail = population.action.cumulative_hazard(population.baseline, t, z) * jnp.exp(log_risk)
        return jnp.where(z > 0, frail, jnp.nan_to_num(frail)) + population.c * t

    return time_to_reach(cumulative, level)

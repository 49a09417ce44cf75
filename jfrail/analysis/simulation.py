"""Simulated data from a model."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Scalar

from jfrail import limits
from jfrail.analysis.life_tables.person_time import survival_in_groups
from jfrail.data.selection import age_grid, parse_range
from jfrail.errors import InputError, checked_seed
from jfrail.frailties import Gamma
from jfrail.law import REAL, Range
from jfrail.model.model import Model, evaluate
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values
from jfrail.numerics.roots import time_to_reach
from jfrail.runtime.spreading import map_chunks

_LARGEST_COHORT = 1e15
_LIFETIMES_AT_ONCE = 4096
_OWN_COLUMNS = {"time", "event", "entry", "cluster"}


def simulate_counts(
    model: Model, ages: object, *, size: int = 100_000, step: float = 1, cohorts: int = 1, seed: int = 0
) -> pd.DataFrame:
    """Simulate the deaths and exposures of cohorts.

    Deaths are multinomial. Each is given the mean time that those who die in its age group live there.

    Args:
        model: a model with one value for each parameter.
        ages: the starts of the first and the last age group, as a pair or as `"60:104"`.
        size: the number of people in a cohort at the first age.
        step: the width of an age group.
        cohorts: the number of independent cohorts.
        seed: the same seed gives the same table.

    Returns:
        A table that `fit` reads, with `age`, `width`, `deaths` and `exposure`, and `replicate` for several cohorts.

    Example:
        >>> import jfrail
        >>> model = jfrail.Model.named("gamma-gompertz", a=0.01, b=0.12, gamma=0.15, origin=60)
        >>> counts = jfrail.simulate_counts(model, (60, 104))
        >>> len(counts), list(counts)
        (45, ['age', 'width', 'deaths', 'exposure'])
    """
    if not (1 <= size <= _LARGEST_COHORT and cohorts >= 1):
        raise InputError(f"A simulation needs at least 1 cohort of 1 to 1e15 people, not {cohorts} of {size}.")
    starts = age_grid(ages, step)
    limits.require_within(cohorts * len(starts), limits.ROWS, "rows to simulate", "Ask for fewer cohorts.")
    groups = _age_groups(model, starts, step)

    random = np.random.default_rng(checked_seed(seed))
    shares = np.append(groups.dying, groups.outliving_all)
    fates = random.multinomial(int(size), shares / shares.sum(), cohorts)
    deaths = fates[:, :-1]
    survivors = int(size) - deaths.cumsum(axis=1)
    exposure = survivors * step + deaths * groups.lived_by_the_dying

    frame = pd.DataFrame(
        {"age": np.tile(starts, cohorts), "width": step, "deaths": deaths.ravel(), "exposure": exposure.ravel()}
    )
    if cohorts > 1:
        frame.insert(0, "replicate", np.arange(1, cohorts + 1).repeat(len(starts)))
    frame.attrs = {"title": "Simulated cohort", "source": "The simulation", "notes": []}
    return frame


class _AgeGroups(NamedTuple):
    """What becomes of those alive at the first age.

    Attributes:
        dying: the share that dies in each age group.
        lived_by_the_dying: the mean time that these live in it.
        outliving_all: the share that outlives the last.
    """

    dying: Float[np.ndarray, " groups"]
    lived_by_the_dying: Float[np.ndarray, " groups"]
    outliving_all: float


def _age_groups(model: Model, starts: np.ndarray, width: float) -> _AgeGroups:
    at_starts, at_ends, total_lived = survival_in_groups(model, starts, width)
    dying = np.maximum(at_starts - at_ends, 0)
    mean_lived = np.divide(total_lived, dying, out=np.full(len(starts), width / 2), where=dying > 0)
    return _AgeGroups(dying, mean_lived, outliving_all=at_ends[-1])


def simulate_lifetimes(
    model: Model,
    size: int = 1000,
    *,
    cluster_size: int = 1,
    correlation: float | Mapping[str, float] | None = None,
    covariates: pd.DataFrame | None = None,
    beta: Mapping[str, float] | None = None,
    entry: object = None,
    censoring: object = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate individual records.

    Args:
        model: any model.
        size: the number alive at the origin.
        cluster_size: this many rows after each other share one frailty.
        correlation: makes pairs whose gamma frailties have this correlation. With one for each kind of pair, as in
            `{"MZ": 0.6, "DZ": 0.3}`, the kinds take turns, and the table has a column `relation`.
        covariates: `size` rows of numbers. By default each name in `beta` is 0 or 1 with equal chances.
        beta: the logarithm of each covariate's hazard ratio.
        entry: a range of ages, in which entry is uniform. A cluster is kept only if all its members live to enter.
        censoring: a range of ages, in which censoring is uniform.
        seed: the same seed gives the same table.

    Returns:
        A table that `fit` reads, with `time` (an age), `event` and the covariates, and `cluster` and `entry` as needed.

    Example:
        >>> import jfrail
        >>> model = jfrail.Model.named("gamma-gompertz", a=0.01, b=0.12, gamma=0.5)
        >>> litters = jfrail.simulate_lifetimes(model, 200, cluster_size=4, beta={"drug": -0.5})
        >>> len(litters), list(litters)
        (200, ['cluster', 'time', 'event', 'drug'])
    """
    if correlation is not None:
        _require_gamma_pairs(model, cluster_size)
        cluster_size = 2
    if not (1 <= cluster_size <= size):
        raise InputError(f"A simulation needs 1 <= cluster size <= size, not {cluster_size} and {size}.")
    limits.require_within(size, limits.ROWS, "rows to simulate", "Ask for fewer.")
    random = np.random.default_rng(checked_seed(seed))
    origin = float(model.origin)

    beta = {name: REAL.checked(f"beta[{name}]", value) for name, value in (beta or {}).items()}
    if covariates is None:
        covariates = pd.DataFrame({name: random.integers(2, size=size) for name in beta}, index=range(size))
    log_risk = _log_risks(covariates, beta, size)

    cluster = np.arange(size) // cluster_size
    if correlation is None:
        frailty = _shared_frailties(model, cluster, random)
    else:
        frailty = _correlated_frailties(model, cluster, correlation, random)
    death_age = _draw_death_ages(model, frailty, log_risk, random)
    entry_age = np.full(size, origin)
    if entry is not None:
        entry_age = random.uniform(*_checked_range(entry, "entry", origin), size)
    censoring_age = np.full(size, np.inf)
    if censoring is not None:
        censoring_age = random.uniform(*_checked_range(censoring, "censoring", origin), size)
    exit_age = np.minimum(death_age, censoring_age)
    if np.isinf(exit_age).any():
        raise InputError("Under this model some never die. Give a range of censoring.")

    columns = {}
    if cluster_size > 1:
        columns["cluster"] = cluster + 1
    if isinstance(correlation, Mapping):
        if "relation" in covariates:
            raise InputError("The column relation holds the kinds of pair. Give the covariate another name.")
        columns["relation"] = np.array(list(correlation))[cluster % len(correlation)]
    if entry is not None:
        columns["entry"] = entry_age
    columns["time"] = exit_age
    columns["event"] = (death_age <= censoring_age).astype(int)
    frame = pd.concat([pd.DataFrame(columns), covariates.reset_index(drop=True)], axis=1)

    deaths_before_entry = np.bincount(cluster, weights=death_age <= entry_age)
    observed = (deaths_before_entry[cluster] == 0) & (censoring_age > entry_age)
    frame = frame[observed].reset_index(drop=True)
    frame.attrs = {"title": "Simulated lifetimes", "source": "The simulation", "notes": []}
    return frame


def _log_risks(covariates: pd.DataFrame, beta: Mapping[str, float], size: int) -> Float[np.ndarray, " individuals"]:
    names = set(covariates)
    if len(covariates) != size or not names.issuperset(beta) or not names.isdisjoint(_OWN_COLUMNS):
        raise InputError(
            f"The covariates need {size:,} rows, a column for each beta, and none named time, event, entry or cluster."
        )
    design = REAL.checked("a covariate", covariates[list(beta)])
    return design @ np.array(list(beta.values()))


def _checked_range(ages: object, what: str, origin: float) -> tuple[float, float]:
    low, high = parse_range(ages, f"The range of {what}")
    if not origin <= low <= high < np.inf:
        raise InputError(f"The range of {what} needs two ends, from the origin ({origin:g}) on.")
    return low, high


def _require_gamma_pairs(model: Model, cluster_size: int) -> None:
    if not isinstance(model.frailty, Gamma):
        raise InputError(f"A correlation needs gamma frailty, which {model.name} lacks. Use a gamma- model.")
    if cluster_size > 2:
        raise InputError(f"A correlation is for pairs, not for clusters of {cluster_size}. Leave out one.")


def _shared_frailties(
    model: Model, cluster: Int[np.ndarray, " individuals"], random: np.random.Generator
) -> Float[np.ndarray, " individuals"]:
    key = jax.random.key(random.integers(2**31))
    return np.asarray(model.frailty.sample(key, (int(cluster[-1]) + 1,)))[cluster]


def _correlated_frailties(
    model: Model,
    pair: Int[np.ndarray, " individuals"],
    correlation: float | Mapping[str, float],
    random: np.random.Generator,
) -> Float[np.ndarray, " individuals"]:
    """The sum of a pair's gamma part, whose mean is the correlation, and a member's own."""
    given = list(correlation.values()) if isinstance(correlation, Mapping) else [correlation]
    of_kinds = Range(0.0, 1.0, closed=(0.0, 1.0)).checked("correlation", given)
    if of_kinds.ndim != 1 or not of_kinds.size:
        raise InputError("The correlation is one number, or one for each kind of pair, as in {'MZ': 0.6, 'DZ': 0.3}.")
    gamma = float(model.parameters["gamma"])
    if gamma == 0:
        return np.ones(len(pair))
    of_pairs = np.resize(of_kinds, int(pair[-1]) + 1)
    shared = random.gamma(of_pairs / gamma, gamma)
    own = random.gamma((1 - of_pairs[pair]) / gamma, gamma)
    return shared[pair] + own


def _draw_death_ages(
    model: Model,
    frailty: Float[np.ndarray, " individuals"],
    log_risk: Float[np.ndarray, " individuals"],
    random: np.random.Generator,
) -> Float[np.ndarray, " individuals"]:
    """An individual dies when its cumulative hazard reaches a threshold that is standard exponential."""
    origin = float(model.origin)
    threshold = random.exponential(size=len(frailty))

    def lifetimes(chunk: tuple[Values, Values, Values]) -> Values:
        return evaluate(_lifetime, model, origin, *chunk)

    return origin + map_chunks(lifetimes, (frailty, log_risk, threshold), _LIFETIMES_AT_ONCE)


def _lifetime(population: Population, _: Scalar, z: Scalar, log_risk: Scalar, threshold: Scalar) -> Scalar:
    def cumulative_hazard(t: Scalar) -> Scalar:
        frail_part = population.action.cumulative_hazard(population.baseline, t, z) * jnp.exp(log_risk)
        # A frailty of 0 times a baseline that has overflowed is still 0.
        frail_part = jnp.where(z > 0, frail_part, jnp.nan_to_num(frail_part))
        return frail_part + population.c * t

    return time_to_reach(cumulative_hazard, threshold)

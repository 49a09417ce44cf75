"""Likelihood-ratio tests of gamma = 0 and c = 0, which lie on the edge of their range."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jfrail.errors import plural
from jfrail.estimators.mle.search import search
from jfrail.frailties import NoFrailty
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.problem import Problem
from jfrail.results.fit import Fit
from jfrail.results.pointwise import rates
from jfrail.runtime.devices import map_devices, take
from jfrail.runtime.progress_bar import track
from jfrail.studies.study import by_group, counts_of

# Two optima at one point differ by this much from rounding.
_LEVEL = 1e-6
_BLOCK_CELLS = 2_000_000


def boundary_tests(fits: Sequence[Fit], replicates: int, seed: int, progress: bool) -> tuple[pd.DataFrame, list[str]]:
    """A row for each group and each nested pair of these maximum-likelihood fits, and notes."""
    pairs = [(null, full, zero) for null, full in itertools.permutations(fits, 2) if (zero := _zeroed(null, full))]
    if not pairs:
        return pd.DataFrame(), ["No model is another with gamma = 0 or c = 0, so there are no tests."]
    rows, lost = [], 0
    with track("Bootstrap", replicates * len(fits[0]) * len(pairs), progress and replicates > 0) as advance:
        for null, full, zero in pairs:
            statistic = _statistic(_height(null), _height(full))
            holds = _mixture_holds(null, full, zero)
            row: dict[str, Any] = {
                "hypothesis": " = ".join([*zero, "0"]),
                "within": full.problem.likelihood.family.name,
                "statistic": statistic,
                "p_mixture": _mixture_p(statistic, full, zero),
                "mixture_holds": holds,
                "p_bootstrap": np.nan,
            }
            if replicates:
                drawn = bootstrap(null, full.problem, replicates, seed, advance)
                made = np.isfinite(drawn).sum(axis=1)
                share = (1 + np.sum(drawn >= statistic[:, None], axis=1)) / (1 + made)
                row["p_bootstrap"] = np.where(np.isfinite(statistic), share, np.nan)
                lost += int(np.sum((replicates - made)[np.isfinite(statistic)]))
            rows.append({name: np.broadcast_to(values, len(null)) for name, values in row.items()})
    table = by_group(fits[0].groups, {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]})
    return table, [f"Left out {plural(lost, 'bootstrap replicate')} whose fits failed."] * bool(lost)


def _zeroed(null: Fit, full: Fit) -> list[str]:
    """The parameters of `full` that make it `null` when they are 0. None do if the two are not nested."""
    small, large = null.problem.likelihood.family, full.problem.likelihood.family
    varied = small.frailty is NoFrailty and "gamma" in large.frailty.ranges()
    if (
        small.baseline is not large.baseline
        or small.makeham > large.makeham
        or not (varied or small.frailty is large.frailty)
    ):
        return []
    zero = ["gamma"] * varied + ["c"] * (large.makeham > small.makeham)
    return zero if set(zero) <= set(full.problem.target.space.names) else []


def _height(fit: Fit) -> Float[np.ndarray, " groups"]:
    return np.where(np.isin(fit.status, ("failed", "no_data")), np.nan, fit.diagnostics()["log_likelihood"])


def _statistic(null: np.ndarray, full: np.ndarray) -> np.ndarray:
    twice = 2 * (full - null)
    return np.where(twice < _LEVEL, 0.0, twice)


def _mixture_p(statistic: np.ndarray, full: Fit, zero: list[str]) -> np.ndarray:
    """Self and Liang (1987). Two estimates both leave their boundaries the more often, the more they correlate."""
    p = special.chdtrc(1, statistic) / 2
    if len(zero) == 2 and full.estimates.covariance is not None:
        i, j = map(full.problem.target.space.names.index, zero)
        covariance = full.estimates.covariance
        correlation = covariance[:, i, j] / np.sqrt(covariance[:, i, i] * covariance[:, j, j])
        p += (1 / 4 + np.arcsin(np.clip(correlation, -1, 1)) / (2 * np.pi)) * special.chdtrc(2, statistic)
    return np.where(statistic == 0, 1.0, p)


def _mixture_holds(null: Fit, full: Fit, zero: list[str]) -> np.ndarray:
    """Whether the null's own intervals stay clear of every wall, and the two models differ in nothing else."""
    space, found = null.problem.target.space, null.estimates
    lower, upper = (np.array([getattr(allowed, end) for allowed in space.ranges]) for end in ("lower", "upper"))
    # The variance's own parameter is orthogonal to the others.
    clear = ((found.lower > lower) & (found.upper < upper)) | (np.array(space.names) == "phi")
    alike = len(full.problem.target.space.names) == len(space.names) + len(zero)
    return clear.all(axis=1) & alike & np.isin(full.status, ("ok", "boundary"))


def bootstrap(
    null: Fit, full: Problem, replicates: int, seed: int, advance: Callable[[int], None] = lambda _: None
) -> Float[np.ndarray, "groups replicates"]:
    """The statistic in deaths drawn from the null's fit, at the observed exposures. It is NaN where a fit failed."""
    problem, random = null.problem, np.random.default_rng([seed, 2])
    likelihood, values = counts_of(problem, "The bootstrap"), take(null.central_values(), (slice(None), None))
    rate = rates(likelihood, values, problem.data)[:, 0]
    statistics = np.full(len(null) * replicates, np.nan)
    wanted = np.flatnonzero(np.isfinite(_height(null)).repeat(replicates))
    size = max(1, _BLOCK_CELLS // problem.cells)
    for first in range(0, len(wanted), size):
        places = wanted[first : first + size]
        rows = places // replicates
        data = take(problem.data, rows)
        data = likelihood.with_deaths(
            data, likelihood.distribution.draw(random, rate[rows], data.exposure, take(values, rows))
        )
        alive = data.deaths.any(axis=1)
        if alive.any():
            data = data if alive.all() else take(data, alive)
            statistics[places[alive]] = _statistic(*map_devices(_maximum, [(problem, data), (full, data)]))
        advance(len(places))
    return statistics.reshape(len(null), replicates)


def _maximum(job: tuple[Problem, CountData]) -> Float[np.ndarray, " replicates"]:
    problem, data = job
    found = search(dataclasses.replace(problem, origin=np.zeros(len(data.deaths))), data).minimum
    return np.where(found.converged, -np.asarray(found.near.value), np.nan)

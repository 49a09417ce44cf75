"""Survival estimated from individual records with no model, and the same curve as a fit expects it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.data.lifetimes import Rows
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.parameters import Named
from jfrail.runtime.compiling import Program

_MOST_ROWS = 512
Curve = tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]


def _entries(rows: Rows) -> np.ndarray:
    return np.zeros_like(rows.time) if rows.entry is None else rows.entry


def _at_risk(rows: Rows, times: np.ndarray) -> np.ndarray:
    def before(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.r_[0, np.cumsum(rows.weight[order])][np.searchsorted(values[order], times)]

    return before(_entries(rows)) - before(rows.time)


def first_time(rows: Rows) -> float:
    """When a few rows are at risk. Earlier, one death could take the whole curve to 0."""
    return float(np.sort(_entries(rows))[min(10, len(rows.time) // 5)])


def hazard_steps(rows: Rows, start: float) -> Curve:
    """The times of events after `start`, and the share of those at risk that each takes."""
    counted = (rows.event > 0) & (rows.time > start)
    times, position = np.unique(rows.time[counted], return_inverse=True)
    return times, np.bincount(position, rows.weight[counted], len(times)) / _at_risk(rows, times)


def observed_survival(rows: Rows, start: float) -> Curve:
    """Kaplan and Meier's estimate from `start` on or, where that is biased, Turnbull's (1976)."""
    if rows.lower is None and rows.horizon is None:
        times, steps = hazard_steps(rows, start)
        return times, np.cumprod(1 - steps)
    rows = rows.take(rows.time > start)
    times = np.unique(np.where(rows.event > 0, rows.time, np.inf))
    if rows.lower is not None and rows.entry is not None:
        # Within an interval, deaths may also lie before another row's entry.
        entries = np.quantile(rows.entry, np.linspace(0, 1, 100))
        times = np.union1d(times, entries[entries > start])

    def window(after: np.ndarray, until: np.ndarray | float) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*(np.searchsorted(times, end, side="right") for end in (after, until))))

    lower = rows.time if rows.lower is None else rows.lower
    exact = (rows.event > 0) & (lower == rows.time)
    seen = window(np.where(exact, np.nextafter(lower, -1), lower), np.where(rows.event > 0, rows.time, np.inf))
    possible = window(_entries(rows), np.inf if rows.horizon is None else rows.horizon)

    def spread(windows: np.ndarray) -> np.ndarray:
        reached = np.r_[0, np.cumsum(mass)]
        share = rows.weight / np.maximum(reached[windows[1]] - reached[windows[0]], 1e-12)
        return np.cumsum(np.subtract(*(np.bincount(end, share, len(times) + 1) for end in windows)))[:-1]

    mass = np.full(len(times), 1 / len(times))
    for _ in range(2000):
        previous, mass = mass, mass * spread(seen) / np.maximum(spread(possible), 1e-300)
        mass /= mass.sum()
        if np.abs(np.cumsum(mass - previous)).max() < 1e-6:
            break
    return times[np.isfinite(times)], (1 - np.cumsum(mass))[np.isfinite(times)]


def mean_curve(values: Named, rows: Rows, times: Float[Array, " times"], *, likelihood: Likelihood) -> Array:
    def one(row: Any, log_risk: Array | None) -> tuple[Array, Array]:
        population = likelihood.parameters.population(values, log_risk, row.stratum)
        if likelihood.kind == "recurrent":
            return jax.vmap(population.individual_log_survival, (0, None))(
                times, population.mean_frailty(0 * times[0])
            ), row.weight
        # A row that entered late stands also for those like it who died before.
        return jax.vmap(population.survival)(times), row.weight / population.survival(row.entry)

    curves, weights = jax.vmap(one)(
        rows, likelihood.parameters.log_risk(values, None if rows.design is None else rows.design.T)
    )
    return weights @ curves / jnp.sum(weights)


_mean_curve = Program(mean_curve, quick_to_compile=True)


def expected_curve(likelihood: Likelihood, values: Named, rows: Rows, times: np.ndarray) -> np.ndarray:
    """Survival from the first of `times`, or the mean number of recurrent events, over the rows' covariates."""
    sample = rows._replace(entry=_entries(rows)).take(
        np.linspace(0, len(rows.time) - 1, _MOST_ROWS).round().astype(int)
    )
    curve = np.asarray(_mean_curve(values, sample, times, likelihood=likelihood))
    with np.errstate(invalid="ignore"):
        return curve[0] - curve if likelihood.kind == "recurrent" else curve / curve[0]

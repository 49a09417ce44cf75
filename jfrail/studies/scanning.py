"""Fits from each starting age, in one batch."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jfrail import limits
from jfrail.errors import InputError
from jfrail.estimators.base import Options
from jfrail.estimators.registry import choose_estimator
from jfrail.fitting import solve
from jfrail.law import POSITIVE, REAL
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.problem import Problem
from jfrail.results import summary
from jfrail.runtime.devices import take
from jfrail.studies.study import Study, by_group, counts_of, status_of
from jfrail.tables.table import Source

# Later intervals are widened to about three standard errors, because an estimate is held against many of them.
_WIDENING = 1.5
_LEAST_LATER = 3


def scan_ages(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    last_start: float | None = None,
    step: float | None = None,
    method: str = "mle",
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Fit the model from each starting age to the last of `ages`, and find where each parameter settles.

    Starts run from the first of `ages` to `last_start`, by default three fifths of the way, at least `step` apart.
    All fits share the first one's origin, so every parameter stays level where the model holds. The other `arguments`
    are those of `fit`.
    """
    options = Options(priors=priors or {}, draws=draws, seed=seed, progress=progress)
    whole = build_problem(counts, model, Choice.of(**arguments))
    starts = _starts(whole, last_start, step)
    fit = solve(_from_each(whole, starts), choose_estimator(method, options, groups=len(whole.origin) * len(starts)))
    names = list(whole.target.space.names)
    usable = np.isin(fit.status, ("ok", "boundary"))[:, None]
    estimate, lower, upper = (
        np.where(usable, getattr(fit.estimates, kind), np.nan).reshape(len(whole.origin), len(starts), -1)
        for kind in ("estimate", "lower", "upper")
    )
    first, found = _settled(estimate, lower, upper)
    at = {
        kind: np.where(found, np.take_along_axis(values, first[:, None], axis=1)[:, 0], np.nan)
        for kind, values in (("estimate", estimate), ("lower", lower), ("upper", upper))
    }
    settled = by_group(
        whole.groups, {"parameter": np.array([names]), "settles_at": np.where(found, starts[first], np.nan), **at}
    )
    meaning = (
        "A parameter settles at the first start whose estimate lies within about three standard errors of the fits "
        "from all later starts. Those grow vague, so this is the earliest age that the data cannot reject."
    )
    checks = {name: text for name, text in summary.checks(fit).items() if name != "Boundary"}
    return Study(
        "scan",
        {"settled": settled, "fits": fit.to_frame()},
        whole,
        summary.facts(fit) | {"Starts": f"{len(starts)} from age {starts[0]:g} to {starts[-1]:g}"},
        {"Settling": meaning} | checks,
        ("fits",),
        {"model": whole.likelihood.family.name},
        status_of(fit),
        fit.notes,
        {whole.likelihood.family.name: fit},
    )


def _starts(problem: Problem, last: float | None, step: float | None) -> Float[np.ndarray, " starts"]:
    counts_of(problem, "A scan")
    observed = problem.data.observed()
    ages = np.unique((problem.origin[:, None] + problem.data.start)[observed].round(9))
    low, high = problem.ages
    last = low + 0.6 * (high - low) if last is None else float(REAL.checked("last_start", last))
    ages = ages[ages <= last]
    if step is not None:
        ages = ages[np.unique((ages - low + 1e-9) // POSITIVE.checked("step", step), return_index=True)[1]]
    if len(ages) <= _LEAST_LATER:
        raise InputError(
            f"A scan needs at least {_LEAST_LATER + 1} starting ages, and {low:g} to {last:g} gives {len(ages)}. "
            "Raise --last-start, or lower --step."
        )
    return ages


def _from_each(problem: Problem, starts: Float[np.ndarray, " starts"]) -> Problem:
    size = len(problem.origin) * len(starts)
    limits.require_within(size * problem.cells, limits.PADDED_CELLS, "cells", "Raise --step, or fit fewer groups.")
    rows = np.arange(size) // len(starts)
    data, origin = take(problem.data, rows), problem.origin[rows]
    kept = origin[:, None] + data.start > np.resize(starts, size)[:, None] - 1e-9
    data = data._replace(deaths=data.deaths * kept, exposure=data.exposure * kept, constant=data.constant * kept)
    labels = starts.astype(int) if (starts % 1 == 0).all() else starts
    groups = by_group(problem.groups, {"start": np.tile(labels, (len(problem.origin), 1))})
    return dataclasses.replace(problem, data=data, origin=origin, groups=groups)


def _settled(
    estimate: Float[np.ndarray, "groups starts free"], lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's first start that no later one contradicts, and whether it has one."""

    def from_later(reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        return reduce.accumulate(values[:, ::-1], axis=1)[:, ::-1]

    floor = from_later(np.fmax, estimate + _WIDENING * (lower - estimate))
    ceiling = from_later(np.fmin, estimate + _WIDENING * (upper - estimate))
    backed = from_later(np.add, np.isfinite(estimate).astype(int)) > _LEAST_LATER
    agrees = (estimate >= floor) & (estimate <= ceiling) & backed
    return agrees.argmax(axis=1), agrees.sum(axis=1) > 0

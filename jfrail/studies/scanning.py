"""From which age does the model hold? Fits from each starting age, in one batch."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jfrail import limits
from jfrail.errors import InputError, argument, plural, suggests_own_arguments
from jfrail.estimators.base import Options
from jfrail.estimators.registry import choose_estimator
from jfrail.fitting import solve
from jfrail.law import POSITIVE, REAL
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.problem import Problem
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.runtime import planning
from jfrail.runtime.spreading import take
from jfrail.studies.early_ages import early_age_p_values
from jfrail.studies.study import Study, by_group, refuses_unknown_arguments, status_of
from jfrail.tables.table import Source

# The level of each start's test. It bounds the share of data from a true model in which any parameter settles late.
_LEVEL = 0.05
_LEAST_STARTS = 4
# An estimate has not moved if it stays within this share of its interval, which is about half a standard error.
_UNMOVED = 0.25
# By default, the starts cover this share of the ages.
_SHARE_OF_AGES = 0.6
# Ages that agree to this many decimals differ by rounding only.
_AGE_DECIMALS = 9
_AGE_ROUNDING = 10.0**-_AGE_DECIMALS

_SETTLING = (
    f"A start passes if its first ages show no excess or deficit of deaths, at the {_LEVEL:.0%} level. A parameter "
    "settles at the first start that passes, or earlier if the ages before move it by less than half a standard "
    "error. Late starts grow vague, so this is the earliest age that the data cannot reject."
)

Starts = Float[np.ndarray, " starts"]
ByStart = Float[np.ndarray, "groups starts free"]


@refuses_unknown_arguments
@planning.on_requested_device
@suggests_own_arguments
def scan_ages(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    last_start: float | None = None,
    step: float | None = None,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    origin: float | None = None,
    fixed: Mapping[str, Any] | None = None,
    terms: int | None = None,
    likelihood: str | None = None,
    size: float | None = None,
    covariates: str | Sequence[str] | None = None,
    cohort_selection: bool = False,
    method: str = "mle",
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> Study:
    """Fit the model from each starting age to the last age, and find where each parameter settles.

    All fits share the first one's origin, so every parameter stays level where the model holds. Each start is tested
    for an excess or a deficit of deaths at its first ages. A parameter settles at the first start that passes, or
    earlier if the ages before move it by less than half a standard error.

    Args:
        counts: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        model: `[FRAILTY-]BASELINE[-makeham]`.
        last_start: the last starting age. By default, three fifths of the way through `ages`.
        step: take only the first age in each interval of this length. By default, every age is a start.
        ages: the first start and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`.
        by: columns whose values each get a scan.
        origin: the age at which frailty has mean 1. By default the first start.
        fixed: values of parameters that are not estimated.
        terms: the number of coefficients, rates or classes of a polynomial, piecewise or discrete law.
        likelihood: `poisson`, `negative_binomial`, or `binomial` (the default if there is no exposure).
        size: the people at each table's first fitted age, which a life table needs.
        covariates: a formula such as `"female"`, or a list of columns. They multiply the baseline.
        cohort_selection: for period counts, take the mean frailty from each cohort's observed survivorship.
        method: `mle`, `importance`, `hmc` or `nuts`.
        priors: NumPyro distributions, or text such as `"HalfNormal(0.5)"`, in place of the defaults.
        draws: the number of posterior draws kept for each fit.
        seed: the same seed gives the same result.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small job, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"2GB"`. Batches shrink to fit.
        progress: show a progress bar on a terminal.

    Returns:
        A `Study` with two tables. `settled` has the age at which each parameter settles and its estimate there, or NaN
        if it never does. `fits` has a row for each group and start, with the p-value of its test in `p_early_ages`.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gompertz", a=0.01, b=0.1, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 89), seed=1)
        >>> counts.loc[counts["age"] < 65, "deaths"] *= 2
        >>> settled = jfrail.scan_ages(counts, "gompertz").tables["settled"]
        >>> settled.set_index("parameter")["settles_at"].to_dict()
        {'a': 65.0, 'b': 65.0}
    """
    choice = Choice.from_arguments(locals())
    options = Options(priors=priors or {}, draws=draws, seed=seed, progress=progress)
    all_ages = build_problem(counts, model, choice)
    all_ages.require_size("A scan")
    starts = _starting_ages(all_ages, last_start, step)
    from_each = _from_each_start(all_ages, starts)
    fit = solve(from_each, choose_estimator(method, options, groups=len(from_each.origin)))
    usable = np.isin(fit.status, ("ok", "boundary"))
    p_values = early_age_p_values(fit, usable)
    tables = {
        "settled": _settling_table(fit, usable, p_values, all_ages.groups, starts),
        "fits": fit.to_frame().assign(p_early_ages=p_values),
    }

    model_name = all_ages.likelihood.family.name
    checks = {label: text for label, text in summary.checks(fit).items() if label != "Boundary"}
    return Study(
        kind="scan",
        tables=tables,
        problem=all_ages,
        facts=summary.facts(fit) | {"Starts": f"{len(starts)} from age {starts[0]:g} to {starts[-1]:g}"},
        findings={"Settling": _SETTLING} | _later_misfit(p_values.reshape(-1, len(starts)), starts) | checks,
        long_tables=("fits",),
        settings={"model": model_name},
        status=status_of(fit),
        notes=fit.notes,
        fits={model_name: fit},
    )


def _starting_ages(problem: Problem, last_start: float | None, step: float | None) -> Starts:
    youngest, oldest = problem.ages
    if last_start is None:
        last = youngest + _SHARE_OF_AGES * (oldest - youngest)
    else:
        last = float(REAL.checked("last_start", last_start))

    cell_ages = problem.origin[:, None] + problem.data.start
    ages = np.unique(cell_ages[problem.data.observed()].round(_AGE_DECIMALS))
    ages = ages[ages <= last]
    if step is not None:
        interval = (ages - youngest + _AGE_ROUNDING) // POSITIVE.checked("step", step)
        _, first_in_interval = np.unique(interval, return_index=True)
        ages = ages[first_in_interval]
    if len(ages) < _LEAST_STARTS:
        raise InputError(
            f"A scan needs at least {_LEAST_STARTS} starting ages, and {youngest:g} to {last:g} gives {len(ages)}. "
            f"Raise {argument('last_start')}, or lower {argument('step')}."
        )
    return ages


def _from_each_start(problem: Problem, starts: Starts) -> Problem:
    """A copy of each group for each start, in which the cells before that start are padding."""
    groups = len(problem.origin)
    cells = groups * len(starts) * problem.cells
    limits.require_within(cells, limits.PADDED_CELLS, "cells", f"Raise {argument('step')}, or fit fewer groups.")
    group_of_copy = np.repeat(np.arange(groups), len(starts))
    start_of_copy = np.tile(starts, groups)

    data = take(problem.data, group_of_copy)
    origin = problem.origin[group_of_copy]
    kept = origin[:, None] + data.start > start_of_copy[:, None] - _AGE_ROUNDING
    data = data._replace(
        deaths=np.where(kept, data.deaths, 0),
        exposure=np.where(kept, data.exposure, 0),
        constant=np.where(kept, data.constant, 0),
    )

    whole_ages = (starts % 1 == 0).all()
    labels = start_of_copy.astype(int) if whole_ages else start_of_copy
    copies = by_group(problem.groups, {"start": labels.reshape(groups, len(starts))})
    return dataclasses.replace(problem, data=data, origin=origin, groups=copies)


def _settling_table(
    fit: Fit,
    usable: Bool[np.ndarray, " fits"],
    p_values: Float[np.ndarray, " fits"],
    groups: pd.DataFrame,
    starts: Starts,
) -> pd.DataFrame:
    def by_start(values: Float[np.ndarray, "fits free"]) -> ByStart:
        return np.where(usable[:, None], values, np.nan).reshape(len(groups), len(starts), -1)

    estimate = by_start(fit.estimates.estimate)
    lower = by_start(fit.estimates.lower)
    upper = by_start(fit.estimates.upper)
    passes = (p_values >= _LEVEL).reshape(len(groups), len(starts))
    settles = passes.any(axis=1, keepdims=True)
    first = _first_settled(passes.argmax(axis=1), estimate, lower, upper)

    def where_settled(values: ByStart) -> Float[np.ndarray, "groups free"]:
        at_first = np.take_along_axis(values, first[:, None], axis=1)[:, 0]
        return np.where(settles, at_first, np.nan)

    columns = {
        "parameter": np.array([fit.problem.target.space.names]),
        "settles_at": np.where(settles, starts[first], np.nan),
        "estimate": where_settled(estimate),
        "lower": where_settled(lower),
        "upper": where_settled(upper),
    }
    return by_group(groups, columns)


def _first_settled(
    first_passing: Int[np.ndarray, " groups"], estimate: ByStart, lower: ByStart, upper: ByStart
) -> Int[np.ndarray, "groups free"]:
    """The first start from which no estimate, up to the first passing start, has moved away from that start's."""
    passing = first_passing[:, None, None]
    trusted = np.take_along_axis(estimate, passing, axis=1)
    is_earlier = np.arange(estimate.shape[1])[None, :, None] < passing
    shift = trusted - estimate
    moved = (shift < _UNMOVED * (lower - estimate)) | (shift > _UNMOVED * (upper - estimate))
    moved_from_here_on = np.logical_or.accumulate((is_earlier & moved)[:, ::-1], axis=1)[:, ::-1]
    return (~moved_from_here_on & np.isfinite(estimate)).argmax(axis=1)


def _later_misfit(p_values: Float[np.ndarray, "groups starts"], starts: Starts) -> dict[str, str]:
    """A start's test sees only its first ages, so a later one may still fail. Those share the level between them."""
    after_passing = np.logical_or.accumulate(p_values >= _LEVEL, axis=1)
    fails = after_passing & (p_values < _LEVEL / len(starts))
    if not fails.any():
        return {}
    failing = starts[fails.any(axis=0)]
    return {
        "Later misfit": f"In {plural(int(fails.any(axis=1).sum()), 'group')} a start passes, but later ones from "
        f"{failing[0]:g} to {failing[-1]:g} fail clearly. The model may miss something at older ages: see "
        "p_early_ages in the table of fits."
    }

"""The b-hypothesis: do cohorts or populations share one rate of aging?"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.errors import InputError, argument, choices, command, plural, suggests_own_arguments, worded
from jfrail.estimators.assessment import assessed
from jfrail.estimators.base import Estimator, Options
from jfrail.estimators.estimates import CHAINS
from jfrail.estimators.hierarchy.building import build_hierarchy
from jfrail.estimators.hierarchy.model import MODES, Hierarchy
from jfrail.estimators.hierarchy.sampling import Sampled, sample_hierarchy
from jfrail.law import REAL
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.results import summary
from jfrail.results.fit import plain
from jfrail.runtime import planning
from jfrail.runtime.progress_bar import track
from jfrail.runtime.spreading import take
from jfrail.studies.study import Study, by_group, counts_of, refuses_unknown_arguments
from jfrail.tables.table import Source, match_column

_METHODS = {
    "nuts": "NUTS",
    "variational": "variational inference, which is approximate: intervals, above all of spreads, may be too narrow",
}
_STATISTICS = ("estimate", "sd", "lower", "upper")
_LEAST_GROUPS = 3
_LEAST_TIMES = 3
# A GPU takes a sampler's steps in sequence too, so only their width counts. They weigh as much as a search's steps.
_WORK_FOR_A_CELL = CHAINS * Estimator.evaluations


class _Trend(NamedTuple):
    """`time` is each group's distance from `middle`, the mean of `column`. Without a column, both are 0."""

    column: str | None
    middle: float
    time: Float[np.ndarray, " groups"]


class _Posterior(NamedTuple):
    """The draws, the text of each prior, and the groups' modes when each is fitted alone."""

    hierarchy: Hierarchy
    sampled: Sampled
    priors: dict[str, str]
    alone: Float[np.ndarray, "groups free"]


@refuses_unknown_arguments
@planning.on_requested_device
@suggests_own_arguments
def fit_hierarchy(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    by: str | Sequence[str] | None = None,
    b: str = "pooled",
    gamma: str = "pooled",
    c: str = "pooled",
    trend: str | None = "auto",
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    origin: float | None = None,
    fixed: Mapping[str, Any] | None = None,
    terms: int | None = None,
    likelihood: str | None = None,
    size: float | None = None,
    cohort_selection: bool = False,
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> Study:
    """Fit groups together, and report the spread and the trend of b.

    A pooled parameter is normal around a mean and a linear trend, with a spread that is estimated too. Parameters other
    than b, gamma and c are always free.

    Args:
        counts: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        model: `[FRAILTY-]BASELINE[-makeham]`, with a baseline whose b may have any sign.
        by: the columns that name the groups. At least three groups need data.
        b: `common` to all groups, `pooled`, or `free`.
        gamma: the same choice.
        c: the same choice. Where c is near 0, `free` biases b upwards, and its intervals do not show that.
        trend: the column along which pooled parameters may drift, or None. `auto` takes `cohort` or `year`.
        ages: the first and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`.
        origin: the age at which frailty has mean 1. By default the first fitted age.
        fixed: values of parameters that are not estimated.
        terms: the number of classes of a discrete frailty law.
        likelihood: `poisson`, `negative_binomial`, or `binomial` (the default if there is no exposure).
        size: the people at each table's first fitted age, which a life table needs.
        cohort_selection: for period counts, take the mean frailty from each cohort's observed survivorship.
        method: `nuts`, or `variational`, which is quicker and approximate.
        priors: as for `fit`, and also for spreads and trends, such as `b_spread` and `c_trend`. The prior of a
            pooled parameter is that of its mean.
        draws: the number of posterior draws.
        seed: the same seed gives the same result.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small job, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"2GB"`. Batches shrink to fit.
        progress: show a progress bar on a terminal.

    Returns:
        A `Study` with `draws` and two tables. `population` has the common parameters, and the means, trends and
        spreads. `groups` has each group's parameters, beside the mode that the group gives `alone`.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gompertz", a=0.01, b=0.1, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 89), cohorts=5, seed=1)
        >>> study = jfrail.fit_hierarchy(counts, "gompertz", by="replicate", method="variational", draws=400)
        >>> population = study.tables["population"].set_index("parameter")
        >>> population["estimate"].round(2).to_dict()
        {'b_mean': 0.1, 'b_spread': 0.0}
    """
    choice = Choice.from_arguments(locals())
    _require_one_of(_METHODS, method, "method")
    asked = {"b": b, "gamma": gamma, "c": c}
    for name, mode in asked.items():
        _require_one_of(MODES, mode, f"choice for {name}")
    options = Options(priors=priors or {}, draws=draws, seed=seed, progress=progress)
    problem = build_problem(counts, model, choice)
    problem.require_size("A hierarchical model")
    _require_free_b(problem)
    problem = _groups_with_data(problem)
    limits.require_within(
        len(problem.origin) * draws, limits.STORED_DRAWS, "draws in all", f"Lower {argument('draws')}."
    )

    drift = _trend_along(problem.groups, trend)
    pooling = {name: mode for name, mode in asked.items() if name in problem.target.space.names}
    if set(pooling.values()) == {"free"}:
        raise InputError(
            f"With nothing common or pooled, the groups are separate fits. Use {command('fit')} with {argument('by')}."
        )

    with planning.planned(work=len(problem.origin) * problem.cells * _WORK_FOR_A_CELL):
        posterior = _sample(problem, pooling, drift, method, options)
        return _as_study(problem, pooling, drift, method, posterior)


def _require_one_of(valid: Collection[str], value: str, what: str) -> None:
    if value not in valid:
        raise InputError(f"'{value}' is no {what}. {choices(value, valid)}")


def _require_free_b(problem: Problem) -> None:
    if "b" not in problem.target.space.names or problem.parameters.ranges["b"] != REAL:
        raise InputError(
            f"A hierarchical model needs a free b of any sign, which {problem.likelihood.family.name} lacks here. "
            "Try gamma-gompertz."
        )


def _groups_with_data(problem: Problem) -> Problem:
    rows = np.flatnonzero(problem.data.enough_for(len(problem.target.space.names)))
    if len(rows) < _LEAST_GROUPS:
        raise InputError(
            f"A hierarchical model needs at least {_LEAST_GROUPS} groups with data, not {len(rows)}. "
            f"Name them, as in {argument('by', 'cohort')}."
        )
    notes = list(problem.notes)
    lacking = len(problem.origin) - len(rows)
    if lacking:
        notes.append(f"Left out {plural(lacking, 'group')} with too little data.")
    groups = problem.groups.iloc[rows].reset_index(drop=True)
    return dataclasses.replace(
        problem, data=take(problem.data, rows), groups=groups, origin=problem.origin[rows], notes=notes
    )


def _trend_along(groups: pd.DataFrame, trend: str | None) -> _Trend:
    column = _trend_column(groups, trend)
    if not column:
        return _Trend(column=None, middle=0.0, time=np.zeros(len(groups)))
    times = groups[column].to_numpy(float)
    return _Trend(column, middle=times.mean(), time=times - times.mean())


def _trend_column(groups: pd.DataFrame, trend: str | None) -> str | None:
    def can_carry_trend(column: str) -> bool:
        numeric = groups[column].dtype.kind in "if"
        return numeric and groups[column].nunique() >= _LEAST_TIMES

    if trend is None:
        return None
    if trend == "auto":
        suitable = [column for column in ("cohort", "year") if column in groups and can_carry_trend(column)]
        return suitable[0] if suitable else None
    column = match_column(trend, groups.columns, argument("by"))
    if not can_carry_trend(column):
        no_trend = worded(python="trend=None", command_line="--trend none")
        raise InputError(
            f"A trend needs at least {_LEAST_TIMES} different numbers, which {column} lacks. Use {no_trend}."
        )
    return column


def _sample(problem: Problem, pooling: dict[str, str], trend: _Trend, method: str, options: Options) -> _Posterior:
    with track("Hierarchical model", 1, options.progress):
        hierarchy, pool, frame, priors = build_hierarchy(problem, pooling, trend.time, options.priors)
        sampled = sample_hierarchy(hierarchy, pool, frame, method, options.draws, options.seed)
    return _Posterior(hierarchy, sampled, priors, alone=problem.target.space.natural(frame.modes))


def _as_study(problem: Problem, pooling: dict[str, str], trend: _Trend, method: str, posterior: _Posterior) -> Study:
    names = problem.target.space.names
    hierarchy, sampled = posterior.hierarchy, posterior.sampled
    of_population = {name: sampled.draws[name] for name in hierarchy.shared}
    if pooling["b"] == "free":
        of_population = _line_through_b(sampled.draws["b"], trend.time) | of_population
    of_groups = _draws_by_group(sampled, names, groups=len(problem.groups))
    own_draws = {name: of_groups[:, index] for index, name in enumerate(names) if name not in hierarchy.common}

    population_columns = {"parameter": list(of_population), **_summarised(np.stack(list(of_population.values())))}
    group_columns = {"parameter": np.array([names]), **_summarised(of_groups), "alone": posterior.alone}
    return Study(
        kind="hierarchy",
        tables={"population": pd.DataFrame(population_columns), "groups": by_group(problem.groups, group_columns)},
        problem=problem,
        facts=_facts(problem, pooling, trend, method, posterior.priors),
        findings=_findings_on_b(of_population, pooling["b"]) | _checks(problem, sampled, of_groups.mean(axis=2)),
        long_tables=("groups",),
        settings={
            "model": problem.likelihood.family.name,
            "method": method,
            "approximate": method != "nuts",
            "pooling": pooling,
            "trend": trend.column,
            "priors": posterior.priors,
            "diagnostics": {name: plain(value, whole=True) for name, value in sampled.diagnostics.items()},
        },
        status=_status(sampled),
        notes=problem.notes,
        draws=of_population | own_draws,
    )


def _draws_by_group(sampled: Sampled, names: Sequence[str], groups: int) -> Float[np.ndarray, "groups free draws"]:
    """The draws of a common parameter are repeated for each group."""
    draws = len(sampled.draws["b"])
    by_name = [np.broadcast_to(sampled.draws[name].T, (groups, draws)) for name in names]
    return np.stack(by_name, axis=1)


def _line_through_b(
    draws: Float[np.ndarray, "draws groups"], time: Float[np.ndarray, " groups"]
) -> dict[str, np.ndarray]:
    """For a free b: the least-squares line through each draw of the groups' values, and the spread around it."""
    mean = draws.mean(axis=1)
    if not time.any():
        return {"b_mean": mean, "b_spread": np.std(draws, axis=1, ddof=1)}
    slope = draws @ time / (time @ time)
    spread = np.std(draws - slope[:, None] * time, axis=1, ddof=2)
    return {"b_mean": mean, "b_trend": slope, "b_spread": spread}


def _summarised(draws: Float[np.ndarray, "*batch draws"]) -> dict[str, np.ndarray]:
    return dict(zip(_STATISTICS, summarise_draws(draws), strict=True))


def _status(sampled: Sampled) -> str:
    return "ok" if sampled.sound else "unreliable"


def _facts(
    problem: Problem, pooling: dict[str, str], trend: _Trend, method: str, priors: dict[str, str]
) -> dict[str, str]:
    modes = "; ".join(f"{name} is {mode}" for name, mode in pooling.items())
    facts = summary.problem_facts(problem)
    facts["Groups"] = f"{len(problem.groups)}, by {' and '.join(problem.groups)}; {modes}"
    if trend.column:
        facts["Trend"] = f"for each unit of {trend.column}; means hold at {trend.middle:g}"
    facts["Method"] = f"{_METHODS[method]}; posterior means and 95% equal-tailed intervals"
    facts["Priors"] = "; ".join(f"{name} ~ {text}" for name, text in priors.items())
    return facts


def _findings_on_b(population: dict[str, np.ndarray], mode: str) -> dict[str, str]:
    lines = {}
    has_trend = "b_trend" in population
    if mode != "common":
        relative = _summarised(population["b_spread"] / np.abs(population["b_mean"]))
        spread = f"{relative['lower']:.1%} to {relative['upper']:.1%} of its mean"
        if has_trend:
            spread += ", around the trend"
        if mode == "free":
            spread += "; it includes each group's own uncertainty"
        lines["Spread of b"] = spread
    if has_trend:
        rising = float(np.mean(population["b_trend"] > 0))
        direction = "rising" if rising > 0.5 else "falling"
        probability = max(rising, 1 - rising)
        size = "above 0.99" if probability > 0.99 else f"of {probability:.2f}"
        lines["Trend of b"] = f"{direction}, with a probability {size}"
    return lines


def _checks(problem: Problem, sampled: Sampled, means: Float[np.ndarray, "groups free"]) -> dict[str, str]:
    """How well the sampler ran, and how well the posterior means fit."""
    likelihood = counts_of(problem, "A hierarchical model")
    diagnostics = {name: np.array([value]) for name, value in sampled.diagnostics.items()}
    lines = {"Status": _status(sampled)}
    lines |= summary.sampler_line(diagnostics)
    lines |= summary.dispersion_line(assessed(problem, problem.data, means), likelihood, groups=problem.groups)
    if not sampled.sound:
        lines["Unreliable"] = summary.WARNINGS["unreliable"]
    return lines

"""The b-hypothesis: do cohorts or populations share one rate of aging?"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.errors import InputError, choices, plural
from jfrail.estimators.assessment import assessed
from jfrail.estimators.base import Options
from jfrail.estimators.bayes.pooled_sampling import Sampled, frame_of, sample_pool
from jfrail.estimators.bayes.pooling import MODES, SHARED, Hierarchy, Pool
from jfrail.estimators.bayes.posterior import setting_of
from jfrail.estimators.bayes.priors import Priors, checked_prior, choose_priors
from jfrail.law import NON_NEGATIVE, REAL, Range
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.intervals import summarise_draws
from jfrail.results import summary
from jfrail.results.fit import plain
from jfrail.runtime.devices import take
from jfrail.runtime.progress_bar import track
from jfrail.studies.study import Study, by_group, counts_of
from jfrail.tables.table import Source, match_column

_METHODS = {
    "nuts": "NUTS",
    "variational": "variational inference, which is approximate: intervals, above all of spreads, may be too narrow",
}
_STATISTICS = ("estimate", "sd", "lower", "upper")


def fit_hierarchy(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    b: str = "pooled",
    gamma: str = "pooled",
    trend: str | None = "auto",
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Fit the groups that `by` names together, and report the spread and the trend of b.

    Args:
        counts: as for `fit`, like `model`, `draws`, `seed`, `progress` and the other `arguments`.
        b: `common` to all groups, `pooled` (normal around a mean and a trend), or `free`.
        gamma: the same choice. The other parameters are always free.
        trend: the column along which pooled parameters may drift, or None. `auto` takes `cohort` or `year`.
        method: `nuts`, or `variational`, which is approximate.
        priors: also for `b_spread`, `b_trend`, `gamma_spread` and `gamma_trend`. That of a pooled b is its mean's.
    """
    for value, valid, what in (
        (method, _METHODS, "method"),
        (b, MODES, "choice for b"),
        (gamma, MODES, "choice for gamma"),
    ):
        if value not in valid:
            raise InputError(f"'{value}' is no {what}. {choices(value, valid)}")
    Options(draws=draws, seed=seed)
    problem = _with_data(build_problem(counts, model, Choice.of(**arguments)))
    limits.require_within(len(problem.origin) * draws, limits.STORED_DRAWS, "draws in all", "Lower --draws.")
    space, column = problem.target.space, _trend_column(problem.groups, trend)
    modes = {name: mode for name, mode in zip(SHARED, (b, gamma), strict=True) if name in space.names}
    common, pooled = (tuple(name for name in modes if modes[name] == mode) for mode in MODES[:2])
    if set(modes.values()) == {"free"}:
        raise InputError("With nothing common or pooled, the groups are separate fits. Use jfrail fit --by.")
    times = problem.groups[column].to_numpy(float) if column else np.zeros(len(problem.origin))
    time = times - times.mean()
    own, shared = _priors(problem, pooled, time.std(), priors or {})
    setting = setting_of(problem, own)
    box = space.box({name: support for name, support in own.supports.items() if name not in pooled})
    hierarchy = Hierarchy(
        problem.target, common, pooled, bool(column), tuple(zip(*np.array(box).tolist(), strict=True))
    )
    pool = Pool(own.distributions | shared.distributions, problem.fixed, time, problem.data)
    with track("Hierarchical model", 1, progress):
        frame = frame_of(problem, setting, hierarchy, pool, own.supports | shared.supports)
        sampled = sample_pool(hierarchy, pool, frame, method, draws, seed)

    population = {name: sampled.draws[name] for name in hierarchy.shared}
    if modes["b"] == "free":
        population = _line_through("b", sampled.draws["b"], time) | population
    each = np.stack([np.broadcast_to(sampled.draws[name].T, (len(time), draws)) for name in space.names], axis=1)
    tables = {
        "population": pd.DataFrame({"parameter": list(population), **_summarised(np.array(list(population.values())))}),
        "groups": by_group(
            problem.groups, {"parameter": np.array([space.names]), **_summarised(each), "alone": space.natural(frame.x)}
        ),
    }
    texts = {name: text for name, text in own.texts.items() if name not in pooled} | shared.texts
    facts = summary.problem_facts(problem) | {
        "Groups": f"{len(time)}, by {' and '.join(problem.groups)}; "
        + "; ".join(f"{name} is {mode}" for name, mode in modes.items()),
        **({"Trend": f"for each unit of {column}; means hold at {times.mean():g}"} if column else {}),
        "Method": f"{_METHODS[method]}; posterior means and 95% equal-tailed intervals",
        "Priors": "; ".join(f"{name} ~ {text}" for name, text in texts.items()),
    }
    settings = {
        "model": problem.likelihood.family.name,
        "method": method,
        "approximate": method != "nuts",
        "pooling": modes,
    }
    settings |= {
        "trend": column,
        "priors": texts,
        "diagnostics": {k: plain(v, True) for k, v in sampled.diagnostics.items()},
    }
    return Study(
        "hierarchy",
        tables,
        problem,
        facts,
        _findings(problem, population, sampled, modes["b"], each.mean(axis=2)),
        ("groups",),
        settings,
        "ok" if sampled.sound else "unreliable",
        problem.notes,
        draws=population | {name: each[:, index] for index, name in enumerate(space.names) if name not in common},
    )


def _with_data(problem: Problem) -> Problem:
    likelihood, names = counts_of(problem, "A hierarchical model"), problem.target.space.names
    if likelihood.parameters.covariates:
        raise InputError("jfrail does not support --covariates in a hierarchical model. Name the columns in --by.")
    if "b" not in names or likelihood.parameters.ranges["b"] != REAL:
        raise InputError(
            f"A hierarchical model needs a free b of any sign, which {likelihood.family.name} lacks here. Try "
            f"gamma-gompertz."
        )
    rows = np.flatnonzero(problem.data.enough_for(len(names)))
    if len(rows) < 3:
        raise InputError(
            f"A hierarchical model needs at least 3 groups with data, not {len(rows)}. Name them, as in --by cohort."
        )
    lacking = len(problem.origin) - len(rows)
    notes = problem.notes + [f"Left out {plural(lacking, 'group')} with too little data."] * bool(lacking)
    groups = problem.groups.iloc[rows].reset_index(drop=True)
    return dataclasses.replace(
        problem, data=take(problem.data, rows), groups=groups, origin=problem.origin[rows], notes=notes
    )


def _trend_column(groups: pd.DataFrame, trend: str | None) -> str | None:
    def varies(column: str) -> bool:
        return groups[column].dtype.kind in "if" and groups[column].nunique() >= 3

    if trend == "auto":
        return next((column for column in ("cohort", "year") if column in groups and varies(column)), None)
    column = None if trend is None else match_column(trend, groups.columns, "--by")
    if column and not varies(column):
        raise InputError(f"A trend needs at least 3 different numbers, which {column} lacks. Use --trend none.")
    return column


def _priors(
    problem: Problem, pooled: tuple[str, ...], time_sd: float, given: Mapping[str, Any]
) -> tuple[Priors, Priors]:
    """Those that each group would have alone, and those of the pooled parameters' means, trends and spreads."""
    given = {
        name.removesuffix("_mean") if name.removesuffix("_mean") in pooled else name: law for name, law in given.items()
    }
    usual: dict[str, tuple[str, Range]] = {}
    for name in pooled:
        scale = 1 / problem.span if name == "b" else 0.2
        usual[f"{name}_spread"] = (f"HalfNormal({scale:.3g})", NON_NEGATIVE)
        if time_sd:
            usual[f"{name}_trend"] = (f"Normal(0, {scale / time_sd:.3g})", REAL)
    own, shared = (
        choose_priors(problem, {name: law for name, law in given.items() if name not in usual}),
        Priors({}, {}, {}),
    )
    entries = {f"{name}_mean": (own.distributions[name], own.supports[name], own.texts[name]) for name in pooled}
    entries |= {name: checked_prior(name, given.get(name, text), allowed) for name, (text, allowed) in usual.items()}
    for name, entry in entries.items():
        shared.distributions[name], shared.supports[name], shared.texts[name] = entry
    return own, shared


def _line_through(
    name: str, draws: Float[np.ndarray, "draws groups"], time: Float[np.ndarray, " groups"]
) -> dict[str, np.ndarray]:
    """The least-squares line through each draw of a free parameter, and the spread around it."""
    slope = draws @ time / (time @ time or 1)
    spread = np.std(draws - slope[:, None] * time, axis=1, ddof=2 if time.any() else 1)
    return {
        f"{name}_mean": draws.mean(axis=1),
        **({f"{name}_trend": slope} if time.any() else {}),
        f"{name}_spread": spread,
    }


def _summarised(draws: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_STATISTICS, summarise_draws(draws), strict=True))


def _findings(
    problem: Problem, population: dict[str, np.ndarray], sampled: Sampled, mode: str, means: np.ndarray
) -> dict[str, str]:
    lines = {}
    if mode != "common":
        _, _, lower, upper = summarise_draws(population["b_spread"] / np.abs(population["b_mean"]))
        lines["Spread of b"] = f"{lower:.1%} to {upper:.1%} of its mean" + ", around the trend" * (
            "b_trend" in population
        )
        lines["Spread of b"] += "; it includes each group's own uncertainty" * (mode == "free")
    if "b_trend" in population:
        rising = float(np.mean(population["b_trend"] > 0))
        sure = max(rising, 1 - rising)
        chance = "above 0.99" if sure > 0.99 else f"of {sure:.2f}"
        lines["Trend of b"] = f"{'rising' if rising > 0.5 else 'falling'}, with a probability {chance}"
    diagnostics = {name: np.array([value]) for name, value in sampled.diagnostics.items()}
    lines |= {"Status": "ok" if sampled.sound else "unreliable"} | summary.sampler_line(diagnostics)
    lines |= summary.dispersion_line(assessed(problem, problem.data, means), problem.likelihood.kind)
    return lines | ({} if sampled.sound else {"Unreliable": summary.WARNINGS["unreliable"]})

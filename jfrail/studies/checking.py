"""Posterior predictive checks: does the fitted model make data like those observed?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jfrail.errors import checked_seed, listing, plural
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.cox.refusals import refusal
from jfrail.likelihoods.individuals.records import Lifetimes
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.results.overview.naming import name_groups
from jfrail.results.pointwise import rates
from jfrail.runtime import planning
from jfrail.runtime.spreading import take
from jfrail.studies.records.age_groups import Counted, count_deaths
from jfrail.studies.records.design import design_of
from jfrail.studies.study import Study, by_group, counts_of, fitted_groups, status_of

# What it means when each check fails.
_MEANINGS = {
    "scatter": "deaths scatter more than the likelihood allows; with exposures, fit the likelihood negative_binomial",
    "runs": "neighbouring ages err in the same direction, so the curve has the wrong shape",
    "outlier": "one cell lies far from the curve",
    "oldest_ages": "the oldest fifth of the ages has too many deaths or too few",
}
_MEANINGS_FOR_RECORDS = _MEANINGS | {
    "scatter": "the deaths by age stray from the curve more than chance allows",
    "outlier": "one age group lies far from the curve",
    "oldest_ages": "the last fifth of the age groups has too many deaths or too few",
    "effects": "some covariate or stratum changes the course of mortality in a way that the model lacks",
}
_SURPRISING = 0.025
_REPLICATES = 1000
# Many records get fewer replicates, down to the least, so that about this many lifetimes are drawn.
_LIFETIMES = 20_000_000
_LEAST_REPLICATES = 200
# Of a hazard, to draw one lifetime.
_EVALUATIONS = 50
_OLDEST_FROM_QUANTILE = 0.8


class _Outcome(NamedTuple):
    """For each check, its mean in the data and in the replicates. For each cell, the deaths that the fit predicts."""

    observed: Float[np.ndarray, "*groups checks"]
    replicated: Float[np.ndarray, "*groups checks"]
    p: Float[np.ndarray, "*groups checks"]
    expected: Float[np.ndarray, "*groups cells"]
    lower: Float[np.ndarray, "*groups cells"]
    upper: Float[np.ndarray, "*groups cells"]


def predictive_check(fit: Fit, *, seed: int = 0) -> Study:
    """Draw deaths from the fit, at the observed exposures, and compare four measures of them with the data's.

    Each draw of the parameters gives one replicate, and Pearson residuals for both it and the data. `scatter` is their
    mean square, `runs` their correlation between neighbouring ages, and `outlier` the largest in size. `oldest_ages` is
    the size of the residual of all deaths in the oldest fifth of the ages.

    For records, a replicate has new lifetimes in the same design. Its deaths are counted in age groups, and residuals
    are from the mean of all replicates. With covariates or strata, `effects` asks whether their deaths come earlier,
    later or closer together than the model has them.

    Args:
        fit: a fit to counts or records, by any method. Its groups without estimates are left out.
        seed: the same seed gives the same result.

    Returns:
        A `Study` with two tables. In `checks`, `p` is the share of replicates that stray at least as far as the data.
        `cells` has each cell's deaths, beside those expected and their 95% predictive interval.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gompertz", a=0.01, b=0.1, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 89), seed=1)
        >>> counts.loc[counts["age"] == 70, "deaths"] += 500
        >>> study = jfrail.predictive_check(jfrail.fit(counts, "gompertz", method="mle"))
        >>> float(study.tables["checks"].set_index("check")["p"]["outlier"])
        0.0
    """
    fit = fitted_groups(fit)
    if fit.problem.parameters.family.is_cox:
        raise refusal(fit.problem.parameters.family, "cannot be simulated, so it has no predictive check")
    random = np.random.default_rng(checked_seed(seed))
    if isinstance(fit.problem.likelihood, Lifetimes):
        checks, cells = _tables_of_records(fit, fit.problem.likelihood, random)
        meanings = _MEANINGS_FOR_RECORDS
    else:
        checks, cells = _tables_of_counts(fit, random)
        meanings = _MEANINGS
    return Study(
        kind="check",
        tables={"checks": checks, "cells": cells},
        problem=fit.problem,
        facts=summary.facts(fit),
        findings=_findings(checks, meanings, fit.problem.groups),
        long_tables=("cells",),
        settings={"model": fit.problem.likelihood.family.name},
        status=status_of(fit),
    )


def _tables_of_counts(fit: Fit, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem = fit.problem
    likelihood = counts_of(problem, "A predictive check")
    draws = fit.thinned_draws(_REPLICATES)
    of_groups = [_check_group(problem, likelihood, draws, row, random) for row in range(len(fit))]
    outcome = _Outcome(*(np.stack(field) for field in zip(*of_groups, strict=True)))

    check_columns = {
        "check": np.array([list(_MEANINGS)]),
        "observed": outcome.observed,
        "replicated": outcome.replicated,
        "p": outcome.p,
    }
    cell_columns = {
        "age": problem.origin[:, None] + problem.data.start,
        "deaths": problem.data.deaths,
        "expected": outcome.expected,
        "lower": outcome.lower,
        "upper": outcome.upper,
    }
    with_padding = by_group(problem.groups, cell_columns)
    cells = with_padding[problem.data.observed().ravel()].reset_index(drop=True)
    return by_group(problem.groups, check_columns), cells


def _tables_of_records(
    fit: Fit, likelihood: Lifetimes, random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem = fit.problem
    design = design_of(problem, "A predictive check")
    replicates = int(np.clip(_LIFETIMES // design.rows, _LEAST_REPLICATES, _REPLICATES))
    draws = fit.thinned_draws(replicates)
    of_groups = []
    with planning.planned(work=len(fit) * replicates * design.rows * _EVALUATIONS):
        for row in range(len(fit)):
            counted = count_deaths(design, likelihood, take(draws, row), row, random)
            tables = _check_records(counted, problem.origin[row])
            of_groups.append([by_group(problem.groups.iloc[[row]], columns) for columns in tables])
    checks, cells = (pd.concat(tables, ignore_index=True) for tables in zip(*of_groups, strict=True))
    return checks, cells


def _check_records(counted: Counted, origin: float) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The columns of one group's checks and of its cells. The data count as one more replicate, in the first row."""
    deaths = counted.deaths
    # Counts that hardly ever vary would give any residual.
    sd = np.maximum(deaths.std(axis=0, keepdims=True), 0.5)
    rank = np.arange(len(counted.starts))
    measures = _measures(deaths - deaths.mean(axis=0), sd, oldest=rank >= np.quantile(rank, _OLDEST_FROM_QUANTILE))
    if counted.timing.size:
        excess = np.abs(counted.timing - counted.timing.mean(axis=0))
        spread = counted.timing.std(axis=0)
        effects = np.divide(excess, spread, out=np.zeros_like(excess), where=spread > 0).max(axis=1)
        measures = np.vstack([measures, effects])

    in_data, in_replicates = measures[:, :1], measures[:, 1:]
    checks = {
        "check": np.array(list(_MEANINGS_FOR_RECORDS)[: len(measures)]),
        "observed": in_data[:, 0],
        "replicated": in_replicates.mean(axis=1),
        "p": np.mean(in_replicates >= in_data, axis=1),
    }
    expected, _, lower, upper = summarise_draws(deaths[1:].T)
    cells = {"age": origin + counted.starts, "deaths": deaths[0], "expected": expected, "lower": lower, "upper": upper}
    return checks, cells


def _check_group(
    problem: Problem, likelihood: Counts, draws: dict[str, np.ndarray], row: int, random: np.random.Generator
) -> _Outcome:
    data = take(problem.data, row)
    values = {name: drawn[row, :, None] for name, drawn in draws.items()}
    rate = rates(likelihood, take(draws, [row]), take(problem.data, [row]))[0]
    expected = rate * data.exposure
    variance = expected * likelihood.distribution.inflation(rate, data.exposure, values)
    replicates = likelihood.distribution.draw(random, rate, data.exposure, values)

    observed = data.observed()
    ages = problem.origin[row] + data.start[observed]
    oldest = ages >= np.quantile(ages, _OLDEST_FROM_QUANTILE)
    sd = np.sqrt(variance[:, observed])
    in_data = _measures((data.deaths - expected)[:, observed], sd, oldest)
    in_replicates = _measures((replicates - expected)[:, observed], sd, oldest)
    _, _, lower, upper = summarise_draws(replicates.T)
    return _Outcome(
        observed=in_data.mean(axis=1),
        replicated=in_replicates.mean(axis=1),
        p=np.mean(in_replicates >= in_data, axis=1),
        expected=expected.mean(axis=0),
        lower=lower,
        upper=upper,
    )


def _measures(
    excess: Float[np.ndarray, "draws cells"], sd: Float[np.ndarray, "draws cells"], oldest: Bool[np.ndarray, " cells"]
) -> Float[np.ndarray, "checks draws"]:
    """From the deaths in excess of those expected, in the order of `_MEANINGS`."""
    residuals = excess / sd
    cells = residuals.shape[1]
    scatter = np.mean(residuals**2, axis=1)
    runs = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1) / np.maximum(scatter * cells, np.finfo(float).tiny)
    outlier = np.abs(residuals).max(axis=1)
    oldest_ages = np.abs(excess[:, oldest].sum(axis=1)) / np.sqrt(np.sum(sd[:, oldest] ** 2, axis=1))
    return np.stack([scatter, runs, outlier, oldest_ages])


def _findings(checks: pd.DataFrame, meanings: dict[str, str], groups: pd.DataFrame) -> dict[str, str]:
    failures = (checks["p"] < _SURPRISING).groupby(checks["check"], sort=False).sum()
    if not failures.any():
        return {"Checks": f"The data look like the model's replicates in {listing(failures.index)}."}
    # The rows of every group start with the same check.
    group_of_row = (checks["check"] == checks["check"].iloc[0]).to_numpy().cumsum() - 1
    lines = {}
    for check, count in failures.items():
        if count:
            label = check.capitalize().replace("_", " ")
            fits = plural(count, "fit")
            if len(groups) > 1:
                failing = (checks["check"] == check) & (checks["p"] < _SURPRISING)
                fits += f" ({name_groups(groups, group_of_row[failing])})"
            lines[label] = f"p < {_SURPRISING} in {fits}: {meanings[check]}."
    return lines

"""How fast do individuals improve? A fit to a surface of ages and years, with selection along cohorts."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jfrail import limits
from jfrail.baselines import Gompertz
from jfrail.data.counts import read_counts
from jfrail.data.diagonals import require_squares
from jfrail.errors import InputError
from jfrail.estimators.base import Options
from jfrail.estimators.mle.estimator import MaximumLikelihood
from jfrail.fitting import solve
from jfrail.likelihoods.building import Choice, count_problem, require_64_bits
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.fixing import checked_fixed
from jfrail.likelihoods.lexis import Lexis, SurfaceParameters
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.numerics.intervals import summarise_draws
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import take
from jfrail.studies.study import Study, status_of
from jfrail.tables.table import Source

# The observed rho-bar compares the deaths of this many years after a cell with those before it.
_WINDOW = 5


def fit_surface(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    knot_years: int = 10,
    seed: int = 0,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Estimate the individual rate of progress rho beside the population's rho-bar, by maximum likelihood.

    rho is constant, and c linear, between knots that lie about `knot_years` apart. `b_drift` is the yearly change
    in b; `fixed={"b_drift": 0}` holds b constant. The `arguments` are `ages`, `where`, `origin`, `fixed` and
    `likelihood`, as in `fit`. The default likelihood is the negative binomial, which allows for good and bad years.
    """
    choice = Choice.of(**{"likelihood": "negative_binomial"} | {k: v for k, v in arguments.items() if v is not None})
    problem = _posed(counts, Family.named(model), choice, knot_years)
    # Scoring is cheap for a surface, however many knots it has.
    estimator = MaximumLikelihood(Options(seed=seed, progress=progress), most_for_newton=1000)
    fit, likelihood = solve(problem, estimator), problem.likelihood
    assert isinstance(likelihood, Lexis)
    if fit.status == ["no_data"]:
        raise InputError("The surface has too few cells or deaths for its parameters. Raise --knot-years.")
    statistics = fit.statistics()
    parameters = pd.DataFrame(
        [{"parameter": name} | {k: v[0] for k, v in each.items()} for name, each in statistics.items()]
    )
    tables = {"parameters": parameters}
    if fit.status != ["failed"]:
        cells = _cells(fit, likelihood)
        tables |= {"progress": _by_period(cells, likelihood, fit), "cells": cells}
    data = take(problem.data, (0, problem.data.exposure[0] > 0))
    first = data.calendar_time.min() - 0.5
    old = np.mean(data.calendar_time - data.start - 0.5 < first)
    facts = summary.facts(fit) | {
        "Progress": f"the baseline falls at the rate rho[year] - b_drift t; a and b hold in {likelihood.reference:g}",
        "Old cohorts": f"{old:.0%} of the cells belong to cohorts that passed the origin before {int(first)}. "
        + "They are taken to have lived under the fitted baseline, carried back at its first rate of progress."
        * bool(old),
    }
    settings = {
        "model": likelihood.family.name,
        "reference_year": likelihood.reference,
        "knots": list(likelihood.knots),
    }
    settings["log_likelihood"] = fit.as_dict()["fits"][0]["log_likelihood"]
    return Study(
        "surface", tables, problem, facts, summary.checks(fit), ("cells",), settings, status_of(fit), fit.notes
    )


def _posed(source: Source, family: Family, choice: Choice, knot_years: int) -> Problem:
    require_64_bits()
    if choice != Choice(choice.ages, choice.where, None, choice.origin, choice.fixed, likelihood=choice.likelihood):
        raise InputError("A surface is one population's counts. It takes ages, where, origin, fixed and likelihood.")
    if family.baseline is not Gompertz or choice.likelihood == "binomial":
        raise InputError("A surface needs a gompertz baseline, and a poisson or negative_binomial likelihood.")
    if not isinstance(knot_years, int | np.integer) or knot_years < 2:
        raise InputError(f"--knot-years is {knot_years}, but must be a whole number from 2 up.")
    counts = read_counts(source)
    column = require_squares(counts, "A surface", ("year", "cohort"))
    # Those born in one year are x + 1/2 years old, on average, at the start of the year x + 1 after it.
    middle = counts[column] + (0.5 if column == "year" else counts["age"] + 1.0)
    plain = count_problem(
        counts, family, dataclasses.replace(choice, fixed=None), apart=[column], carried={"calendar_time": middle}
    )
    years = plain.data.calendar_time[plain.data.exposure > 0]
    if len(np.unique(years)) < 3 or plain.origin[0] % 1:
        raise InputError("A surface needs at least 3 years, and an origin that is a whole age.")
    first, last = years.min() - 0.5, years.max() + 0.5
    knots = (*np.arange(first, max(last - knot_years / 2, first + 1), knot_years).tolist(), float(last))
    limits.require_within(len(knots), limits.KNOTS, "knots", "Raise --knot-years.")
    parameters = SurfaceParameters(family, knots=knots)
    likelihood = Lexis(parameters, distribution_name=plain.likelihood.kind, ages=round(plain.span))
    return dataclasses.replace(
        plain, likelihood=likelihood, fixed=checked_fixed(likelihood.parameters, choice.fixed or {}), period=False
    )


def by_cell(values: Named, data: CountData, *, likelihood: Lexis) -> dict[str, Float[Array, " cells"]]:
    def logs(later: Any) -> tuple[Array, Array]:
        individual = likelihood.baseline(values, data.start + 0.5, data.calendar_time + later)
        return jnp.log(individual), jnp.log(likelihood.rates(values, data, later))

    (_, log_rate), (individual, population) = jax.jvp(logs, (0.0,), (1.0,))
    return {
        "fitted_rate": jnp.exp(log_rate),
        "residual": likelihood.residuals(values, data)[1],
        "mean_frailty": likelihood.mean_frailty(values, data),
        "rho": -individual,
        "rho_bar": -population,
    }


_by_cell = Program(by_cell, quick_to_compile=True)


def _cells(fit: Fit, likelihood: Lexis) -> pd.DataFrame:
    data = take(fit.problem.data, (0, fit.problem.data.exposure[0] > 0))
    fitted = jax.device_get(_by_cell(take(fit.central_values(), 0), data, likelihood=likelihood))
    given = {"year": np.floor(data.calendar_time).astype(int), "age": (fit.problem.origin[0] + data.start).astype(int)}
    cells = pd.DataFrame(given | {"deaths": data.deaths, "exposure": data.exposure})
    cells = cells.assign(
        **{name: fitted[name] for name in ("fitted_rate", "residual", "mean_frailty", "rho", "rho_bar")}
    )
    return cells.assign(rho_bar_observed=_observed_improvement(cells))


def _observed_improvement(cells: pd.DataFrame) -> Float[np.ndarray, " cells"]:
    year, age = (cells[name].to_numpy() - cells[name].min() for name in ("year", "age"))
    grid = np.zeros((year.max() + 2 * _WINDOW + 2, age.max() + 1, 3))
    grid[year + _WINDOW + 1, age] = np.column_stack([cells["deaths"], cells["exposure"], cells["exposure"] * year])
    total = np.cumsum(grid, axis=0)
    before, after = ((total[year + first + _WINDOW, age] - total[year + first, age]).T for first in (0, _WINDOW + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.log(before[0] / before[1] / (after[0] / after[1])) / (after[2] / after[1] - before[2] / before[1])
    return np.where(np.isfinite(fall), fall, np.nan)


def _by_period(cells: pd.DataFrame, likelihood: Lexis, fit: Fit) -> pd.DataFrame:
    """Means over the years between two knots and over three bands of age, weighted by deaths."""
    draws, origin = take(fit.draws, 0), fit.problem.origin[0]
    period = np.searchsorted(likelihood.knots[1:-1], cells["year"], side="right")
    band = (cells["age"] - cells["age"].min()) * 3 // (np.ptp(cells["age"]) + 1)
    rows = []
    for (index, _), own in cells.groupby([period, band]):
        weights = own["fitted_rate"] * own["exposure"]
        mean = {
            name: (own[name] * weights).sum() / weights[own[name].notna()].sum() if own[name].notna().any() else np.nan
            for name in ("age", "rho", "rho_bar", "rho_bar_observed")
        }
        rho = draws[likelihood.parameters.elements("rho")[index]] - draws["b_drift"] * (mean.pop("age") + 0.5 - origin)
        ends = dict(zip(("rho_lower", "rho_upper"), map(float, summarise_draws(rho)[2:]), strict=True))
        spans = {
            f"{end}_{name}": int(getattr(own[name], reduce)())
            for name in ("year", "age")
            for end, reduce in (("first", "min"), ("last", "max"))
        }
        rows.append(spans | {"rho": mean.pop("rho")} | ends | mean)
    return pd.DataFrame(rows)

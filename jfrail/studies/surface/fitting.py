"""How fast do individuals improve? A fit to a surface of ages and years, with selection along cohorts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.baselines import Gompertz
from jfrail.data.counts import read_counts
from jfrail.data.diagonals import require_squares
from jfrail.errors import InputError, argument, suggests_own_arguments
from jfrail.estimators.base import Options
from jfrail.estimators.mle.estimator import MaximumLikelihood
from jfrail.fitting import solve
from jfrail.likelihoods.building import Choice, count_problem, require_64_bits
from jfrail.likelihoods.fixing import checked_fixed, lay_out_vectors
from jfrail.likelihoods.lexis import Lexis, SurfaceParameters
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.runtime import planning
from jfrail.studies.study import Study, counts_of, refuses_unknown_arguments, status_of
from jfrail.studies.surface.intervals import allowing_for_shocks
from jfrail.studies.surface.tables import cell_table, observed_cells, parameter_table, progress_table
from jfrail.tables.table import Source

_LEAST_YEARS = 3
_LEAST_KNOT_YEARS = 2
# Scoring is cheap for a surface, however many knots it has.
_MOST_FOR_NEWTON = 1000

_SHOCKS = (
    "The intervals allow for good and bad years, for their tilt and bend over age, for good and bad cohorts, and for "
    "each cell's own scatter. Each sd is relative to the death rate. They do not allow for a wrong model."
)


@refuses_unknown_arguments
@planning.on_requested_device
@suggests_own_arguments
def fit_surface(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    knot_years: int = 10,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    origin: float | None = None,
    fixed: Mapping[str, Any] | None = None,
    likelihood: str | None = None,
    size: float | None = None,
    seed: int = 0,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> Study:
    """Estimate the individual rate of progress rho beside the population's rho-bar, by maximum likelihood.

    At the time t after the origin, the baseline falls at the rate `rho[year] - b_drift t`, so `b_drift` is the yearly
    change in b. Between knots in calendar time, rho is constant and c is linear. The intervals allow for shocks that
    the cells of a year or of a cohort share, whose sizes and persistence are estimated from the residuals.

    Args:
        counts: one population's counts by single age and single `year` or `cohort`, as a DataFrame or a tidy file.
        model: `[FRAILTY-]gompertz[-makeham]`.
        knot_years: the years between two knots. The last period may be longer or shorter.
        ages: the first and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`.
        origin: the whole age at which frailty has mean 1. By default the first fitted age.
        fixed: values of parameters that are not estimated. `{"b_drift": 0}` holds b constant.
        likelihood: `poisson`, or by default `negative_binomial`, which gives the largest cells less weight.
        size: the people at each table's first fitted age, which a life table needs.
        seed: the same seed gives the same intervals.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small job, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"2GB"`. Batches shrink to fit.
        progress: show a progress bar on a terminal.

    Returns:
        A `Study` with the table `parameters` and, unless the fit failed, three more. `cells` has rho, and the fitted
        and the observed rho-bar, for each age and year. `progress` has their means by period and band of ages.
        `shocks` has the standard deviation and the autocorrelation of each kind of shock.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import jfrail
        >>> cells = pd.MultiIndex.from_product([range(2000, 2004), range(60, 64)], names=["year", "age"])
        >>> counts = cells.to_frame(index=False).assign(exposure=1e6)
        >>> counts["deaths"] = 1e4 * np.exp(0.1 * (counts["age"] - 60) - 0.02 * (counts["year"] - 2000))
        >>> study = jfrail.fit_surface(counts, "gompertz", likelihood="poisson")
        >>> study.tables["progress"]["rho"].round(3).tolist()
        [0.02, 0.02, 0.02]
    """
    if likelihood is None:
        likelihood = "negative_binomial"
    choice = Choice(ages=ages, where=where, origin=origin, fixed=fixed, likelihood=likelihood, size=size)
    problem = _surface_problem(counts, Family.named(model), choice, knot_years)
    estimator = MaximumLikelihood(Options(seed=seed, progress=progress), most_for_newton=_MOST_FOR_NEWTON)
    # A step differentiates the whole surface by each parameter, and there are many.
    with planning.planned(estimator.work(problem, groups=1) * len(problem.target.space.names)):
        return _as_study(problem, solve(problem, estimator))


def _as_study(problem: Problem, fit: Fit) -> Study:
    if fit.status == ["no_data"]:
        raise InputError(f"The surface has too few cells or deaths for its parameters. Raise {argument('knot_years')}.")

    surface = problem.likelihood
    assert isinstance(surface, Lexis)
    if fit.status == ["failed"]:
        tables = {"parameters": parameter_table(fit)}
        findings = summary.checks(fit)
    else:
        fit, shocks = allowing_for_shocks(fit, surface)
        cells = cell_table(fit, surface)
        progress_by_period = progress_table(fit, surface, cells)
        tables = {"parameters": parameter_table(fit), "progress": progress_by_period, "cells": cells, "shocks": shocks}
        # That line would judge intervals that take the cells as independent.
        checks = {label: text for label, text in summary.checks(fit).items() if label != "Dispersion"}
        findings = {"Shocks": _SHOCKS} | checks
    return Study(
        kind="surface",
        tables=tables,
        problem=problem,
        facts=_facts(fit, surface),
        findings=findings,
        long_tables=("cells",),
        settings={
            "model": surface.family.name,
            "reference_year": surface.reference,
            "knots": list(surface.knots),
            "log_likelihood": fit.as_dict()["fits"][0]["log_likelihood"],
        },
        status=status_of(fit),
        notes=fit.notes,
    )


def _surface_problem(source: Source, family: Family, choice: Choice, knot_years: int) -> Problem:
    """All years as one group, under the likelihood of a surface."""
    require_64_bits()
    if family.baseline is not Gompertz or choice.likelihood == "binomial":
        raise InputError("A surface needs a gompertz baseline, and a poisson or negative_binomial likelihood.")
    if not isinstance(knot_years, int | np.integer) or knot_years < _LEAST_KNOT_YEARS:
        raise InputError(
            f"{argument('knot_years')} is {knot_years}, but must be a whole number from {_LEAST_KNOT_YEARS} up."
        )

    counts = _with_rates_for_probabilities(read_counts(source))
    column = require_squares(counts, "A surface", ("year", "cohort"))
    # Fixed values may name the surface's own parameters, so they are checked below.
    unfixed = dataclasses.replace(choice, fixed=None)
    cells = count_problem(
        counts, family, unfixed, apart=[column], carried={"calendar_time": _middle_of_cells(counts, column)}
    )
    cells.require_size("A surface")
    times = cells.data.calendar_time[cells.data.observed()]
    if len(np.unique(times)) < _LEAST_YEARS or cells.origin[0] % 1:
        raise InputError(f"A surface needs at least {_LEAST_YEARS} years, and an origin that is a whole age.")

    vectors = lay_out_vectors(family, choice.fixed or {}, choice.terms, cells.span)
    parameters = SurfaceParameters(family, vectors.sizes, knots=_knots(times, knot_years))
    distribution_name = counts_of(cells, "A surface").distribution_name
    surface = Lexis(parameters, distribution_name=distribution_name, ages=round(cells.span))
    fixed = checked_fixed(surface.parameters, vectors.fixed)
    return dataclasses.replace(cells, likelihood=surface, fixed=fixed, period=False)


def _with_rates_for_probabilities(counts: pd.DataFrame) -> pd.DataFrame:
    """A surface is one of hazards. Over a single age, a life table's `-ln(1 - qx)` is their mean."""
    if "qx" not in counts:
        return counts
    with np.errstate(divide="ignore", invalid="ignore"):
        return counts.assign(rate=-np.log1p(-counts["qx"])).drop(columns="qx")


def _middle_of_cells(counts: pd.DataFrame, column: str) -> pd.Series:
    """In calendar time."""
    if column == "year":
        return counts[column] + 0.5
    # Those born in one year are x + 1/2 years old, on average, at the start of the year x + 1 after it.
    return counts[column] + counts["age"] + 1.0


def _knots(times: Float[np.ndarray, " cells"], knot_years: int) -> tuple[float, ...]:
    """From the start of the first year to the end of the last. A remainder of half a period or less joins the last."""
    first = times.min() - 0.5
    last = times.max() + 0.5
    period_starts = np.arange(first, max(last - knot_years / 2, first + 1), knot_years)
    knots = (*period_starts.tolist(), float(last))
    limits.require_within(len(knots), limits.KNOTS, "knots", f"Raise {argument('knot_years')}.")
    return knots


def _facts(fit: Fit, surface: Lexis) -> dict[str, str]:
    cells = observed_cells(fit.problem)
    first_year = cells.calendar_time.min() - 0.5
    passed_origin = cells.calendar_time - cells.start - 0.5
    old_share = np.mean(passed_origin < first_year)
    old_cohorts = f"{old_share:.0%} of the cells belong to cohorts that passed the origin before {int(first_year)}. "
    if old_share:
        old_cohorts += (
            "They are taken to have lived under the fitted baseline, carried back at its first rate of progress."
        )
    return summary.facts(fit) | {
        "Progress": f"the baseline falls at the rate rho[year] - b_drift t; a and b hold in {surface.reference:g}",
        "Old cohorts": old_cohorts,
    }

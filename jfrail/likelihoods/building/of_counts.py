"""The problem of counts by age, or of a life table."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jfrail.data.counts import is_life_table
from jfrail.data.diagonals import log_survivorship, require_squares
from jfrail.data.schedules import select_schedules
from jfrail.data.survivors import LifeTable
from jfrail.errors import InputError, argument, choices
from jfrail.frailties import Gamma, NoFrailty
from jfrail.law import REAL
from jfrail.likelihoods.building.choice import Choice
from jfrail.likelihoods.count_distributions import COUNT_DISTRIBUTIONS
from jfrail.likelihoods.counts import CentralRates, CountData, Counts
from jfrail.likelihoods.cox import refusals as cox
from jfrail.likelihoods.fixing import checked_fixed, lay_out_vectors
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.likelihoods.parameters import Parameters
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.varying import require_can_vary, varied_in
from jfrail.model.family import Family

# The people that a life table may stand for. With more, rounding would hide the likelihood's maximum.
_MOST_PEOPLE = 1e10


def count_problem(
    counts: pd.DataFrame,
    family: Family,
    choice: Choice,
    *,
    apart: Sequence[str] = (),
    carried: Mapping[str, Any] | None = None,
) -> Problem:
    """The problem of a table that `read_counts` gave.

    Args:
        counts: the table.
        family: the laws.
        choice: which cells to fit, and how to group them.
        apart: columns in which the rows of one age may differ within a group.
        carried: further fields of `CountData`, each with a value for every row of the table.
    """
    cox.require_records(family, has_records=False)
    life_table = _life_table(counts, choice.size)
    distribution_name = _distribution_name(counts, choice, life_table)
    distribution = COUNT_DISTRIBUTIONS[distribution_name]
    schedules = select_schedules(
        counts,
        ages=choice.ages,
        where=choice.where or {},
        by=choice.columns,
        origin=choice.origin,
        human_ages=family.baseline.human_ages,
        formula=choice.formula,
        survivors=distribution.of_survivors,
        life_table=life_table,
        apart=apart,
        carried=carried or {},
    )
    cells = schedules.cells
    data = CountData(
        **cells._asdict(), **schedules.carried, constant=distribution.constant(cells.deaths, cells.exposure)
    )

    vectors = lay_out_vectors(family, choice.fixed or {}, choice.terms, schedules.span)
    form = CentralRates if life_table and life_table.measure == "mx" else Counts
    likelihood = form(
        Parameters(family, vectors.sizes, schedules.covariates, varied=varied_in(schedules.labels)),
        grouped=bool((cells.width > 1).any()),
        distribution_name=distribution_name,
    )
    require_can_vary(likelihood.parameters, vectors.fixed)
    return Problem(
        likelihood=likelihood,
        data=data,
        groups=schedules.groups,
        origin=schedules.origin,
        ages=schedules.ages,
        span=schedules.span,
        fixed=checked_fixed(likelihood.parameters, vectors.fixed),
        notes=schedules.notes,
        period=schedules.period,
        title=schedules.title,
        labels=schedules.labels,
        life_table=life_table,
    )


def _life_table(counts: pd.DataFrame, size: float | None) -> LifeTable | None:
    """What kind of life table this is, if it is one."""
    if not is_life_table(counts):
        if size is not None:
            raise InputError(
                f"{argument('size')} is for life tables, but {counts.attrs['source']} counts its people. Leave it out."
            )
        return None
    if size is not None:
        people = REAL.checked("size", size)
        if np.ndim(people) or not 1 <= people <= _MOST_PEOPLE:
            raise InputError(
                f"{argument('size')} is {size}, but must be one number of people, from 1 to {_MOST_PEOPLE:,.0f}."
            )
        size = float(people)
    return LifeTable("qx" if "qx" in counts else "mx", size)


def _distribution_name(counts: pd.DataFrame, choice: Choice, life_table: LifeTable | None) -> str:
    usual = "poisson" if "exposure" in counts or "rate" in counts else "binomial"
    if not choice.likelihood:
        return usual
    name = choice.likelihood.replace("-", "_")
    if name not in COUNT_DISTRIBUTIONS:
        raise InputError(f"'{name}' is no likelihood. {choices(name, COUNT_DISTRIBUTIONS)}")
    if life_table and COUNT_DISTRIBUTIONS[name].of_survivors != COUNT_DISTRIBUTIONS[usual].of_survivors:
        raise InputError(
            f"A life table's {life_table.measure} has no {name} likelihood. Leave out {argument('likelihood')}."
        )
    return name


def cohort_selection_problem(counts: pd.DataFrame, family: Family, choice: Choice) -> Problem:
    """Survivorship comes from the whole table, since a chosen year's cohorts lived through the years before it."""
    if is_life_table(counts):
        raise InputError(
            f"{argument('cohort_selection')} needs deaths and exposures, and not a life table. Leave it out."
        )
    require_squares(counts, argument("cohort_selection"), ("year",))
    if family.frailty not in (Gamma, NoFrailty) or choice.likelihood == "binomial":
        raise InputError(
            f"{argument('cohort_selection')} holds for gamma frailty only, "
            "with a poisson or negative_binomial likelihood."
        )
    origin = float(count_problem(counts, family, choice).origin.min())
    youngest = counts["age"].min()
    if origin % 1 or origin < youngest:
        raise InputError(
            f"{argument('cohort_selection')} needs the rates from the origin on. Give a whole age from {youngest} up."
        )

    problem = count_problem(
        counts,
        family,
        dataclasses.replace(choice, origin=origin),
        carried={"log_survivorship": log_survivorship(counts, origin)},
    )
    return dataclasses.replace(problem, likelihood=ObservedSelection(**vars(problem.likelihood)), period=False)

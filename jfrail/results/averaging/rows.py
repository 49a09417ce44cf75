"""The fitted rows, with some of their covariates set to other values.

A fit keeps its design matrix, and not the table behind it. So a covariate that interacts with one that is set is read
back from its own columns.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.data.covariates import coded, parts_of, read_back, read_factors
from jfrail.data.formulas import Formulas, parse_formula
from jfrail.data.records.packing import unpack
from jfrail.errors import InputError, argument, choices
from jfrail.likelihoods.cox.points import CoxData
from jfrail.likelihoods.individuals.records import RecordData
from jfrail.likelihoods.problem import Problem
from jfrail.results.prediction import Design, Strata, stratum_positions
from jfrail.runtime.spreading import take
from jfrail.tables.layout import header_key
from jfrail.tables.table import Table


class Mix(NamedTuple):
    """Distinct rows of covariates, and the share of the individuals that each stands for."""

    design: Design
    stratum: Strata
    share: Float[np.ndarray, " rows"]


def fitted_mix(problem: Problem) -> Mix:
    if isinstance(problem.data, CoxData):
        return _mix_of_points(take(problem.data, 0))
    if not isinstance(problem.data, RecordData):
        raise InputError(
            f"{argument('average')} needs individual records or a tally, "
            "since the cells of counts are no people to average over. Give every covariate instead."
        )
    rows = unpack(problem.data)
    design = np.zeros((len(rows.time), 0)) if rows.design is None else rows.design
    stratum = np.zeros(len(rows.time), int) if rows.stratum is None else rows.stratum
    return _distinct(Mix(design, stratum, rows.weight / rows.weight.sum()))


def _mix_of_points(data: CoxData) -> Mix:
    design = np.zeros((len(data.time), 0)) if data.design is None else data.design.T
    stratum = np.zeros(len(data.time), int) if data.stratum is None else data.stratum
    return _distinct(take(Mix(design, stratum, data.count / data.count.sum()), data.count > 0))


def require_known(problem: Problem, columns: pd.Index) -> None:
    """A mistyped name would set nothing."""
    known = [name for part in _parts(problem) for name in parse_formula(part["formula"]).columns]
    if "strata" in problem.labels:
        known.append(problem.labels["strata"]["column"])
    for column in columns:
        if not known:
            raise InputError("This fit has no covariates. Leave them out.")
        if header_key(column) not in map(header_key, known):
            raise InputError(f"'{column}' is no covariate of the fit. {choices(column, dict.fromkeys(known))}")


def with_values(problem: Problem, mix: Mix, given: Table) -> Mix:
    """Every row with the values in the one row of `given`."""
    named = {header_key(column) for column in given.cells}
    strata = problem.labels.get("strata")
    if strata and header_key(strata["column"]) in named:
        mix = mix._replace(stratum=stratum_positions(given, strata).repeat(len(mix.share)))
    if set_values := _values_of_factors(problem, given, named):
        mix = mix._replace(design=_recoded(problem, mix.design, set_values))
    return _distinct(mix)


def _parts(problem: Problem) -> list[dict[str, Any]]:
    return parts_of(problem.labels["covariates"]) if "covariates" in problem.labels else []


def _values_of_factors(problem: Problem, given: Table, named: set[str]) -> dict[str, Any]:
    """Those factors of the formulas that read the `named` columns."""
    values = {}
    for part in _parts(problem):
        for text, factor in parse_formula(part["formula"]).factors.items():
            lacking = [column for column in factor.columns if header_key(column) not in named]
            if len(lacking) == len(factor.columns):
                continue
            if lacking:
                raise InputError(f"The fit keeps only the whole of {text}. To average, give {lacking[0]} a value too.")
            read = read_factors(given, Formulas(f"`{text}`" if factor.columns == (text,) else text))
            if read.missing.any():
                raise InputError(f"The new value of {factor.columns[0]} is missing. Fill it in.")
            values[text] = read.values.iloc[0, 0]
    return values


def _recoded(problem: Problem, design: Design, set_values: dict[str, Any]) -> Design:
    """The design with some factors set to one value each, in their own columns and in their interactions."""
    names = problem.parameters.design_columns
    columns = dict(zip(names, design.T, strict=True))

    values = pd.DataFrame(set_values, index=range(len(design)))
    for part in _parts(problem):
        formula = parse_formula(part["formula"])
        for text in formula.factors.keys() - set_values.keys():
            levels = part["levels"].get(text)
            own = read_back(text, levels, columns)
            interacts = any(text in term and set_values.keys() & term for term in formula.terms)
            if own is None and interacts:
                raise InputError(
                    f"The fit keeps {text} only within an interaction. To average, give it a value too, "
                    "or fit it also as a term of its own."
                )
            # Without an interaction its columns stay as they were, so any value will do.
            values[text] = own if own is not None else (levels or [0.0])[0]

    changes = [any(_involves(name, factor) for factor in set_values) for name in names]
    return np.where(changes, coded(values, problem.labels["covariates"]), design)


def _involves(column: str, factor: str) -> bool:
    """Whether a column of the design is made from a factor, as `age:diet[T.drug]` is from `age` and from `diet`."""
    return re.search(rf"(^|:){re.escape(factor)}(\[|:|$)", column) is not None


def _distinct(mix: Mix) -> Mix:
    kind = mix.stratum
    for column in mix.design.T:
        codes, values = pd.factorize(column)
        kind, _ = pd.factorize(kind * len(values) + codes)
    _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
    return Mix(mix.design[first], mix.stratum[first], np.bincount(kind, mix.share))

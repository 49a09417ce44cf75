"""Survival and hazards that a fit predicts for new covariates."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, Scalar

from jfrail import limits
from jfrail.data.covariates import design_for, parts_of
from jfrail.data.formulas import parse_formula
from jfrail.errors import InputError, argument, choices, worded
from jfrail.law import REAL
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.model.model import Ages
from jfrail.results.fitted import Fitted
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take
from jfrail.tables.layout import folded, header_key
from jfrail.tables.table import Table, read_table

CURVES = ("survival", "conditional_survival", "hazard", "conditional_hazard")

DRAWS = 500
_CASES_IN_A_CHUNK = 40
# Each age is computed under all draws, so against the limit even one row counts as this many.
_LEAST_ROWS_COUNTED = 50
_QUOTED = re.compile(r"""(['"])(.*?)\1""")

Design = Float[np.ndarray, "rows coefficients"]
Strata = Int[np.ndarray, " rows"]
ByCurve = Float[np.ndarray, "rows curves ages"]


def predict(fit: Fitted, ages: Ages, covariates: pd.DataFrame | Mapping[str, Any] | None) -> pd.DataFrame:
    """Each of `CURVES` with its interval, for each row of covariates and each age."""
    ages, rows = checked_request(fit, ages, covariates)
    design, strata = coded_rows(fit.problem, rows)
    estimate, lower, upper, _ = curves_of(fit, design, strata, ages - fit.problem.origin[0])
    return as_frame(rows, ages, estimate, lower, upper)


def checked_request(
    fit: Fitted, ages: Ages, covariates: pd.DataFrame | Mapping[str, Any] | None
) -> tuple[Float[np.ndarray, " ages"], pd.DataFrame]:
    """The ages and the rows to predict for."""
    fit.require_model()
    origin = fit.problem.origin[0]
    ages = np.ravel(REAL.checked("age", ages))
    if ages.min(initial=np.inf) < origin:
        raise InputError(f"Age {ages.min():g} lies before the fit's origin, {origin:g}. Start later.")
    rows = _as_table(covariates)
    size = max(len(rows), _LEAST_ROWS_COUNTED) * len(ages)
    limits.require_within(size, limits.AGES, "predictions", "Ask for fewer ages or rows.")
    return ages, rows


def as_frame(
    rows: pd.DataFrame,
    ages: np.ndarray,
    estimate: ByCurve,
    lower: ByCurve,
    upper: ByCurve,
    names: Sequence[str] = CURVES,
) -> pd.DataFrame:
    """A row for each of the `rows` and each age."""
    columns = {"age": np.tile(ages, len(rows))}
    for index, name in enumerate(names):
        columns[name] = estimate[:, index].ravel()
        columns[f"{name}_lower"] = lower[:, index].ravel()
        columns[f"{name}_upper"] = upper[:, index].ravel()

    given = rows.rename(columns={name: f"covariate_{name}" for name in rows if name in columns})
    given = given.loc[given.index.repeat(len(ages))].reset_index(drop=True)
    return pd.concat([given, pd.DataFrame(columns)], axis=1)


def _as_table(covariates: pd.DataFrame | Mapping[str, Any] | None) -> pd.DataFrame:
    """A row for each prediction. Without covariates there is one, which has no columns."""
    if isinstance(covariates, pd.DataFrame):
        if not covariates.columns.empty:
            return covariates.reset_index(drop=True)
    elif covariates:
        columns = np.broadcast_arrays(*[np.atleast_1d(values) for values in covariates.values()])
        return pd.DataFrame(dict(zip(covariates, columns, strict=True)))
    return pd.DataFrame(index=range(1))


def coded_rows(problem: Problem, rows: pd.DataFrame) -> tuple[Design, Strata]:
    """The new rows, coded as the fitted ones were."""
    labels = problem.labels
    design = np.zeros((len(rows), 0))
    strata = np.zeros(len(rows), int)
    if "covariates" not in labels and "strata" not in labels:
        if not rows.columns.empty:
            raise InputError("This fit has no covariates. Leave them out.")
        return design, strata

    if rows.columns.empty:
        example = worded(python='covariates={"female": 1}', command_line="female=1")
        raise InputError(
            "This fit has covariates or strata. "
            f"Give their values, as in {example}, or add {argument('average', True)}."
        )
    table = table_of(problem, rows)
    if "covariates" in labels:
        design = design_for(table, labels["covariates"])
    if "strata" in labels:
        strata = stratum_positions(table, labels["strata"])
    return design, strata


def table_of(problem: Problem, rows: pd.DataFrame) -> Table:
    """New covariates, whose labels are read as the fit's were."""
    parts = parts_of(problem.labels["covariates"]) if "covariates" in problem.labels else []
    # A formula such as I(diet == 'Rich') has no levels, but names the word that matters.
    quoted = [word for part in parts for _, word in _QUOTED.findall(part["formula"])]
    rows = rows.map(lambda value: _as_known(value, quoted) if isinstance(value, str) else value) if quoted else rows
    table = read_table(rows, ())
    table.name = "The table of new covariates"

    labels = {header_key(column): known for column, known in _labels_by_column(problem, parts).items()}
    for column in table.cells:
        known = labels.get(header_key(column), [])
        if any(isinstance(label, str) for label in known):
            # As a number, the plate 1.10 would be 1.1.
            texts = [_as_label(value, known, column) for value in table.cells[column]]
            table.cells[column] = pd.Categorical(texts)
    return table


def _labels_by_column(problem: Problem, parts: list[dict[str, Any]]) -> dict[str, list[Any]]:
    labels: dict[str, list[Any]] = {}
    for part in parts:
        factors = parse_formula(part["formula"]).factors
        labels |= {factors[text].columns[0]: levels for text, levels in part["levels"].items()}
    if "strata" in problem.labels:
        labels[problem.labels["strata"]["column"]] = problem.labels["strata"]["values"]
    return labels


def _as_label(value: Any, known: list[str], column: str) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, str):
        return _as_known(value, known)
    equal = [label for label in known if pd.to_numeric(label, errors="coerce") == value]
    if len(equal) > 1:
        raise InputError(
            f"The number {value} may be the {column} {' or '.join(equal)}. Give it as {column}={equal[-1]}."
        )
    return equal[0] if equal else _as_known(str(value), known)


def _as_known(word: str, labels: list[str]) -> str:
    """The one label that differs from the word only in case, or else the word itself."""
    alike = {label for label in labels if folded(label) == folded(word)}
    return alike.pop() if len(alike) == 1 else word


def stratum_positions(table: Table, labels: dict[str, Any]) -> Strata:
    """Each row's position among the fit's strata."""
    column = table.column(labels["column"])
    known = labels["values"]
    given = table.cells[column].astype(object) if isinstance(known[0], str) else table.labels(column)
    table.refuse_where(~given.isin(known), column, f"which is no stratum of the fit. {choices('', known)}")
    return given.map(known.index).to_numpy(int)


def curves_of(
    fit: Fitted, design: Design, stratum: Strata, t: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "4 rows curves times"]:
    """Each of `CURVES`, at times since the origin.

    Along the first axis lie the estimate, the lower and the upper end of its interval, and the curve at the fit's
    central values.
    """
    values = take(fit.estimate_and_draws(DRAWS), 0)

    def of_chunk(chunk: tuple[Design, Strata, np.ndarray]) -> Float[np.ndarray, "cases 4 curves"]:
        by_point = np.asarray(compiled_curves(values, *chunk, likelihood=fit.problem.likelihood))
        statistics = fit.statistics_of(by_point)
        central = by_point[..., 0]
        return np.stack([statistics.estimate, statistics.lower, statistics.upper, central], axis=1)

    rows, times = len(design), len(t)
    if not rows * times:
        return np.zeros((4, rows, len(CURVES), times))
    # Each row at each time is one case, so that one shape serves any number of either.
    cases = np.repeat(design, times, axis=0), np.repeat(stratum, times), np.tile(t, rows)
    by_case = map_chunks(of_chunk, cases, _CASES_IN_A_CHUNK)
    return by_case.reshape(rows, times, 4, len(CURVES)).transpose(2, 0, 3, 1)


def curves(
    values: Named,
    design: Float[Array, "cases coefficients"],
    stratum: Int[Array, " cases"],
    t: Float[Array, " cases"],
    *,
    likelihood: Likelihood,
) -> Float[Array, "cases curves draws"]:
    """Each of `CURVES`. The conditional ones are those of a frailty of 1."""
    parameters = likelihood.parameters

    def at_point(values: Named, design: Array, stratum: Array, t: Scalar) -> Float[Array, " curves"]:
        population = parameters.population(values, parameters.effects(values, design), stratum)
        z = jnp.ones(())
        individual_survival = jnp.exp(population.individual_log_survival(t, z))
        return jnp.stack(
            [population.survival(t), individual_survival, population.hazard(t), population.individual_hazard(t, z)]
        )

    over_draws = jax.vmap(at_point, in_axes=(0, None, None, None), out_axes=-1)
    return jax.vmap(over_draws, in_axes=(None, 0, 0, 0))(values, design, stratum, t)


compiled_curves = Program(curves, quick_to_compile=True)

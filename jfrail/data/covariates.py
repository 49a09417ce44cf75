"""The covariates of a table's rows, checked so that each can be estimated."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jfrail.data.formulas import parse_formula
from jfrail.errors import InputError, listing
from jfrail.tables.table import Table

TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


class Design(NamedTuple):
    """`recipe` holds plain values, from which new rows get the same columns."""

    names: tuple[str, ...]
    matrix: Float[np.ndarray, "rows coefficients"]
    recipe: dict[str, Any]


def read_factors(table: Table, text: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The value of each factor of a formula in each row, and which rows lack a column that it needs."""
    formula = parse_formula(text)
    categories = {name for factor in formula.factors.values() if factor.category for name in factor.columns}
    variables = {name: _variable(table, table.column(name), name in categories) for name in formula.columns}
    missing, values = np.any([pd.isna(each.array) for each in variables.values()], axis=0), formula.evaluate(variables)
    for name, factor in formula.factors.items():
        if (column := values[name]).dtype.kind == "f":
            undefined = ~np.isfinite(column.to_numpy()) & ~missing
            table.refuse_where(undefined, table.column(factor.columns[0]), f"so {name} is not finite. Correct it.")
    return values, missing


def _variable(table: Table, column: str, categorical: bool) -> pd.Series:
    cells = table.cells[column]
    if cells.dtype.kind in "mM":
        raise InputError(f"{table.name}: the covariate {column} holds dates. Turn them into numbers.")
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    if cells.dtype in (float, int) and not categorical:
        return cells.astype(float)
    values = table.labels(column, strict=True)
    if pd.api.types.is_numeric_dtype(values):
        return values if categorical else values.astype("Float64").astype(float)
    words = pd.Series(values.dropna().unique(), dtype=object)
    if words.str.casefold().isin(TRUTH).all():
        return values.str.casefold().map(TRUTH).astype(float)
    numeric = values.isin(words[~table.parse(words)[1]]).to_numpy()
    if not categorical and numeric.sum() > values.count() / 2:
        remedy = f"but most of the column is numbers. Correct it, or write C({column}) for categories."
        table.refuse_where(~numeric & values.notna(), column, remedy)
    return values


def design_of(text: str, values: pd.DataFrame, block: Int[np.ndarray, " rows"]) -> Design:
    """Each `block` of rows, a group or a stratum, has a baseline of its own, which absorbs what is constant in it."""
    formula = parse_formula(text)
    levels = formula.levels(values)
    names, matrix = formula.design(values, levels)
    sizes = np.maximum(np.bincount(block), 1)
    within = np.stack([column - (np.bincount(block, column) / sizes)[block] for column in matrix.T])
    products = within @ within.T / len(block)
    spread = np.sqrt(np.diag(products))
    for name in np.array(names)[spread <= 1e-10 * np.abs(matrix).max(axis=0)][:1]:
        place = " within each group or stratum" * (len(sizes) > 1)
        raise InputError(f"The covariate {name} is constant{place}, so it has no effect to estimate. Leave it out.")
    _require_independent(names, products / spread[:, None] / spread)
    return Design(tuple(names), matrix, {"formula": text, "levels": levels, "spread": spread.tolist()})


def _require_independent(names: list[str], correlation: Float[np.ndarray, "n n"]) -> None:
    rest = correlation.copy()
    for index, name in enumerate(names):
        if rest[index, index] < 1e-11:
            weights = np.linalg.solve(correlation[:index, :index], correlation[:index, index])
            others = listing(other for other, weight in zip(names, weights, strict=False) if abs(weight) > 1e-5)
            raise InputError(f"The covariate {name} is collinear with {others}. Leave one of them out.")
        rest -= np.outer(rest[index], rest[index]) / rest[index, index]


def design_for(table: Table, recipe: dict[str, Any]) -> Float[np.ndarray, "rows coefficients"]:
    """The columns of a fit's coefficients, for new rows."""
    values, missing = read_factors(table, recipe["formula"])
    for row in table.cells.index[missing][:1]:
        table.refuse(row, "a covariate is missing. Fill it in.")
    return parse_formula(recipe["formula"]).design(values, recipe["levels"])[1]

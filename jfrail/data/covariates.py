"""The covariates of a table's rows, checked so that each can be estimated."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jfrail.data.formulas import Formulas, parse_formula
from jfrail.errors import InputError, listing
from jfrail.tables.table import Table

TRUTH_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

# A covariate is constant if its standard deviation is at most this share of its largest value.
_CONSTANT_SPREAD = 1e-10
# It is collinear if the earlier covariates leave less than this share of its variance unexplained.
_COLLINEAR_VARIANCE = 1e-11
# The message then names those whose standardised coefficient exceeds this.
_NOTABLE_COEFFICIENT = 1e-5


class FactorValues(NamedTuple):
    """The value of each factor of a formula in each row, and for each column that it needs the rows that lack it."""

    values: pd.DataFrame
    lacking: dict[str, Bool[np.ndarray, " rows"]]

    @property
    def missing(self) -> Bool[np.ndarray, " rows"]:
        return np.any(list(self.lacking.values()), axis=0)


class Design(NamedTuple):
    """A design matrix: the columns that multiply the hazard, which have these `names`, then each varied parameter's.

    `recipe` holds plain values, from which new rows get the same columns: the `formula` and `levels` of the first
    kind, the `spread` of every column, and under `varied` each parameter's own `formula`, `levels` and `names`.
    """

    names: tuple[str, ...]
    matrix: Float[np.ndarray, "rows coefficients"]
    recipe: dict[str, Any]


def read_factors(table: Table, formulas: Formulas) -> FactorValues:
    """Evaluate the factors of all formulas, and refuse a row where one is undefined, as log(0) is."""
    factors, *further = (_factors_of(table, text) for text in formulas.texts)
    for more in further:
        factors = FactorValues(factors.values.assign(**more.values), factors.lacking | more.lacking)
    return factors


def _factors_of(table: Table, text: str) -> FactorValues:
    _require_backticks(text, table)
    formula = parse_formula(text)
    categorical = formula.categorical_columns
    variables = {name: _read_variable(table, table.column(name), name in categorical) for name in formula.columns}
    lacking = {table.column(name): np.asarray(pd.isna(variable.array)) for name, variable in variables.items()}
    factors = FactorValues(formula.evaluate(variables), lacking)
    for name, factor in formula.factors.items():
        column = factors.values[name]
        if column.dtype.kind == "f":
            undefined = ~np.isfinite(column.to_numpy()) & ~factors.missing
            table.refuse_where(undefined, table.column(factor.columns[0]), f"so {name} is not finite. Correct it.")
    return factors


def _require_backticks(text: str, table: Table) -> None:
    """In a formula, `Rx-dose` without its backticks is Rx less dose."""
    unquoted = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text)
    for column in table.cells:
        is_operation = re.fullmatch(r"[^\W\d][\w.]*(?:[-/][\w.]+)+", column)
        if is_operation and re.search(rf"(?<![\w.(]){re.escape(column)}(?![\w.])", unquoted, re.IGNORECASE):
            raise InputError(f"In a formula, the column {column} needs backticks: `{column}`.")


def _read_variable(table: Table, column: str, categorical: bool) -> pd.Series:
    """A column as numbers or as labels. Yes and no count as 1 and 0."""
    cells = table.cells[column]
    # NumPy's kinds m and M are durations and dates.
    if cells.dtype.kind in "mM":
        raise InputError(f"{table.name}: the covariate {column} holds dates. Turn them into numbers.")
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    if cells.dtype in (float, int) and not categorical:
        return cells.astype(float)
    values = table.labels(column, strict=True, quantity=not categorical)
    if pd.api.types.is_numeric_dtype(values):
        if categorical:
            return values
        # By way of Float64, the missing values of any nullable type become NaN.
        return values.astype("Float64").astype(float)
    words = pd.Series(values.dropna().unique(), dtype=object)
    if words.str.casefold().isin(TRUTH_WORDS).all():
        return values.str.casefold().map(TRUTH_WORDS).astype(float)
    # One mistyped number must not turn a numeric covariate into categories.
    numerals = words[~table.parse(words).unreadable]
    numeric = values.isin(numerals).to_numpy()
    if not categorical and numeric.sum() > values.count() / 2:
        remedy = f"but most of the column is numbers. Correct it, or write C({column}) for categories."
        table.refuse_where(~numeric & values.notna(), column, remedy)
    return values


def design_of(formulas: Formulas, values: pd.DataFrame, block: Int[np.ndarray, " rows"]) -> Design:
    """The design matrix of the formulas, from the `values` of their factors.

    Each `block` of rows, a group or a stratum, has a baseline of its own, which absorbs what is constant in it. So
    only the variation within blocks can identify a coefficient.
    """
    of_hazard = Design((), np.zeros((len(values), 0)), {"formula": None, "levels": {}, "spread": []})
    if formulas.covariates:
        of_hazard = _design_of_one(formulas.covariates, values, block)
    if not formulas.varied:
        return of_hazard

    matrices = [of_hazard.matrix]
    recipe: dict[str, Any] = of_hazard.recipe | {"varied": {}}
    for name, text in formulas.varied.items():
        own = _design_of_one(text, values, block)
        matrices.append(own.matrix)
        recipe["spread"] += own.recipe["spread"]
        recipe["varied"][name] = {"formula": text, "levels": own.recipe["levels"], "names": list(own.names)}
    return Design(of_hazard.names, np.hstack(matrices), recipe)


def _design_of_one(text: str, values: pd.DataFrame, block: Int[np.ndarray, " rows"]) -> Design:
    formula = parse_formula(text)
    levels = formula.levels(values)
    names, matrix = formula.design(values, levels)
    covariance = _covariance_within(matrix, block)
    spread = np.sqrt(np.diag(covariance))
    constant = spread <= _CONSTANT_SPREAD * np.abs(matrix).max(axis=0)
    if constant.any():
        name = names[constant.argmax()]
        place = " within each group or stratum" if block.max() > 0 else ""
        raise InputError(f"The covariate {name} is constant{place}, so it has no effect to estimate. Leave it out.")
    _require_independent(names, correlation=covariance / spread[:, None] / spread)
    recipe = {"formula": text, "levels": levels, "spread": spread.tolist()}
    return Design(names=tuple(names), matrix=matrix, recipe=recipe)


def _covariance_within(
    matrix: Float[np.ndarray, "rows n"], block: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, "n n"]:
    """The covariance of the columns about their means in each block."""
    if block.any():
        sizes = np.maximum(np.bincount(block), 1)
        means = np.stack([np.bincount(block, weights=column) / sizes for column in matrix.T])
        centred = matrix.T - means.take(block, axis=1)
    else:
        centred = matrix.T - matrix.mean(axis=0)[:, None]
    return centred @ centred.T / len(block)


def _require_independent(names: list[str], correlation: Float[np.ndarray, "n n"]) -> None:
    """Refuse the first covariate that the earlier ones determine.

    Gaussian elimination in the order given leaves on the diagonal 1 - R^2 of each covariate on those before it.
    """
    residual = correlation.copy()
    for index, name in enumerate(names):
        unexplained = residual[index, index]
        if unexplained < _COLLINEAR_VARIANCE:
            coefficients = np.linalg.solve(correlation[:index, :index], correlation[:index, index])
            involved = np.flatnonzero(np.abs(coefficients) > _NOTABLE_COEFFICIENT)
            others = listing(names[earlier] for earlier in involved)
            raise InputError(f"The covariate {name} is collinear with {others}. Leave one of them out.")
        residual -= np.outer(residual[index], residual[index]) / unexplained


def design_for(table: Table, recipe: dict[str, Any]) -> Float[np.ndarray, "rows coefficients"]:
    """The columns of a fit's coefficients, for new rows."""
    varied = {name: part["formula"] for name, part in recipe.get("varied", {}).items()}
    factors = read_factors(table, Formulas(recipe["formula"], varied))
    if factors.missing.any():
        table.refuse(table.cells.index[factors.missing.argmax()], "a covariate is missing. Fill it in.")
    return coded(factors.values, recipe)


def coded(values: pd.DataFrame, recipe: dict[str, Any]) -> Float[np.ndarray, "rows coefficients"]:
    """The columns of a fit's coefficients, from the `values` of its factors."""
    return np.hstack([parse_formula(part["formula"]).design(values, part["levels"])[1] for part in parts_of(recipe)])


def indicator(factor: str, level: object) -> str:
    """The name of the design's column for one level of a factor."""
    return f"{factor}[T.{level}]"


def read_back(factor: str, levels: list[Any] | None, columns: Mapping[str, np.ndarray]) -> Any:
    """A factor's value in each row, from a design's columns by name. None if it is only part of an interaction."""
    if not levels:
        return columns.get(factor)
    indicators = [indicator(factor, level) for level in levels[1:]]
    if not all(name in columns for name in indicators):
        return None
    # The first level has no column. Its code is 0, in the rows where no other level is marked.
    codes = sum(code * columns[name] for code, name in enumerate(indicators, start=1))
    return pd.Categorical.from_codes(np.rint(codes).astype(int), levels, ordered=True)


def parts_of(recipe: dict[str, Any]) -> list[dict[str, Any]]:
    """The `formula` and `levels` of each formula, in the order of the design's columns."""
    return [part for part in (recipe, *recipe.get("varied", {}).values()) if part["formula"]]

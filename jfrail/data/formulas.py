"""Covariate formulas. formulaic expands the terms and codes the categories, but is never given code to run."""

import ast
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.errors import InputError, choices, listing
from jfrail.tables.layout import folded

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ALLOWED = f"A formula holds columns, numbers, arithmetic, C(column), C(column, 'reference') and {listing(_FUNCTIONS)}."

Levels = Mapping[str, list[Any]]


class Factor(NamedTuple):
    """`compute` takes a function that gives a column by name. `category` holds the reference level, or None."""

    columns: tuple[str, ...]
    compute: Callable[[Callable[[str], pd.Series]], Any]
    category: tuple[Any] | None = None


class Formula(NamedTuple):
    terms: list[list[str]]
    factors: dict[str, Factor]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors.values() for name in factor.columns))

    def evaluate(self, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
        """The value of each factor."""
        with np.errstate(all="ignore"):
            return pd.DataFrame({text: factor.compute(columns.__getitem__) for text, factor in self.factors.items()})

    def levels(self, values: pd.DataFrame) -> dict[str, list[Any]]:
        """The levels of each categorical factor, with its reference first."""
        found = {}
        for text, factor in self.factors.items():
            if factor.category or not pd.api.types.is_numeric_dtype(values[text]):
                levels = pd.Categorical(values[text]).remove_unused_categories().categories.tolist()
                if not isinstance(values[text].dtype, pd.CategoricalDtype) and isinstance(levels[0], str):
                    levels.sort(key=folded)
                first = levels[0] if factor.category in (None, (None,)) else factor.category[0]
                if first not in levels:
                    raise InputError(f"In {text}, {first!r} is no level. {choices(first, levels)}")
                if len(levels) < 2:
                    raise InputError(f"The covariate {text} is constant: it is always {first}. Leave it out.")
                found[text] = [first, *(level for level in levels if level != first)]
        width = sum(math.prod(len(found.get(text, ".")) for text in term) for term in self.terms)
        limits.require_within(width, limits.COEFFICIENTS, "coefficients", "Merge categories, or use --cluster.")
        limits.require_within(width * len(values), limits.DESIGN_CELLS, "rows x coefficients", "Use fewer of either.")
        return found

    def design(self, values: pd.DataFrame, levels: Levels) -> tuple[list[str], Float[np.ndarray, "rows columns"]]:
        """The names and values of the coefficients' columns. The baseline is the intercept."""
        if not levels:
            products = [math.prod(values[text].to_numpy(float) for text in term) for term in self.terms]
            return [":".join(term) for term in self.terms], np.column_stack(products)
        import formulaic
        from formulaic.parser import types

        for text, known in levels.items():
            for value in values[text][~values[text].isin(known)][:1]:
                raise InputError(f"{text} has no level {value!r} in the fit. {choices(value, known)}")
        coded = values.assign(
            **{text: pd.Categorical(values[text].astype(object), known) for text, known in levels.items()}
        )
        terms = [types.Term([types.Factor(text, eval_method="lookup") for text in term]) for term in self.terms]
        intercept = types.Term([types.Factor("1", eval_method="literal")])
        matrix = formulaic.Formula([intercept, *terms]).get_model_matrix(coded, context={}, na_action="ignore")
        return list(matrix.columns[1:]), matrix.to_numpy(float)[:, 1:]


def formula_text(covariates: str | Sequence[str]) -> str:
    return covariates if isinstance(covariates, str) else " + ".join(f"`{name}`" for name in covariates)


@functools.lru_cache(64)
def parse_formula(text: str) -> Formula:
    import formulaic

    problem = f"The formula '{text[:200]}'"
    try:
        with warnings.catch_warnings(action="ignore"):
            _require_modest(text)
            parsed = formulaic.Formula(text.strip().removeprefix("~"))
    except InputError:
        raise
    except Exception as error:  # formulaic's parser raises errors of many kinds
        cause = str(error).partition("\n")[0]
        raise InputError(f"{problem} cannot be read: {cause} Write it as in 'female + age'.") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"{problem} has several parts. Give only the covariates, as in 'female + age'.")
    terms = [term for term in parsed if str(term) != "1"]
    if not terms:
        raise InputError(f"{problem} names no covariate. Write it as in 'female + age', or leave it out.")
    factors = {
        factor.expr: _factor(factor.expr, factor.eval_method.value == "lookup")
        for term in terms
        for factor in term.factors
    }
    return Formula([[factor.expr for factor in term.factors] for term in terms], factors)


def _require_modest(text: str) -> None:
    """Products and powers of sums multiply the terms, so bound them before they are expanded."""
    from formulaic.parser.algos.tokenize import tokenize

    limits.require_within(len(text), limits.FORMULA_CHARACTERS, "characters in the formula", "Shorten it.")
    tokens = [token.token for token in tokenize(text)]
    powers = [after for sign, after in itertools.pairwise(tokens) if sign in ("**", "^")]
    depth, sums, products, most = 0, 0, 0, 0.0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        sums, products = (0, 0) if (token, depth) == ("+", 0) else (sums + (token == "+"), products + (token in "*:/"))
        most = max(most, (products + 1) * math.log2(2 + sums / (products + 1)))
    if (
        most > 14
        or len(powers) > 3
        or not set(powers) <= {"1", "2", "3"}
        or (powers and most * math.prod(map(int, powers)) > 16)
    ):
        raise InputError("The formula expands to too many terms. Write out the interactions that you need.")


def _factor(text: str, plain: bool) -> Factor:
    if plain:
        return Factor((text,), lambda column: column(text))
    refusal = InputError(f"'{text}' cannot stand in a formula. {_ALLOWED}")
    # Names in backticks become identifiers for the parser.
    parts = text.split("`")
    quoted = {f"_quoted_{index}": name for index, name in enumerate(parts) if index % 2}
    try:
        tree = ast.parse("".join(f"_quoted_{i}" if i % 2 else part for i, part in enumerate(parts)), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None
    columns: list[str] = []

    def build(node: ast.expr) -> Callable[[Callable[[str], pd.Series]], Any]:
        match node:
            case ast.Name(name):
                columns.append(quoted.get(name, name))
                return lambda column: column(quoted.get(name, name))
            case ast.Constant(int() | float() | str() as value):
                return lambda _: value if isinstance(value, str) else np.float64(value)
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), [one], []) if name in _FUNCTIONS:
                function, operands = _FUNCTIONS[name], [one]
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [left, right]
            case ast.UnaryOp(ast.USub(), one):
                function, operands = np.negative, [one]
            case _:
                raise refusal
        built = [build(operand) for operand in operands]

        def compute(column: Callable[[str], pd.Series]) -> Any:
            given = [part(column) for part in built]
            worded = [isinstance(v, str) or (hasattr(v, "index") and v.dtype.kind not in "biuf") for v in given]
            if any(worded) and function not in (np.equal, np.not_equal):
                raise InputError(f"'{text}' does arithmetic on words. Use a column of numbers.")
            return function(*(np.asarray(v, object if any(worded) else float) for v in given)).astype(float)

        return compute

    category: tuple[object] | None
    match tree:
        case ast.Call(ast.Name("C"), [inner], []):
            compute, category = build(inner), (None,)
        case ast.Call(ast.Name("C"), [inner, ast.Constant(first) | ast.Call(_, [ast.Constant(first)], [])], []):
            compute, category = build(inner), (first,)
        case _:
            compute, category = build(tree), None
    if not columns:
        raise InputError(f"The covariate '{text}' is constant: it names no column. Leave it out.")
    return Factor(tuple(columns), compute, category)

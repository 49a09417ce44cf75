"""Covariate formulas. formulaic expands the terms and codes interactions, but is never given code to run.

It is slow to import, so a plain sum of columns does without it.
"""

import functools
import itertools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail import limits
from jfrail.data.expressions import Factor, Variables, column_factor, parse_factor
from jfrail.errors import InputError, argument, choices
from jfrail.tables.layout import folded

_MOST_QUOTED_CHARACTERS = 200
# Bounds on a formula before it is expanded.
_MOST_LOG2_TERMS = 14
_MOST_LOG2_TERMS_WITH_POWERS = 16
_MOST_POWERS = 3
_ALLOWED_EXPONENTS = {"1", "2", "3"}
# The name of a column in which formulaic would see nothing else, bare or in backticks.
_PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.]*|`[A-Za-z_][\w .-]*`")

_AS_FACTOR = re.compile(r"\bas\.factor\(")

# The levels of each categorical factor, with its reference first.
Levels = Mapping[str, list[Any]]


class Formula(NamedTuple):
    """A sum of `terms`, each a product of `factors`. A factor is known by its text."""

    terms: list[list[str]]
    factors: dict[str, Factor]

    @property
    def columns(self) -> list[str]:
        """The columns that the formula reads, each once and in order."""
        names: list[str] = []
        for factor in self.factors.values():
            names.extend(factor.columns)
        return list(dict.fromkeys(names))

    @property
    def categorical_columns(self) -> set[str]:
        """The columns that appear within C()."""
        names: set[str] = set()
        for factor in self.factors.values():
            if factor.categorical:
                names.update(factor.columns)
        return names

    def evaluate(self, variables: Variables) -> pd.DataFrame:
        """The value of each factor. One that is undefined is left for the caller to refuse by its row."""
        with np.errstate(all="ignore"):
            values = {text: factor.expression.evaluate(variables) for text, factor in self.factors.items()}
        return pd.DataFrame(values, copy=False)

    def levels(self, values: pd.DataFrame) -> dict[str, list[Any]]:
        """The levels of each categorical factor, with its reference first."""
        levels = {}
        for text, factor in self.factors.items():
            if factor.categorical or not pd.api.types.is_numeric_dtype(values[text]):
                levels[text] = _levels_of(text, values[text], factor.reference)
        self._require_small_design(levels, rows=len(values))
        return levels

    def _require_small_design(self, levels: Levels, rows: int) -> None:
        """A term has at most a column for each combination of its factors' levels."""
        width = 0
        for term in self.terms:
            width += math.prod(len(levels[text]) for text in term if text in levels)
        limits.require_within(
            width, limits.COEFFICIENTS, "coefficients", f"Merge categories or, for records, use {argument('cluster')}."
        )
        limits.require_within(width * rows, limits.DESIGN_CELLS, "rows x coefficients", "Use fewer of either.")

    def design(self, values: pd.DataFrame, levels: Levels) -> tuple[list[str], Float[np.ndarray, "rows columns"]]:
        """The names and values of the coefficients' columns. The baseline is the intercept."""
        if levels and any(len(term) > 1 for term in self.terms):
            return self._coded_design(values, levels)
        names = []
        columns = []
        for term in self.terms:
            name = ":".join(term)
            if name in levels:
                categories = _as_categories(name, values[name], levels[name])
                # The first level is the reference.
                for code, level in enumerate(categories.categories[1:], start=1):
                    names.append(f"{name}[T.{level}]")
                    columns.append(categories.codes == code)
            else:
                names.append(name)
                columns.append(math.prod(values[text].to_numpy(float) for text in term))
        # Each column lies together in memory, as its checks and its packing want.
        return names, np.array(columns, float).T

    def _coded_design(self, values: pd.DataFrame, levels: Levels) -> tuple[list[str], np.ndarray]:
        import formulaic  # Imported late, for a quick start.
        from formulaic.parser import types

        categories = {text: _as_categories(text, values[text], known) for text, known in levels.items()}
        # With an intercept, formulaic leaves out each reference level. The intercept's own column is then dropped.
        terms = [types.Term([types.Factor("1", eval_method="literal")])]
        for term in self.terms:
            terms.append(types.Term([types.Factor(text, eval_method="lookup") for text in term]))
        matrix = formulaic.Formula(terms).get_model_matrix(values.assign(**categories), context={}, na_action="ignore")
        return list(matrix.columns[1:]), matrix.to_numpy(float)[:, 1:]


def _levels_of(text: str, values: pd.Series, reference: object) -> list[Any]:
    """The levels that occur, after the reference. Words are in alphabetical order, unless pandas gives them one."""
    levels = pd.Categorical(values).remove_unused_categories().categories.tolist()
    if not isinstance(values.dtype, pd.CategoricalDtype) and isinstance(levels[0], str):
        levels.sort(key=folded)
    if reference is None:
        reference = levels[0]
    if reference not in levels:
        raise InputError(f"In {text}, {reference!r} is no level. {choices(reference, levels)}")
    if len(levels) < 2:
        raise InputError(f"The covariate {text} is constant: it is always {reference}. Leave it out.")
    others = [level for level in levels if level != reference]
    return [reference, *others]


def _as_categories(text: str, values: pd.Series, levels: list[Any]) -> pd.Categorical:
    unknown = values[~values.isin(levels)]
    if not unknown.empty:
        # As a plain Python value, which prints without its NumPy type.
        value = next(iter(unknown))
        raise InputError(f"{text} has no level {value!r} in the fit. {choices(value, levels)}")
    return pd.Categorical(values.astype(object), levels)


class Formulas(NamedTuple):
    """All formulas of a fit: that of the `covariates` on the hazard, if any, and that of each `varied` parameter."""

    covariates: str | None = None
    varied: Mapping[str, str] = MappingProxyType({})

    @property
    def texts(self) -> list[str]:
        """In the order of the design's columns."""
        return [text for text in (self.covariates, *self.varied.values()) if text]

    @property
    def columns(self) -> list[str]:
        """The columns that the formulas read, each once and in order."""
        return list(dict.fromkeys(column for text in self.texts for column in parse_formula(text).columns))


def formulas_of(covariates: str | Sequence[str] | None, vary: str | Sequence[str] | None) -> Formulas | None:
    """From the arguments of `fit`. None if there is no formula."""
    varied = {}
    for item in [vary] if isinstance(vary, str) else vary or ():
        name, _, text = (part.strip() for part in str(item).partition("~"))
        if not (name and text):
            raise InputError(
                f"{argument('vary')} is '{item}', but needs a parameter, ~ and covariates, in quotes: 'b ~ diet'."
            )
        if name in varied:
            raise InputError(
                f"{argument('vary')} names {name} twice. Join its covariates, as in '{name} ~ diet + sex'."
            )
        varied[name] = text
    if not (covariates or varied):
        return None
    return Formulas(formula_text(covariates) if covariates else None, varied)


def formula_text(covariates: str | Sequence[str]) -> str:
    """A formula as it is, or a list of columns as their sum."""
    if isinstance(covariates, str):
        return covariates
    return " + ".join(f"`{name}`" for name in covariates)


@functools.lru_cache(64)
def parse_formula(text: str) -> Formula:
    """The terms and factors of a formula such as `female * log(dose)`."""
    limits.require_within(len(text), limits.FORMULA_CHARACTERS, "characters in the formula", "Shorten it.")
    summands = [summand.strip(" ") for summand in text.split("+")]
    if not all(_PLAIN_NAME.fullmatch(summand) for summand in summands):
        return _parsed_by_formulaic(text)
    names = dict.fromkeys(summand.strip("`") for summand in summands)
    return Formula(terms=[[name] for name in names], factors={name: column_factor(name) for name in names})


def _parsed_by_formulaic(text: str) -> Formula:
    terms = []
    factors = {}
    for term in _expanded_terms(text):
        terms.append([factor.expr for factor in term.factors])
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                factors[factor.expr] = column_factor(factor.expr)
            else:
                factors[factor.expr] = parse_factor(factor.expr)
    return Formula(terms=terms, factors=factors)


def _expanded_terms(text: str) -> list[Any]:
    """The terms as formulaic expands them, without the intercept."""
    import formulaic  # Imported late, for a quick start.

    subject = f"The formula '{text[:_MOST_QUOTED_CHARACTERS]}'"
    try:
        with warnings.catch_warnings(action="ignore"):
            _require_sound_tokens(text)
            parsed = formulaic.Formula(_AS_FACTOR.sub("factor(", text).strip().removeprefix("~"))
    except InputError:
        raise
    except Exception as error:  # formulaic's parser raises errors of many kinds
        cause, _, _ = str(error).partition("\n")
        remedy = "Write it as in 'female + age', with backticks around a name such as `body weight`."
        raise InputError(f"{subject} cannot be read: {cause} {remedy}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"{subject} has several parts. Give only the covariates, as in 'female + age'.")
    terms = [term for term in parsed if str(term) != "1"]
    if not terms:
        raise InputError(f"{subject} names no covariate. Write it as in 'female + age', or leave it out.")
    return terms


def _require_sound_tokens(text: str) -> None:
    from formulaic.parser.algos.tokenize import tokenize  # Imported late, for a quick start.

    tokens = [token.token for token in tokenize(text)]
    # Products and powers of sums multiply the terms, so they are bounded before they are expanded.
    if _expands_too_far(tokens):
        raise InputError("The formula expands to too many terms. Write out the interactions that you need.")
    _require_no_lost_power(tokens)


def _require_no_lost_power(tokens: list[str]) -> None:
    """Among terms, a power means interactions, so `w^2` and `w:w` are just w."""
    for index in range(1, len(tokens) - 1):
        base, sign, after = tokens[index - 1 : index + 2]
        if base == ")" and tokens[max(index - 3, 0)] == "(":
            base = tokens[index - 2]
        is_power = sign in ("^", "**")
        if base != ")" and (is_power or (sign in ("*", ":") and base == after)):
            written = base if base.isidentifier() or "(" in base else f"`{base}`"
            raise InputError(
                f"In a formula, {base}{sign}{after} is just {base}. Write I({written}^{after if is_power else 2})."
            )


def _expands_too_far(tokens: list[str]) -> bool:
    exponents = [after for sign, after in itertools.pairwise(tokens) if sign in ("**", "^")]
    if len(exponents) > _MOST_POWERS or not _ALLOWED_EXPONENTS.issuperset(exponents):
        return True
    log2_terms = _log2_most_terms(tokens)
    power = math.prod(int(exponent) for exponent in exponents)
    return log2_terms > _MOST_LOG2_TERMS or log2_terms * power > _MOST_LOG2_TERMS_WITH_POWERS


def _log2_most_terms(tokens: list[str]) -> float:
    """A bound on the terms that any one summand of a formula expands to, powers aside, as a logarithm to base 2.

    A product of k brackets that hold s plus signs has the most terms if they share these equally: (2 + s / k)^k.
    """
    depth = 0
    plus_signs = 0
    brackets = 1
    most = 0.0
    for token in tokens:
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        elif token == "+" and depth == 0:
            # The next summand starts.
            plus_signs = 0
            brackets = 1
        elif token == "+":
            plus_signs += 1
        elif token in "*:/":
            brackets += 1
        most = max(most, brackets * math.log2(2 + plus_signs / brackets))
    return most

"""From a fit's design back to the user's own words: which rows are `control`, and which are `drug`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jfrail.data.covariates import coded, indicator, parts_of, read_back
from jfrail.data.expressions import parse_factor
from jfrail.data.formulas import parse_formula
from jfrail.data.records.packing import unpack
from jfrail.errors import InputError, command
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.problem import Problem
from jfrail.runtime.spreading import take

# A number with more values is continuous.
_MOST_VALUES = 8

Design = Float[np.ndarray, "rows coefficients"]


class Split(NamedTuple):
    """Rows in classes, with each class's label and each row's position among them."""

    labels: list[str]
    member: Int[np.ndarray, " rows"]


class Subgroups(NamedTuple):
    """The classes that the covariates of the varied parameters make. The first is the reference.

    Attributes:
        labels: one for each.
        member: the class of each row that `rows_of` gives.
        design: the covariates of a typical member of each. They differ only in what makes the classes.
        held: in words, the values of the other covariates and the stratum.
        exact: whether all members of a class have its typical covariates, and so one hazard.
    """

    labels: list[str]
    member: Int[np.ndarray, " rows"]
    design: Design
    held: str
    exact: bool


def rows_of(problem: Problem) -> tuple[Design, Float[np.ndarray, " rows"]]:
    """The covariates of the first group's cells or records, without padding, and the weight of each in a mean."""
    data = take(problem.data, 0)
    if isinstance(data, CountData):
        assert data.design is not None
        return data.design[data.exposure > 0], data.deaths[data.exposure > 0]
    rows = unpack(data)
    assert rows.design is not None
    return rows.design, rows.weight


def by_first_factor(problem: Problem, design: Design) -> Split | None:
    """The rows by the first covariate that has few values, if one has."""
    for name, values in _factor_values(problem, design).items():
        if _is_discrete(values):
            return _by_combination(values.to_frame(name))
    return None


def subgroups_of(problem: Problem) -> Subgroups:
    """Each combination of the varied parameters' discrete covariates or, with none, thirds of the first other."""
    recipe = problem.labels["covariates"]
    design, weight = rows_of(problem)
    values = _factor_values(problem, design)
    for name in _levels_by_factor(parts_of(recipe)):
        if name not in values:
            raise InputError(f"Groups cannot be told apart, since {name} is only in an interaction. Add it alone too.")

    of_varied = list(_levels_by_factor(list(recipe["varied"].values())))
    splitting = [name for name in of_varied if _is_discrete(values[name])]
    if splitting:
        labels, member = _by_combination(values[splitting])
        _, first_rows = np.unique(member, return_index=True)
        typical = values[splitting].iloc[first_rows].reset_index(drop=True)
    else:
        member, means = _thirds(values[of_varied[0]].to_numpy(), weight)
        labels = [f"mean {of_varied[0]} {mean:g}" for mean in means]
        typical = pd.DataFrame({of_varied[0]: means})

    held = {name: _typical_value(values[name], weight) for name in values if name not in typical}
    in_words = [_equation(name, value) for name, value in held.items()]
    if problem.parameters.strata:
        in_words.append(_equation(problem.labels["strata"]["column"], problem.parameters.strata[0]))
    return Subgroups(
        labels=labels,
        member=member,
        design=coded(typical.assign(**held), recipe),
        held=", ".join(in_words),
        exact=bool(splitting) and not in_words,
    )


def reference_in_words(problem: Problem) -> str:
    """Whose covariates are all 0, as in `diet = control, weight = 0`."""
    levels = _levels_by_factor(parts_of(problem.labels["covariates"]))
    return ", ".join(_equation(name, own[0] if own else 0) for name, own in levels.items())


def note_on_reference(problem: Problem) -> list[str]:
    """For all that takes one model from a fit with covariates."""
    if not problem.parameters.coefficients:
        return []
    reference = reference_in_words(problem)
    return [
        f"This is the model at covariates of 0, the reference group: {reference}. `{command('predict')}` takes others."
    ]


def column_in_words(problem: Problem, column: str) -> str:
    """`drug against control` for `diet[T.drug]`. Any other column of the design keeps its name."""
    for name, levels in problem.labels["covariates"]["levels"].items():
        for level in levels[1:]:
            if column == indicator(name, level):
                return f"{_label(name, level)} against {levels[0]}"
    return column


def _levels_by_factor(parts: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """The levels of each factor of these formulas. A number has none."""
    return {name: part["levels"].get(name, []) for part in parts for name in parse_formula(part["formula"]).factors}


def _factor_values(problem: Problem, design: Design) -> pd.DataFrame:
    """Each row's value of each factor that has columns of its own, and is not only part of an interaction."""
    columns = dict(zip(problem.parameters.design_columns, design.T, strict=True))
    factors = _levels_by_factor(parts_of(problem.labels["covariates"]))
    values = {name: read_back(name, levels, columns) for name, levels in factors.items()}
    return pd.DataFrame({name: own for name, own in values.items() if own is not None})


def _is_discrete(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) or values.nunique() <= _MOST_VALUES


def _by_combination(values: pd.DataFrame) -> Split:
    """The combinations that occur, in the order of their levels."""
    member = values.groupby(list(values), observed=True).ngroup().to_numpy()
    _, first_rows = np.unique(member, return_index=True)
    combinations = values.iloc[first_rows].to_dict("records")
    return Split([", ".join(_label(name, value) for name, value in each.items()) for each in combinations], member)


def _thirds(values: np.ndarray, weight: np.ndarray) -> tuple[Int[np.ndarray, " rows"], list[float]]:
    """Each row's third of the weight, and the mean of each third, to the digits that its label shows."""
    order = np.argsort(values)
    cumulative = np.cumsum(weight[order])
    cuts = values[order][np.searchsorted(cumulative, cumulative[-1] * np.array([1, 2]) / 3)]
    # Many ties can leave a third empty.
    _, member = np.unique(np.searchsorted(cuts, values), return_inverse=True)
    return member, [_mean(values[member == third], weight[member == third]) for third in range(member.max() + 1)]


def _typical_value(values: pd.Series, weight: np.ndarray) -> Any:
    return values.min() if _is_discrete(values) else _mean(values.to_numpy(), weight)


def _mean(values: np.ndarray, weight: np.ndarray) -> float:
    return float(f"{np.average(values, weights=weight if weight.any() else None):.4g}")


def _label(name: str, value: object) -> str:
    """A word speaks for itself, and a number needs its column."""
    return value if isinstance(value, str) else _equation(name, value)


def _equation(name: str, value: object) -> str:
    columns = parse_factor(name).columns if name.startswith(("C(", "factor(")) else ()
    shown = columns[0] if len(columns) == 1 else name
    return f"{shown} = {value:g}" if isinstance(value, float) else f"{shown} = {value}"

"""The lengths of vector parameters, and the values that a fit holds fixed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jfrail.errors import InputError, argument, choices
from jfrail.law import Law
from jfrail.likelihoods.parameters import Parameters
from jfrail.model.family import Family

_MOST_TERMS = 100


class Vectors(NamedTuple):
    """The length of each vector parameter, and all that is held fixed, with vectors taken element by element."""

    sizes: tuple[tuple[str, int], ...]
    fixed: dict[str, Any]


def lay_out_vectors(family: Family, fixed: Mapping[str, Any], terms: int | None, span: float) -> Vectors:
    """A vector that the user fixed sets the number of terms of its law. Otherwise `terms` does, or the law itself."""
    has_vectors = any(law.vectors() for law in family.laws)
    if terms is not None and not (has_vectors and 1 <= terms <= _MOST_TERMS):
        raise InputError(
            f"{argument('terms')} is from 1 to {_MOST_TERMS}, and only for polynomial, piecewise and discrete laws, "
            f"not {terms}."
        )
    sizes = {}
    held = dict(fixed)
    for law in family.laws:
        given = _take_fixed_vectors(law, held)
        layout: dict[str, Any] = {**law.layout(_term_count(given, terms), span), **given}
        for name, elements in layout.items():
            sizes[name] = len(elements)
            of_law = {f"{name}[{index}]": value for index, value in enumerate(elements) if value is not None}
            # An element that the user fixed by its own name has the last word.
            held = of_law | held
    return Vectors(tuple(sizes.items()), held)


def _take_fixed_vectors(law: type[Law], fixed: dict[str, Any]) -> dict[str, np.ndarray]:
    """Remove the law's whole vectors from `fixed`, and give them checked."""
    given = {}
    for name in law.vectors():
        if name in fixed:
            given[name] = np.atleast_1d(law.ranges()[name].checked(name, fixed.pop(name)))
    if "breaks" in given:
        given["breaks"] = given["breaks"][given["breaks"] > 0]
    return given


def _term_count(given: Mapping[str, np.ndarray], terms: int | None) -> int | None:
    if not given:
        return terms
    name, values = next(iter(given.items()))
    if name == "breaks":
        return len(values) + 1
    return len(values)


def checked_fixed(parameters: Parameters, fixed: Mapping[str, float]) -> dict[str, float]:
    """One value for each fixed element. A value for a parameter with several elements holds for them all."""
    ranges = parameters.ranges
    by_element = {element: value for name, value in fixed.items() for element in parameters.elements(name)}
    for name in by_element:
        if name not in ranges:
            raise InputError(f"{parameters.family.name} has no parameter '{name}' to fix. {choices(name, ranges)}")
    if len(by_element) == len(ranges):
        raise InputError("Every parameter is fixed, so there is nothing to fit. Leave at least one free.")

    values = {}
    for name, value in by_element.items():
        # A fixed value may lie anywhere in the law's range, which can be wider than the one that fits keep to.
        allowed = parameters.family.ranges.get(name.partition("[")[0], ranges[name])
        values[name] = allowed.checked(name, value)
        if values[name].ndim:
            raise InputError(f"{name} is one number, so it cannot be fixed at {values[name].tolist()}.")

    # Building a model runs the laws' own checks, such as that breaks rise.
    typical = {name: allowed.typical() for name, allowed in ranges.items()}
    if parameters.family.is_cox:
        parameters.frailty(typical | values)
    else:
        parameters.model(typical | values, stratum=0)
    return values

"""Which parameters may vary with covariates, and how large such an effect may plausibly be."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jfrail.errors import InputError, argument, choices
from jfrail.likelihoods.parameters import Parameters

# An effect of 2.5 units is a wide one for one standard deviation of a covariate. The level's unit is 1.
# Between two equal groups, this makes that a factor of exp(2) in a shape, a variance or a constant,
_UNIT_OF_A_FACTOR = 0.4
# and in a slope, one standard deviation of the slope's own default prior.
_UNIT_AS_SHARE_OF_PRIOR = 0.2
_NORMAL_PRIOR = re.compile(r"Normal\([^,]+, *([\d.e+-]+)\)")


def effect_unit(parameters: Parameters, name: str, span: float) -> float:
    """The effect on this parameter that is about as large as an effect of 1 on the log hazard."""
    element = parameters.elements(name)[0]
    if element in parameters.levels:
        return 1.0
    if not parameters.is_additive(name):
        return _UNIT_OF_A_FACTOR
    # A slope depends on the unit of time, which only its law's prior knows.
    prior = _NORMAL_PRIOR.fullmatch(parameters.default_priors(span).get(element, ""))
    return _UNIT_AS_SHARE_OF_PRIOR * float(prior[1]) if prior else 1.0


def varied_in(labels: Mapping[str, Any]) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Each varied parameter, with the names of its columns in the design, from the labels of selected data."""
    recipes = labels.get("covariates", {}).get("varied", {})
    return tuple((name, tuple(recipe["names"])) for name, recipe in recipes.items())


def require_can_vary(parameters: Parameters, fixed: Mapping[str, Any]) -> None:
    """Refuse a varied parameter that the model lacks, or whose coefficients no data could determine."""
    for name, columns in parameters.varied:
        _require_known(parameters, name)
        elements = parameters.elements(name)
        held = [fixed.get(element, fixed.get(name)) for element in elements]
        if not parameters.is_additive(name) and all(np.array_equal(value, 0) for value in held):
            raise InputError(
                f"{name} is fixed at 0, which no covariate can multiply. "
                f"Leave out {argument('fixed')} or {argument('vary')}."
            )
        repeated = [column for column in columns if column in parameters.covariates]
        if repeated and elements == parameters.levels:
            raise InputError(
                f"{argument('covariates')} changes the level of the hazard, and so does {name}: "
                f"{repeated[0]} cannot act on both. Leave it out of one."
            )


def _require_known(parameters: Parameters, name: str) -> None:
    family = parameters.family
    vectors = dict(parameters.sizes)
    known = [each for each in family.ranges if each not in vectors or each in family.baseline.levels]
    known += parameters.elements_of(vector for vector in vectors if vector != "breaks")
    if name in known:
        return
    hint = ""
    if name == "c":
        hint = " Add -makeham to the model's name to give it one."
    elif name == "gamma" and not family.frailty.ranges():
        hint = " Put gamma- before the model's name to give it one."
    raise InputError(f"{family.name} has no parameter '{name}' that can vary.{hint} {choices(name, known)}")

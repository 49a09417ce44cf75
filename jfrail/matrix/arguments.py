"""Checking the arguments of `solve`, and building a cohort from them."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jfrail import limits
from jfrail.errors import InputError, argument, choices, worded
from jfrail.frailties import Discrete, NoFrailty
from jfrail.law import NON_NEGATIVE, POSITIVE, Law, Parameter, is_traced, notice_edits
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import Dynamics, Transitions
from jfrail.matrix.grids import GRIDS
from jfrail.matrix.scheme import DEFAULT_AGES, DEFAULT_CLASSES, DEFAULT_STEP, Scheme
from jfrail.model.model import Model

RULES = ("exact", "start")

FrailtyClasses = int | Sequence[float] | ArrayLike | Discrete
DynamicsOrMatrices = Dynamics | Sequence[Any] | ArrayLike


def make_scheme(
    ages: int | None = None,
    classes: FrailtyClasses | None = None,
    step: Parameter | None = None,
    rule: str = "exact",
    dynamics: DynamicsOrMatrices | None = None,
    *,
    grid: str = "accurate",
) -> Scheme:
    """Check the arguments of `solve` that do not depend on the model. Age classes left out get the usual ones."""
    _require_choice("rule", rule, RULES)
    _require_choice("grid", grid, GRIDS)
    of_ages = worded(python="`ages`", command_line="--age-classes")
    of_step = worded(python="step", command_line="--class-width")
    ages = DEFAULT_AGES if ages is None else _checked_count(of_ages, ages, least=2)

    class_count = None
    given_classes = None
    if isinstance(classes, numbers.Number):
        class_count = _checked_count(argument("classes"), classes, least=1)
    elif classes is not None:
        given_classes = _checked_classes(classes)

    if dynamics is not None and not isinstance(dynamics, Dynamics):
        dynamics = Transitions(dynamics)
    if isinstance(dynamics, Transitions) and classes is None:
        class_count = dynamics.matrices.shape[-1]

    size = class_count or DEFAULT_CLASSES
    limits.require_within(ages * size, limits.MATRIX_STATES, "classes of age and frailty", "Take fewer, wider classes.")
    if dynamics is not None:
        limits.require_within(size, limits.MOVING_CLASSES, "frailty classes with dynamics", "Ask for fewer.")
    return Scheme(
        ages=ages,
        class_count=class_count,
        grid=grid,
        rule=rule,
        step=POSITIVE.checked(of_step, DEFAULT_STEP if step is None else step),
        given_classes=given_classes,
        dynamics=dynamics,
    )


def _require_choice(name: str, value: str, valid: Sequence[str]) -> None:
    if value not in valid:
        raise InputError(f"'{value}' is no {name}. {choices(value, valid)}")


def _checked_count(name: str, count: object, least: int) -> int:
    if not isinstance(count, numbers.Integral) or int(count) < least:
        raise InputError(f"{name} is the number of classes, a whole number from {least} up, not {count!r}.")
    return int(count)


def _checked_classes(classes: FrailtyClasses) -> Discrete | Parameter:
    if isinstance(classes, Discrete):
        return classes
    values = NON_NEGATIVE.checked("classes", classes)
    if values.ndim != 1 or (not is_traced(values) and np.any(np.diff(values) <= 0)):
        raise InputError("Explicit classes are rising values of frailty, or frailties.Discrete(values, weights).")
    return values


def cohort_of(model: Model, scheme: Scheme) -> Cohort:
    """A cohort in the precision of the model's parameters, with no check of cut-offs."""
    if _is_batch(model, scheme):
        raise InputError("matrix.solve takes one value for each parameter. Solve many models with jax.vmap.")
    values_given = scheme.given_classes is not None and not isinstance(scheme.given_classes, Discrete)
    if values_given and isinstance(model.frailty, Discrete | NoFrailty):
        raise InputError("This frailty law has its own classes. For others, pass frailties.Discrete(values, weights).")

    dtype = jnp.result_type(float, *jax.tree.leaves((model.baseline, model.frailty)))

    def in_precision(leaf: Any) -> Any:
        if hasattr(leaf, "astype"):
            return leaf.astype(dtype)
        return np.asarray(leaf, dtype)

    cohort = jax.tree.map(in_precision, Cohort(model, scheme))
    notice_edits(cohort)
    return cohort


def _is_batch(model: Model, scheme: Scheme) -> bool:
    """Whether any parameter has more than one value."""
    laws: list[Law] = [model.baseline, model.frailty]
    if scheme.dynamics is not None:
        laws.append(scheme.dynamics)
    for law in laws:
        for name, value in law.parameters.items():
            own_axes = 1 if name in law.vectors() else 0
            if np.ndim(value) > own_axes:
                return True
    return any(np.ndim(value) > 0 for value in (model.c, model.origin, scheme.step) if value is not None)

"""`solve`: check the arguments, and warn where the classes cut off enough to matter."""

import dataclasses
import numbers
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail import limits
from jfrail.errors import InputError, choices
from jfrail.frailties import Discrete, NoFrailty
from jfrail.law import NON_NEGATIVE, POSITIVE, is_traced
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import Dynamics, LeBras, Transitions
from jfrail.matrix.grids import GRIDS
from jfrail.matrix.scheme import DEFAULT_CLASSES, Scheme
from jfrail.model.model import Model

RULES = ("exact", "start")
MOST_UNFINISHED = 1e-4
_MOST_GRID_ERROR = 0.005


class CutoffWarning(UserWarning):
    """The last age class or the frailty classes change the statistics of longevity."""


def solve(
    model: Model,
    ages: int = 150,
    classes: Any = None,
    step: Any = 1.0,
    rule: str = "exact",
    dynamics: Any = None,
    *,
    grid: str = "accurate",
) -> Cohort:
    """Follow a cohort through classes of age and frailty.

    Args:
        ages: the number of age classes from the model's origin. All who reach the last die in it.
        classes: the number of frailty classes, rising values of frailty, or a `frailties.Discrete`. By default, fixed
            proportional frailty needs none for its marginal outputs, and everything else has 100.
        step: the width of an age class.
        rule: `exact` integrates the hazard over each class. `start` takes it at the start, as the paper does.
        dynamics: `Diffusion`, `TwoState`, `LeBras` or transition matrices. In each step all survive, then move.
        grid: `accurate`, or the paper's `log` or `equal` probability.
    """
    cohort = cohort_of(model, make_scheme(ages, classes, step, rule, dynamics, grid=grid))
    if not any(map(is_traced, jax.tree.leaves(cohort))):
        warn_of_cutoffs(cohort)
    return cohort


def make_scheme(
    ages: int = 150,
    classes: Any = None,
    step: Any = 1.0,
    rule: str = "exact",
    dynamics: Any = None,
    *,
    grid: str = "accurate",
) -> Scheme:
    for name, value, valid in (("rule", rule, RULES), ("grid", grid, GRIDS)):
        if value not in valid:
            raise InputError(f"'{value}' is no {name}. {choices(value, valid)}")
    count, explicit = (classes, None) if classes is None or isinstance(classes, numbers.Number) else (None, classes)
    for name, given, least in (("ages", ages, 2), ("classes", 1 if count is None else count, 1)):
        if not isinstance(given, numbers.Integral) or int(given) < least:
            raise InputError(f"{name} is the number of classes, a whole number from {least} up, not {given!r}.")
    if explicit is not None and not isinstance(explicit, Discrete):
        explicit = NON_NEGATIVE.checked("classes", explicit)
        if explicit.ndim != 1 or (not is_traced(explicit) and np.any(np.diff(explicit) <= 0)):
            raise InputError("Explicit classes are rising values of frailty, or frailties.Discrete(values, weights).")
    if dynamics is not None and not isinstance(dynamics, Dynamics):
        dynamics = Transitions(dynamics)
    if isinstance(dynamics, Transitions) and classes is None:
        count = dynamics.matrices.shape[-1]
    size: Any = count or DEFAULT_CLASSES
    limits.require_within(ages * size, limits.MATRIX_STATES, "classes of age and frailty", "Take a wider step.")
    if dynamics is not None:
        limits.require_within(size, limits.MOVING_CLASSES, "frailty classes with dynamics", "Ask for fewer.")
    return Scheme(int(ages), count and int(size), grid, rule, POSITIVE.checked("step", step), explicit, dynamics)  # type: ignore[arg-type]


def cohort_of(model: Model, scheme: Scheme) -> Cohort:
    """A cohort in the precision of the model's parameters, with no check of cut-offs."""
    laws = (model.baseline, model.frailty, *([scheme.dynamics] if scheme.dynamics else []))
    batched = [
        name for law in laws for name, value in law.parameters.items() if np.ndim(value) > (name in law.vectors())
    ]
    if batched or any(np.ndim(value) for value in (model.c, model.origin, scheme.step) if value is not None):
        raise InputError("matrix.solve takes one value for each parameter. Solve many models with jax.vmap.")
    listed = isinstance(model.frailty, Discrete | NoFrailty)
    if listed and scheme.explicit is not None and not isinstance(scheme.explicit, Discrete):
        raise InputError("This frailty law has its own classes. For others, pass frailties.Discrete(values, weights).")
    dtype = jnp.result_type(float, *jax.tree.leaves((model.baseline, model.frailty)))
    return jax.tree.map(
        lambda leaf: leaf.astype(dtype) if hasattr(leaf, "astype") else np.asarray(leaf, dtype), Cohort(model, scheme)
    )


def warn_of_cutoffs(cohort: Cohort) -> None:
    unfinished, grid_error, at_top = np.asarray(_cut_off(cohort))
    scheme, found = cohort.scheme, []
    if unfinished > MOST_UNFINISHED:
        found.append(
            f"{unfinished:.2%} of the cohort would outlive the last age class, and dies in it instead. "
            f"Raise the number of age classes (ages, or --age-classes) above {scheme.ages}."
        )
    if grid_error > _MOST_GRID_ERROR:
        remedy = (
            "Raise the number of classes"
            if scheme.grid == "accurate" and scheme.explicit is None
            else "Use the accurate grid"
        )
        found.append(f"The frailty grid changes the mean or variance of longevity by {grid_error:.1%}. {remedy}.")
    if at_top > MOST_UNFINISHED:
        found.append(f"{at_top:.2%} of the cohort dies in the highest frailty class. Raise the number of classes.")
    for message in found:
        warnings.warn(message, CutoffWarning, stacklevel=3)


@jax.jit
def _cut_off(cohort: Cohort) -> Float[Array, "3"]:
    model, scheme = cohort.model, cohort.scheme
    grid_error = 0.0
    if not (
        scheme.needs_no_classes(model)
        or isinstance(model.frailty, Discrete | NoFrailty)
        or isinstance(scheme.explicit, Discrete)
    ):
        coarse = Cohort(model, dataclasses.replace(scheme, count=scheme.count or DEFAULT_CLASSES, dynamics=None))
        finer = dataclasses.replace(scheme, count=None, explicit=None, grid="accurate", dynamics=None)
        fine = Cohort(model, finer if finer.needs_no_classes(model) else dataclasses.replace(finer, count=300))
        grid_error = jnp.abs(
            jnp.array([coarse.mean[0] / fine.mean[0], coarse.variance[0] / fine.variance[0]]) - 1
        ).max()  # type: ignore[assignment]
    at_top = cohort.frailty_at_death[-1] if isinstance(scheme.dynamics, LeBras) else 0.0
    return jnp.array([unfinished_share(cohort), grid_error, at_top])


def unfinished_share(cohort: Cohort) -> Array:
    return cohort.survival[-1] * jnp.exp(-cohort.hazard[-1] * cohort.scheme.step)

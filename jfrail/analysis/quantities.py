"""The outputs that reports and sweeps know by name."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jfrail import theory
from jfrail.errors import InputError, choices
from jfrail.law import Parameter, nan_unless
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import DYNAMICS, Dynamics
from jfrail.matrix.scheme import Scheme
from jfrail.matrix.solving import cohort_of, make_scheme
from jfrail.model.model import Model
from jfrail.numerics.elementary import Values
from jfrail.tables.config import require_keys

MATRIX_KEYS = ("ages", "classes", "step", "rule", "grid")
DYNAMICS_PARAMETERS = {name: law for law in DYNAMICS for name in law.ranges()}


class System(eqx.Module):
    """A model, and how the matrix solver cuts it. The parameters of the dynamics count among its own."""

    model: Model
    scheme: Scheme

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.model.parameters | (self.scheme.dynamics.parameters if self.scheme.dynamics else {})

    def replace(self, **changes: Parameter) -> Self:
        scheme, dynamics = self.scheme, self.scheme.dynamics
        if dynamics and dynamics.parameters:
            moved = {name: changes.pop(name, value) for name, value in dynamics.parameters.items()}
            scheme = dataclasses.replace(scheme, dynamics=type(dynamics)(**moved))
        return type(self)(self.model.replace(**changes), scheme)

    @property
    def cohort(self) -> Cohort:
        return cohort_of(self.model, self.scheme)


def split_dynamics(values: Mapping[str, Any]) -> tuple[dict[str, Any], Dynamics | None]:
    """Take out the parameters that belong to dynamics, which they thereby choose."""
    moving = {name: value for name, value in values.items() if name in DYNAMICS_PARAMETERS}
    rest = {name: value for name, value in values.items() if name not in moving}
    if not moving:
        return rest, None
    law = DYNAMICS_PARAMETERS[next(iter(moving))]
    try:
        return rest, law(**moving)
    except TypeError:
        raise InputError(f"{law.__name__} takes {' and '.join(law.ranges())}, not {' and '.join(moving)}.") from None


def scheme_from(settings: object, dynamics: Dynamics | None, owner: str) -> Scheme:
    """From the table `[matrix]` of a file."""
    if not isinstance(settings, dict):
        raise InputError(f"In {owner}, the solver's settings belong in a table headed [matrix].")
    require_keys(settings, MATRIX_KEYS, f"[matrix] in {owner}")
    return make_scheme(**settings, dynamics=dynamics)


class Quantity(NamedTuple):
    """`function(system, ages)`. One that is not `by_age` ignores the ages."""

    function: Callable[[System, Values], Values]
    by_age: bool = True
    of_matrix: bool = False


def of_model(function: Callable[[Model, Values], Values]) -> Quantity:
    return Quantity(lambda system, ages: function(system.model, ages))


def _one_number(function: Callable[[Model], Values]) -> Quantity:
    return Quantity(lambda system, _: function(system.model), by_age=False)


def _of_matrix(name: str) -> Quantity:
    def at_ages(system: System, ages: Values) -> Values:
        index, on_grid = _age_classes(system, jnp.asarray(ages))
        values = getattr(system.cohort, name)
        return values[index] * nan_unless(on_grid, values.dtype)

    return Quantity(at_ages, of_matrix=True)


def _age_classes(system: System, ages: Values) -> tuple[Values, Values]:
    position = (ages - system.model.origin) / system.scheme.step
    index = jnp.clip(jnp.round(position), 0, system.scheme.ages - 1).astype(int)
    return index, jnp.abs(position - index) < 1e-3


def require_suited(name: str, system: System, ages: Values) -> None:
    """Refuse an output that would ignore the dynamics, or an age at which no class starts."""
    if not quantity(name).of_matrix:
        if system.scheme.dynamics is not None:
            raise InputError(
                f"{name} is for fixed frailty. With dynamics, ask for a matrix output such as matrix_mean."
            )
        return
    for age in np.asarray(ages)[~np.asarray(_age_classes(system, jnp.asarray(ages))[1])][:1]:
        raise InputError(
            f"No age class starts at {age:g}: there are {system.scheme.ages} of width {system.scheme.step:g} "
            f"from age {system.model.origin:g}. Ask for other ages, or change the classes."
        )


_METHODS = ("life_expectancy", "hazard", "survival", "density", "mean_frailty", "aging_rate")
_BY_AGE = (
    "longevity_variance",
    "frailty_variance",
    "frailty_cv",
    "mean_frailty_of_dead",
    "hazard_variance",
    "doubling_time",
)
_AGES = ("modal_age", "individual_modal_age", "deceleration_age", "inflection_age", "aging_rate_fall_time")
MATRIX_OUTPUTS = (
    *("survival", "hazard", "age_at_death", "mean", "variance", "sd", "cv", "skewness", "disparity"),
    *("stochastic_variance", "heterogeneity_variance", "heterogeneity_share", "within_variance", "between_variance"),
    *("mean_frailty", "frailty_variance", "frailty_cv", "frailty_skewness"),
)

QUANTITIES = {
    **{name: of_model(getattr(Model, name)) for name in _METHODS},
    **{name: of_model(getattr(theory, name)) for name in _BY_AGE},
    "median_age": of_model(lambda model, ages: theory.quantile(model, 0.5, ages)),
    "plateau": _one_number(Model.plateau),
    **{name: _one_number(getattr(theory, name)) for name in _AGES},
    **{f"matrix_{name}": _of_matrix(name) for name in MATRIX_OUTPUTS},
}


def quantity(name: str) -> Quantity:
    if not isinstance(name, str) or name not in QUANTITIES:
        raise InputError(f"'{name}' is no output. {choices(name, QUANTITIES)}")
    return QUANTITIES[name]

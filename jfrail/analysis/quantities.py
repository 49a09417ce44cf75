"""The outputs that reports and sweeps know by name, and the system that they are functions of."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jfrail import theory
from jfrail.errors import InputError, choices
from jfrail.law import Parameter, nan_unless
from jfrail.matrix.arguments import cohort_of, make_scheme
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import DYNAMICS, Dynamics
from jfrail.matrix.scheme import Scheme
from jfrail.model.model import Model
from jfrail.numerics.elementary import Values
from jfrail.tables.config import require_keys

MATRIX_KEYS = ("ages", "classes", "step", "rule", "grid")
# The dynamics that each parameter belongs to.
DYNAMICS_PARAMETERS = {name: law for law in DYNAMICS for name in law.ranges()}
# An age is the start of a class if it lies within this many steps of it.
_START_TOLERANCE = 1e-3


class System(eqx.Module):
    """A model, and how the matrix solver cuts it. The parameters of the dynamics count among its own."""

    model: Model
    scheme: Scheme

    @property
    def parameters(self) -> dict[str, Parameter]:
        if self.scheme.dynamics is None:
            return self.model.parameters
        return self.model.parameters | self.scheme.dynamics.parameters

    def replace(self, **changes: Parameter) -> Self:
        """A copy with other values for some parameters or the origin."""
        scheme = self.scheme
        dynamics = scheme.dynamics
        if dynamics is not None and dynamics.parameters:
            rates = {name: changes.get(name, value) for name, value in dynamics.parameters.items()}
            changes = {name: value for name, value in changes.items() if name not in rates}
            scheme = dataclasses.replace(scheme, dynamics=type(dynamics)(**rates))
        return type(self)(self.model.replace(**changes), scheme)

    @property
    def cohort(self) -> Cohort:
        return cohort_of(self.model, self.scheme)


def split_dynamics(values: Mapping[str, Any]) -> tuple[dict[str, Any], Dynamics | None]:
    """The model's own parameters, and the dynamics that the others choose by their names."""
    rates = {name: value for name, value in values.items() if name in DYNAMICS_PARAMETERS}
    of_the_model = {name: value for name, value in values.items() if name not in rates}
    if not rates:
        return of_the_model, None
    first_name = next(iter(rates))
    law = DYNAMICS_PARAMETERS[first_name]
    try:
        return of_the_model, law(**rates)
    except TypeError:
        raise InputError(f"{law.__name__} takes {' and '.join(law.ranges())}, not {' and '.join(rates)}.") from None


def scheme_from(settings: object, dynamics: Dynamics | None, owner: str) -> Scheme:
    """From the table `[matrix]` of a file, which messages call `owner`."""
    if not isinstance(settings, dict):
        raise InputError(f"In {owner}, the solver's settings belong in a table headed [matrix].")
    require_keys(settings, MATRIX_KEYS, f"[matrix] in {owner}")
    return make_scheme(**settings, dynamics=dynamics)


class Quantity(NamedTuple):
    """An output.

    Attributes:
        function: its values, from a system and ages.
        by_age: whether it has a value for each age. If not, it is one number and ignores the ages.
        of_matrix: whether it comes from the matrix model.
    """

    function: Callable[[System, Values], Values]
    by_age: bool = True
    of_matrix: bool = False


def of_model(function: Callable[[Model, Values], Values]) -> Quantity:
    """The output that is this function of the model and the ages."""
    return Quantity(lambda system, ages: function(system.model, ages))


def _one_number(function: Callable[[Model], Values]) -> Quantity:
    return Quantity(lambda system, _: function(system.model), by_age=False)


def _median_age(model: Model, ages: Values) -> Values:
    return theory.quantile(model, 0.5, ages)


def _of_matrix(name: str) -> Quantity:
    def at_ages(system: System, ages: Values) -> Values:
        nearest = _nearest_classes(system, jnp.asarray(ages))
        by_class = getattr(system.cohort, name)
        return by_class[nearest.number] * nan_unless(nearest.starts_there, by_class.dtype)

    return Quantity(at_ages, of_matrix=True)


class _NearestClasses(NamedTuple):
    """For each age, the age class whose start is nearest, and whether it starts at that very age."""

    number: Values
    starts_there: Values


def _nearest_classes(system: System, ages: Values) -> _NearestClasses:
    position = (ages - system.model.origin) / system.scheme.step
    number = jnp.clip(jnp.round(position), 0, system.scheme.ages - 1).astype(int)
    return _NearestClasses(number, starts_there=jnp.abs(position - number) < _START_TOLERANCE)


def require_suited(name: str, system: System, ages: Values) -> None:
    """Refuse an output that would ignore the dynamics, or an age at which no class starts."""
    if quantity(name).of_matrix:
        _require_class_starts(system, ages)
    elif system.scheme.dynamics is not None:
        raise InputError(f"{name} is for fixed frailty. With dynamics, ask for a matrix output such as matrix_mean.")


def _require_class_starts(system: System, ages: Values) -> None:
    is_start = np.asarray(_nearest_classes(system, jnp.asarray(ages)).starts_there)
    if is_start.all():
        return
    age = np.asarray(ages)[~is_start][0]
    raise InputError(
        f"No age class starts at {age:g}: there are {system.scheme.ages} of width {system.scheme.step:g} "
        f"from age {system.model.origin:g}. Ask for other ages, or change the classes."
    )


MATRIX_OUTPUTS = (
    "survival",
    "hazard",
    "age_at_death",
    "mean",
    "variance",
    "sd",
    "cv",
    "skewness",
    "disparity",
    "stochastic_variance",
    "heterogeneity_variance",
    "heterogeneity_share",
    "within_variance",
    "between_variance",
    "mean_frailty",
    "frailty_variance",
    "frailty_cv",
    "frailty_skewness",
)

QUANTITIES = {
    "life_expectancy": of_model(Model.life_expectancy),
    "hazard": of_model(Model.hazard),
    "survival": of_model(Model.survival),
    "density": of_model(Model.density),
    "mean_frailty": of_model(Model.mean_frailty),
    "aging_rate": of_model(Model.aging_rate),
    "longevity_variance": of_model(theory.longevity_variance),
    "frailty_variance": of_model(theory.frailty_variance),
    "frailty_cv": of_model(theory.frailty_cv),
    "mean_frailty_of_dead": of_model(theory.mean_frailty_of_dead),
    "hazard_variance": of_model(theory.hazard_variance),
    "doubling_time": of_model(theory.doubling_time),
    "median_age": of_model(_median_age),
    "plateau": _one_number(Model.plateau),
    "modal_age": _one_number(theory.modal_age),
    "individual_modal_age": _one_number(theory.individual_modal_age),
    "deceleration_age": _one_number(theory.deceleration_age),
    "inflection_age": _one_number(theory.inflection_age),
    "aging_rate_fall_time": _one_number(theory.aging_rate_fall_time),
    **{f"matrix_{name}": _of_matrix(name) for name in MATRIX_OUTPUTS},
}


def quantity(name: str) -> Quantity:
    """The output of this name."""
    if not isinstance(name, str) or name not in QUANTITIES:
        raise InputError(f"'{name}' is no output. {choices(name, QUANTITIES)}")
    return QUANTITIES[name]

"""The outputs that reports and sweeps know by name."""

from collections.abc import Callable
from typing import NamedTuple

from jfrail import theory
from jfrail.errors import InputError, choices
from jfrail.model import Model
from jfrail.numerics.elementary import Values


class Quantity(NamedTuple):
    """`function(model, ages)`. One that is not `by_age` ignores the ages."""

    function: Callable[[Model, Values], Values]
    by_age: bool = True


def _of_model(function: Callable[[Model], Values]) -> Quantity:
    return Quantity(lambda model, _: function(model), by_age=False)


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

QUANTITIES = {
    **{name: Quantity(getattr(Model, name)) for name in _METHODS},
    **{name: Quantity(getattr(theory, name)) for name in _BY_AGE},
    "median_age": Quantity(lambda model, ages: theory.quantile(model, 0.5, ages)),
    "plateau": _of_model(Model.plateau),
    **{name: _of_model(getattr(theory, name)) for name in _AGES},
}


def quantity(name: str) -> Quantity:
    if not isinstance(name, str) or name not in QUANTITIES:
        raise InputError(f"'{name}' is no output. {choices(name, QUANTITIES)}")
    return QUANTITIES[name]

"""The model: a baseline hazard, a frailty law, the Makeham term and the origin."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Scalar

from jfrail.baselines import Baseline
from jfrail.errors import InputError
from jfrail.frailties import Frailty, NoFrailty
from jfrail.law import NON_NEGATIVE, REAL, Parameter, elementwise, is_traced, nan_unless
from jfrail.model.actions import Action, General, Proportional, as_action
from jfrail.model.expectancy import life_expectancy
from jfrail.model.family import Family
from jfrail.model.population import Mixture, Population, Transformed
from jfrail.numerics.elementary import Values

Ages = ArrayLike | Sequence[float]


class Model(eqx.Module):
    """A population whose members have the hazard `z * baseline(age - origin) + c`.

    Frailty z follows `frailty` at the origin. With another `action` the first term is `baseline(z t)`
    (`"accelerated_aging"`), `z baseline(z t)` (`"accelerated_failure"`) or a function `action(t, z)`.

    The methods describe the population, not its members. They
    broadcast over ages and over parameters that are arrays.
    """

    baseline: Baseline
    frailty: Frailty
    c: Parameter | None
    origin: Parameter
    action: Action

    def __init__(
        self,
        baseline: Baseline | None,
        frailty: Frailty | None = None,
        c: Parameter | None = None,
        origin: Parameter = 0.0,
        action: str | Action | Callable[[Scalar, Scalar], Any] = "proportional",
    ) -> None:
        self.action = as_action(action)
        if baseline is None and isinstance(self.action, General):
            baseline = Unused()
        if not isinstance(baseline, Baseline) or not isinstance(frailty, Frailty | None):
            raise InputError(
                "A Model takes a baseline and then a frailty law, as in Model(baselines.Gompertz(a=1e-5, "
                "b=0.11), frailties.Gamma(0.12)). To build one by name, use Model.named."
            )
        self.baseline = baseline
        self.frailty = NoFrailty() if frailty is None else frailty
        self.c = None if c is None else NON_NEGATIVE.checked("c", c)
        self.origin = REAL.checked("origin", origin)
        Family(type(baseline), type(self.frailty), c is not None)  # refuses a parameter name used twice

    @classmethod
    def named(
        cls, name: str, /, *, origin: Parameter = 0.0, action: str = "proportional", **parameters: Parameter
    ) -> Self:
        """Build `[FRAILTY-]BASELINE[-makeham]` from its parameters."""
        return cls(*Family.named(name).parts(parameters), origin=origin, action=action)

    def replace(self, **changes: Parameter) -> Self:
        """A copy with other values for some parameters or the origin."""
        origin = changes.pop("origin", self.origin)
        return type(self)(*self._family.parts(self.parameters | changes), origin=origin, action=self.action)

    @property
    def name(self) -> str:
        return self._family.name

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.baseline.parameters | self.frailty.parameters | ({} if self.c is None else {"c": self.c})

    def describe(self) -> str:
        """The name, the parameters and the origin, in one line."""
        values = (
            f"{k} = {np.asarray(v).tolist()}" if np.ndim(v) else f"{k} = {v:.6g}" for k, v in self.parameters.items()
        )
        action = "" if isinstance(self.action, Proportional) else f"; {self.action.name} action"
        return f"{self.name} with {', '.join(values)}{action}; origin at age {self.origin:g}"

    def hazard(self, ages: Ages) -> Values:
        """The death rate of the survivors."""
        return evaluate(method("hazard"), self, ages)

    def survival(self, ages: Ages) -> Values:
        """The share of those alive at the origin who reach each age."""
        return evaluate(method("survival"), self, ages)

    def log_survival(self, ages: Ages) -> Values:
        """The logarithm of `survival`, accurate where that underflows."""
        return evaluate(method("log_survival"), self, ages)

    def density(self, ages: Ages) -> Values:
        """The density of the age at death."""
        return evaluate(method("density"), self, ages)

    def mean_frailty(self, ages: Ages) -> Values:
        """The mean frailty of the survivors."""
        return evaluate(method("mean_frailty"), self, ages)

    def aging_rate(self, ages: Ages) -> Values:
        """The life-table aging rate: the derivative of the log hazard by age."""
        return evaluate(method("aging_rate"), self, ages)

    def life_expectancy(self, ages: Ages | None = None) -> Values:
        """Remaining life expectancy, by default at the origin. Infinite where its integral diverges."""
        return evaluate(life_expectancy, self, self.origin if ages is None else ages)

    def plateau(self) -> Values:
        """The limit of the hazard at extreme ages. Infinite where it grows without bound."""
        return evaluate(_plateau, self, self.origin)

    def individual_hazard(self, ages: Ages, z: Ages = 1.0) -> Values:
        """The hazard of an individual with frailty z."""
        return evaluate(method("individual_hazard"), self, ages, NON_NEGATIVE.checked("z", z))

    def individual_survival(self, ages: Ages, z: Ages = 1.0) -> Values:
        """The survival from the origin of an individual with frailty z."""
        return jnp.exp(evaluate(method("individual_log_survival"), self, ages, NON_NEGATIVE.checked("z", z)))

    @property
    def _family(self) -> Family:
        return Family(type(self.baseline), type(self.frailty), self.c is not None)

    def __repr__(self) -> str:
        makeham = "" if self.c is None else f", c={self.c}"
        action = "" if isinstance(self.action, Proportional) else f", action={self.action.name!r}"
        return f"Model({self.baseline!r}, {self.frailty!r}{makeham}, origin={self.origin}{action})"


class Unused(Baseline):
    """Stands in for the baseline where the action is a function that needs none."""

    def cumulative_hazard(self, t: Values) -> Values:
        return jnp.zeros_like(t)


def population_of(model: Model) -> Any:
    kind = Transformed if isinstance(model.action, Proportional) else Mixture
    c = jnp.zeros_like(model.origin) if model.c is None else jnp.asarray(model.c)
    return kind(model.baseline, model.frailty, model.action, c)


def evaluate(function: Callable[..., Scalar], model: Model, ages: Ages, *more: Ages) -> Values:
    """`function(population, t, *more)` at every age. Pass the same function each time, so that it compiles once."""
    return elementwise(_at_age(function), model, checked_ages(model, ages), *more)


def checked_ages(model: Any, ages: Ages) -> Ages:
    if any(is_traced(leaf) for leaf in jax.tree.leaves((ages, model.origin))):
        return ages
    ages = REAL.checked("age", ages)
    if np.any(ages < np.asarray(model.origin)):
        raise InputError(
            f"Age {np.min(ages):g} lies before the model's origin, {np.max(model.origin):g}. "
            "The model describes only ages from its origin on."
        )
    return ages


@functools.cache
def _at_age(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    def at_age(model: Model, age: Scalar, *more: Scalar) -> Scalar:
        population = population_of(model)
        valid = (age >= model.origin) & NON_NEGATIVE.contains(population.c)
        return function(population, age - model.origin, *more) * nan_unless(valid, age.dtype)

    return at_age


@functools.cache
def method(name: str) -> Callable[..., Scalar]:
    return lambda population, *arguments: getattr(population, name)(*arguments)


def _plateau(population: Population, _: Scalar) -> Scalar:
    return population.plateau()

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
from jfrail.expectancy import life_expectancy
from jfrail.family import Family
from jfrail.frailties import Frailty, NoFrailty
from jfrail.law import NON_NEGATIVE, REAL, Parameter, is_traced, nan_unless
from jfrail.numerics.elementary import Values, as_float
from jfrail.population import Population

Ages = ArrayLike | Sequence[float]


class Model(eqx.Module):
    """A population whose members have the hazard `z * baseline(age - origin) + c`.

    Frailty z follows `frailty` at the origin. The methods describe the population, not its members. They
    broadcast over ages and over parameters that are arrays.
    """

    baseline: Baseline
    frailty: Frailty
    c: Parameter | None
    origin: Parameter

    def __init__(
        self, baseline: Baseline, frailty: Frailty | None = None, c: Parameter | None = None, origin: Parameter = 0.0
    ) -> None:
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
    def named(cls, name: str, /, *, origin: Parameter = 0.0, **parameters: Parameter) -> Self:
        """Build `[FRAILTY-]BASELINE[-makeham]` from its parameters."""
        return cls(*Family.named(name).parts(parameters), origin=origin)

    def replace(self, **changes: Parameter) -> Self:
        """A copy with other values for some parameters or the origin."""
        origin = changes.pop("origin", self.origin)
        return type(self)(*self._family.parts(self.parameters | changes), origin=origin)

    @property
    def name(self) -> str:
        return self._family.name

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.baseline.parameters | self.frailty.parameters | ({} if self.c is None else {"c": self.c})

    def hazard(self, ages: Ages) -> Values:
        """The death rate of the survivors."""
        return self._at(Population.hazard, ages)

    def survival(self, ages: Ages) -> Values:
        """The share of those alive at the origin who reach each age."""
        return self._at(Population.survival, ages)

    def log_survival(self, ages: Ages) -> Values:
        """The logarithm of `survival`, accurate where that underflows."""
        return self._at(Population.log_survival, ages)

    def density(self, ages: Ages) -> Values:
        """The density of the age at death."""
        return self._at(Population.density, ages)

    def mean_frailty(self, ages: Ages) -> Values:
        """The mean frailty of the survivors."""
        return self._at(Population.mean_frailty, ages)

    def aging_rate(self, ages: Ages) -> Values:
        """The life-table aging rate: the derivative of the log hazard by age."""
        return self._at(Population.aging_rate, ages)

    def life_expectancy(self, ages: Ages | None = None) -> Values:
        """Remaining life expectancy, by default at the origin. Infinite where its integral diverges."""
        return self._at(life_expectancy, self.origin if ages is None else ages)

    def plateau(self) -> Values:
        """The limit of the hazard at extreme ages. Infinite where it grows without bound."""
        return self._at(_plateau, self.origin)

    def individual_hazard(self, ages: Ages, z: Ages = 1.0) -> Values:
        """The hazard of an individual with frailty z."""
        return self._at(_individual_hazard, ages, NON_NEGATIVE.checked("z", z))

    @property
    def _family(self) -> Family:
        return Family(type(self.baseline), type(self.frailty), self.c is not None)

    def _at(self, function: Callable[..., Scalar], ages: Ages, *more: Ages) -> Values:
        if not any(is_traced(leaf) for leaf in jax.tree.leaves((ages, self.origin))):
            ages = REAL.checked("age", ages)
            if np.any(ages < np.asarray(self.origin)):
                raise InputError(
                    f"Age {np.min(ages):g} lies before the model's origin, {np.max(self.origin):g}. "
                    "The model describes only ages from its origin on."
                )
        return _broadcast(function, self, as_float(ages), *map(as_float, more))

    def __repr__(self) -> str:
        makeham = "" if self.c is None else f", c={self.c}"
        return f"Model({self.baseline!r}, {self.frailty!r}{makeham}, origin={self.origin})"


def population_of(model: Model) -> Population:
    return Population(model.baseline, model.frailty, jnp.asarray(0.0 if model.c is None else model.c))


def _plateau(population: Population, _: Scalar) -> Scalar:
    return population.plateau()


def _individual_hazard(population: Population, t: Scalar, z: Scalar) -> Scalar:
    return z * population.baseline.hazard(t) + population.c


@functools.partial(jax.jit, static_argnums=0)
def _broadcast(function: Callable[..., Scalar], model: Model, ages: Values, *more: Values) -> Values:
    """Apply a function of one population and one time to every element; NaN where input is out of range."""
    leaves, tree = jax.tree.flatten((model, ages, more))
    # The parameters set the precision, so that 32-bit parameters stay fast and 32-bit ages stay harmless.
    dtype = jnp.result_type(float, *model.parameters.values())

    def one(*leaves: Any) -> Scalar:
        model, age, more = jax.tree.unflatten(tree, leaves)
        valid = age >= model.origin
        for name, allowed in model._family.ranges.items():
            valid &= jnp.all(allowed.contains(model.parameters[name]))
        population = population_of(model)
        population = population._replace(c=population.c.astype(dtype))
        return function(population, age - model.origin, *more) * nan_unless(valid, dtype)

    rank = max(map(jnp.ndim, leaves))
    return jnp.vectorize(one)(*(jnp.array(leaf, dtype, ndmin=rank if jnp.ndim(leaf) else 0) for leaf in leaves))

"""Frailty with finitely many values."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jfrail.errors import InputError
from jfrail.frailties.base import Frailty, ScaledFrailty
from jfrail.frailties.classes import Classes
from jfrail.law import NON_NEGATIVE, POSITIVE, Asymptote, Guesses, Parameter, is_traced, parameter
from jfrail.numerics.elementary import Values, largest_exponent, log_weighted_sum

_DEFAULT_CLASSES = 2


class NoFrailty(Frailty):
    """Everyone has frailty 1, so the Laplace transform is `exp(-s)`. It has no parameters.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.NoFrailty().laplace(1)), 4)
        0.3679
    """

    name: ClassVar[str] = "none"

    def log_laplace(self, s: Values) -> Values:
        return -s

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return log_unit + jnp.zeros_like(s)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        return -s

    def log_density(self, z: Scalar) -> Scalar:
        return jnp.full_like(z, -jnp.inf)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return jnp.ones(shape)

    def classes(self, log_weight: Callable[[Scalar], Scalar], count: int) -> Classes:
        return Classes(values=jnp.ones(1), log_mass=jnp.zeros(1), share=jnp.ones(1))

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=1.0, power=0.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{}]


class Discrete(ScaledFrailty):
    """A mixture of classes: the Laplace transform is `sum(weights[k] exp(-s values[k])) / sum(weights)`.

    Args:
        values: The frailty of each class, 0 or more. They are taken as given, so the mean need not be 1.
        weights: Numbers in proportion to the classes' probabilities, 0 or more and not all 0.

    Example:
        A quarter have no frailty, and never die.

        >>> from jfrail import frailties
        >>> round(float(frailties.Discrete(values=[0, 1], weights=[1, 3]).laplace(100)), 4)
        0.25
    """

    name: ClassVar[str] = "discrete"

    values: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)
    weights: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)

    def __check_init__(self) -> None:
        if self.values.shape[-1] != self.weights.shape[-1]:
            raise InputError(f"{self.values.shape[-1]} values need as many weights, not {self.weights.shape[-1]}.")
        if not is_traced(self.weights) and np.any(self.weights.sum(axis=-1) == 0):
            raise InputError("The weights are all 0. At least one needs 0 < weight.")

    def _shares(self) -> Float[Array, " classes"]:
        return jnp.asarray(self.weights) / self.weights.sum()

    def _lowest(self) -> Scalar:
        """The frailty of the most robust class that has any weight."""
        candidates = jnp.where(self.weights > 0, self.values, jnp.inf)
        return jnp.asarray(self.values)[jnp.argmin(candidates)]

    def _relative_log_survival(self, lowest: Scalar, s: Scalar, log_unit: Scalar) -> Float[Array, " classes"]:
        """The log survival of each class, less that of the most robust."""
        # At the cap all the other classes have long died out, and derivatives are still finite.
        capped_cumulative = s * jnp.exp(jnp.minimum(log_unit, largest_exponent(s.dtype) / 3))
        return -(self.values - lowest) * capped_cumulative

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        lowest = lax.stop_gradient(self._lowest())
        robust_log_survival = -lowest * s * jnp.exp(jnp.where(lowest > 0, log_unit, 0.0))
        relative = self._relative_log_survival(lowest, s, log_unit)
        return robust_log_survival + log_weighted_sum(relative, self._shares())

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        lowest = lax.stop_gradient(self._lowest())
        relative = self._relative_log_survival(lowest, s, log_unit)
        relative -= lax.stop_gradient(jnp.max(jnp.where(self.weights > 0, relative, -jnp.inf)))
        log_total_frailty = log_weighted_sum(relative, self._shares() * self.values)
        log_survivors = log_weighted_sum(relative, self._shares())
        return log_unit + log_total_frailty - log_survivors

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        mortal = self.values > 0
        log_terms = order * jnp.log(jnp.where(mortal, self.values, 1.0)) - s * self.values
        # A class with no frailty counts only at order 0.
        shares = jnp.where(mortal | (order == 0), self._shares(), 0.0)
        return log_weighted_sum(log_terms, shares)

    def log_density(self, z: Scalar) -> Scalar:
        return jnp.full_like(z, -jnp.inf)

    def log_immortal(self) -> Scalar:
        return jnp.log(jnp.sum(jnp.where(self.values == 0, self._shares(), 0.0)))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return jax.random.choice(key, jnp.asarray(self.values), shape, p=self._shares())

    def classes(self, log_weight: Callable[[Scalar], Scalar], count: int) -> Classes:
        shares = self._shares()
        return Classes(values=jnp.asarray(self.values), log_mass=jnp.zeros_like(shares), share=shares)

    def asymptote(self) -> Asymptote:
        lowest = self._lowest()
        return Asymptote(coefficient=lowest, power=jnp.where(lowest > 0, 0.0, -jnp.inf))

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        # The baseline's level sets the scale of the values, and only ratios of weights matter.
        estimated = [None] * ((terms or _DEFAULT_CLASSES) - 1)
        return {"values": [1.0, *estimated], "weights": [1.0, *estimated]}

    @classmethod
    def guesses(cls) -> Guesses:
        return [
            {"values": _geometric(0.5), "weights": _geometric(0.2)},
            {"values": _geometric(0.2), "weights": _geometric(0.01)},
            {"values": _geometric(0.4), "weights": _geometric(1.0)},
        ]

    @classmethod
    def rival_guesses(cls) -> Guesses:
        # A small frail class that dies out early, and a tiny robust one that shows only at the last ages.
        return [
            {"values": _geometric(0.1), "weights": _geometric(20.0)},
            {"values": _geometric(0.3), "weights": _geometric(5.0)},
            {"values": _geometric(0.1), "weights": _geometric(0.001)},
        ]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        # The first class is the frailest, or chains would swap the labels.
        return {"values": "Uniform(0, 1)", "weights": "LogNormal(-1, 2)"}


def _geometric(ratio: float) -> Callable[[int], float]:
    """The starting values 1, ratio, ratio^2 and so on, as a function of the position."""
    return lambda position: ratio**position

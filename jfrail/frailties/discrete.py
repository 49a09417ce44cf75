"""Frailty with finitely many values."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.errors import InputError
from jfrail.frailties.base import Classes, Frailty, ScaledFrailty
from jfrail.law import NON_NEGATIVE, POSITIVE, Asymptote, Guesses, Parameter, is_traced, parameter
from jfrail.numerics.elementary import Values, largest_exponent, log_weighted_sum


class NoFrailty(Frailty):
    """Everyone has frailty 1."""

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
        return Classes(jnp.ones(1), jnp.zeros(1), jnp.ones(1))

    def asymptote(self) -> Asymptote:
        return Asymptote(1.0, 0.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{}]


class Discrete(ScaledFrailty):
    """Frailty takes `values`, as given, with probabilities in proportion to `weights`."""

    name: ClassVar[str] = "discrete"

    values: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)
    weights: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)

    def __check_init__(self) -> None:
        if self.values.shape[-1] != self.weights.shape[-1]:
            raise InputError(f"{self.values.shape[-1]} values need as many weights, not {self.weights.shape[-1]}.")
        if not is_traced(self.weights) and np.any(self.weights.sum(axis=-1) == 0):
            raise InputError("The weights are all 0. At least one needs 0 < weight.")

    def _shares(self) -> Values:
        return jnp.asarray(self.weights) / self.weights.sum()

    def _lowest(self) -> Scalar:
        return jnp.asarray(self.values)[jnp.argmin(jnp.where(self.weights > 0, self.values, jnp.inf))]

    def _survivors(self, s: Scalar, log_unit: Scalar) -> tuple[Scalar, Values]:
        """The log survival of the most robust, and that of each class relative to it."""
        held = s * jnp.exp(jnp.minimum(log_unit, largest_exponent(s.dtype) / 3))
        lowest = lax.stop_gradient(self._lowest())
        return -lowest * s * jnp.exp(jnp.where(lowest > 0, log_unit, 0.0)), -(self.values - lowest) * held

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        robust, relative = self._survivors(s, log_unit)
        return robust + log_weighted_sum(relative, self._shares())

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        relative = self._survivors(s, log_unit)[1]
        relative -= lax.stop_gradient(jnp.max(jnp.where(self.weights > 0, relative, -jnp.inf)))
        return (
            log_unit
            + log_weighted_sum(relative, self._shares() * self.values)
            - log_weighted_sum(relative, self._shares())
        )

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        positive = self.values > 0
        logs = order * jnp.log(jnp.where(positive, self.values, 1.0)) - s * self.values
        return log_weighted_sum(logs, self._shares() * (positive | (order == 0)))

    def log_density(self, z: Scalar) -> Scalar:
        return jnp.full_like(z, -jnp.inf)

    def log_immortal(self) -> Scalar:
        return jnp.log(jnp.sum(self._shares() * (self.values == 0)))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return jax.random.choice(key, jnp.asarray(self.values), shape, p=self._shares())

    def classes(self, log_weight: Callable[[Scalar], Scalar], count: int) -> Classes:
        return Classes(jnp.asarray(self.values), jnp.zeros_like(self._shares()), self._shares())

    def asymptote(self) -> Asymptote:
        return Asymptote(self._lowest(), jnp.where(self._lowest() > 0, 0.0, -jnp.inf))

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        # The baseline's level sets the scale of the values, and only ratios of weights matter.
        return {name: [1.0, *[None] * ((terms or 2) - 1)] for name in ("values", "weights")}

    @classmethod
    def guesses(cls) -> Guesses:
        return [
            {"values": lambda k, ratio=ratio: ratio**k, "weights": lambda k, share=share: share**k}
            for ratio, share in ((0.5, 0.2), (0.2, 0.01), (0.4, 1.0))
        ]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        # The first class is the frailest, or chains would swap the labels.
        return {"values": "Uniform(0, 1)", "weights": "LogNormal(-1, 2)"}

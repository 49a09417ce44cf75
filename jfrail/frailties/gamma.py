"""Gamma frailty, and gamma frailty above a floor."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty
from jfrail.law import NON_NEGATIVE, Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import (
    LOG1P_SERIES_LIMIT,
    Values,
    largest_exponent,
    log,
    log1p_ratio_series,
    log_plus,
    log_polynomial,
)


class Gamma(ScaledFrailty):
    """Mean 1 and variance `gamma`; the Laplace transform is `(1 + gamma s)^(-1 / gamma)`."""

    name: ClassVar[str] = "gamma"

    gamma: Parameter = parameter(NON_NEGATIVE)

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        one, load = jnp.exp(-log_unit), self.gamma * s
        near = load <= LOG1P_SERIES_LIMIT * one
        unscaled = jnp.where(near, s, 0.0) / jnp.where(near, one, 1.0)
        series = unscaled * log1p_ratio_series(jnp.where(jnp.isinf(unscaled), 0.0, self.gamma * unscaled))
        closed = (log_unit + log(jnp.where(near, 1.0, one + load))) / jnp.where(near, 1.0, self.gamma)
        return -jnp.where(near, series, closed)

    def scaled_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return 1 / (jnp.exp(-log_unit) + self.gamma * s)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return -log_plus(-log_unit, self.gamma * s)

    def squared_cv(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return self.gamma + jnp.zeros_like(s)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        at_origin = jnp.cumsum(jnp.log1p(self.gamma * jnp.maximum(jnp.arange(-1, most), 0)))
        return at_origin[order] + (1 + order * self.gamma) * self.scaled_log_laplace(s, jnp.zeros_like(s))

    def log_density(self, z: Scalar) -> Scalar:
        return gamma_log_density(z, 1 / self.gamma, 1 / self.gamma)

    def coordinate(self, w: Scalar) -> tuple[Scalar, Scalar]:
        return jnp.exp(w), self.log_density(jnp.ones_like(w)) + (1 + w - jnp.exp(w)) / self.gamma

    def reach(self, side: Scalar, depth: Scalar) -> Scalar:
        bound = depth * self.gamma + jnp.sqrt(2 * depth * self.gamma)
        return jnp.where(side < 0, -jnp.minimum(bound, largest_exponent(side.dtype) / 2), jnp.log1p(bound))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        variance = jnp.where(self.gamma > 0, self.gamma, 1.0)
        return jnp.where(self.gamma > 0, variance * jax.random.gamma(key, 1 / variance, shape), 1.0)

    def asymptote(self) -> Asymptote:
        varied = self.gamma > 0
        return Asymptote(1 / jnp.where(varied, self.gamma, 1.0), jnp.where(varied, -1.0, 0.0))


def gamma_log_density(z: Values, shape: Values, rate: Values) -> Values:
    """In Stirling's form for a large shape, where the usual terms cancel."""
    mean = shape / rate
    remainder = special.gammaln(shape) - shape * (jnp.log(shape) - 1)
    stirling = jnp.log(2 * jnp.pi / shape) / 2 + 1 / (12 * shape) - 1 / (360 * shape**3)
    return (
        special.xlogy(shape - 1, z / mean)
        - shape * (z / mean - 1)
        - jnp.log(mean)
        - jnp.where(shape > 500, stirling, remainder)
    )


class ShiftedGamma(ScaledFrailty):
    """`floor + (1 - floor) G`, where G is gamma with mean 1. The whole has variance `gamma`."""

    name: ClassVar[str] = "shifted_gamma"

    gamma: Parameter = parameter(NON_NEGATIVE)
    floor: Parameter = parameter(Range(0.0, 1.0, closed=(0.0,)))

    def _above(self) -> Gamma:
        return Gamma(self.gamma / (1 - self.floor) ** 2)

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        finite = jnp.where((self.floor == 0) & jnp.isinf(jnp.exp(2 * log_unit)), 0.0, log_unit)
        return self._above().scaled_log_laplace((1 - self.floor) * s, log_unit) - self.floor * s * jnp.exp(finite)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        above = jnp.log1p(-self.floor) + self._above().scaled_log_mean((1 - self.floor) * s, log_unit)
        return log_unit + log_plus(above - log_unit, self.floor)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """The binomial expansion, in powers of the floor."""
        power = jnp.arange(most + 1)
        rest = jnp.maximum(order - power, 0)
        moments = jax.vmap(lambda order: self._above().log_moment(order, (1 - self.floor) * s, most))(rest)
        choose = special.gammaln(order + 1.0) - special.gammaln(power + 1.0) - special.gammaln(rest + 1.0)
        terms = choose + rest * jnp.log1p(-self.floor) + moments
        return log_polynomial(terms, self.floor, 1.0 * (power <= order)) - self.floor * s

    def log_density(self, z: Scalar) -> Scalar:
        above = self._above().log_density(jnp.abs(z - self.floor) / (1 - self.floor))
        return jnp.where(z < self.floor, -jnp.inf, above - jnp.log1p(-self.floor))

    def coordinate(self, w: Scalar) -> tuple[Scalar, Scalar]:
        above, log_density = self._above().coordinate(w)
        return self.floor + (1 - self.floor) * above, log_density

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return self.floor + (1 - self.floor) * self._above().sample(key, shape)

    def asymptote(self) -> Asymptote:
        plain, raised = self._above().asymptote(), (self.floor > 0) & (self.gamma > 0)
        return Asymptote(jnp.where(raised, self.floor, plain.coefficient), jnp.where(raised, 0.0, plain.power))

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"gamma": 0.1, "floor": 0.02}, {"gamma": 0.5, "floor": 0.3}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {**super().default_priors(span), "floor": "Uniform(0, 1)"}

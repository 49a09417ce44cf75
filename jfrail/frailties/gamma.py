"""Gamma frailty, and gamma frailty above a floor."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import Coordinate, ScaledFrailty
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

# Above this argument, Stirling's series for the log gamma function is exact to rounding by its cubic term.
STIRLING_LIMIT = 500


class Gamma(ScaledFrailty):
    """Gamma frailty with mean 1: the Laplace transform is `(1 + gamma s)^(-1 / gamma)`.

    Survivors stay gamma, with the mean `1 / (1 + gamma s)` and the same coefficient of variation.

    Args:
        gamma: The variance at the origin, 0 or more. 0 is no frailty.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.Gamma(gamma=0.5).laplace(2)), 4)
        0.25
    """

    name: ClassVar[str] = "gamma"

    gamma: Parameter = parameter(NON_NEGATIVE)

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """`-ln(1 + gamma H) / gamma` at the cumulative hazard H, by a series where `gamma H` is small."""
        scaled_one = jnp.exp(-log_unit)
        scaled_gamma_h = self.gamma * s
        small = scaled_gamma_h <= LOG1P_SERIES_LIMIT * scaled_one

        cumulative = jnp.where(small, s, 0.0) / jnp.where(small, scaled_one, 1.0)
        # With no variance, even an infinite cumulative hazard comes to the series.
        gamma_h = jnp.where(jnp.isinf(cumulative), 0.0, self.gamma * cumulative)
        by_series = cumulative * log1p_ratio_series(gamma_h)

        log_sum = log_unit + log(jnp.where(small, 1.0, scaled_one + scaled_gamma_h))
        closed_form = log_sum / jnp.where(small, 1.0, self.gamma)
        return -jnp.where(small, by_series, closed_form)

    def scaled_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return 1 / (jnp.exp(-log_unit) + self.gamma * s)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return -log_plus(-log_unit, self.gamma * s)

    def squared_cv(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return self.gamma + jnp.zeros_like(s)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """The moment is `E[Z^order] (1 + gamma s)^(-1/gamma - order)`."""
        # E[Z^k] is the product of 1 + j gamma over j < k. An extra 0 in front serves k = 0.
        j = jnp.maximum(jnp.arange(-1, most), 0)
        at_origin = jnp.cumsum(jnp.log1p(self.gamma * j))
        return at_origin[order] + (1 + order * self.gamma) * self.scaled_log_laplace(s, jnp.zeros_like(s))

    def log_density(self, z: Scalar) -> Scalar:
        return gamma_log_density(z, shape=1 / self.gamma, rate=1 / self.gamma)

    def coordinate(self, w: Scalar) -> Coordinate:
        z = jnp.exp(w)
        at_middle = self.log_density(jnp.ones_like(w))
        return Coordinate(frailty=z, log_density=at_middle + (1 + w - z) / self.gamma)

    def reach(self, side: Scalar, depth: Scalar) -> Scalar:
        """In closed form, a little beyond the roots of `exp(w) - 1 - w = depth gamma`."""
        bound = depth * self.gamma + jnp.sqrt(2 * depth * self.gamma)
        left = -jnp.minimum(bound, largest_exponent(side.dtype) / 2)
        right = jnp.log1p(bound)
        return jnp.where(side < 0, left, right)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        varies = self.gamma > 0
        variance = jnp.where(varies, self.gamma, 1.0)
        draws = variance * jax.random.gamma(key, 1 / variance, shape)
        return jnp.where(varies, draws, 1.0)

    def asymptote(self) -> Asymptote:
        varies = self.gamma > 0
        return Asymptote(coefficient=1 / jnp.where(varies, self.gamma, 1.0), power=jnp.where(varies, -1.0, 0.0))


def gamma_log_density(z: Values, shape: Values, rate: Values) -> Values:
    """The log density of a gamma law, in Stirling's form for a large shape, where the usual terms cancel.

    With `x = z / mean` it is `(shape - 1) ln x - shape (x - 1) - ln mean - remainder`, where the remainder is
    `ln Gamma(shape) - shape (ln shape - 1)`.
    """
    mean = shape / rate
    x = z / mean
    by_difference = special.gammaln(shape) - shape * (jnp.log(shape) - 1)
    by_stirling = jnp.log(2 * jnp.pi / shape) / 2 + 1 / (12 * shape) - 1 / (360 * shape**3)
    remainder = jnp.where(shape > STIRLING_LIMIT, by_stirling, by_difference)
    return special.xlogy(shape - 1, x) - shape * (x - 1) - jnp.log(mean) - remainder


class ShiftedGamma(ScaledFrailty):
    """Gamma frailty above a floor: `Z = floor + (1 - floor) G`, where G is gamma with mean 1.

    Args:
        gamma: The variance of Z at the origin, 0 or more. That of G is `gamma / (1 - floor)^2`.
        floor: The least frailty, from 0 up to but not including 1.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.ShiftedGamma(gamma=0.25, floor=0.5).laplace(2)), 4)
        0.1839
    """

    name: ClassVar[str] = "shifted_gamma"

    gamma: Parameter = parameter(NON_NEGATIVE)
    floor: Parameter = parameter(Range(0.0, 1.0, closed=(0.0,)))

    def _gamma_part(self) -> Gamma:
        """The law of G."""
        return Gamma(self.gamma / (1 - self.floor) ** 2)

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        from_gamma = self._gamma_part().scaled_log_laplace((1 - self.floor) * s, log_unit)
        # A floor of 0 adds nothing, and must not meet a unit that overflows, squared in second derivatives.
        zero_times_infinity = (self.floor == 0) & jnp.isinf(jnp.exp(2 * log_unit))
        unit = jnp.exp(jnp.where(zero_times_infinity, 0.0, log_unit))
        return from_gamma - self.floor * s * unit

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        of_gamma = self._gamma_part().scaled_log_mean((1 - self.floor) * s, log_unit)
        above_floor = jnp.log1p(-self.floor) + of_gamma
        return log_unit + log_plus(above_floor - log_unit, self.floor)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """The binomial expansion of `(floor + (1 - floor) G)^order`, in powers of the floor."""
        floor_power = jnp.arange(most + 1)
        gamma_power = jnp.maximum(order - floor_power, 0)

        def gamma_log_moment(power: Int[Array, ""]) -> Scalar:
            return self._gamma_part().log_moment(power, (1 - self.floor) * s, most)

        gamma_log_moments = jax.vmap(gamma_log_moment)(gamma_power)
        log_binomial = _log_factorial(order) - _log_factorial(floor_power) - _log_factorial(gamma_power)
        log_coefficients = log_binomial + gamma_power * jnp.log1p(-self.floor) + gamma_log_moments
        weights = jnp.where(floor_power <= order, 1.0, 0.0)
        return log_polynomial(log_coefficients, self.floor, weights) - self.floor * s

    def log_density(self, z: Scalar) -> Scalar:
        of_gamma = self._gamma_part().log_density(jnp.abs(z - self.floor) / (1 - self.floor))
        return jnp.where(z < self.floor, -jnp.inf, of_gamma - jnp.log1p(-self.floor))

    def coordinate(self, w: Scalar) -> Coordinate:
        g, log_density = self._gamma_part().coordinate(w)
        return Coordinate(frailty=self.floor + (1 - self.floor) * g, log_density=log_density)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return self.floor + (1 - self.floor) * self._gamma_part().sample(key, shape)

    def asymptote(self) -> Asymptote:
        of_gamma = self._gamma_part().asymptote()
        tends_to_floor = (self.floor > 0) & (self.gamma > 0)
        return Asymptote(
            coefficient=jnp.where(tends_to_floor, self.floor, of_gamma.coefficient),
            power=jnp.where(tends_to_floor, 0.0, of_gamma.power),
        )

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"gamma": 0.1, "floor": 0.02}, {"gamma": 0.5, "floor": 0.3}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {**super().default_priors(span), "floor": "Uniform(0, 1)"}


def _log_factorial(n: Int[Array, "..."]) -> Values:
    return special.gammaln(n + 1.0)

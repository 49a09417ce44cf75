"""Weibull and beta frailty, whose densities near 0 go like `z^(power - 1)`.

As under gamma frailty, the mean frailty of survivors then tends to `power / s`.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special
from jaxtyping import PRNGKeyArray, Scalar

from jfrail.frailties.gamma import STIRLING_LIMIT
from jfrail.frailties.integrated import IntegratedFrailty, Peak, bounded_exp
from jfrail.law import POSITIVE, Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import Values

_NEWTON_STEPS = 4
# The logarithm of a cumulative hazard beyond which the beta law's peak just moves in step with it.
_LOG_HUGE_HAZARD = 30.0


class Weibull(IntegratedFrailty):
    """Weibull frailty with mean 1: `P(Z > z) = exp(-(z / scale)^power)`, where `scale = 1 / Gamma(1 + 1 / power)`.

    Args:
        power: The shape, above 0. The larger it is, the less frailty varies, and 1 is exponential frailty.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.Weibull(power=1).laplace(3)), 4)
        0.25
    """

    name: ClassVar[str] = "weibull"
    drifting: ClassVar[tuple[str, ...]] = ("power",)

    power: Parameter = parameter(POSITIVE)

    def _log_scale(self) -> Scalar:
        return -special.gammaln(1 + 1 / self.power)

    def log_coordinate(self, w: Values) -> tuple[Values, Values]:
        """The coordinate is log frailty, which follows Gumbel's law of minima."""
        standardised = self.power * (w - self._log_scale())
        return w, jnp.log(self.power) + standardised - bounded_exp(standardised)

    def log_density(self, z: Scalar) -> Scalar:
        log_scale = self._log_scale()
        x = z * jnp.exp(-log_scale)
        return jnp.log(self.power) - log_scale + special.xlogy(self.power - 1, x) - x**self.power

    def peak(self, log_s: Scalar, order: Scalar) -> Peak:
        # The slope of the left tail is balanced by the law's own fall and by the deaths of the frail.
        # Each of the two alone would put the peak at a known place.
        left_slope = self.power + order
        peak_by_law = self._log_scale() + jnp.log(left_slope / self.power) / self.power
        # The cap keeps s = 0 finite.
        peak_by_deaths = jnp.minimum(jnp.log(left_slope) - log_s, peak_by_law + 60)

        # At the peak, the shares of the slope that the two balance add up to 1. Newton's method works on the log sum.
        centre = jnp.minimum(peak_by_law, peak_by_deaths)
        for _ in range(_NEWTON_STEPS):
            by_law = jnp.exp(self.power * (centre - peak_by_law))
            by_deaths = jnp.exp(centre - peak_by_deaths)
            total = by_law + by_deaths
            total_slope = self.power * by_law + by_deaths
            centre -= jnp.log(total) * total / total_slope
        curvature = left_slope * total_slope
        return Peak(centre, width=lax.rsqrt(curvature), tail_slope=left_slope)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return jnp.exp(self._log_scale()) * jax.random.exponential(key, shape) ** (1 / self.power)

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=self.power, power=-1.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"power": 5.0}, {"power": 1.3}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"power": "LogNormal(1, 1)"}


class Beta(IntegratedFrailty):
    """Bounded frailty with mean 1: `Z / upper ~ Beta(power, power (upper - 1))`.

    Args:
        power: The first shape, above 0. The larger it is, the less frailty varies.
        upper: The greatest frailty, above 1.

    Example:
        Frailty that is uniform between 0 and 2:

        >>> from jfrail import frailties
        >>> round(float(frailties.Beta(power=1, upper=2).density(0.7)), 4)
        0.5
    """

    name: ClassVar[str] = "beta"
    drifting: ClassVar[tuple[str, ...]] = ("power", "upper")

    power: Parameter = parameter(POSITIVE)
    upper: Parameter = parameter(Range(1.0))

    def _second_shape(self) -> Scalar:
        return self.power * (self.upper - 1)

    def middle(self) -> Scalar:
        return -jnp.log(self.upper - 1)

    def log_coordinate(self, w: Values) -> tuple[Values, Values]:
        """The coordinate is the log odds of `Z / upper`."""
        p, q = self.power, self._second_shape()
        log_fraction = jax.nn.log_sigmoid(w)
        log_density = p * log_fraction + q * jax.nn.log_sigmoid(-w) - _log_beta(p, q)
        return jnp.log(self.upper) + log_fraction, log_density

    def log_density(self, z: Scalar) -> Scalar:
        p, q = self.power, self._second_shape()
        outside = z > self.upper
        fraction = jnp.where(outside, 0.5, z / self.upper)
        of_fraction = special.xlogy(p - 1, fraction) + special.xlog1py(q - 1, -fraction) - _log_beta(p, q)
        return jnp.where(outside, -jnp.inf, of_fraction - jnp.log(self.upper))

    def peak(self, log_s: Scalar, order: Scalar) -> Peak:
        # The odds u at the peak solve q u^2 + (q - p + H) u = p, where H is the cumulative hazard of the frailest.
        # Beyond a huge H they just shrink with it.
        p, q = self.power + order, self._second_shape()
        log_h = log_s + jnp.log(self.upper)
        linear = q - p + jnp.exp(jnp.minimum(log_h, _LOG_HUGE_HAZARD))
        root = jnp.sqrt(linear**2 + 4 * p * q)
        # Of the two forms of the solution, take the one that does not cancel.
        odds = jnp.where(linear > 0, 2 * p / (root + linear), (root - linear) / (2 * q))
        centre = jnp.log(odds) - jnp.maximum(log_h - _LOG_HUGE_HAZARD, 0.0)

        # The log integrand's curvature at the peak is `bend / (1 + u)^2`.
        bend = p + q * odds**2
        width = (1 + odds) * lax.rsqrt(bend)
        return Peak(centre, width, tail_slope=jnp.minimum(p, q))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return self.upper * jax.random.beta(key, self.power, self._second_shape(), shape)

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=self.power, power=-1.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"power": 8.0, "upper": 4.0}, {"power": 1.5, "upper": 2.0}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"power": f"LogNormal({math.log(4):.2f}, 1)", "upper": "Pareto(1, 1)"}


def _log_beta(p: Scalar, q: Scalar) -> Scalar:
    """The logarithm of the beta function.

    JAX's betaln has only eight digits. A difference of log gammas loses as many once an argument is large, so there
    `ln Gamma(large) - ln Gamma(total)` comes from Stirling's series.
    """
    small, large = jnp.minimum(p, q), jnp.maximum(p, q)
    total = small + large
    leading_terms = small - small * jnp.log(total) - (large - 0.5) * jnp.log1p(small / large)
    corrections = (1 / large - 1 / total) / 12 - (large**-3 - total**-3) / 360
    by_difference = special.gammaln(large) - special.gammaln(total)
    return special.gammaln(small) + jnp.where(large > STIRLING_LIMIT, leading_terms + corrections, by_difference)

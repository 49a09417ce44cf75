"""Positive stable frailty, and the formulas that the power variance family takes from it."""

import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty, SpreadOut
from jfrail.law import Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import Values, largest_exponent, log_polynomial

# Stands for the logarithm of 0, where minus infinity would make derivatives NaN.
_LOG_ZERO = -1e30
_TANH_SINH_STEPS = np.linspace(-3.2, 3.2, 401)
_SERIES_TERMS = 40


class PositiveStable(ScaledFrailty):
    """Positive stable frailty: the Laplace transform is `exp(-s^alpha)`.

    Args:
        alpha: Above 0, and at most 1. The mean is infinite, unless `alpha = 1`, which is no frailty.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.PositiveStable(alpha=0.5).laplace(4)), 4)
        0.1353
    """

    name: ClassVar[str] = "positive_stable"

    alpha: Parameter = parameter(Range(0.0, 1.0, closed=(1.0,)))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        log_cumulative = jnp.log(jnp.where(s > 0, s, 1.0)) + log_unit
        return jnp.where(s > 0, -jnp.exp(self.alpha * log_cumulative), -s)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """The mean is `alpha s^(alpha - 1)`."""
        zero_to_the_zero = (self.alpha == 1) & (s == 0)
        log_s = jnp.log(jnp.where(zero_to_the_zero, 1.0, s))
        return jnp.log(self.alpha) + (self.alpha - 1) * log_s + self.alpha * log_unit

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        log_unit = jnp.zeros_like(s)
        positive_s = jnp.where(s > 0, s, 1.0)
        log_ratio = log_moment_ratio(order, index=self.alpha, spread=positive_s**-self.alpha / self.alpha, most=most)
        log_survival = self.scaled_log_laplace(positive_s, log_unit)
        log_mean = self.scaled_log_mean(positive_s, log_unit)
        at_origin = jnp.where((order > 0) & (self.alpha < 1), jnp.inf, 0.0)
        return jnp.where(s > 0, log_survival + order * log_mean + log_ratio, at_origin)

    def log_density(self, z: Scalar) -> Scalar:
        log_z = jnp.log(jnp.where(z > 0, z, 1.0))
        return jnp.where(z > 0, stable_log_density(log_z, self.alpha), -jnp.inf)

    def spread_out(self) -> SpreadOut[Self]:
        is_point = self.alpha == 1
        with_density = eqx.tree_at(lambda law: law.alpha, self, jnp.where(is_point, 0.5, self.alpha))
        return SpreadOut(point_variance=jnp.where(is_point, 0.0, jnp.inf), law=with_density)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        """Kanter's (1975) method: `(A(U) / E)^((1 - alpha) / alpha)`, for a uniform angle U and an exponential E."""
        angle_key, exponential_key = jax.random.split(key)
        alpha = self.spread_out().law.alpha
        angle = jax.random.uniform(angle_key, shape, minval=1e-12, maxval=math.pi)
        exponential = jax.random.exponential(exponential_key, shape)
        log_ratio = _log_zolotarev(alpha, angle, math.pi - angle) - jnp.log(exponential)
        return jnp.where(self.alpha == 1, 1.0, jnp.exp(log_ratio * (1 - alpha) / alpha))

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=self.alpha, power=self.alpha - 1)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"alpha": 0.9}, {"alpha": 0.6}]


def log_moment_ratio(order: Int[Array, ""], index: Scalar, spread: Scalar, most: int) -> Scalar:
    """log E[Z^order] / E[Z]^order among survivors whose squared coefficient of variation is `(1 - index) spread`.

    The ratio is a polynomial in `spread` whose coefficients are all positive, so nothing cancels at any order.
    The coefficient of `spread^k` at order n follows from `c[0, 0] = 1` and

        c[n + 1, k + 1] = c[n, k + 1] + ((n - k) (1 - index) + k) c[n, k],  for k < n.
    """
    power = jnp.arange(max(most, 2))
    log_zeros = jnp.full(len(power), _LOG_ZERO, spread.dtype)

    def next_order(log_coefficients: Values, n: Scalar) -> tuple[Values, Values]:
        # Every coefficient but the first has the factor 1 - index. It is kept out, so that the index may be 1.
        factor = jnp.where(power == 0, n, (n - power) * (1 - index) + power)
        present = power < n
        multiplied = jnp.where(present, log_coefficients + jnp.log(jnp.where(present, factor, 1.0)), log_zeros)
        one_power_up = jnp.append(log_zeros[0], multiplied[:-1])
        return jnp.logaddexp(log_coefficients, one_power_up), log_coefficients

    at_order_zero = log_zeros.at[0].set(0.0)
    _, by_order = lax.scan(next_order, at_order_zero, jnp.arange(most + 1))

    factor_kept_out = jnp.where(power < order, 1 - index, 0.0)
    weights = jnp.where(power == 0, 1.0, factor_kept_out)
    return log_polynomial(by_order[order], spread, weights)


def stable_log_density(log_x: Scalar, alpha: Scalar) -> Scalar:
    """The log density at x of the positive stable law: Zolotarev's integral, and a power series in the upper tail."""
    in_tail = alpha * log_x > 1
    by_integral = _log_zolotarev_integral(jnp.where(in_tail, 0.0, log_x), alpha)
    by_series = _log_tail_series(jnp.where(in_tail, alpha * log_x, 1.0), alpha, log_x.dtype)
    return jnp.where(in_tail, by_series, by_integral) - log_x


def _log_zolotarev(alpha: Scalar, angle: Values, supplement: Values) -> Values:
    """The logarithm of Zolotarev's function, `A(u) = (sin(alpha u)^alpha / sin u)^(1 / (1 - alpha)) sin(u - alpha u)`.

    `supplement` is pi less the angle u, with its own digits.
    """
    sine = jnp.sin(jnp.minimum(angle, supplement))
    log_quotient = alpha * jnp.log(jnp.sin(alpha * angle)) - jnp.log(sine)
    return log_quotient / (1 - alpha) + jnp.log(jnp.sin((1 - alpha) * angle))


def _log_zolotarev_integral(log_x: Scalar, alpha: Scalar) -> Scalar:
    """The logarithm of x times the density, by the tanh-sinh rule.

    With `r = alpha / (1 - alpha)` and `y = A(u) / x^r`, that product is r times the mean of `y exp(-y)` over angles u
    from 0 to pi.
    """
    steps = _TANH_SINH_STEPS
    logit = math.pi * np.sinh(steps)
    angle = math.pi / (1 + np.exp(-logit))
    supplement = math.pi / (1 + np.exp(logit))
    weights = angle * supplement / math.pi * np.cosh(steps) * (steps[1] - steps[0])
    log_weights = np.log(weights).astype(log_x.dtype)
    angles, supplements = jnp.asarray([angle, supplement], log_x.dtype)

    r = alpha / (1 - alpha)
    log_y = _log_zolotarev(alpha, angles, supplements) - r * log_x
    log_y = jnp.minimum(log_y, largest_exponent(log_x.dtype) / 3)
    return special.logsumexp(log_y - jnp.exp(log_y) + log_weights) + jnp.log(r)


def _log_tail_series(alpha_log_x: Scalar, alpha: Scalar, dtype: Any) -> Scalar:
    """The logarithm of x times the density, for a large x.

    That product is the sum over k >= 1 of `Gamma(alpha k + 1) / k! sin(pi (1 - alpha) k) / (pi x^(alpha k))`.
    """
    k = jnp.arange(1, _SERIES_TERMS + 1, dtype=dtype)
    # The first term's power of x is taken out, so that the sum cannot underflow.
    sizes = jnp.exp(special.gammaln(alpha * k + 1) - special.gammaln(k + 1) - (k - 1) * alpha_log_x)
    total = jnp.sum(sizes * jnp.sin(math.pi * (1 - alpha) * k))
    return jnp.log(total / math.pi) - alpha_log_x

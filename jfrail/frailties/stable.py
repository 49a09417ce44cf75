"""Positive stable frailty and its tilted relatives, the power variance family."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty
from jfrail.frailties.gamma import Gamma, gamma_log_density
from jfrail.law import NON_NEGATIVE, Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import Values, growth_integral, largest_exponent, log_polynomial


def _log_moment_ratio(order: Int[Array, ""], index: Scalar, spread: Scalar, most: int) -> Scalar:
    """log E[Z^order] / E[Z]^order among survivors whose squared coefficient of variation is `(1 - index) spread`.

    The ratio is a polynomial in `spread` whose coefficients are all positive, so nothing cancels at any order.
    """
    power = jnp.arange(max(most, 2))
    nothing = jnp.full(len(power), -1e30, spread.dtype)

    def next_row(row: Values, n: Scalar) -> tuple[Values, Values]:
        # Every coefficient but the first has the factor 1 - index. It is kept out, so that the index may be 1.
        factor = jnp.where(power == 0, n, (n - power) * (1 - index) + power)
        raised = jnp.where(power < n, row + jnp.log(jnp.where(power < n, factor, 1.0)), nothing)
        return jnp.logaddexp(row, jnp.append(nothing[0], raised[:-1])), row

    rows = lax.scan(next_row, nothing.at[0].set(0.0), jnp.arange(most + 1))[1]
    return log_polynomial(rows[order], spread, jnp.where(power == 0, 1.0, (1 - index) * (power < order)))


def _zolotarev(alpha: Scalar, angle: Values, rest: Values) -> Values:
    """The logarithm of Zolotarev's function. `rest` is pi less the angle, with its own digits."""
    sine = jnp.sin(jnp.minimum(angle, rest))
    return (alpha * jnp.log(jnp.sin(alpha * angle)) - jnp.log(sine)) / (1 - alpha) + jnp.log(
        jnp.sin((1 - alpha) * angle)
    )


def _stable_log_density(log_x: Scalar, alpha: Scalar) -> Scalar:
    """Zolotarev's integral by the tanh-sinh rule, and the power series in the upper tail."""
    tail = alpha * log_x > 1
    steps = np.linspace(-3.2, 3.2, 401)
    logit = math.pi * np.sinh(steps)
    angle, rest = math.pi / (1 + np.exp(-logit)), math.pi / (1 + np.exp(logit))
    log_weights = np.log(angle * rest / math.pi * np.cosh(steps) * (steps[1] - steps[0])).astype(log_x.dtype)
    inner = _zolotarev(alpha, *jnp.asarray([angle, rest], log_x.dtype)) - alpha / (1 - alpha) * jnp.where(
        tail, 0.0, log_x
    )
    inner = jnp.minimum(inner, largest_exponent(log_x.dtype) / 3)
    body = special.logsumexp(inner - jnp.exp(inner) + log_weights) + jnp.log(alpha / (1 - alpha))
    k = jnp.arange(1, 41, dtype=log_x.dtype)
    far = jnp.where(tail, alpha * log_x, 1.0)
    terms = jnp.exp(special.gammaln(alpha * k + 1) - special.gammaln(k + 1) - (k - 1) * far)
    series = jnp.log(jnp.sum(terms * jnp.sin(math.pi * (1 - alpha) * k)) / math.pi) - far
    return jnp.where(tail, series, body) - log_x


class PositiveStable(ScaledFrailty):
    """The Laplace transform is `exp(-s^alpha)`. The mean is infinite, unless `alpha = 1`, which is no frailty."""

    name: ClassVar[str] = "positive_stable"

    alpha: Parameter = parameter(Range(0.0, 1.0, closed=(1.0,)))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return jnp.where(s > 0, -jnp.exp(self.alpha * (jnp.log(jnp.where(s > 0, s, 1.0)) + log_unit)), -s)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        plain = (self.alpha == 1) & (s == 0)
        return jnp.log(self.alpha) + (self.alpha - 1) * jnp.log(jnp.where(plain, 1.0, s)) + self.alpha * log_unit

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        zero, safe = jnp.zeros_like(s), jnp.where(s > 0, s, 1.0)
        ratio = _log_moment_ratio(order, self.alpha, safe**-self.alpha / self.alpha, most)
        inside = self.scaled_log_laplace(safe, zero) + order * self.scaled_log_mean(safe, zero) + ratio
        return jnp.where(s > 0, inside, jnp.where((order > 0) & (self.alpha < 1), jnp.inf, 0.0))

    def log_density(self, z: Scalar) -> Scalar:
        return jnp.where(z > 0, _stable_log_density(jnp.log(jnp.where(z > 0, z, 1.0)), self.alpha), -jnp.inf)

    def spread_out(self) -> tuple[Scalar, Self]:
        point = self.alpha == 1
        return jnp.where(point, 0.0, jnp.inf), eqx.tree_at(
            lambda law: law.alpha, self, jnp.where(point, 0.5, self.alpha)
        )

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        """Kanter's (1975) method."""
        first, second = jax.random.split(key)
        alpha, angle = self.spread_out()[1].alpha, jax.random.uniform(first, shape, minval=1e-12, maxval=math.pi)
        log_ratio = _zolotarev(alpha, angle, math.pi - angle) - jnp.log(jax.random.exponential(second, shape))
        return jnp.where(self.alpha == 1, 1.0, jnp.exp(log_ratio * (1 - alpha) / alpha))

    def asymptote(self) -> Asymptote:
        return Asymptote(self.alpha, self.alpha - 1)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"alpha": 0.9}, {"alpha": 0.6}]


class _Tilted(ScaledFrailty):
    """The power variance family, whose cumulative hazard is a Box-Cox transform of that of gamma frailty."""

    gamma: Parameter = parameter(NON_NEGATIVE)

    @property
    @abc.abstractmethod
    def _index(self) -> Parameter: ...

    def _gamma(self) -> Gamma:
        return Gamma(self.gamma / (1 - self._index))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        inner = self._gamma()
        cumulative = -inner.scaled_log_laplace(s, log_unit)
        endless = jnp.isinf(cumulative)
        return jnp.where(
            endless, -jnp.inf, -growth_integral(self._index * inner.gamma, jnp.where(endless, 0.0, cumulative))
        )

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return (1 - self._index) * self._gamma().scaled_log_mean(s, log_unit) + self._index * log_unit

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        zero, inner = jnp.zeros_like(s), self._gamma().gamma
        ratio = _log_moment_ratio(order, self._index, inner * (1 + inner * s) ** -self._index, most)
        return self.scaled_log_laplace(s, zero) + order * self.scaled_log_mean(s, zero) + ratio

    def asymptote(self) -> Asymptote:
        coefficient, power, _ = self._gamma().asymptote()
        return Asymptote(coefficient ** (1 - self._index), power * (1 - self._index))


class InverseGaussian(_Tilted):
    """Mean 1 and variance `gamma`."""

    name: ClassVar[str] = "inverse_gaussian"

    @property
    def _index(self) -> Parameter:
        return 0.5

    def log_density(self, z: Scalar) -> Scalar:
        safe = jnp.where(z > 0, z, 1.0)
        inside = -(jnp.log(2 * math.pi * self.gamma) + 3 * jnp.log(safe) + (safe - 1) * (1 - 1 / safe) / self.gamma) / 2
        return jnp.where(z > 0, inside, -jnp.inf)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        variance = jnp.where(self.gamma > 0, self.gamma, 1.0)
        return jnp.where(self.gamma > 0, jax.random.wald(key, variance, shape) / variance, 1.0)


class PowerVariance(_Tilted):
    """Mean 1 and variance `gamma`. The `index` 0 is gamma, 1/2 inverse Gaussian, and below 0 compound Poisson."""

    name: ClassVar[str] = "power_variance"
    drifting: ClassVar[tuple[str, ...]] = ("index",)

    index: Parameter = parameter(Range(upper=1.0))

    @property
    def _index(self) -> Parameter:
        return self.index

    def log_immortal(self) -> Scalar:
        cured = (self.index < 0) & (self.gamma > 0)
        return jnp.where(cured, (1 - self.index) / jnp.where(cured, self.gamma * self.index, 1.0), -jnp.inf)

    def log_density(self, z: Scalar) -> Scalar:
        safe = jnp.where(z > 0, z, 1.0)
        # Both special forms lose digits as the index nears 0, where the law is gamma.
        above, below = self.index > 1e-7, self.index < -1e-7
        stable = self._tilted_stable(safe, jnp.where(above, self.index, 0.5))
        poisson = self._compound_poisson(safe, jnp.where(below, self.index, -1.0))
        inside = jnp.where(above, stable, jnp.where(below, poisson, Gamma(self.gamma).log_density(safe)))
        return jnp.where(z > 0, inside, -jnp.inf)

    def _tilted_stable(self, z: Scalar, index: Scalar) -> Scalar:
        rate = (1 - index) / self.gamma
        log_scale = jnp.log(rate / index) / index - jnp.log(rate)
        return _stable_log_density(jnp.log(z) - log_scale, index) - log_scale - rate * z + rate / index

    def _compound_poisson(self, z: Scalar, index: Scalar) -> Scalar:
        """A Poisson number of gamma terms. Where many numbers count, every few stand for their neighbours."""
        rate = (1 - index) / self.gamma
        mean = -rate / index
        likeliest = lax.stop_gradient(jnp.minimum(mean * z ** (-index / (1 - index)), 1e12))
        stride = jnp.maximum(1.0, jnp.floor(jnp.sqrt(likeliest / (1 - lax.stop_gradient(index))) / 2))
        counts = jnp.maximum(1.0, jnp.round(likeliest) - 48 * stride) + stride * jnp.arange(97)
        log_poisson = gamma_log_density(mean, counts + 1, jnp.ones_like(counts))
        return special.logsumexp(log_poisson + gamma_log_density(z, -index * counts, rate)) + jnp.log(stride)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"gamma": 0.1, "index": 0.0}, {"gamma": 0.7, "index": 0.5}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {**super().default_priors(span), "index": "Uniform(-2, 1)"}

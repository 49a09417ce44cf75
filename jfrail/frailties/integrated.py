"""Frailty laws with no closed Laplace transform. Their quadrature follows the survivors, however few they are."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty
from jfrail.law import NON_NEGATIVE, POSITIVE, Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import Values, derivative, largest_exponent
from jfrail.numerics.peaks import sinh_grid

_NODES = 96


class _Peak(NamedTuple):
    """Where an integrand is highest, its width there, and the least slope of its logarithm in the tails."""

    centre: Scalar
    width: Scalar
    slope: Scalar


class _Integrated(ScaledFrailty):
    @abc.abstractmethod
    def _log_coordinate(self, w: Values) -> tuple[Values, Values]:
        """`coordinate`, with the logarithm of frailty."""

    @abc.abstractmethod
    def _peak(self, log_s: Scalar, order: Scalar) -> _Peak:
        """The peak in w of `Z^order exp(-s Z)` times the density."""

    def coordinate(self, w: Scalar) -> tuple[Scalar, Scalar]:
        log_z, log_density = self._log_coordinate(w)
        return jnp.exp(log_z), log_density

    def _terms(self, s: Scalar, log_unit: Scalar, order: Scalar | float) -> tuple[Values, Values]:
        """At each node, log frailty plus the log_unit, and the log term of E[exp(-s Z)]."""
        law, log_s, order = lax.stop_gradient((self, jnp.log(s) + log_unit, order))
        centre, width, slope = law._peak(log_s, jnp.asarray(order, s.dtype))
        reach = 12 * width + 42 / slope
        nodes, log_steps = sinh_grid(centre, 2 * jnp.minimum(width, 0.75), -reach, reach, _NODES)
        log_z, log_density = self._log_coordinate(nodes)
        return log_z + log_unit, log_density + log_steps - s * _bounded_exp(log_z + log_unit)

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        value = special.logsumexp(self._terms(s, log_unit, 0.0)[1])
        # Rounding must not make survival at the origin differ from 1.
        return value - lax.stop_gradient(jnp.where((s == 0) | (value > 0), value, 0.0))

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        log_z, terms = self._terms(s, log_unit, 0.5)
        return special.logsumexp(jax.nn.log_softmax(terms) + log_z)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        log_z, terms = self._terms(s, jnp.zeros_like(s), order)
        return special.logsumexp(terms + order * log_z)


def _bounded_exp(x: Values) -> Values:
    """Nodes far past the peak have no weight, and must have finite derivatives."""
    return jnp.exp(jnp.minimum(x, largest_exponent(x.dtype) / 4))


class _Standard(_Integrated):
    """Log-normal frailty with a variance that is not tiny."""

    variance: Parameter

    def _log_coordinate(self, w: Values) -> tuple[Values, Values]:
        sigma = jnp.sqrt(self.variance)
        return w, jax.scipy.stats.norm.logpdf(w, -self.variance / 2, sigma)

    def _peak(self, log_s: Scalar, order: Scalar) -> _Peak:
        free = (order - 0.5) * self.variance
        # The peak lies W below `free`, where W exp(W) = variance s exp(free): Lambert's function.
        target = jnp.maximum(jnp.log(self.variance) + log_s + free, -60.0)
        log_w = jnp.where(target > 1, jnp.log(jnp.maximum(target, 1.0)), target - 0.5)
        for _ in range(5):
            log_w -= (jnp.exp(log_w) + log_w - target) / (jnp.exp(log_w) + 1)
        lambert = jnp.exp(log_w)
        width = jnp.sqrt(self.variance / (1 + lambert))
        return _Peak(free - lambert, width, jnp.maximum(lambert / self.variance, 5 / jnp.sqrt(self.variance)))


class LogNormal(ScaledFrailty):
    """Mean 1 and variance `gamma`, so that ln Z has variance `ln(1 + gamma)`."""

    name: ClassVar[str] = "log_normal"

    gamma: Parameter = parameter(NON_NEGATIVE)

    def _split(self, s: Scalar, log_unit: Scalar) -> tuple[Scalar, Scalar, _Standard]:
        """Whether the cumulant series serves, its argument, and the law for quadrature where it does not."""
        near = (self.gamma < 1e-3) & (self.gamma * s <= 1e-3 * jnp.exp(-log_unit))
        total = jnp.where(near, s, 0.0) * jnp.exp(jnp.where(near, log_unit, 0.0))
        return near, total, _Standard(jnp.log1p(jnp.where(near, 0.1, self.gamma)))

    def _series(self, s: Scalar) -> Scalar:
        g = self.gamma
        x = g * jnp.where(jnp.isinf(s), 0.0, s)
        fourth, fifth = (16 + g * (15 + g * (6 + g))) / 24, (125 + g * (222 + 205 * g)) / 120
        return -s * (1 - x * (0.5 - x * ((3 + g) / 6 - x * (fourth - x * fifth))))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        near, total, law = self._split(s, log_unit)
        return jnp.where(near, self._series(total), law.scaled_log_laplace(s, log_unit))

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        near, total, law = self._split(s, log_unit)
        series = jnp.log(-derivative(self._series, jnp.where(jnp.isinf(total), 0.0, total)))
        return jnp.where(near, log_unit + series, law.scaled_log_mean(s, log_unit))

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """Weighting by a power of Z only rescales a log-normal law."""
        variance = jnp.log1p(self.gamma)
        return order * (order - 1) * variance / 2 + self.scaled_log_laplace(s, (order * variance).astype(s.dtype))

    def log_density(self, z: Scalar) -> Scalar:
        log_z = jnp.log(jnp.where(z > 0, z, 1.0))
        return jnp.where(z > 0, _Standard(jnp.log1p(self.gamma)).coordinate(log_z)[1] - log_z, -jnp.inf)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        variance = jnp.log1p(self.gamma)
        return jnp.exp(jnp.sqrt(variance) * jax.random.normal(key, shape) - variance / 2)

    def asymptote(self) -> Asymptote:
        varied = self.gamma > 0
        return Asymptote(1 / jnp.where(varied, jnp.log1p(self.gamma), 1.0), -1.0 * varied, 1.0 * varied)


class Weibull(_Integrated):
    """Mean 1 and shape `power`, so that the density near 0 goes like `z^(power - 1)`."""

    name: ClassVar[str] = "weibull"
    drifting: ClassVar[tuple[str, ...]] = ("power",)

    power: Parameter = parameter(POSITIVE)

    def _log_scale(self) -> Scalar:
        return -special.gammaln(1 + 1 / self.power)

    def _log_coordinate(self, w: Values) -> tuple[Values, Values]:
        y = self.power * (w - self._log_scale())
        return w, jnp.log(self.power) + y - _bounded_exp(y)

    def log_density(self, z: Scalar) -> Scalar:
        x = z * jnp.exp(-self._log_scale())
        return jnp.log(self.power) - self._log_scale() + special.xlogy(self.power - 1, x) - x**self.power

    def _peak(self, log_s: Scalar, order: Scalar) -> _Peak:
        # The slope of the left tail is balanced by the law's own fall and by the deaths of the frail.
        slope, power = self.power + order, self.power
        own = self._log_scale() + jnp.log(slope / power) / power
        by_death = jnp.minimum(jnp.log(slope) - log_s, own + 60)
        centre = jnp.minimum(own, by_death)
        for _ in range(4):
            first, second = jnp.exp(power * (centre - own)), jnp.exp(centre - by_death)
            centre -= jnp.log(first + second) * (first + second) / (power * first + second)
        return _Peak(centre, lax.rsqrt(slope * (power * first + second)), slope)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return jnp.exp(self._log_scale()) * jax.random.exponential(key, shape) ** (1 / self.power)

    def asymptote(self) -> Asymptote:
        return Asymptote(self.power, -1.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"power": 5.0}, {"power": 1.3}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"power": "LogNormal(1, 1)"}


class Beta(_Integrated):
    """Mean 1, and `Z / upper ~ Beta(power, power (upper - 1))`."""

    name: ClassVar[str] = "beta"
    drifting: ClassVar[tuple[str, ...]] = ("power", "upper")

    power: Parameter = parameter(POSITIVE)
    upper: Parameter = parameter(Range(1.0))

    def _other(self) -> Scalar:
        return self.power * (self.upper - 1)

    def middle(self) -> Scalar:
        return -jnp.log(self.upper - 1)

    def _log_beta(self) -> Scalar:
        # JAX's betaln has only eight digits. A difference of log gammas loses as many once an argument is large.
        small, large = jnp.minimum(self.power, self._other()), jnp.maximum(self.power, self._other())
        total = small + large
        stirling = small - small * jnp.log(total) - (large - 0.5) * jnp.log1p(small / large)
        stirling += (1 / large - 1 / total) / 12 - (large**-3 - total**-3) / 360
        return special.gammaln(small) + jnp.where(
            large > 500, stirling, special.gammaln(large) - special.gammaln(total)
        )

    def _log_coordinate(self, w: Values) -> tuple[Values, Values]:
        log_density = self.power * jax.nn.log_sigmoid(w) + self._other() * jax.nn.log_sigmoid(-w) - self._log_beta()
        return jnp.log(self.upper) + jax.nn.log_sigmoid(w), log_density

    def log_density(self, z: Scalar) -> Scalar:
        x = jnp.where(z > self.upper, 0.5, z / self.upper)
        inside = special.xlogy(self.power - 1, x) + special.xlog1py(self._other() - 1, -x) - self._log_beta()
        return jnp.where(z > self.upper, -jnp.inf, inside - jnp.log(self.upper))

    def _peak(self, log_s: Scalar, order: Scalar) -> _Peak:
        # The odds u at the peak solve q u^2 + (q - p + load) u = p. Beyond a huge load they just shrink with it.
        p, q = self.power + order, self._other()
        log_load = jnp.minimum(log_s + jnp.log(self.upper), 30.0)
        linear = q - p + jnp.exp(log_load)
        root = jnp.sqrt(linear**2 + 4 * p * q)
        odds = jnp.where(linear > 0, 2 * p / (root + linear), (root - linear) / (2 * q))
        centre = jnp.log(odds) - jnp.maximum(log_s + jnp.log(self.upper) - 30.0, 0.0)
        return _Peak(centre, (1 + odds) * lax.rsqrt(p + q * odds**2 + odds * (p + q * odds**2)), jnp.minimum(p, q))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        return self.upper * jax.random.beta(key, self.power, self._other(), shape)

    def asymptote(self) -> Asymptote:
        return Asymptote(self.power, -1.0)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"power": 8.0, "upper": 4.0}, {"power": 1.5, "upper": 2.0}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"power": f"LogNormal({math.log(4):.2f}, 1)", "upper": "Pareto(1, 1)"}

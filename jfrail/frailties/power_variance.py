"""The power variance family, which holds gamma, inverse Gaussian and compound Poisson frailty."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty
from jfrail.frailties.gamma import Gamma, gamma_log_density
from jfrail.frailties.stable import log_moment_ratio, stable_log_density
from jfrail.law import NON_NEGATIVE, Asymptote, Guesses, Parameter, Range, parameter
from jfrail.numerics.elementary import Values, growth_integral

# Both special forms of the density lose digits as the index nears 0. Within this of 0, the law is taken as gamma.
_GAMMA_INDEX = 1e-7
# The compound Poisson density sums over this many counts on each side of the likeliest.
_COUNTS_EACH_SIDE = 48
_LARGEST_COUNT = 1e12


class _PowerVarianceFamily(ScaledFrailty):
    """The population's cumulative hazard is a Box-Cox transform of that under gamma frailty.

    Let G be the cumulative hazard under gamma frailty with the variance `v = gamma / (1 - index)`. Then that of this
    family is `(exp(index v G) - 1) / (index v)`, a form that stays exact as `index` or `gamma` passes 0.
    """

    gamma: Parameter = parameter(NON_NEGATIVE)

    @property
    @abc.abstractmethod
    def _index(self) -> Parameter: ...

    def _related_gamma(self) -> Gamma:
        return Gamma(self.gamma / (1 - self._index))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        related = self._related_gamma()
        under_gamma = -related.scaled_log_laplace(s, log_unit)
        infinite = jnp.isinf(under_gamma)
        cumulative = growth_integral(self._index * related.gamma, jnp.where(infinite, 0.0, under_gamma))
        return jnp.where(infinite, -jnp.inf, -cumulative)

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """The mean is that under the related gamma law, to the power `1 - index`."""
        under_gamma = self._related_gamma().scaled_log_mean(s, log_unit)
        return (1 - self._index) * under_gamma + self._index * log_unit

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        log_unit = jnp.zeros_like(s)
        related_variance = self._related_gamma().gamma
        spread = related_variance * (1 + related_variance * s) ** -self._index
        log_ratio = log_moment_ratio(order, index=self._index, spread=spread, most=most)
        return self.scaled_log_laplace(s, log_unit) + order * self.scaled_log_mean(s, log_unit) + log_ratio

    def asymptote(self) -> Asymptote:
        under_gamma = self._related_gamma().asymptote()
        exponent = 1 - self._index
        return Asymptote(coefficient=under_gamma.coefficient**exponent, power=under_gamma.power * exponent)


class InverseGaussian(_PowerVarianceFamily):
    """Inverse Gaussian frailty with mean 1: the Laplace transform is `exp((1 - sqrt(1 + 2 gamma s)) / gamma)`.

    Args:
        gamma: The variance at the origin, 0 or more. 0 is no frailty.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.InverseGaussian(gamma=0.5).laplace(3)), 4)
        0.1353
    """

    name: ClassVar[str] = "inverse_gaussian"

    @property
    def _index(self) -> Parameter:
        return 0.5

    def log_density(self, z: Scalar) -> Scalar:
        """The density is `exp(-(z - 1)^2 / (2 gamma z)) / sqrt(2 pi gamma z^3)`."""
        positive_z = jnp.where(z > 0, z, 1.0)
        log_normaliser = jnp.log(2 * math.pi * self.gamma) + 3 * jnp.log(positive_z)
        deviance = (positive_z - 1) * (1 - 1 / positive_z) / self.gamma
        return jnp.where(z > 0, -(log_normaliser + deviance) / 2, -jnp.inf)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        varies = self.gamma > 0
        variance = jnp.where(varies, self.gamma, 1.0)
        draws = jax.random.wald(key, variance, shape) / variance
        return jnp.where(varies, draws, 1.0)

    @classmethod
    def rival_guesses(cls) -> Guesses:
        # Strong selection halves the slope of the hazard, so a large variance with twice the slope fits as well.
        # The likelihood may also rise again towards an infinite variance.
        return [{"gamma": 8.0}, {"gamma": 1000.0}]


class PowerVariance(_PowerVarianceFamily):
    """Power variance frailty with mean 1.

    The Laplace transform is `exp((1 - (1 + v s)^index) / (index v))`, where `v = gamma / (1 - index)`.

    Args:
        gamma: The variance at the origin, 0 or more. 0 is no frailty.
        index: Below 1. 0 is gamma, 1/2 inverse Gaussian, and below 0 compound Poisson, in which the share
            `exp(1 / (index v))` has no frailty and never dies.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.PowerVariance(gamma=1, index=-1).laplace(2)), 4)
        0.3679
    """

    name: ClassVar[str] = "power_variance"
    drifting: ClassVar[tuple[str, ...]] = ("index",)
    # In the limit, frailty is gamma times a Poisson count.
    searched: ClassVar[Mapping[str, Range]] = {"index": Range(-1e6, 1.0)}

    index: Parameter = parameter(Range(upper=1.0))

    @property
    def _index(self) -> Parameter:
        return self.index

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        # Far below 0 the family's form is a difference of terms as large as the index. This one is equal, and is not.
        towards_poisson = log_unit + self.gamma * self._related_gamma().scaled_log_laplace(s, log_unit)
        return jnp.where(self.index < -1, towards_poisson, super().scaled_log_mean(s, log_unit))

    def log_immortal(self) -> Scalar:
        has_immortals = (self.index < 0) & (self.gamma > 0)
        log_share = (1 - self.index) / jnp.where(has_immortals, self.gamma * self.index, 1.0)
        return jnp.where(has_immortals, log_share, -jnp.inf)

    def log_density(self, z: Scalar) -> Scalar:
        positive_z = jnp.where(z > 0, z, 1.0)
        is_stable = self.index > _GAMMA_INDEX
        is_poisson = self.index < -_GAMMA_INDEX
        if_stable = self._tilted_stable_log_density(positive_z, jnp.where(is_stable, self.index, 0.5))
        if_poisson = self._compound_poisson_log_density(positive_z, jnp.where(is_poisson, self.index, -1.0))
        if_gamma = Gamma(self.gamma).log_density(positive_z)

        log_density = jnp.where(is_poisson, if_poisson, if_gamma)
        log_density = jnp.where(is_stable, if_stable, log_density)
        return jnp.where(z > 0, log_density, -jnp.inf)

    def _tilted_stable_log_density(self, z: Scalar, index: Scalar) -> Scalar:
        """A rescaled positive stable density, times `exp(-rate z)`, and normalised."""
        rate = (1 - index) / self.gamma
        log_scale = jnp.log(rate / index) / index - jnp.log(rate)
        untilted = stable_log_density(jnp.log(z) - log_scale, index) - log_scale
        return untilted - rate * z + rate / index

    def _compound_poisson_log_density(self, z: Scalar, index: Scalar) -> Scalar:
        """A Poisson number of gamma terms, each with the shape `-index`.

        The sum runs over the counts around the likeliest one at z. Where many counts matter, it takes strides of
        half their standard deviation, and each count stands for its neighbours.
        """
        rate = (1 - index) / self.gamma
        mean_count = -rate / index
        likeliest = lax.stop_gradient(jnp.minimum(mean_count * z ** (-index / (1 - index)), _LARGEST_COUNT))
        deviation = jnp.sqrt(likeliest / (1 - lax.stop_gradient(index)))
        stride = jnp.maximum(1.0, jnp.floor(deviation / 2))
        first_count = jnp.maximum(1.0, jnp.round(likeliest) - _COUNTS_EACH_SIDE * stride)
        counts = first_count + stride * jnp.arange(2 * _COUNTS_EACH_SIDE + 1)

        # The Poisson probability of n is a gamma density with the shape n + 1, which keeps its digits for a large n.
        log_poisson = gamma_log_density(mean_count, shape=counts + 1, rate=jnp.ones_like(counts))
        given_count = gamma_log_density(z, shape=-index * counts, rate=rate)
        return special.logsumexp(log_poisson + given_count) + jnp.log(stride)

    @classmethod
    def guesses(cls) -> Guesses:
        return [{"gamma": 0.1, "index": 0.0}, {"gamma": 0.7, "index": 0.5}]

    @classmethod
    def rival_guesses(cls) -> Guesses:
        return [{"gamma": 8.0, "index": 0.4}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {**super().default_priors(span), "index": "Uniform(-2, 1)"}

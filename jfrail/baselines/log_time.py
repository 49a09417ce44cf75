"""Laws under which the logarithm of the lifetime has a location and a scale."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from jfrail.baselines.base import Baseline, Scaled, Sketch
from jfrail.law import POSITIVE, Asymptote, Guesses, Parameter, parameter
from jfrail.numerics.elementary import Values, horner, log

# Beyond this x, the normal tail is `density(x) / x * (1 - 1/x^2 + 3/x^4 - 15/x^6 + ...)` to rounding.
_FAR_TAIL = 12.0
_TAIL_SERIES = [math.prod(range(1, 2 * k, 2)) for k in range(14)]


class _LogTime(Baseline):
    """The cumulative hazard is a function G of the standardised log time `x = steepness * ln(t / scale)`.

    The hazard is then `G'(x) * steepness / t`.
    """

    @abc.abstractmethod
    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]: ...

    @abc.abstractmethod
    def _standard_cumulative(self, x: Values) -> Values:
        """G(x)."""

    @abc.abstractmethod
    def _standard_log_hazard(self, x: Values) -> Values:
        """ln G'(x)."""

    def _standardised(self, t: Values) -> Values:
        steepness, scale = self._steepness_and_scale()
        return steepness * (_log_time(t) - jnp.log(scale))

    def _log_hazard(self, t: Values) -> Values:
        steepness, scale = self._steepness_and_scale()
        after_zero = jnp.log(steepness) + self._standard_log_hazard(self._standardised(t)) - _log_time(t)
        at_zero = self._log_hazard_at_zero(steepness) - jnp.log(scale)
        return jnp.where(t > 0, after_zero, at_zero)

    def _log_hazard_at_zero(self, steepness: Parameter) -> Values:
        """For a scale of 1. Near 0 the hazard goes like `t^(steepness - 1)`."""
        unless_steep = jnp.where(steepness < 1, jnp.inf, 0.0)
        return jnp.where(steepness > 1, -jnp.inf, unless_steep)

    def hazard(self, t: Values) -> Values:
        return jnp.exp(self._log_hazard(t))

    def scaled_log_hazard(self, t: Values) -> Values:
        return self._log_hazard(t)

    def cumulative_hazard(self, t: Values) -> Values:
        return jnp.where(t > 0, self._standard_cumulative(self._standardised(t)), 0.0)

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=1.0, power=-jnp.inf)

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        """Weibull laws through the sketch at its typical age at death, one with its slope and one flat."""
        rate = sketch.level * np.exp(sketch.slope * sketch.centre)
        sloping = np.clip(1 + sketch.slope * sketch.centre, 0.5, 30)
        flat = np.ones_like(rate)
        guesses = []
        for shape in (sloping, flat):
            scale = sketch.centre * (shape / (rate * sketch.centre)) ** (1 / shape)
            # The log of a Weibull lifetime has a standard deviation of about 1.3 / shape.
            guesses.append({"shape": shape, "sigma": 1.3 / shape, "scale": scale})
        return guesses

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {
            "shape": "LogNormal(0.5, 1.5)",
            "sigma": "LogNormal(0, 1.5)",
            "scale": f"LogNormal({math.log(span / 2):.2f}, 2)",
        }


def _log_time(t: Values) -> Values:
    """ln t. At t = 0, which callers treat apart, it is 0 so that derivatives stay finite."""
    return log(jnp.where(t > 0, t, 1.0))


class Weibull(_LogTime):
    """Weibull's law: the cumulative hazard is `(t / scale)^shape`.

    Args:
        shape: Above 0. The hazard rises if it is above 1, and falls if it is below.
        scale: The time at which the cumulative hazard is 1, above 0.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.Weibull(shape=2, scale=20))
        >>> round(float(model.hazard(10)), 4)
        0.05
    """

    name: ClassVar[str] = "weibull"
    levels: ClassVar[tuple[str, ...]] = ("scale",)
    formula: ClassVar[str] = "d/dt (t / scale)^shape"

    shape: Parameter = parameter(POSITIVE)
    scale: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return self.shape, self.scale

    def _standard_cumulative(self, x: Values) -> Values:
        return jnp.exp(x)

    def _standard_log_hazard(self, x: Values) -> Values:
        return x

    def _log_unit(self, t: Values) -> Values:
        """Once the cumulative hazard passes 1, it is its own unit."""
        return jnp.where(t > self.scale, self._standardised(t), 0.0)

    def scaled(self, t: Values) -> Scaled:
        log_unit = self._log_unit(t)
        past_scale = log_unit > 0
        capped_time = jnp.where(past_scale, self.scale, t)
        cumulative = jnp.where(past_scale, 1.0, self.cumulative_hazard(capped_time))
        return Scaled(jnp.exp(self.scaled_log_hazard(t)), cumulative, log_unit)

    def scaled_log_hazard(self, t: Values) -> Values:
        return self._log_hazard(t) - self._log_unit(t)

    @classmethod
    def level_power(cls, values: Mapping[str, Parameter]) -> Parameter:
        return -1 / values["shape"]

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=self.shape / self.scale, power=1 - 1 / self.shape)


class LogLogistic(_LogTime):
    """The log-logistic law: the cumulative hazard is `ln(1 + (t / scale)^shape)`.

    Args:
        shape: Above 0. The hazard rises and then falls if it is above 1, and only falls otherwise.
        scale: The median lifetime, above 0.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.LogLogistic(shape=3, scale=20))
        >>> round(float(model.survival(20)), 4)
        0.5
    """

    name: ClassVar[str] = "log_logistic"
    formula: ClassVar[str] = "d/dt ln(1+(t / scale)^shape)"

    shape: Parameter = parameter(POSITIVE)
    scale: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return self.shape, self.scale

    def _standard_cumulative(self, x: Values) -> Values:
        return jax.nn.softplus(x)

    def _standard_log_hazard(self, x: Values) -> Values:
        return jax.nn.log_sigmoid(x)


class LogNormal(_LogTime):
    """The logarithm of the lifetime is normal: survival is `Phi(-ln(t / scale) / sigma)`.

    Args:
        scale: The median lifetime, above 0.
        sigma: The standard deviation of the log lifetime, above 0.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.LogNormal(scale=20, sigma=0.5))
        >>> round(float(model.survival(40)), 4)
        0.0828
    """

    name: ClassVar[str] = "log_normal"
    formula: ClassVar[str] = "d/dt -ln Phi(-ln(t / scale) / sigma)"

    scale: Parameter = parameter(POSITIVE)
    sigma: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return 1 / self.sigma, self.scale

    def _standard_cumulative(self, x: Values) -> Values:
        """-ln Phi(-x). JAX's log_ndtr keeps only half the digits in both tails."""
        far = x > _FAR_TAIL
        by_erfc = _minus_log_normal_tail(x, unused=far)
        by_series = _minus_log_far_normal_tail(jnp.where(far, x, _FAR_TAIL))
        return jnp.where(far, by_series, by_erfc)

    def _standard_log_hazard(self, x: Values) -> Values:
        return _log_normal_density(x) + self._standard_cumulative(x)

    def _log_hazard_at_zero(self, steepness: Parameter) -> Values:
        return jnp.full_like(steepness, -jnp.inf)


def _minus_log_normal_tail(x: Values, unused: Values) -> Values:
    """-ln Phi(-x), from the smaller of the two tails. Where it is `unused`, it is only kept finite."""
    negative = x < 0
    distance = jnp.where(negative, -x, x)
    smaller_tail = special.erfc(jnp.where(unused, 1.0, distance) / math.sqrt(2)) / 2
    if_negative = -jnp.log1p(-smaller_tail)
    if_positive = -jnp.log(jnp.where(negative, 1.0, smaller_tail))
    return jnp.where(negative, if_negative, if_positive)


def _minus_log_far_normal_tail(x: Values) -> Values:
    """-ln Phi(-x) for a large x, by the asymptotic series."""
    series = horner(-1 / x**2, _TAIL_SERIES)
    return -_log_normal_density(x) - jnp.log(series / x)


def _log_normal_density(x: Values) -> Values:
    return -(x**2 + math.log(2 * math.pi)) / 2

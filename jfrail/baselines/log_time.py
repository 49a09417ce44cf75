"""Laws under which the logarithm of the lifetime has a location and a scale."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from jfrail.baselines.base import Baseline, Guesses, Scaled, Sketch
from jfrail.law import POSITIVE, Asymptote, Parameter, parameter
from jfrail.numerics.elementary import Values, horner, log


class _LogTime(Baseline):
    """The cumulative hazard is a function of `x = steepness * ln(t / scale)`."""

    @abc.abstractmethod
    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]: ...

    @abc.abstractmethod
    def _cumulative(self, x: Values) -> Values: ...

    @abc.abstractmethod
    def _log_slope(self, x: Values) -> Values:
        """The logarithm of the derivative of `_cumulative`."""

    def _x(self, t: Values) -> Values:
        steepness, scale = self._steepness_and_scale()
        return steepness * (log(jnp.where(t > 0, t, 1.0)) - jnp.log(scale))

    def _log_hazard(self, t: Values) -> Values:
        steepness, scale = self._steepness_and_scale()
        inside = jnp.log(steepness) + self._log_slope(self._x(t)) - log(jnp.where(t > 0, t, 1.0))
        return jnp.where(t > 0, inside, self._log_hazard_at_zero(steepness) - jnp.log(scale))

    def _log_hazard_at_zero(self, steepness: Parameter) -> Values:
        return jnp.where(steepness > 1, -jnp.inf, jnp.where(steepness < 1, jnp.inf, 0.0))

    def hazard(self, t: Values) -> Values:
        return jnp.exp(self._log_hazard(t))

    def scaled_log_hazard(self, t: Values) -> Values:
        return self._log_hazard(t)

    def cumulative_hazard(self, t: Values) -> Values:
        return jnp.where(t > 0, self._cumulative(self._x(t)), 0.0)

    def asymptote(self) -> Asymptote:
        return Asymptote(1.0, -jnp.inf)

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        """Weibull laws through the sketch at its typical age at death, one with its slope and one flat."""
        rate = sketch.level * np.exp(sketch.slope * sketch.centre)
        shapes = [np.clip(1 + sketch.slope * sketch.centre, 0.5, 30), np.ones_like(rate)]
        scales = [sketch.centre * (shape / (rate * sketch.centre)) ** (1 / shape) for shape in shapes]
        return [{"shape": k, "sigma": 1.3 / k, "scale": scale} for k, scale in zip(shapes, scales, strict=True)]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {
            "shape": "LogNormal(0.5, 1.5)",
            "sigma": "LogNormal(0, 1.5)",
            "scale": f"LogNormal({math.log(span / 2):.2f}, 2)",
        }


class Weibull(_LogTime):
    """The cumulative hazard is `(t / scale)^shape`."""

    name: ClassVar[str] = "weibull"
    levels: ClassVar[tuple[str, ...]] = ("scale",)
    formula: ClassVar[str] = "d/dt (t / scale)^shape"

    shape: Parameter = parameter(POSITIVE)
    scale: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return self.shape, self.scale

    def _cumulative(self, x: Values) -> Values:
        return jnp.exp(x)

    def _log_slope(self, x: Values) -> Values:
        return x

    def scaled(self, t: Values) -> Scaled:
        log_unit = self._shift(t)
        cumulative = jnp.where(log_unit > 0, 1.0, self.cumulative_hazard(jnp.where(log_unit > 0, self.scale, t)))
        return Scaled(jnp.exp(self.scaled_log_hazard(t)), cumulative, log_unit)

    def scaled_log_hazard(self, t: Values) -> Values:
        return self._log_hazard(t) - self._shift(t)

    @classmethod
    def level_power(cls, values: Mapping[str, Parameter]) -> Parameter:
        return -1 / values["shape"]

    def _shift(self, t: Values) -> Values:
        return jnp.where(t > self.scale, self._x(t), 0.0)

    def asymptote(self) -> Asymptote:
        return Asymptote(self.shape / self.scale, 1 - 1 / self.shape)


class LogLogistic(_LogTime):
    """The cumulative hazard is `ln(1 + (t / scale)^shape)`."""

    name: ClassVar[str] = "log_logistic"
    formula: ClassVar[str] = "d/dt ln(1+(t / scale)^shape)"

    shape: Parameter = parameter(POSITIVE)
    scale: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return self.shape, self.scale

    def _cumulative(self, x: Values) -> Values:
        return jax.nn.softplus(x)

    def _log_slope(self, x: Values) -> Values:
        return jax.nn.log_sigmoid(x)


class LogNormal(_LogTime):
    """The logarithm of the lifetime is normal, with mean `ln scale` and standard deviation `sigma`."""

    name: ClassVar[str] = "log_normal"
    formula: ClassVar[str] = "d/dt -ln Phi(-ln(t / scale) / sigma)"

    scale: Parameter = parameter(POSITIVE)
    sigma: Parameter = parameter(POSITIVE)

    def _steepness_and_scale(self) -> tuple[Parameter, Parameter]:
        return 1 / self.sigma, self.scale

    def _cumulative(self, x: Values) -> Values:
        # JAX's log_ndtr keeps only half the digits in both tails.
        far = x > 12
        tail = special.erfc(jnp.where(far, 1.0, jnp.where(x < 0, -x, x)) / math.sqrt(2)) / 2
        near = jnp.where(x < 0, -jnp.log1p(-tail), -jnp.log(jnp.where(x < 0, 1.0, tail)))
        x = jnp.where(far, x, 12.0)
        series = horner(-1 / x**2, [math.prod(range(1, 2 * k, 2)) for k in range(14)])
        return jnp.where(far, -_log_normal_density(x) - jnp.log(series / x), near)

    def _log_slope(self, x: Values) -> Values:
        return _log_normal_density(x) + self._cumulative(x)

    def _log_hazard_at_zero(self, steepness: Parameter) -> Values:
        return jnp.full_like(steepness, -jnp.inf)


def _log_normal_density(x: Values) -> Values:
    return -(x**2 + math.log(2 * math.pi)) / 2

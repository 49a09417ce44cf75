"""Hazards that bend away from Gompertz's line."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax

from jfrail.baselines.base import Baseline, Guesses, Scaled, Sketch
from jfrail.baselines.exponentials import gompertz_asymptote, gompertz_guesses, level_prior, slope_prior
from jfrail.law import POSITIVE, REAL, Asymptote, Parameter, parameter
from jfrail.numerics.elementary import Values, growth_integral, log1p_ratio
from jfrail.numerics.quadrature import gauss_rule

# Where the log hazard has fallen this far, it adds nothing to the integral.
_NEGLIGIBLE = 40.0


class LogQuadratic(Baseline):
    """`a exp(b t + q t^2)`."""

    name: ClassVar[str] = "log_quadratic"
    levels: ClassVar[tuple[str, ...]] = ("a",)
    formula: ClassVar[str] = "a exp(b t + q t^2)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)
    q: Parameter = parameter(REAL)

    def hazard(self, t: Values) -> Values:
        return self.a * jnp.exp(self._exponent(t))

    def cumulative_hazard(self, t: Values) -> Values:
        _, cumulative, log_unit = self.scaled(t)
        return cumulative * jnp.exp(log_unit)

    def scaled(self, t: Values) -> Scaled:
        # The closed form needs erfi, and cancels near q = 0. On each side of its vertex the hazard is monotone.
        vertex, (at_start, at_vertex, at_end), log_unit = self._heights(t)
        before = self._piece(jnp.zeros_like(vertex), vertex, at_start, at_vertex)
        cumulative = self.a * (before + self._piece(vertex, t, at_vertex, at_end))
        return Scaled(self.a * jnp.exp(at_end), cumulative, log_unit)

    def scaled_log_hazard(self, t: Values) -> Values:
        return jnp.log(self.a) + self._heights(t)[1][2]

    def _exponent(self, t: Values) -> Values:
        return t * (self.b + self.q * t)

    def _heights(self, t: Values) -> tuple[Values, tuple[Values, Values, Values], Values]:
        """The vertex within [0, t]; the exponent at 0, there and at t, less the log_unit; and the log_unit."""
        turning = -self.b / (2 * jnp.where(self.q == 0, 1.0, self.q))
        vertex = lax.stop_gradient(jnp.where((self.q != 0) & (turning > 0) & (turning < t), turning, 0.0))
        at_vertex, at_end = self._exponent(vertex), self._exponent(t)
        earlier = lax.stop_gradient(jnp.maximum(at_vertex, 0.0))
        log_unit = jnp.where(at_end > earlier, at_end, earlier)
        return vertex, (-log_unit, at_vertex - log_unit, jnp.where(at_end > earlier, 0.0, at_end - earlier)), log_unit

    def _piece(self, start: Values, end: Values, at_start: Values, at_end: Values) -> Values:
        """Integrate from the higher end, as far as the hazard counts."""
        rising = at_end > at_start
        slope = jnp.where(rising, -(self.b + 2 * self.q * end), self.b + 2 * self.q * start)
        room = jnp.maximum(slope**2 - 4 * self.q * _NEGLIGIBLE, 0.0)
        reach = lax.stop_gradient(2 * _NEGLIGIBLE / (jnp.abs(slope) + jnp.sqrt(room)))
        length = jnp.where(end - start > reach, reach, end - start)
        top = jnp.where(rising, at_end, at_start)
        return length * gauss_rule(
            lambda x: jnp.exp(top + length * x * (slope + self.q * length * x)), 24, length.dtype
        )

    def asymptote(self) -> Asymptote:
        line = gompertz_asymptote(self.a, self.b)
        rising = self.q > 0
        coefficient = jnp.where(rising, 2 * jnp.sqrt(jnp.where(rising, self.q, 1.0)), line.coefficient)
        power = jnp.where(rising, 1.0, jnp.where(self.q == 0, line.power, -jnp.inf))
        return Asymptote(coefficient, power, jnp.where(rising, 0.5, 0.0))

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [guess | {"q": 0.0} for guess in gompertz_guesses(sketch)]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span), "q": slope_prior(span**2)}


class Kannisto(Baseline):
    """`a exp(b t) / (1 + a exp(b t))`, which levels off at 1."""

    name: ClassVar[str] = "kannisto"
    formula: ClassVar[str] = "a exp(b t) / (1 + a exp(b t))"
    human_ages: ClassVar[tuple[int, int]] = (80, 104)

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)

    def hazard(self, t: Values) -> Values:
        return jax.nn.sigmoid(jnp.log(self.a) + self.b * t)

    def scaled_log_hazard(self, t: Values) -> Values:
        return jax.nn.log_sigmoid(jnp.log(self.a) + self.b * t)

    def cumulative_hazard(self, t: Values) -> Values:
        far = jnp.abs(self.b * t) > 1
        gompertz = self.a / (1 + self.a) * growth_integral(self.b, jnp.where(far, 0.0, t))
        rise = jax.nn.softplus(jnp.log(self.a) + self.b * t) - jnp.log1p(self.a)
        return jnp.where(far, rise / jnp.where(far, self.b, 1.0), gompertz * log1p_ratio(self.b * gompertz))

    def asymptote(self) -> Asymptote:
        return Asymptote(jnp.where(self.b > 0, 1.0, self.a / (1 + self.a)), jnp.where(self.b < 0, -jnp.inf, 0.0))

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return gompertz_guesses(sketch)

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span)}

"""A population's functions at one time `t` since the origin, through the Laplace transform of frailty."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.baselines import Baseline
from jfrail.frailties import Frailty
from jfrail.numerics.elementary import Values, derivative, log_plus


class Population(NamedTuple):
    """The mathematics of a `Model`, without its checks and broadcasting."""

    baseline: Baseline
    frailty: Frailty
    c: Scalar

    def hazard(self, t: Scalar) -> Scalar:
        hazard, cumulative, shift = self.baseline.scaled(t)
        return hazard * self.frailty.scaled_mean(cumulative, shift) + self.c

    def unguarded_hazard(self, t: Scalar) -> Scalar:
        """`hazard` without its guard against overflow, which ages in data never need and fits cannot afford."""
        mean = self.frailty.scaled_mean(self.baseline.cumulative_hazard(t), jnp.zeros_like(t))
        return self.baseline.hazard(t) * mean + self.c

    def log_hazard(self, t: Scalar) -> Scalar:
        _, cumulative, shift = self.baseline.scaled(t)
        frail = self.baseline.scaled_log_hazard(t) + self.frailty.scaled_log_mean(cumulative, shift)
        return log_plus(frail, self.c)

    def log_survival(self, t: Scalar) -> Scalar:
        _, cumulative, shift = self.baseline.scaled(t)
        return self.frailty.scaled_log_laplace(cumulative, shift) - self.c * t

    def survival(self, t: Scalar) -> Scalar:
        extinct, t = self._while_alive(t)
        return jnp.where(extinct, 0.0, jnp.exp(self.log_survival(t)))

    def density(self, t: Scalar) -> Scalar:
        extinct, t = self._while_alive(t)
        return jnp.where(extinct, 0.0, self.hazard(t) * jnp.exp(self.log_survival(t)))

    def _while_alive(self, t: Scalar) -> tuple[Scalar, Scalar]:
        """Whether survival underflows, and a time at which its derivatives are not 0 times infinity."""
        extinct = jnp.exp(lax.stop_gradient(self).log_survival(lax.stop_gradient(t))) == 0
        return extinct, jnp.where(extinct, 1e-3, t)

    def mean_frailty(self, t: Scalar) -> Scalar:
        _, cumulative, shift = self.baseline.scaled(t)
        return jnp.exp(self.frailty.scaled_log_mean(cumulative, shift) - shift)

    def aging_rate(self, t: Scalar) -> Scalar:
        return derivative(self.log_hazard, t)

    def plateau(self) -> Values:
        hazard, mean = self.baseline.asymptote(), self.frailty.asymptote()
        power = jnp.add(hazard.power, mean.power)
        order = jnp.where(power == 0, jnp.add(hazard.log_power, mean.log_power), power)
        level = jnp.multiply(hazard.coefficient, mean.coefficient)
        return self.c + jnp.where(order == 0, level, jnp.where(order > 0, jnp.inf, 0.0))

"""A population's functions at one time `t` since the origin: the mathematics of a `Model`, without its checks."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.baselines import Baseline, Gompertz
from jfrail.errors import InputError
from jfrail.frailties import Frailty
from jfrail.model.actions import Action, Proportional
from jfrail.numerics.elementary import Values, derivative, log_plus, log_weighted_sum

_CLASSES = 768


class Population(eqx.Module):
    baseline: Baseline
    frailty: Frailty
    action: Action
    c: Scalar

    @abc.abstractmethod
    def hazard(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def log_survival(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def mean_frailty(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def squared_frailty_cv(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def hazard_frailty_covariance(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def hazard_variance(self, t: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def hazard_among(self, t: Scalar, reached: Scalar) -> Scalar:
        """The mean hazard at t of those who survive to `reached`."""

    def log_hazard(self, t: Scalar) -> Scalar:
        return jnp.log(self.hazard(t))

    def aging_rate(self, t: Scalar) -> Scalar:
        return derivative(self.log_hazard, t)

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

    def individual_hazard(self, t: Scalar, z: Scalar) -> Scalar:
        return self.action.hazard(self.baseline, t, z) + self.c

    def individual_log_survival(self, t: Scalar, z: Scalar) -> Scalar:
        return -self.action.cumulative_hazard(self.baseline, t, z) - self.c * t

    @property
    def analytic(self) -> bool:
        """Whether survival is so smooth, on the scale of a lifetime, that quadrature may trust few nodes."""
        return type(self.baseline) is Gompertz and isinstance(self.action, Proportional)

    def tail_power(self, far: Scalar, hazard: Scalar) -> Scalar:
        """Around the time `far`, which has this hazard, survival falls like t to minus this power."""
        return jnp.nan_to_num(far * hazard, nan=jnp.inf)

    def plateau(self) -> Values:
        raise InputError(f"The plateau is known for proportional frailty only, not for {self.action.name}.")


class Transformed(Population):
    """Proportional frailty, where everything follows from the Laplace transform."""

    def hazard(self, t: Scalar) -> Scalar:
        hazard, cumulative, log_unit = self.baseline.scaled(t)
        return hazard * self.frailty.scaled_mean(cumulative, log_unit) + self.c

    def unguarded_hazard(self, t: Scalar) -> Scalar:
        """`hazard` without its guard against overflow, which ages in data never need and fits cannot afford."""
        mean = self.frailty.scaled_mean(self.baseline.cumulative_hazard(t), jnp.zeros_like(t))
        return self.baseline.hazard(t) * mean + self.c

    def log_hazard(self, t: Scalar) -> Scalar:
        _, cumulative, log_unit = self.baseline.scaled(t)
        return log_plus(self.baseline.scaled_log_hazard(t) + self.frailty.scaled_log_mean(cumulative, log_unit), self.c)

    def aging_rate(self, t: Scalar) -> Scalar:
        # A hazard that starts from 0 or infinity, as Weibull's does, has no finite relative slope there.
        start = self.baseline.scaled_log_hazard(t)
        singular = jnp.isinf(start) & (t == 0)
        rate = super().aging_rate(jnp.where(singular, 1.0, t))
        return jnp.where(singular, jnp.where((start < 0) & (self.c > 0), jnp.nan, -start), rate)

    def log_survival(self, t: Scalar) -> Scalar:
        _, cumulative, log_unit = self.baseline.scaled(t)
        return self.frailty.scaled_log_laplace(cumulative, log_unit) - self.c * t

    def mean_frailty(self, t: Scalar) -> Scalar:
        _, cumulative, log_unit = self.baseline.scaled(t)
        return jnp.exp(self.frailty.scaled_log_mean(cumulative, log_unit) - log_unit)

    def squared_frailty_cv(self, t: Scalar) -> Scalar:
        return self.frailty.squared_cv(*self.baseline.scaled(t)[1:])

    def _frail_hazard(self, t: Scalar) -> Scalar:
        return without_makeham(self).hazard(t)

    def hazard_frailty_covariance(self, t: Scalar) -> Scalar:
        return self._frail_hazard(t) * self.mean_frailty(t) * self.squared_frailty_cv(t)

    def hazard_variance(self, t: Scalar) -> Scalar:
        return self._frail_hazard(t) ** 2 * self.squared_frailty_cv(t)

    def hazard_among(self, t: Scalar, reached: Scalar) -> Scalar:
        return self.individual_hazard(t, self.mean_frailty(reached))

    def tail_power(self, far: Scalar, hazard: Scalar) -> Scalar:
        # A baseline that explodes leaves alive only those with no frailty at all.
        _, cumulative, log_unit = self.baseline.scaled(far)
        explodes = ~((log_unit < 1e5) & jnp.isfinite(cumulative))
        immortal = (self.frailty.log_immortal() > -jnp.inf) & (self.c == 0)
        return jnp.where(explodes, jnp.where(immortal, 0.0, jnp.inf), super().tail_power(far, hazard))

    def plateau(self) -> Values:
        hazard, mean = self.baseline.asymptote(), self.frailty.asymptote()
        power = jnp.add(hazard.power, mean.power)
        order = jnp.where(jnp.abs(power) < 1e-12, jnp.add(hazard.log_power, mean.log_power), power)
        level = jnp.multiply(hazard.coefficient, mean.coefficient)
        return self.c + jnp.select([order == 0, order > 0, order < 0], [level, jnp.inf, 0.0], jnp.nan)


class Mixture(Population):
    """Any other action, by quadrature over the frailty of the survivors."""

    def _survivors(self, t: Scalar) -> tuple[Values, Values, Scalar]:
        """Values of frailty, the survivors' share at each, and the log survival without the Makeham term."""
        fixed, fixed_t = lax.stop_gradient((without_makeham(self), t))
        z, log_mass, share = self.frailty.classes(lambda z: fixed.individual_log_survival(fixed_t, z), _CLASSES)
        height = lax.stop_gradient(log_mass) + jax.vmap(fixed.individual_log_survival, (None, 0))(
            fixed_t, lax.stop_gradient(z)
        )
        height = jnp.where(jnp.isnan(height), -jnp.inf, height)
        # Classes that have died out may overflow, so they borrow the frailty of the largest.
        alive = height > height.max() - 200
        z = jnp.where(alive, z, lax.stop_gradient(z[jnp.argmax(height)]))
        logs = jnp.where(alive, log_mass, 0.0) + jax.vmap(without_makeham(self).individual_log_survival, (None, 0))(
            t, z
        )
        logs = jnp.where(alive, logs, lax.stop_gradient(height.max()))
        total = log_weighted_sum(logs, share * alive)
        weights = share * alive * jnp.exp(logs - lax.stop_gradient(logs.max()))
        return z, weights / weights.sum(), total

    def _covariance(self, t: Scalar, first: Callable[[Scalar], Scalar], second: Callable[[Scalar], Scalar]) -> Scalar:
        z, weights, _ = self._survivors(t)
        x, y = jax.vmap(first)(z), jax.vmap(second)(z)
        return weights @ ((x - weights @ x) * (y - weights @ y))

    def hazard(self, t: Scalar) -> Scalar:
        return self.hazard_among(t, t)

    def hazard_among(self, t: Scalar, reached: Scalar) -> Scalar:
        z, weights, _ = self._survivors(reached)
        return weights @ jax.vmap(self.individual_hazard, (None, 0))(t, z)

    def log_survival(self, t: Scalar) -> Scalar:
        return self._survivors(t)[2] - self.c * t

    def mean_frailty(self, t: Scalar) -> Scalar:
        z, weights, _ = self._survivors(t)
        return weights @ z

    def squared_frailty_cv(self, t: Scalar) -> Scalar:
        return self._covariance(t, jnp.positive, jnp.positive) / self.mean_frailty(t) ** 2

    def hazard_frailty_covariance(self, t: Scalar) -> Scalar:
        return self._covariance(t, lambda z: self.individual_hazard(t, z), jnp.positive)

    def hazard_variance(self, t: Scalar) -> Scalar:
        return self._covariance(t, lambda z: self.individual_hazard(t, z), lambda z: self.individual_hazard(t, z))


def without_makeham(population: Population) -> Population:
    return type(population)(population.baseline, population.frailty, population.action, jnp.zeros_like(population.c))

"""What a plateau says of frailty, after Steinsaltz and Wachter (2006)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jfrail.baselines import Baseline, Gompertz
from jfrail.baselines.base import Scaled
from jfrail.frailties import Gamma
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Parameter, Range, elementwise, parameter
from jfrail.model.model import Ages, Model, evaluate
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, growth_integral
from jfrail.numerics.roots import bracketed_root
from jfrail.theory.ages import first_rise, search_times

_FACTOR = Range(1.0)


def lower_tail_power(plateau: Ages, b: Ages) -> Values:
    """`1 + rho`, where the density of frailty near 0 must go like `z^rho` for a Gompertz slope b to level off there."""
    return jnp.asarray(POSITIVE.checked("plateau", plateau) / POSITIVE.checked("b", b))


def rare_frailty(power: Ages, share: Ages = 1e-4, below: Ages = 0.5) -> Values:
    """The frailty under which lies this share of those `below` a benchmark, for a lower tail of this power."""
    share = Range(0.0, 1.0, closed=(1.0,)).checked("share", share)
    return jnp.asarray(POSITIVE.checked("below", below) * share ** (1 / POSITIVE.checked("power", power)))


def modal_age_shift(z: Ages, b: Ages) -> Values:
    """How much later the modal age at death is at frailty z than at 1, on a Gompertz baseline."""
    return -jnp.log(POSITIVE.checked("z", z)) / POSITIVE.checked("b", b)


def aging_rate_fall_time(model: Model, factor: Ages = 2.0) -> Values:
    """The time in which the aging rate falls to its value at the origin over `factor`. Infinite if it never does."""
    return evaluate(_fall_time, model, model.origin, _FACTOR.checked("factor", factor))


def _fall_time(population: Population, t: Scalar, factor: Scalar) -> Scalar:
    level, times = population.aging_rate(t) / factor, jnp.append(t, search_times(population))
    fallen = jax.lax.stop_gradient(jax.vmap(population.aging_rate)(times) <= level)
    return jnp.where(level > 0, first_rise(lambda t: level - population.aging_rate(t), times, fallen), jnp.nan)


def heterogeneity_for_fall_time(time: Ages, a: Ages, aging_rate: Ages, factor: Ages = 2.0) -> Values:
    """The `gamma` that makes a gamma-Gompertz aging rate fall by `factor` in this time.

    `a` and `aging_rate` are the population's at the origin. The deviation of initial hazards is `a sqrt(gamma)`.
    """
    given = {"time": time, "a": a, "aging_rate": aging_rate}
    checked = [POSITIVE.checked(name, value) for name, value in given.items()]
    return elementwise(_heterogeneity, (), *checked, _FACTOR.checked("factor", factor))


def _heterogeneity(_: tuple[()], time: Scalar, a: Scalar, rate: Scalar, factor: Scalar) -> Scalar:
    def excess(log_c: Scalar) -> Scalar:
        return (rate + jnp.exp(log_c)) * time - jnp.logaddexp(jnp.log(factor), jnp.log((factor - 1) * rate) - log_c)

    low = jnp.minimum(jnp.log((factor - 1) * rate) - rate * time, -jnp.log(time)) - 2
    return jnp.exp(bracketed_root(excess, low, jnp.log(jnp.log(2 * factor) / time + rate))) / a


class _Hyperexponential(Baseline):
    formula: ClassVar[str] = "a exp(b t) exp(spread a (exp(b t) - 1) / b)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)
    spread: Parameter = parameter(NON_NEGATIVE)

    def cumulative_hazard(self, t: Values) -> Values:
        return growth_integral(self.spread, Gompertz(self.a, self.b).cumulative_hazard(t))

    def scaled(self, t: Values) -> Scaled:
        observed = Gompertz(self.a, self.b)
        cumulative = observed.cumulative_hazard(t)
        return Scaled(observed.hazard(t), growth_integral(-self.spread, cumulative), self.spread * cumulative)


def inverse_gompertz(a: Parameter, b: Parameter, gamma: Parameter, origin: Parameter = 0.0) -> Model:
    """The model with gamma frailty whose population, not its members, has the hazard `a exp(b t)`."""
    frailty = Gamma(gamma)
    return Model(_Hyperexponential(a, b, frailty.gamma), frailty, origin=origin)

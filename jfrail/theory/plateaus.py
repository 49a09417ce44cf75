"""What a plateau says of frailty, after Steinsaltz and Wachter (2006)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.baselines import Baseline, Gompertz
from jfrail.baselines.base import Scaled
from jfrail.frailties import Gamma
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Parameter, Range, elementwise, parameter
from jfrail.model.model import Ages, Model, evaluate
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, growth_integral
from jfrail.numerics.roots import bracketed_root, first_root
from jfrail.theory.search import search_times

_ABOVE_ONE = Range(1.0)
_POSITIVE_SHARE = Range(0.0, 1.0, closed=(1.0,))


def lower_tail_power(plateau: Ages, b: Ages) -> Values:
    """The power of the lower tail of frailty that makes a Gompertz baseline level off at this plateau.

    Args:
        plateau: The limit of the population's hazard, without the Makeham term.
        b: The Gompertz slope of individuals.

    Returns:
        `plateau / b`. This is `1 + rho`, where the density of frailty near 0 must go like `z^rho`.

    Example:
        >>> print(f"{lower_tail_power(plateau=0.5, b=0.1):.1f}")
        5.0
    """
    plateau = POSITIVE.checked("plateau", plateau)
    b = POSITIVE.checked("b", b)
    return jnp.asarray(plateau / b)


def rare_frailty(power: Ages, share: Ages = 1e-4, below: Ages = 0.5) -> Values:
    """The frailty under which lies this share of those `below` a benchmark, for a lower tail of this power.

    Args:
        power: The power of the lower tail, as from `lower_tail_power`.
        share: The share, above 0 and at most 1.
        below: The benchmark frailty, under which the tail is taken to follow its power.

    Returns:
        `below * share^(1 / power)`.

    Example:
        >>> print(f"{rare_frailty(power=4):.2f}")
        0.05
    """
    share = _POSITIVE_SHARE.checked("share", share)
    below = POSITIVE.checked("below", below)
    power = POSITIVE.checked("power", power)
    return jnp.asarray(below * share ** (1 / power))


def modal_age_shift(z: Ages, b: Ages) -> Values:
    """How much later the modal age at death is at frailty z than at 1, on a Gompertz baseline.

    Args:
        z: The frailty, above 0.
        b: The Gompertz slope.

    Returns:
        `-log(z) / b`.

    Example:
        >>> print(f"{modal_age_shift(z=0.5, b=0.1):.1f}")
        6.9
    """
    z = POSITIVE.checked("z", z)
    b = POSITIVE.checked("b", b)
    return -jnp.log(z) / b


def aging_rate_fall_time(model: Model, factor: Ages = 2.0) -> Values:
    """The time in which the aging rate falls to its value at the origin over `factor`.

    Args:
        model: The population.
        factor: What the aging rate is divided by, above 1.

    Returns:
        The time since the origin. It is infinite if the aging rate never falls so far, and NaN unless it starts
        above 0.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{aging_rate_fall_time(model, factor=2):.1f}")
        85.2
    """
    return evaluate(_fall_time, model, model.origin, _ABOVE_ONE.checked("factor", factor))


def _fall_time(population: Population, start: Scalar, factor: Scalar) -> Scalar:
    target = population.aging_rate(start) / factor

    def shortfall(t: Scalar) -> Scalar:
        return target - population.aging_rate(t)

    times = jnp.append(start, search_times(population))
    fallen = lax.stop_gradient(jax.vmap(population.aging_rate)(times) <= target)
    return jnp.where(target > 0, first_root(shortfall, times, risen=fallen), jnp.nan)


def heterogeneity_for_fall_time(time: Ages, a: Ages, aging_rate: Ages, factor: Ages = 2.0) -> Values:
    """The `gamma` that makes a gamma-Gompertz aging rate fall by `factor` in this time.

    Args:
        time: The time that the fall takes, from the origin.
        a: The population's hazard at the origin.
        aging_rate: The population's aging rate at the origin.
        factor: What the aging rate is divided by, above 1.

    Returns:
        The variance of frailty at the origin. The standard deviation of initial hazards is `a sqrt(gamma)`.

    Example:
        >>> print(f"{heterogeneity_for_fall_time(time=85, a=1e-4, aging_rate=0.1):.2f}")
        0.20
    """
    time = POSITIVE.checked("time", time)
    a = POSITIVE.checked("a", a)
    aging_rate = POSITIVE.checked("aging_rate", aging_rate)
    factor = _ABOVE_ONE.checked("factor", factor)
    return elementwise(_heterogeneity, (), time, a, aging_rate, factor)


def _heterogeneity(_no_laws: tuple[()], time: Scalar, a: Scalar, aging_rate: Scalar, factor: Scalar) -> Scalar:
    """Solve for the selection at the origin, `s = a gamma`, which makes the Gompertz slope `b = aging_rate + s`.

    The aging rate has fallen by the factor when `exp(b time) = factor + (factor - 1) aging_rate / s`.
    """

    def excess(log_selection: Scalar) -> Scalar:
        b = aging_rate + jnp.exp(log_selection)
        return b * time - jnp.logaddexp(jnp.log(factor), jnp.log((factor - 1) * aging_rate) - log_selection)

    low = jnp.minimum(jnp.log((factor - 1) * aging_rate) - aging_rate * time, -jnp.log(time)) - 2
    high = jnp.log(jnp.log(2 * factor) / time + aging_rate)
    selection = jnp.exp(bracketed_root(excess, low, high))
    return selection / a


class _Hyperexponential(Baseline):
    """The baseline that gamma frailty with variance `spread` slows down to a Gompertz hazard."""

    formula: ClassVar[str] = "a exp(b t) exp(spread a (exp(b t) - 1) / b)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)
    spread: Parameter = parameter(NON_NEGATIVE)

    def cumulative_hazard(self, t: Values) -> Values:
        observed = Gompertz(self.a, self.b)
        return growth_integral(self.spread, observed.cumulative_hazard(t))

    def scaled(self, t: Values) -> Scaled:
        observed = Gompertz(self.a, self.b)
        observed_cumulative = observed.cumulative_hazard(t)
        return Scaled(
            hazard=observed.hazard(t),
            cumulative=growth_integral(-self.spread, observed_cumulative),
            log_unit=self.spread * observed_cumulative,
        )


def inverse_gompertz(a: Parameter, b: Parameter, gamma: Parameter, origin: Parameter = 0.0) -> Model:
    """The model with gamma frailty whose population, not its members, has the hazard `a exp(b t)`.

    Args:
        a: The population's hazard at the origin.
        b: The population's aging rate.
        gamma: The variance of frailty at the origin.
        origin: The age at which t is 0.

    Returns:
        The model, whose individuals age ever faster.

    Example:
        >>> model = inverse_gompertz(a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{model.hazard(80):.3f} {model.individual_hazard(80):.3f}")
        0.298 0.541
    """
    frailty = Gamma(gamma)
    return Model(_Hyperexponential(a, b, spread=frailty.gamma), frailty, origin=origin)

"""Selection within one cohort, after Vaupel and Missov's (2014) review."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jfrail.errors import InputError
from jfrail.frailties import Frailty
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Range, elementwise, is_traced, nan_unless
from jfrail.model.actions import Proportional
from jfrail.model.expectancy import remaining_moment
from jfrail.model.model import Ages, Model, evaluate, method
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, derivative

_SHARE = Range(0.0, 1.0, closed=(0.0, 1.0))
_POSITIVE_SHARE = Range(0.0, 1.0, closed=(1.0,))
# The nodes v of the trapezoid rule for Kendall's tau. They reach from log(s) = -200 to 200.
_TAU_NODES = np.linspace(-6, 6, 401)


class HazardSlope(NamedTuple):
    """The slope of the population's hazard is `individual - selection`."""

    individual: Values
    selection: Values


class HazardChange(NamedTuple):
    """The change in the population's hazard is `survivors + composition`."""

    survivors: Values
    composition: Values


def frailty_density(model: Model, ages: Ages, z: Ages) -> Values:
    """The density of frailty among the survivors.

    Args:
        model: The population.
        ages: Ages from the origin on.
        z: Values of frailty, which broadcast with the ages.

    Returns:
        The density at the origin, times the survival at frailty z over the population's survival.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{frailty_density(model, 80, z=0.5):.2f}")
        1.56
    """
    return evaluate(_frailty_density, model, ages, REAL.checked("z", z))


def _frailty_density(population: Population, t: Scalar, z: Scalar) -> Scalar:
    # A negative z has no density, but must not spoil the derivatives.
    log_relative_survival = population.individual_log_survival(t, jnp.abs(z)) - population.log_survival(t)
    at_origin = population.frailty.density(z)
    return at_origin * jnp.exp(jnp.where(at_origin > 0, log_relative_survival, 0.0))


def frailty_variance(model: Model, ages: Ages) -> Values:
    """The variance of frailty among the survivors.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        The variance at each age.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{frailty_variance(model, 80):.4f}")
        0.0785
    """
    squared_cv = evaluate(method("squared_frailty_cv"), model, ages)
    return squared_cv * model.mean_frailty(ages) ** 2


def frailty_cv(model: Model, ages: Ages) -> Values:
    """The coefficient of variation of frailty among the survivors.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        The standard deviation over the mean, at each age.

    Example:
        Proportional gamma frailty keeps it at `sqrt(gamma)`:

        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{frailty_cv(model, 80):.3f}")
        0.447
    """
    squared_cv = evaluate(method("squared_frailty_cv"), model, ages)
    return jnp.sqrt(jnp.maximum(squared_cv, 0.0))


def mean_frailty_of_dead(model: Model, ages: Ages) -> Values:
    """The mean frailty of those who die at each age, of any cause.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        The survivors' mean frailty, plus the covariance of their frailty and hazard over the population's hazard.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{mean_frailty_of_dead(model, 80):.3f} {model.mean_frailty(80):.3f}")
        0.752 0.627
    """
    among_survivors = model.mean_frailty(ages)
    covariance = evaluate(method("hazard_frailty_covariance"), model, ages)
    return among_survivors + covariance / model.hazard(ages)


def hazard_variance(model: Model, ages: Ages) -> Values:
    """The variance of the survivors' individual hazards.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        The variance at each age.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{hazard_variance(model, 80):.4f}")
        0.0070
    """
    return evaluate(method("hazard_variance"), model, ages)


def hazard_slope(model: Model, ages: Ages) -> HazardSlope:
    """Split the slope of the population's hazard into individual aging and selection.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        `individual`, the mean slope of the survivors' hazards, and `selection`, the variance of their hazards, which
        selection takes from it.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> slope = hazard_slope(model, 80)
        >>> print(f"{slope.individual:.4f} {slope.selection:.4f}")
        0.0187 0.0070
    """
    return HazardSlope(individual=evaluate(_individual_slope, model, ages), selection=hazard_variance(model, ages))


def _individual_slope(population: Population, t: Scalar) -> Scalar:
    def hazard_of_same_survivors(time: Scalar) -> Scalar:
        return population.hazard_among(time, reached=t)

    return derivative(hazard_of_same_survivors, t)


def hazard_change(model: Model, first: Ages, last: Ages) -> HazardChange:
    """Split the change of the population's hazard between two ages into aging and a change of composition.

    Args:
        model: The population.
        first: The earlier age.
        last: The later age.

    Returns:
        `survivors`, the change in the mean hazard of those who survive to the last age, and `composition`, by how
        much their mean hazard at the first age differed from everyone's.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> change = hazard_change(model, 70, 80)
        >>> print(f"{change.survivors:.3f} {change.composition:.3f}")
        0.118 -0.021
    """
    first = REAL.checked("first", first)
    last = REAL.checked("last", last)
    traced = is_traced(first) or is_traced(last)
    if not traced and np.any(last < first):
        raise InputError("The last age must not lie before the first.")
    survivors_at_first = evaluate(_hazard_among_survivors, model, first, last - first)
    return HazardChange(
        survivors=model.hazard(last) - survivors_at_first, composition=survivors_at_first - model.hazard(first)
    )


def _hazard_among_survivors(population: Population, t: Scalar, interval: Scalar) -> Scalar:
    return population.hazard_among(t, reached=t + interval) * nan_unless(interval >= 0, t.dtype)


def subgroup_survival(first_prevalence: Ages, last_prevalence: Ages, survival: Ages) -> Values:
    """A subgroup's survival between two ages, from its prevalence at both and the population's survival.

    Args:
        first_prevalence: The subgroup's share of those alive at the first age, above 0.
        last_prevalence: Its share of those alive at the last age.
        survival: The population's survival from the first age to the last.

    Returns:
        `survival * last_prevalence / first_prevalence`.

    Example:
        >>> print(f"{subgroup_survival(first_prevalence=0.2, last_prevalence=0.3, survival=0.1):.2f}")
        0.15
    """
    first_prevalence = _POSITIVE_SHARE.checked("first_prevalence", first_prevalence)
    last_prevalence = _SHARE.checked("last_prevalence", last_prevalence)
    survival = _SHARE.checked("survival", survival)
    return jnp.asarray(last_prevalence / first_prevalence * survival)


def recover_individual_hazard(hazard: Ages, gamma: Ages, survival: Ages | None = None, *, step: float = 1.0) -> Values:
    """The hazard at frailty 1 behind a cohort's observed hazard, under gamma frailty.

    Args:
        hazard: The cohort's hazard. Without `survival`, its last axis holds the rates of consecutive age groups from
            the origin.
        gamma: The variance of frailty at the origin.
        survival: The cohort's survival from the origin to the same ages. By default it is survival to the middles of
            the age groups, which follows from their rates.
        step: The width of the age groups. It is used only without `survival`.

    Returns:
        `hazard / survival^gamma`.

    Example:
        >>> print(f"{recover_individual_hazard(0.187, gamma=0.2, survival=0.097):.3f}")
        0.298
    """
    hazard = NON_NEGATIVE.checked("hazard", hazard)
    gamma = NON_NEGATIVE.checked("gamma", gamma)
    step = POSITIVE.checked("step", step)
    if survival is not None:
        survival = _POSITIVE_SHARE.checked("survival", survival)
        return jnp.asarray(hazard * survival**-gamma)
    rates = jnp.atleast_1d(hazard)
    summed_to_middles = jnp.cumsum(rates, axis=-1) - rates / 2
    return rates * jnp.exp(gamma * step * summed_to_middles)


def doubling_time(model: Model, ages: Ages) -> Values:
    """The time in which the hazard would double at its present aging rate.

    Args:
        model: The population.
        ages: Ages from the origin on.

    Returns:
        `log(2)` over the aging rate at each age. Negative where the hazard is halving.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{doubling_time(model, 80):.1f}")
        11.1
    """
    return math.log(2) / model.aging_rate(ages)


def longevity_variance(model: Model, ages: Ages | None = None) -> Values:
    """The variance of remaining life.

    Args:
        model: The population.
        ages: Ages from the origin on. By default the origin.

    Returns:
        The variance among those alive at each age. Infinite where its integral diverges.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{longevity_variance(model):.0f}")
        181
    """
    if ages is None:
        ages = model.origin
    second_moment = evaluate(_second_moment, model, ages)
    variance = second_moment - model.life_expectancy(ages) ** 2
    return jnp.where(jnp.isinf(second_moment), jnp.inf, variance)


def _second_moment(population: Population, t: Scalar) -> Scalar:
    return remaining_moment(population, t, order=2)


def kendall_tau(model: Model) -> Values:
    """The rank correlation of two lifetimes that share a proportional frailty, leaving aside the Makeham term.

    Args:
        model: The population. Only its frailty law matters.

    Returns:
        Kendall's tau, which for gamma frailty is `gamma / (gamma + 2)`.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{kendall_tau(model):.3f}")
        0.091
    """
    if not isinstance(model.action, Proportional):
        raise InputError(f"Kendall's tau is known for proportional frailty only, not for {model.action.name}.")
    return elementwise(_kendall_tau, model.frailty, 0.0)


def _kendall_tau(frailty: Frailty, zero: Scalar) -> Scalar:
    """1 - 4 times the integral of s L'(s)^2, less the ties of those who never die. `zero` gives the precision.

    L is the Laplace transform. With log(s) = sinh(v), the integral is that of (s L'(s))^2 cosh(v) over v.
    """

    def log_slope(log_s: Scalar) -> Scalar:
        """log(-s L'(s)), where -L'(s) is L(s) times the survivors' mean frailty."""
        log_unit = jnp.maximum(log_s, 0)
        log_scaled_s = jnp.minimum(log_s, 0)
        scaled_s = jnp.exp(log_scaled_s)
        log_laplace = frailty.scaled_log_laplace(scaled_s, log_unit)
        log_scaled_mean = frailty.scaled_log_mean(scaled_s, log_unit)
        return log_laplace + log_scaled_mean + log_scaled_s

    log_s = jnp.asarray(np.sinh(_TAU_NODES), zero.dtype)
    squared_slopes = jnp.exp(2 * jax.vmap(log_slope)(log_s))
    step = _TAU_NODES[1] - _TAU_NODES[0]
    integral = jnp.sum(squared_slopes * np.cosh(_TAU_NODES)) * step
    neither_dies = jnp.exp(2 * frailty.log_immortal())
    return 1 - neither_dies - 4 * integral

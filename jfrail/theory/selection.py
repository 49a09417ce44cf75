"""Selection within one cohort, after Vaupel and Missov's (2014) review."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jfrail.errors import InputError
from jfrail.frailties import Frailty
from jfrail.law import NON_NEGATIVE, REAL, Range, elementwise, is_traced, nan_unless
from jfrail.model.actions import Proportional
from jfrail.model.expectancy import remaining_moment
from jfrail.model.model import Ages, Model, evaluate, method
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, derivative

_SHARE = Range(0.0, 1.0, closed=(0.0, 1.0))
_POSITIVE_SHARE = Range(0.0, 1.0, closed=(1.0,))


class HazardSlope(NamedTuple):
    """The slope of the population's hazard is `individual - selection`."""

    individual: Values
    selection: Values


class HazardChange(NamedTuple):
    """The change in the population's hazard is `survivors + composition`."""

    survivors: Values
    composition: Values


def frailty_density(model: Model, ages: Ages, z: Ages) -> Values:
    """The density of frailty among the survivors."""
    return evaluate(_frailty_density, model, ages, REAL.checked("z", z))


def _frailty_density(population: Population, t: Scalar, z: Scalar) -> Scalar:
    selected = population.individual_log_survival(t, jnp.abs(z)) - population.log_survival(t)
    at_origin = population.frailty.density(z)
    return at_origin * jnp.exp(jnp.where(at_origin > 0, selected, 0.0))


def frailty_variance(model: Model, ages: Ages) -> Values:
    """The variance of frailty among the survivors."""
    return evaluate(method("squared_frailty_cv"), model, ages) * model.mean_frailty(ages) ** 2


def frailty_cv(model: Model, ages: Ages) -> Values:
    """The coefficient of variation of frailty among the survivors."""
    return jnp.sqrt(jnp.maximum(evaluate(method("squared_frailty_cv"), model, ages), 0.0))


def mean_frailty_of_dead(model: Model, ages: Ages) -> Values:
    """The mean frailty of those who die at each age, of any cause."""
    return model.mean_frailty(ages) + evaluate(method("hazard_frailty_covariance"), model, ages) / model.hazard(ages)


def hazard_variance(model: Model, ages: Ages) -> Values:
    """The variance of the survivors' individual hazards."""
    return evaluate(method("hazard_variance"), model, ages)


def hazard_slope(model: Model, ages: Ages) -> HazardSlope:
    """The mean slope of individual hazards, and the variance of hazards that selection takes from it."""
    return HazardSlope(evaluate(_individual_slope, model, ages), hazard_variance(model, ages))


def _individual_slope(population: Population, t: Scalar) -> Scalar:
    return derivative(lambda earlier: population.hazard_among(earlier, t), t)


def hazard_change(model: Model, first: Ages, last: Ages) -> HazardChange:
    """Split the change between two ages into that among the survivors to the last, and that of composition."""
    first, last = REAL.checked("first", first), REAL.checked("last", last)
    if not (is_traced(first) or is_traced(last)) and np.any(last < first):
        raise InputError("The last age must not lie before the first.")
    among_survivors = evaluate(_hazard_among, model, first, last - first)
    return HazardChange(model.hazard(last) - among_survivors, among_survivors - model.hazard(first))


def _hazard_among(population: Population, t: Scalar, later: Scalar) -> Scalar:
    return population.hazard_among(t, t + later) * nan_unless(later >= 0, t.dtype)


def subgroup_survival(first_prevalence: Ages, last_prevalence: Ages, survival: Ages) -> Values:
    """A subgroup's survival between two ages, from its prevalence at both and the population's survival."""
    first, last = (
        _POSITIVE_SHARE.checked("first_prevalence", first_prevalence),
        _SHARE.checked("last_prevalence", last_prevalence),
    )
    return jnp.asarray(last / first * _SHARE.checked("survival", survival))


def recover_individual_hazard(hazard: Ages, gamma: Ages, survival: Ages | None = None, *, step: float = 1.0) -> Values:
    """The hazard at frailty 1 behind a cohort's observed hazard, under gamma frailty.

    Without `survival`, the last axis of `hazard` holds the rates of consecutive age groups of width `step` from the
    origin, and survival to their middles follows from them.
    """
    hazard, gamma = NON_NEGATIVE.checked("hazard", hazard), NON_NEGATIVE.checked("gamma", gamma)
    if survival is not None:
        return jnp.asarray(hazard * _POSITIVE_SHARE.checked("survival", survival) ** -gamma)
    hazard = jnp.atleast_1d(hazard)
    return hazard * jnp.exp(gamma * step * (jnp.cumsum(hazard, axis=-1) - hazard / 2))


def doubling_time(model: Model, ages: Ages) -> Values:
    """The time in which the hazard would double at its present aging rate. Negative where it is halving."""
    return math.log(2) / model.aging_rate(ages)


def longevity_variance(model: Model, ages: Ages | None = None) -> Values:
    """The variance of remaining life. Infinite where its integral diverges."""
    ages = model.origin if ages is None else ages
    second = evaluate(_second_moment, model, ages)
    return jnp.where(jnp.isinf(second), jnp.inf, second - model.life_expectancy(ages) ** 2)


def _second_moment(population: Population, t: Scalar) -> Scalar:
    return remaining_moment(population, t, 2)


def kendall_tau(model: Model) -> Values:
    """The rank correlation of two lifetimes that share a proportional frailty, leaving aside the Makeham term."""
    if not isinstance(model.action, Proportional):
        raise InputError(f"Kendall's tau is known for proportional frailty only, not for {model.action.name}.")
    return elementwise(_kendall_tau, model.frailty, 0.0)


def _kendall_tau(frailty: Frailty, zero: Scalar) -> Scalar:
    """1 - 4 times the integral of s L'(s)^2, less the ties of those who never die."""
    steps = np.linspace(-6, 6, 401)
    log_s = jnp.asarray(np.sinh(steps), zero.dtype)

    def log_slope(log_s: Scalar) -> Scalar:
        s, log_unit = jnp.exp(jnp.minimum(log_s, 0)), jnp.maximum(log_s, 0)
        return frailty.scaled_log_laplace(s, log_unit) + frailty.scaled_log_mean(s, log_unit) + jnp.minimum(log_s, 0)

    integral = jnp.sum(jnp.exp(2 * jax.vmap(log_slope)(log_s)) * np.cosh(steps)) * (steps[1] - steps[0])
    return 1 - jnp.exp(2 * frailty.log_immortal()) - 4 * integral

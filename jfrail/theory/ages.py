"""Ages at which something happens: quantiles, modes, deceleration and crossovers. All have implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.law import POSITIVE, Range, elementwise, nan_unless
from jfrail.model.model import Ages, Model, evaluate, population_of
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values
from jfrail.numerics.roots import first_root, time_to_reach
from jfrail.theory.search import ROUNDING, highest_peak, search_times

_SHARE = Range(0.0, 1.0, closed=(0.0, 1.0))


def quantile(model: Model, share: Ages, age: Ages | None = None) -> Values:
    """The age by which a share of those alive at `age` has died.

    Args:
        model: The population.
        share: The share that has died, from 0 to 1.
        age: The age from which deaths count. By default the origin.

    Returns:
        The age. Infinite if that share never dies.

    Example:
        >>> model = Model.named("gamma-gompertz-makeham", a=1e-4, b=0.1, gamma=0.2, c=0.001)
        >>> lower, median, upper = quantile(model, [0.25, 0.5, 0.75])
        >>> print(f"{lower:.1f} {median:.1f} {upper:.1f}")
        54.8 65.1 73.2
    """
    share = _SHARE.checked("share", share)
    if age is None:
        age = model.origin
    return evaluate(_quantile, model, age, share, model.origin)


def _quantile(population: Population, t: Scalar, share: Scalar, origin: Scalar) -> Scalar:
    log_survival_at_start = population.log_survival(t)

    def cumulative_hazard(wait: Scalar) -> Scalar:
        return log_survival_at_start - population.log_survival(t + wait)

    # Shares of 0 and 1 have no root to search for.
    safe_share = jnp.where((share > 0) & (share < 1), share, 0.5)
    wait = time_to_reach(cumulative_hazard, level=-jnp.log1p(-safe_share))
    wait = jnp.where(share == 1, jnp.inf, wait)
    wait = jnp.where(share == 0, 0.0, wait)
    return origin + t + wait


def modal_age(model: Model) -> Values:
    """The age at which most die. A peak in later life counts before a higher density at the origin.

    Args:
        model: The population.

    Returns:
        The age of the highest peak in the density of deaths, or the origin if the density only falls.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{modal_age(model):.1f}")
        69.1
    """
    return _evaluate_with_origin(_modal_age, model)


def _evaluate_with_origin(function: Callable[..., Scalar], model: Model, *more: Ages) -> Values:
    """`function(population, t, origin, *more)` at t = 0. It needs the origin to turn a time into an age."""
    return evaluate(function, model, model.origin, model.origin, *more)


def _modal_age(population: Population, _t: Scalar, origin: Scalar) -> Scalar:
    def log_density(t: Scalar) -> Scalar:
        return population.log_hazard(t) + population.log_survival(t)

    return origin + highest_peak(log_density, search_times(population), logarithmic=True)


def individual_modal_age(model: Model, z: Ages = 1.0) -> Values:
    """The modal age at death of individuals with frailty z.

    Args:
        model: The population that they belong to.
        z: Their frailty, above 0.

    Returns:
        The age of the highest peak in the density of their deaths, or the origin if the density only falls.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> average, robust = individual_modal_age(model, z=[1, 0.3])
        >>> print(f"{average:.1f} {robust:.1f}")
        69.1 81.1
    """
    return _evaluate_with_origin(_individual_modal_age, model, POSITIVE.checked("z", z))


def _individual_modal_age(population: Population, _t: Scalar, origin: Scalar, z: Scalar) -> Scalar:
    def log_density(t: Scalar) -> Scalar:
        return jnp.log(population.individual_hazard(t, z)) + population.individual_log_survival(t, z)

    return origin + highest_peak(log_density, search_times(population), logarithmic=True)


def deceleration_age(model: Model) -> Values:
    """The age at which the aging rate peaks.

    Args:
        model: The population.

    Returns:
        The age. It is the origin if the aging rate falls from there, and infinite if it never falls.

    Example:
        >>> model = Model.named("gamma-gompertz-makeham", a=1e-4, b=0.1, gamma=0.2, c=0.001)
        >>> print(f"{deceleration_age(model):.1f}")
        54.1
    """
    return _evaluate_with_origin(_deceleration_age, model)


def _deceleration_age(population: Population, _t: Scalar, origin: Scalar) -> Scalar:
    return origin + highest_peak(population.aging_rate, search_times(population))


def inflection_age(model: Model) -> Values:
    """The age at which the hazard itself rises fastest.

    Args:
        model: The population.

    Returns:
        The age. It is the origin if the hazard's slope falls from there, and infinite if it never falls.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{inflection_age(model):.1f}")
        85.2
    """
    return _evaluate_with_origin(_inflection_age, model)


def _inflection_age(population: Population, _t: Scalar, origin: Scalar) -> Scalar:
    def hazard_slope(t: Scalar) -> Scalar:
        return population.hazard(t) * population.aging_rate(t)

    return origin + highest_peak(hazard_slope, search_times(population))


def crossover_age(first: Model, second: Model) -> Values:
    """The first age at which two populations' hazards change order.

    Args:
        first: One population.
        second: The other. They are compared from the later of their origins.

    Returns:
        The age. Infinite if they never change order.

    Example:
        A population with twice the individual hazard but more varied frailty ends up with the lower death rate:

        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{crossover_age(model, model.replace(a=2e-4, gamma=0.5)):.1f}")
        74.2
    """
    return elementwise(_crossover_age, (first, second))


def _crossover_age(models: tuple[Model, Model]) -> Scalar:
    log_ratio, ages = _log_hazard_ratio(*models)
    log_ratios = lax.stop_gradient(jax.vmap(log_ratio)(ages))
    first_clear_gap = jnp.argmax(jnp.abs(log_ratios) > ROUNDING)
    first_sign = jnp.sign(log_ratios[first_clear_gap])

    def reversal(age: Scalar) -> Scalar:
        return -first_sign * log_ratio(age)

    return first_root(reversal, ages, risen=-first_sign * log_ratios > ROUNDING)


def convergence_age(first: Model, second: Model, within: Ages = 0.05) -> Values:
    """The first age at which the higher of two hazards exceeds the lower by no more than the share `within`.

    Args:
        first: One population.
        second: The other. They are compared from the later of their origins.
        within: The relative gap that counts as converged, above 0.

    Returns:
        The age. Infinite if the hazards never come that close.

    Example:
        >>> model = Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.2)
        >>> print(f"{convergence_age(model, model.replace(a=2e-4), within=0.05):.1f}")
        107.7
    """
    return elementwise(_convergence_age, (first, second), POSITIVE.checked("within", within))


def _convergence_age(models: tuple[Model, Model], within: Scalar) -> Scalar:
    log_ratio, ages = _log_hazard_ratio(*models)
    log_ratios = lax.stop_gradient(jax.vmap(log_ratio)(ages))
    first_sign = jnp.sign(log_ratios[0])
    allowed_gap = jnp.log1p(within)

    def margin(age: Scalar) -> Scalar:
        return allowed_gap - first_sign * log_ratio(age)

    close = first_sign * log_ratios <= allowed_gap
    age = first_root(margin, ages, risen=close)
    age = jnp.where(close[0], _later_origin(*models), age)
    return age * nan_unless(within > 0, within.dtype)


def _log_hazard_ratio(first: Model, second: Model) -> tuple[Callable[[Scalar], Scalar], Values]:
    """The logarithm of the second hazard over the first as a function of age, and the ages at which to scan it."""
    first_population = population_of(first)
    second_population = population_of(second)

    def log_ratio(age: Scalar) -> Scalar:
        return second_population.log_hazard(age - second.origin) - first_population.log_hazard(age - first.origin)

    return log_ratio, _later_origin(first, second) + search_times(first_population)


def _later_origin(first: Model, second: Model) -> Scalar:
    return jnp.maximum(first.origin, second.origin)

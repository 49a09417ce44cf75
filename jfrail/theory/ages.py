"""Ages at which something happens: quantiles, modes, deceleration and crossovers. All have implicit derivatives."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Scalar

from jfrail.law import POSITIVE, Range, elementwise, nan_unless
from jfrail.model.model import Ages, Model, evaluate, population_of
from jfrail.model.population import Population
from jfrail.numerics.elementary import Values, derivative
from jfrail.numerics.roots import bracketed_root, time_to_reach

# Times that are searched, in units of a lifetime: closely within a few, and sparsely beyond.
_SEARCHED = np.r_[np.geomspace(1e-7, 4e-3, 30), np.linspace(5e-3, 2.5, 500), np.geomspace(2.52, 1e4, 110)]
# A slope below this share of its scale is rounding.
_NOISE = 1e-9


def quantile(model: Model, share: Ages, age: Ages | None = None) -> Values:
    """The age by which this share of those alive at `age` has died. Infinite if it never does."""
    share = Range(0.0, 1.0, closed=(0.0, 1.0)).checked("share", share)
    age = model.origin if age is None else age
    return evaluate(_quantile, model, age, share, model.origin)


def _quantile(population: Population, t: Scalar, share: Scalar, origin: Scalar) -> Scalar:
    at_start, inner = population.log_survival(t), jnp.where((share > 0) & (share < 1), share, 0.5)
    wait = time_to_reach(lambda u: at_start - population.log_survival(t + u), -jnp.log1p(-inner))
    return origin + t + jnp.where(share == 0, 0.0, jnp.where(share == 1, jnp.inf, wait))


def search_times(population: Population) -> Values:
    """Scaled to the life of an individual with frailty 1."""
    fixed, one = lax.stop_gradient(population), jnp.ones_like(population.c)
    lifetime = time_to_reach(lambda t: fixed.action.cumulative_hazard(fixed.baseline, t, one), one)
    return lax.stop_gradient(jnp.where(jnp.isfinite(lifetime), lifetime, 100.0) * _SEARCHED.astype(one.dtype))


def _highest_peak(function: Callable[[Scalar], Scalar], times: Values, logarithmic: bool = False) -> Scalar:
    """The time of the highest local maximum. With none it is 0 if the function ever falls, and otherwise infinite."""
    slope = functools.partial(derivative, function)
    heights, slopes = lax.stop_gradient(jax.jvp(jax.vmap(function), (times,), (jnp.ones_like(times),)))
    noise = _NOISE * (1.0 if logarithmic else jnp.abs(heights)) / times[len(times) // 3]
    rising, falling = slopes > noise, slopes < -noise
    # Each fall is paired with the last rise before it, across any flat stretch.
    index = jnp.arange(len(times))
    last_rise, last_fall = (lax.cummax(jnp.where(moving, index, -1)) for moving in (rising, falling))
    peaks = falling[1:] & (last_rise[:-1] > last_fall[:-1])
    best = jnp.argmax(jnp.where(peaks, heights[1:], -jnp.inf))
    root = bracketed_root(lambda t: -slope(t), times[jnp.maximum(last_rise[best], 0)], times[best + 1])
    return jnp.where(peaks.any(), root, jnp.where(falling.any(), 0.0, jnp.inf))


def modal_age(model: Model) -> Values:
    """The age at which most die. A peak in later life counts before a higher density at the origin."""
    return evaluate(_modal_age, model, model.origin, model.origin)


def _modal_age(population: Population, _: Scalar, origin: Scalar) -> Scalar:
    def log_density(t: Scalar) -> Scalar:
        return population.log_hazard(t) + population.log_survival(t)

    return origin + _highest_peak(log_density, search_times(population), logarithmic=True)


def individual_modal_age(model: Model, z: Ages = 1.0) -> Values:
    """The modal age at death of individuals with frailty z."""
    return evaluate(_individual_modal_age, model, model.origin, model.origin, POSITIVE.checked("z", z))


def _individual_modal_age(population: Population, _: Scalar, origin: Scalar, z: Scalar) -> Scalar:
    def log_density(t: Scalar) -> Scalar:
        return jnp.log(population.individual_hazard(t, z)) + population.individual_log_survival(t, z)

    return origin + _highest_peak(log_density, search_times(population), logarithmic=True)


def deceleration_age(model: Model) -> Values:
    """The age at which the aging rate peaks: the origin if it falls from there, infinity if never."""
    return evaluate(_deceleration_age, model, model.origin, model.origin)


def _deceleration_age(population: Population, _: Scalar, origin: Scalar) -> Scalar:
    return origin + _highest_peak(population.aging_rate, search_times(population))


def inflection_age(model: Model) -> Values:
    """The age at which the hazard itself rises fastest."""
    return evaluate(_inflection_age, model, model.origin, model.origin)


def _inflection_age(population: Population, _: Scalar, origin: Scalar) -> Scalar:
    return origin + _highest_peak(lambda t: population.hazard(t) * population.aging_rate(t), search_times(population))


def crossover_age(first: Model, second: Model) -> Values:
    """The first age at which two populations' hazards change order. Infinite if they never do."""
    return elementwise(_crossover_age, (first, second))


def _crossover_age(models: tuple[Model, Model]) -> Scalar:
    gap, ages = _log_ratio(models)
    gaps = lax.stop_gradient(jax.vmap(gap)(ages))
    sign = jnp.sign(gaps[jnp.argmax(jnp.abs(gaps) > _NOISE)])
    return first_rise(lambda age: -sign * gap(age), ages, -sign * gaps > _NOISE)


def convergence_age(first: Model, second: Model, within: Ages = 0.05) -> Values:
    """The first age at which the higher of two hazards exceeds the lower by no more than the share `within`."""
    return elementwise(_convergence_age, (first, second), POSITIVE.checked("within", within))


def _convergence_age(models: tuple[Model, Model], within: Scalar) -> Scalar:
    gap, ages = _log_ratio(models)
    gaps = lax.stop_gradient(jax.vmap(gap)(ages))
    close = jnp.sign(gaps[0]) * gaps <= jnp.log1p(within)
    found = first_rise(lambda age: jnp.log1p(within) - jnp.sign(gaps[0]) * gap(age), ages, close)
    return jnp.where(close[0], jnp.maximum(models[0].origin, models[1].origin), found) * nan_unless(
        within > 0, within.dtype
    )


def _log_ratio(models: tuple[Model, Model]) -> tuple[Callable[[Scalar], Scalar], Values]:
    first, second = map(population_of, models)

    def gap(age: Scalar) -> Scalar:
        return second.log_hazard(age - models[1].origin) - first.log_hazard(age - models[0].origin)

    return gap, jnp.maximum(models[0].origin, models[1].origin) + search_times(first)


def first_rise(function: Callable[[Scalar], Scalar], ages: Values, risen: Values) -> Scalar:
    first = jnp.maximum(jnp.argmax(risen), 1)
    return jnp.where(risen.any(), bracketed_root(function, ages[first - 1], ages[first]), jnp.inf)

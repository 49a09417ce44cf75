"""Moments of remaining life: integrals of survival, whatever its tail."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.model.population import Population
from jfrail.numerics.elementary import log
from jfrail.numerics.half_line import March, integrate_to_infinity


def life_expectancy(population: Population, t: Scalar) -> Scalar:
    return remaining_moment(population, t, 1)


def remaining_moment(population: Population, t: Scalar, order: int) -> Scalar:
    """The mean of remaining life to the power `order`. Infinite where its integral diverges."""
    double = t.dtype == jnp.float64
    far = jnp.asarray(1e60 if double else 1e15, t.dtype)
    fixed, fixed_t = lax.stop_gradient((population, t))
    # Each further call of the population is compiled anew, so points are taken in pairs.
    points = jnp.stack([fixed_t, far])
    log_hazards, rates = jax.jvp(jax.vmap(fixed.log_hazard), (points,), (jnp.ones_like(points),))
    excess = fixed.tail_power(far, jnp.exp(log_hazards[1])) - order
    diverges = excess <= (1e-12 if double else 1e-5)

    # Once the cumulative hazard is huge its differences are noise, and death is so near that the hazard and its slope
    # decide.
    imminent = (fixed.log_survival(fixed_t) < (-1e6 if double else -3e2)) & ~diverges
    start = jnp.where(imminent, 0.0, t)
    landmarks = _landmarks(jnp.exp(log_hazards[0]), rates[0], fixed.squared_frailty_cv(fixed_t), fixed.c)
    march = March(
        first_step=landmarks[1],
        end=jnp.where(diverges | imminent, 0.0, far),
        tolerance=jnp.asarray((1e-5 if population.analytic else 2e-9) if double else 2e-5, t.dtype),
        tail_factor=1 + 1 / excess,
        tail_length=jnp.where((fixed.c > 0) & jnp.isfinite(excess), 1 / fixed.c, 0.0),
        kinks=jnp.append(landmarks, fixed.baseline.kinks().astype(t.dtype) - fixed_t),
    )

    def integrand(arguments: tuple[Population, Scalar, Scalar], u: Scalar) -> Scalar:
        population, start, at_start = arguments
        return order * u ** (order - 1) * jnp.exp(population.log_survival(start + u) - at_start)

    # One more point serves both rare cases: the power-law tail beyond `far`, and imminent death.
    heavy = (excess < 1) & ~diverges & ~imminent
    edge = jnp.where(heavy, far, jnp.where(imminent, t, start + landmarks[0]))
    at_start, at_edge = jax.vmap(population.log_survival)(jnp.stack([start, jnp.where(heavy, far, start)]))
    body = integrate_to_infinity(integrand, (population, start, at_start), march)
    wait = jnp.exp(-jnp.where(heavy | imminent, population.log_hazard(edge), 0.0))
    tail = order * jnp.exp(at_edge - at_start) * edge**order / jnp.where(heavy, edge / wait - order, 1.0)
    soon = (
        math.factorial(order) * wait**order * (1 - math.comb(order + 1, 2) * jnp.where(imminent, rates[0], 0.0) * wait)
    )
    return jnp.where(diverges, jnp.inf, jnp.where(imminent, soon, body + jnp.where(heavy, tail, 0.0)))


def _landmarks(hazard: Scalar, aging_rate: Scalar, spread: Scalar, c: Scalar) -> Float[Array, "2"]:
    """When the cumulative hazard reaches the knee of survival, and its end, if the population is gamma-Gompertz.

    They are the first panels of the quadrature. A poor guess costs only time.
    """
    frail = jnp.maximum(hazard - c, 1e-12 * hazard)
    spread = jnp.clip(jnp.nan_to_num(spread), 1e-3, 10.0)
    slope = jnp.maximum(aging_rate * hazard / frail + spread * frail, 1e-3 * frail)
    levels = jnp.asarray([0.5, 30.0], hazard.dtype)
    times = jnp.minimum(log(1 + slope / frail * (jnp.exp(spread * levels) - 1) / spread) / slope, 16 * levels**0.3 / c)
    return jnp.where(jnp.isfinite(times) & (times > 0), times, levels)

"""Remaining life expectancy: the integral of survival, whatever its tail."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.numerics.quadrature import March, integrate_decreasing
from jfrail.population import Population


def life_expectancy(population: Population, t: Scalar) -> Scalar:
    """Infinite where the integral diverges."""
    double = t.dtype == jnp.float64
    far = jnp.asarray(1e60 if double else 1e18, t.dtype)
    fixed, fixed_t = lax.stop_gradient((population, t))

    # Far out, survival falls like u ** -power: the integral exists if the power exceeds 1.
    far_hazard = fixed.hazard(far)
    power = jnp.nan_to_num(far * far_hazard, nan=jnp.inf)
    diverges = power <= 1 + (1e-12 if double else 1e-5)

    # Once the cumulative hazard is huge its differences are noise, and death is so near that the hazard
    # and its slope decide.
    imminent = fixed.log_survival(fixed_t) < (-1e6 if double else -3e2)
    start = jnp.where(imminent, 0.0, t)
    march = March(
        first_step=_first_step(fixed, fixed_t),
        end=jnp.where(diverges | imminent, 0.0, far),
        tail_factor=1 + 1 / (power - 1),
        tail_length=jnp.where(power > 1e6, 1 / far_hazard, 0.0),
        kinks=fixed.baseline.kinks().astype(t.dtype) - fixed_t,
    )
    at_start = population.log_survival(start)
    body = integrate_decreasing(_conditional_survival, (population, start, at_start), march)

    heavy = (power < 2) & ~diverges & ~imminent
    edge = jnp.where(heavy, far, start + march.first_step)
    excess = jnp.where(heavy, edge * population.hazard(edge) - 1, 1.0)
    tail = jnp.where(heavy, jnp.exp(population.log_survival(edge) - at_start) * edge / excess, 0.0)

    now = jnp.where(imminent, t, edge)
    wait = jnp.exp(-population.log_hazard(now))
    soon = wait * (1 - population.aging_rate(now) * wait)
    return jnp.where(diverges, jnp.inf, jnp.where(imminent, soon, body + tail))


def _conditional_survival(arguments: tuple[Population, Scalar, Scalar], u: Scalar) -> Scalar:
    population, start, at_start = arguments
    return jnp.exp(population.log_survival(start + u) - at_start)


def _first_step(population: Population, t: Scalar) -> Scalar:
    """About the time in which the cumulative hazard grows by 1. A poor guess costs only time."""
    frail = population._replace(c=jnp.zeros_like(population.c))
    hazard, slope = frail.hazard(t), frail.aging_rate(t)
    step = jnp.where(slope > 1e-3 * hazard, jnp.log1p(slope / hazard) / slope, 1 / hazard)
    step = jnp.minimum(step, 8 / population.c)
    return jnp.where(jnp.isfinite(step) & (step > 0), step, 1.0)

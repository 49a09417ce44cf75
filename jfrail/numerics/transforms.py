"""Numerical stand-ins for what a user's own law leaves unsaid."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jfrail.numerics.elementary import derivative


def invert_laplace(transform: Callable[[Array], Array], z: Scalar) -> Scalar:
    """Abate and Whitt's (1995) Euler method, good to about 1e-8 of the function's largest values, and 0 below that."""
    damping, plain, averaged = 22.0, 60, 15
    k = np.arange(plain + averaged + 1)
    remaining = np.cumsum([math.comb(averaged, j) / 2**averaged for j in range(averaged, 0, -1)])[::-1]
    weights = (-1.0) ** k * np.r_[0.5, np.ones(plain), remaining] * math.exp(damping / 2)
    terms = weights * jax.vmap(transform)(jnp.asarray(damping / 2 + 1j * math.pi * k) / z).real
    return jnp.where(
        terms.sum() > 1e-14 * jnp.abs(terms).sum() + 1e-9 * jnp.abs(terms[0]) * math.exp(-damping / 2),
        terms.sum() / z,
        0.0,
    )


def read_asymptote(logs: Callable[[Scalar], tuple[Scalar, Scalar]]) -> tuple[Scalar, Scalar]:
    """The coefficient and power of y against x, where `logs(t)` gives (log x, log y) and x rises with t.

    They are read as far out as both stay finite, and are NaN if the power is still changing there.
    """

    def local(t: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        log_x, log_y = logs(t)
        return log_x, log_y, derivative(lambda t: logs(t)[1], t) / derivative(lambda t: logs(t)[0], t)

    times = jnp.asarray(np.geomspace(1e-3, 1e30, 400))
    usable = jnp.stack(jax.lax.stop_gradient(jax.vmap(local)(times)))
    last = jnp.argmin(jnp.append(jnp.isfinite(usable).all(axis=0) & (usable[0] < 75), False).at[:40].set(True)) - 1
    (log_x, log_y, power), before = local(times[last]), usable[2, last - 1]
    whole = jnp.where(jnp.abs(power - jnp.round(power)) < 1e-7, jnp.round(power), power)
    vanishing = (power < -10) & (power < before)
    settled = jnp.abs(power - before) < 1e-7
    return jnp.exp(log_y - whole * log_x), jnp.where(vanishing, -jnp.inf, jnp.where(settled, whole, jnp.nan))

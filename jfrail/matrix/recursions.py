"""The passes over age that replace the inverse of the joint matrix, which has blocks only below its diagonal."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Scalar

from jfrail.matrix.dynamics import Moves
from jfrail.matrix.grids import Grid
from jfrail.matrix.scheme import ByClass, Scheme
from jfrail.model.actions import Proportional
from jfrail.model.model import Model
from jfrail.numerics.decay import decaying_sum
from jfrail.numerics.elementary import Values, largest_exponent, log


class Moments(NamedTuple):
    """The mean and the central moments of the number of age classes still entered, the present one included."""

    mean: Values
    second: Values
    third: Values
    fourth: Values


def log_surviving(model: Model, scheme: Scheme) -> Values:
    """For each age class, the log probability of living through it."""
    if not scheme.needs_no_classes(model):
        return project(model, scheme, scheme.classes(model))[0]

    def log_share(before: Scalar, total: Scalar, log_unit: Scalar) -> tuple[Scalar, Scalar]:
        after = model.frailty.scaled_log_laplace(total, log_unit)
        extinct = after < -math.exp(largest_exponent(after.dtype) / 3)
        return after, jnp.where(extinct, after, jnp.minimum(after - before, 0.0)) - scheme.background(model)

    return scheme.walk(model, log_share)


def project(model: Model, scheme: Scheme, grid: Grid) -> tuple[Values, ByClass]:
    """`log_surviving`, and the distribution of frailty at the start of each age class.

    Hazards count from that of the most robust class present, so the distribution outlives the underflow of survival.
    """
    moves, limit = scheme.moves(len(grid.values)), largest_exponent(grid.values.dtype) / 4
    if moves is None and isinstance(model.action, Proportional):
        loads = scheme.baseline_loads(model)
        least = lax.stop_gradient(jnp.min(jnp.where(grid.weights > 0, grid.values, jnp.inf)))
        totals = jnp.append(jnp.zeros_like(least), jnp.cumsum(loads))
        excess = jnp.where(grid.values < least, 0.0, grid.values - least)
        alive = decaying_sum(totals, excess, grid.weights)
        relative = jnp.exp(-totals[:, None] * excess[None, :])
        log_shares = jnp.minimum(jnp.diff(log(alive)) - least * loads, 0.0)
        return log_shares - scheme.background(model), relative[:-1] * grid.weights[None, :] / alive[:-1, None]

    def advance(shares: Values, given: tuple[Values, Moves | None]) -> tuple[Values, tuple[Scalar, Values]]:
        loads, own_moves = given
        least = lax.stop_gradient(jnp.min(jnp.where(shares > jnp.exp(-limit), loads, jnp.inf)))
        left = shares * jnp.exp(
            jnp.where(shares > 0, jnp.minimum(least - loads, limit / 2), jnp.minimum(least - loads, 30.0))
        )
        alive = left.sum()
        matrix = moves if own_moves is None else own_moves
        return left / alive if matrix is None else matrix @ (left / alive), (jnp.log(alive) - least, shares)

    by_age = moves if moves is not None and moves.ndim == 3 else None
    log_shares, distribution = lax.scan(advance, grid.weights, (scheme.loads(model, grid.values), by_age))[1]
    return jnp.minimum(log_shares, 0.0) - scheme.background(model), distribution


def surviving_and_dying(log_shares: Values) -> tuple[Values, Values]:
    """Probabilities by age class along the first axis. All die in the last."""
    last = (jnp.arange(len(log_shares)) == len(log_shares) - 1).reshape(-1, *[1] * (log_shares.ndim - 1))
    surviving = jnp.exp(log_shares)
    dying = jnp.where(log_shares > -1e-4, -log_shares * (1 + log_shares / 2 * (1 + log_shares / 3)), 1 - surviving)
    return jnp.where(last, 0.0, surviving), jnp.where(last, 1.0, dying)


def moments(log_shares: Values) -> Moments:
    """Central moments go backwards in age, since raw ones would cancel."""

    def back(later: Moments, given: tuple[Scalar, Scalar]) -> tuple[Moments, Moments]:
        (p, q), (d, second, third, fourth) = given, later
        now = Moments(
            1 + p * d,
            p * (second + q * d**2),
            p * (third + q * d * (3 * second + (q - p) * d**2)),
            p * (fourth + q * d * (4 * third + d * (6 * q * second + (q**3 + p**3) * d**2))),
        )
        return now, now

    return lax.scan(
        jax.checkpoint(back, prevent_cse=False),
        Moments(*[jnp.zeros_like(log_shares[0])] * 4),
        surviving_and_dying(log_shares),
        reverse=True,
    )[1]


def class_moments(log_shares: ByClass, moves: Moves | None) -> tuple[ByClass, ByClass]:
    """The mean and the variance of the number of age classes still entered, from each class of age and frailty."""

    def back(later: tuple[Values, Values], given: tuple) -> tuple[tuple[Values, Values], tuple[Values, Values]]:
        (p, q, own_moves), (mean, variance) = given, later
        matrix = moves if own_moves is None else own_moves
        if matrix is not None:
            moved = mean @ matrix
            variance = variance @ matrix + jnp.sum(matrix * (mean[:, None] - moved[None, :]) ** 2, axis=0)
            mean = moved
        now = (1 + p * mean, p * (variance + q * mean**2))
        return now, now

    by_age = moves if moves is not None and moves.ndim == 3 else None
    nothing = jnp.zeros_like(log_shares[0])
    return lax.scan(back, (nothing, nothing), (*surviving_and_dying(log_shares), by_age), reverse=True)[1]


def expected_at_death(log_shares: Values, loss: Values) -> Values:
    """From each age class, the mean of `loss` in the class of death."""

    def back(later: Scalar, given: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        p, q, loss = given
        return (q * loss + p * later,) * 2

    return lax.scan(back, jnp.zeros_like(loss[0]), (*surviving_and_dying(log_shares), loss), reverse=True)[1]

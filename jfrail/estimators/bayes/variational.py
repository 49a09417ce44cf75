"""A normal approximation to a posterior, fitted by optax."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

_STEPS = 1500

Point = dict[str, Array]


def approximate(
    potential: Callable[[Point], Scalar], start: Point, key: PRNGKeyArray, draws: int
) -> tuple[Point, Float[Array, " steps"]]:
    """Draws from the nearest normal, and the loss at each step. Only `start["shared"]` has correlations."""

    def draw(normal: Point, key: PRNGKeyArray) -> Point:
        noise = {name: jax.random.normal(jax.random.fold_in(key, i), start[name].shape) for i, name in enumerate(start)}
        tilted = noise["shared"] + jnp.tril(normal["tilt"], -1) @ noise["shared"]
        return jax.tree.map(
            lambda m, s, e: m + jnp.exp(s) * e, normal["mean"], normal["log_sd"], noise | {"shared": tilted}
        )

    def loss(normal: Point, key: PRNGKeyArray) -> Scalar:
        point = draw(normal, key)
        # A mirrored pair cancels the noise in the gradient of the mean.
        pair = jax.tree.map(lambda x, mean: jnp.stack([x, 2 * mean - x]), point, normal["mean"])
        return lax.map(potential, pair).mean() - sum(part.sum() for part in jax.tree.leaves(normal["log_sd"]))

    optimiser = optax.chain(
        optax.zero_nans(), optax.clip(30.0), optax.adam(optax.cosine_decay_schedule(0.05, _STEPS), b2=0.99)
    )

    def advance(carry: tuple, key: PRNGKeyArray) -> tuple[tuple, Scalar]:
        normal, state = carry
        value, gradient = jax.value_and_grad(loss)(normal, key)
        update, state = optimiser.update(gradient, state)
        return (optax.apply_updates(normal, update), state), value

    log_sd = jax.tree.map(lambda part: jnp.full_like(part, -0.5), start)
    first = {"mean": start, "log_sd": log_sd, "tilt": jnp.zeros(2 * start["shared"].shape)}
    fitting, drawing = jax.random.split(key)
    (normal, _), losses = lax.scan(advance, (first, optimiser.init(first)), jax.random.split(fitting, _STEPS))
    return jax.vmap(draw, (None, 0))(normal, jax.random.split(drawing, draws)), losses

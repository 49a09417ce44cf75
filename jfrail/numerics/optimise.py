"""Damped Newton minimisation inside a box, as a pure function that batches."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree, Scalar

from jfrail.numerics.linalg import Matrix, Vector, inverse, times

# Keeps a flat direction solvable, and is too small to slow any other.
_LEAST_DAMPING = 1e-13
# With a billion deaths, rounding hides a gain this small. The gradient still shows the way.
_RESOLUTION = 1e-6


class Quadratic(NamedTuple):
    """A function near a point. `curvature` is its Hessian or a stand-in, such as Fisher's information."""

    value: Scalar
    gradient: Vector
    curvature: Matrix


class Box(NamedTuple):
    lower: Vector
    upper: Vector


class Minimum(NamedTuple):
    x: Vector
    near: Quadratic
    converged: Bool[Array, ""]


class _State(NamedTuple):
    best: Minimum
    trial: Vector
    promised: Scalar
    damping: Scalar
    steps: Scalar


def minimise(
    expand: Callable[[Vector], Quadratic], start: Vector, box: Box, tolerance: float, most_steps: int
) -> Minimum:
    """It has converged when a full Newton step promises less than `tolerance` and the curvature is positive."""

    def advance(state: _State) -> _State:
        near = expand(state.trial)
        gain = state.best.near.value - near.value
        finite = jnp.isfinite(near.value + near.gradient.sum() + near.curvature.sum())
        unresolved = (state.promised < _RESOLUTION) & (gain > -_RESOLUTION)
        accept = finite & (unresolved | (gain > -1e-12 * (1 + jnp.abs(near.value)))) & (state.promised >= 0)
        x, near = jax.tree.map(lambda new, old: jnp.where(accept, new, old), (state.trial, near), state.best[:2])
        kept = jnp.where(gain > 0.7 * state.promised, 0.05, jnp.where(gain > 0.25 * state.promised, 0.5, 4.0))
        factor = jnp.where(accept, jnp.where(unresolved, 0.05, kept), 10.0)
        # A large promise that failed shows a point far from the optimum, where slight damping would fail again.
        least = jnp.where(accept, _LEAST_DAMPING, jnp.where(jnp.abs(state.promised) > 100, 0.05, 1e-7))
        damping = jnp.clip(state.damping * factor, least, 1e12)
        trial, remaining = _propose(x, near, box, damping)
        step = trial - x
        promised = -jnp.sum(step * (near.gradient + times(near.curvature, step) / 2))
        converged = jnp.isfinite(near.value) & (remaining < tolerance)
        return _State(Minimum(x, near, converged), trial, promised, damping, state.steps + 1)

    start = jnp.clip(start, box.lower, box.upper)
    zero = jnp.zeros((), start.dtype)
    unknown = Quadratic(zero + jnp.inf, jnp.zeros_like(start), jnp.eye(len(start), dtype=start.dtype))
    state = _State(Minimum(start, unknown, jnp.asarray(False)), start, zero, zero + 1e-3, jnp.asarray(0))
    return lax.while_loop(lambda state: ~state.best.converged & (state.steps < most_steps), advance, state).best


def _propose(x: Vector, near: Quadratic, box: Box, damping: Scalar) -> tuple[Vector, Scalar]:
    """The next point to try, and what an undamped step would gain."""
    held = ((x <= box.lower) & (near.gradient >= 0)) | ((x >= box.upper) & (near.gradient <= 0))
    scale = jnp.abs(jnp.diagonal(near.curvature)) + 1e-200

    def newton(damping: Scalar, held: Array, moved: Vector) -> Vector:
        matrix = near.curvature + jnp.diag(damping * scale + 1e-200)
        free = jnp.where(held[:, None] | held[None, :], jnp.eye(len(x)), matrix)
        return -times(inverse(free), jnp.where(held, -moved, near.gradient + times(matrix, moved)))

    both = jnp.stack([damping, _LEAST_DAMPING])
    step, full = jax.vmap(newton, (0, None, None))(both, held, jnp.zeros_like(x))
    # Clipping alone would leave correlated parameters where they suit the point outside the box.
    inside = jnp.clip(x + step, box.lower, box.upper)
    held |= inside != x + step
    step = newton(damping, held, jnp.where(held, inside - x, 0.0))
    trial = jnp.where(held, inside, jnp.clip(x + step, box.lower, box.upper))
    return trial, -jnp.sum(full * near.gradient) / 2


def best_of_starts(
    search: Callable[[Vector, PyTree], Minimum], starts: Float[Array, "problems starts n"], problems: PyTree
) -> Minimum:
    """Search from every start of every problem, and keep each problem's lowest minimum.

    They form one flat batch, because each further `vmap` traces the loop anew.
    """
    count, each = starts.shape[:2]
    repeated = jax.tree.map(lambda leaf: jnp.repeat(leaf, each, axis=0), problems)
    minima = jax.vmap(search)(starts.reshape(count * each, -1), repeated)
    lowest = jnp.argmin(minima.near.value.reshape(count, each), axis=1) + each * jnp.arange(count)
    return jax.tree.map(lambda leaf: leaf[lowest], minima)


def exact_quadratic(function: Callable[[Vector], Scalar], x: Vector) -> Quadratic:
    def gradient(x: Vector) -> tuple[Vector, tuple[Scalar, Vector]]:
        value, slope = jax.value_and_grad(function)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(x)
    return Quadratic(value, slope, hessian)


def descend(
    function: Callable[[Vector], Scalar], start: Vector, tolerance: float, most_steps: int
) -> tuple[Vector, Scalar]:
    """optax's L-BFGS, until no element of the gradient exceeds `tolerance`. It gives the point and its value."""
    import optax

    def finite(x: Vector) -> Scalar:
        value = function(x)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = optax.lbfgs(
        memory_size=20, linesearch=optax.scale_by_backtracking_linesearch(40, decrease_factor=0.3, increase_factor=4)
    )

    def advance(carry: tuple) -> tuple:
        x, state, _, steps = carry
        value, gradient = jax.value_and_grad(finite)(x)
        update, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=finite)
        moved = x + update
        sound = jnp.isfinite(moved).all()
        return jnp.where(sound, moved, x), state, sound * jnp.abs(gradient).max(), steps + 1

    first = (start, solver.init(start), jnp.asarray(jnp.inf), 0)
    x = lax.while_loop(lambda carry: (carry[2] > tolerance) & (carry[3] < most_steps), advance, first)[0]
    return x, finite(x)

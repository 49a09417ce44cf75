"""Quadrature: a fixed Gauss rule, and an adaptive integral to infinity that differentiates to any order."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, PyTree, Scalar
from numpy.polynomial import legendre

from jfrail.numerics.elementary import log

_NODES = 32
_MOST_PANELS = 4000


@functools.cache
def gauss_legendre(count: int) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, " count"]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_rule(function: Callable[[Scalar], Array], count: int, dtype: Any) -> Array:
    """The integral from 0 to 1."""
    nodes, weights = (jnp.asarray(table, dtype) for table in gauss_legendre(count))
    return jnp.tensordot(weights, jax.vmap(function)(nodes), 1)


def integrate_smooth(function: Callable[[Scalar], Scalar], end: Scalar, panels: int) -> Scalar:
    """The integral from 0 to `end` by Gauss rules of 16 nodes on equal panels."""

    def across_panels(x: Scalar) -> Scalar:
        return jax.vmap(function)(end * (jnp.arange(panels, dtype=x.dtype) + x) / panels).mean()

    return end * gauss_rule(across_panels, 16, end.dtype)


@functools.cache
def _lobatto() -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "3 nodes"]]:
    """Nodes on [0, 1], and rows that give the integral and the two highest Legendre coefficients.

    The rule includes both ends, so a steep fall at the start of a panel cannot go unseen.
    """
    nodes = np.concatenate([[-1.0], legendre.Legendre.basis(_NODES - 1).deriv().roots().real, [1.0]])
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    return (nodes + 1) / 2, to_coefficients[[0, -1, -2]]


class March(NamedTuple):
    """How to walk along the half line. None of it is differentiated."""

    first_step: Scalar
    end: Scalar
    # For the highest Legendre coefficients. Where the function is analytic, the error is about its square.
    tolerance: Scalar
    # What lies beyond u is taken to be at most f(u) * (tail_factor * u + tail_length).
    tail_factor: Scalar
    tail_length: Scalar
    kinks: Float[Array, " kinks"]


class _State(NamedTuple):
    position: Scalar
    step: Scalar
    totals: list[Array]
    panels: Scalar
    done: Scalar


def integrate_to_infinity(function: Callable[[Any, Scalar], Scalar], arguments: PyTree, march: March) -> Scalar:
    """Integrate a positive `function(arguments, u)` with one peak from 0 to `march.end`.

    The result is NaN if the tolerance cannot be met.
    """
    leaves, tree = jax.tree.flatten(arguments)

    def integrand(leaves: list[Array], u: Scalar) -> list[Array]:
        return [function(jax.tree.unflatten(tree, leaves), u)]

    return _integrate(integrand, leaves, lax.stop_gradient(march))[0]


Integrand = Callable[[list[Array], Scalar], list[Array]]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(integrand: Integrand, leaves: list[Array], march: March) -> list[Array]:
    """Integrate every output of `integrand` on panels that are fitted to the first."""
    dtype = march.first_step.dtype
    nodes, rows = (jnp.asarray(table, dtype) for table in _lobatto())
    negligible = 1e-11 if dtype == jnp.float64 else 1e-7

    def advance(state: _State) -> _State:
        stop = jnp.min(jnp.where(march.kinks > state.position, march.kinks, jnp.inf), initial=jnp.inf)
        position = jnp.minimum(state.position + state.step, jnp.minimum(stop, march.end))
        step = position - state.position
        values = jax.vmap(integrand, (None, 0))(leaves, state.position + step * nodes)
        sums = rows @ values[0]
        areas = [step * sums[0], *(step * jnp.tensordot(rows[0], value, 1) for value in values[1:])]
        total = state.totals[0] + areas[0]
        error = step * (jnp.abs(sums[1]) + jnp.abs(sums[2])) / (march.tolerance * total)
        accept = (error <= 1) & (total > 0)
        rest = values[0][-1] * (march.tail_factor * position + march.tail_length)
        growth = jnp.where(jnp.isnan(error), 0.1, jnp.clip(0.85 * jnp.exp(-log(error) / 12), 0.1, 4.0))
        return _State(
            position=jnp.where(accept, position, state.position),
            step=jnp.where(accept & (position == stop), state.step, step * growth),
            totals=[jnp.where(accept, old + new, old) for old, new in zip(state.totals, areas, strict=True)],
            panels=jnp.where(jnp.isnan(values[0][0]) | ~(step > 0), _MOST_PANELS, state.panels + 1),
            done=accept & ((rest <= negligible * total) | (position >= march.end)),
        )

    zero = jnp.zeros((), dtype)
    totals = [jnp.zeros(shape.shape, dtype) for shape in jax.eval_shape(integrand, leaves, zero)]
    start = _State(zero, march.first_step, totals, jnp.asarray(0), march.end <= 0)
    last = lax.while_loop(lambda state: ~state.done & (state.panels < _MOST_PANELS), advance, start)
    return [jnp.where(last.done, total, jnp.nan) for total in last.totals]


def _integrate_jvp(integrand: Integrand, primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    """Integrate the integrand's Jacobian beside it: the loop itself has no reverse mode."""
    leaves, march = primals
    moved = [index for index, tangent in enumerate(tangents[0]) if not isinstance(tangent, SymbolicZero)]

    count = len(jax.eval_shape(integrand, leaves, march.first_step))
    if not moved:
        results = _integrate(integrand, leaves, march)
        return results, [jnp.zeros_like(result) for result in results]

    def with_jacobian(leaves: list[Array], u: Scalar) -> list[Array]:
        def varied(*values: Array) -> list[Array]:
            replaced = dict(zip(moved, values, strict=True))
            return integrand([replaced.get(i, leaf) for i, leaf in enumerate(leaves)], u)

        values, positions = [leaves[i] for i in moved], tuple(range(len(moved)))
        if count == 1:
            value, gradient = jax.value_and_grad(lambda *values: varied(*values)[0], positions)(*values)
            return [value, *gradient]
        # One forward pass for all outputs keeps the program of a Hessian small.
        jacobian, outputs = jax.jacfwd(lambda *values: (varied(*values),) * 2, positions, has_aux=True)(*values)
        return [*outputs, *jax.tree.leaves(jacobian)]

    results = _integrate(with_jacobian, leaves, march)
    blocks = iter(results[count:])
    changes = [
        sum((jnp.tensordot(next(blocks), tangents[0][i], leaves[i].ndim) for i in moved), jnp.zeros_like(value))
        for value in results[:count]
    ]
    return results[:count], changes


_integrate.defjvp(_integrate_jvp, symbolic_zeros=True)

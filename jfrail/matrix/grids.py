"""A frailty law as classes. Values and weights are differentiable in the law's parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.frailties.base import Classes, Frailty, point_or
from jfrail.numerics.elementary import Values, largest_exponent
from jfrail.numerics.peaks import sinh_grid
from jfrail.numerics.quadrature import gauss_rule
from jfrail.numerics.roots import bracketed_root

GRIDS = ("accurate", "log", "equal")
# The ends of the paper's logarithmic grid.
_LOWEST, _TOP_PROBABILITY = 1e-7, 0.9999
_PANELS = 96


class Grid(NamedTuple):
    values: Float[Array, " classes"]
    weights: Float[Array, " classes"]


def make_grid(frailty: Frailty, kind: str, count: int, dtype: jnp.dtype) -> Grid:
    if count == 1:
        return Grid(jnp.ones(1, dtype), jnp.ones(1, dtype))
    variance, law = frailty.spread_out()
    values, weights = {"accurate": _accurate, "log": _logarithmic, "equal": _equal}[kind](law, count, dtype)
    classes = point_or(Classes(values, jnp.zeros_like(values), weights), variance)
    return Grid(classes.values, classes.share / classes.share.sum())


def masses_around(frailty: Frailty, values: Values) -> Grid:
    """Each of these rising values with the law's mass between the geometric means to its neighbours."""
    variance, law = frailty.spread_out()
    below, edge = _distribution(law, values.dtype)[0], largest_exponent(values.dtype)
    borders = jnp.where(
        values[:-1] > 0, jnp.sqrt(jnp.where(values[:-1] > 0, values[:-1], 1.0) * values[1:]), values[1:] / 2
    )

    def share_below(z: Scalar) -> Scalar:
        return below(bracketed_root(lambda w: law.coordinate(w)[0] - z, -edge + 0 * z, edge + 0 * z, 70))

    shares = jnp.where(jnp.isfinite(variance), 1.0 * (borders > 1), jax.vmap(share_below)(borders))
    return Grid(values, jnp.maximum(jnp.diff(shares, prepend=0.0, append=1.0), 0.0).astype(values.dtype))


def _extent(law: Frailty, depths: tuple[float, float], dtype: jnp.dtype) -> tuple[Scalar, Scalar, Scalar]:
    """The law's middle coordinate, and the offsets to each side at which its log density has fallen this far."""
    middle = jnp.asarray(law.middle(), dtype)
    left, right = jax.vmap(law.reach)(jnp.asarray([-1, 1], dtype), jnp.asarray(depths, dtype))
    return middle, left, right


def _accurate(law: Frailty, count: int, dtype: jnp.dtype) -> Grid:
    """The trapezoid rule in log frailty, which converges geometrically. It reaches down to where the old began."""
    middle, left, right = _extent(law, (min(0.8 * count, 75.0), min(0.5 * count, 30.0)), dtype)
    nodes, log_steps = sinh_grid(middle, jnp.asarray(4.0, dtype), left, right, count)
    values, log_density = jax.vmap(law.coordinate)(nodes)
    immortal = jnp.exp(law.log_immortal()).astype(dtype)
    weights = (1 - immortal) * jax.nn.softmax(log_density + log_steps)
    return Grid(values.at[0].multiply(immortal == 0), weights.at[0].add(immortal))


def _distribution(law: Frailty, dtype: jnp.dtype) -> tuple[Callable[[Scalar], Scalar], Callable[[Scalar], Scalar]]:
    """The distribution function of the law's coordinate, and the law's quantile function.

    Quadrature serves every law, and JAX's incomplete gamma function has no second derivative by its shape.
    """
    middle, left, right = lax.stop_gradient(_extent(lax.stop_gradient(law), (75.0, 40.0), dtype))
    edges = sinh_grid(middle, jnp.asarray(1.0, dtype), left, right, _PANELS + 1)[0]

    def mass(low: Scalar, high: Scalar) -> Scalar:
        return (high - low) * gauss_rule(lambda x: jnp.exp(law.coordinate(low + (high - low) * x)[1]), 8, dtype)

    reached = jnp.cumsum(jnp.append(jnp.exp(law.log_immortal()).astype(dtype), jax.vmap(mass)(edges[:-1], edges[1:])))

    def below(w: Scalar) -> Scalar:
        w = jnp.clip(w, edges[0], edges[-1])
        panel = jnp.clip(jnp.searchsorted(edges, w, method="compare_all") - 1, 0, _PANELS - 1)
        return (reached[panel] + mass(edges[panel], w)) / reached[-1]

    def quantile(share: Scalar) -> Scalar:
        root = bracketed_root(lambda w: below(w) - share, edges[0], edges[-1])
        return jnp.where(share <= reached[0], 0.0, law.coordinate(root)[0])

    return below, quantile


def _logarithmic(law: Frailty, count: int, dtype: jnp.dtype) -> Grid:
    top = _distribution(law, dtype)[1](jnp.asarray(_TOP_PROBABILITY, dtype))
    return masses_around(law, _LOWEST * (top / _LOWEST) ** jnp.linspace(0, 1, count, dtype=dtype))


def _equal(law: Frailty, count: int, dtype: jnp.dtype) -> Grid:
    middles = (jnp.arange(count, dtype=dtype) + 0.5) / count
    return Grid(jax.vmap(_distribution(law, dtype)[1])(middles), jnp.full(count, 1 / count, dtype))

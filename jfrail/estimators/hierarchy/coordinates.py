"""Coordinates in which the hierarchical posterior is close to a standard normal.

Centred coordinates make a funnel where a spread is small, and non-centred ones where it is large. These follow each
group's approximate posterior given the shared parameters, so they make none. A point z becomes values in four steps.

1. The shared parameters are `centre + scale * z["shared"]`, rounded off at their bounds. The relative ones are then
   multiplied by `c_mean`.
2. Given those, each group's posterior is approximately normal: the frame's quadratic for the group alone, times the
   normal law of each pooled parameter.
3. Gaussian elimination factors that normal into the law of each parameter given the earlier ones.
4. In turn, each parameter takes the quantile of `z["own"]` in its law, which is cut to its bounds.

The map is triangular, so its log Jacobian is a sum over the steps. The density is the exact model's: a poor
approximation costs the sampler steps, and no accuracy.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Scalar
from numpyro.infer.util import log_density

from jfrail.estimators.hierarchy.frame import Frame
from jfrail.estimators.hierarchy.model import Bounds, ByGroup, Hierarchy, Pool, hierarchical_model, trend_line
from jfrail.numerics.bounds import bounded

# If a normal's mean lies further outside its bounds than this, the mass between them is lost to rounding.
_MOST_SDS_ABOVE = 3
_MOST_SDS_BELOW = 20

# `shared` is a vector, and `own` has a row for each of the groups' own parameters and a column for each group.
Point = dict[str, Array]


class _Normal(NamedTuple):
    """For each group, the log density `information' d - d' precision d / 2` of the deviations d from `modes`."""

    modes: dict[str, ByGroup]
    information: dict[str, ByGroup]
    precision: dict[tuple[str, str], ByGroup]


def potential(z: Point, pool: Pool, frame: Frame, hierarchy: Hierarchy) -> Scalar:
    """The negative log posterior in these coordinates."""
    values, log_jacobian = values_at(z, pool.time, frame, hierarchy)
    log_posterior, _ = log_density(hierarchical_model, (hierarchy, pool), {}, values)
    return -(log_posterior + log_jacobian)


def values_at(z: Point, time: ByGroup, frame: Frame, hierarchy: Hierarchy) -> tuple[dict[str, Array], Scalar]:
    """The model's values at this point, and the log Jacobian."""
    space = hierarchy.target.space
    vector, log_jacobian = bounded(frame.centre + frame.scale * z["shared"], frame.scale / 2, frame.box)
    log_jacobian += jnp.log(frame.scale).sum()
    shared = dict(zip(hierarchy.shared, vector, strict=True))
    for name in hierarchy.relative:
        shared[name] = shared[name] * shared["c_mean"]
        log_jacobian += jnp.log(shared["c_mean"])

    normal = _factored(_given_shared(shared, time, frame, hierarchy), hierarchy)
    placed = {name: jnp.broadcast_to(shared[name], time.shape) for name in hierarchy.common}
    for name, standard in zip(hierarchy.own, z["own"], strict=True):
        mean, sd = _conditional(normal, name, placed)
        placed[name], log_slope = _cut_normal(standard, mean, sd, hierarchy.bounds_of(name))
        log_jacobian += log_slope.sum()

    working = jnp.stack([placed[name] for name in space.names], axis=-1)
    return space.values(working) | shared, log_jacobian + space.log_slope(working).sum()


def _given_shared(shared: dict[str, Array], time: ByGroup, frame: Frame, hierarchy: Hierarchy) -> _Normal:
    """Each group's approximate posterior, given the means, trends and spreads."""
    position = {name: index for index, name in enumerate(hierarchy.target.space.names)}
    modes = {name: frame.modes[:, index] for name, index in position.items()}
    names = [*hierarchy.common, *hierarchy.own]
    precision = {(i, j): frame.quadratic.curvature[:, position[i], position[j]] for i in names for j in names}
    information = {name: -frame.quadratic.gradient[:, position[name]] for name in names}
    for name in hierarchy.pooled:
        pooling_precision = shared[f"{name}_spread"] ** -2
        precision[name, name] = precision[name, name] + pooling_precision
        information[name] = information[name] + pooling_precision * (trend_line(name, shared, time) - modes[name])
    return _Normal(modes, information, precision)


def _factored(normal: _Normal, hierarchy: Hierarchy) -> _Normal:
    """Integrate out the parameters from the last one back. Each row is then a law given the earlier parameters."""
    order = [*hierarchy.common, *hierarchy.own]
    information = dict(normal.information)
    precision = dict(normal.precision)
    for last in reversed(hierarchy.own):
        earlier = order[: order.index(last)]
        for i in earlier:
            share = precision[i, last] / precision[last, last]
            information[i] = information[i] - share * information[last]
            for j in earlier:
                precision[i, j] = precision[i, j] - share * precision[last, j]
    return _Normal(normal.modes, information, precision)


def _conditional(factored: _Normal, name: str, earlier: dict[str, ByGroup]) -> tuple[ByGroup, ByGroup]:
    """The mean and the standard deviation of one parameter, given the values of the earlier ones."""
    modes, information, precision = factored
    explained = sum(precision[name, other] * (value - modes[other]) for other, value in earlier.items())
    mean = modes[name] + (information[name] - explained) / precision[name, name]
    return mean, precision[name, name] ** -0.5


def _cut_normal(z: ByGroup, mean: ByGroup, sd: ByGroup, bounds: Bounds) -> tuple[ByGroup, ByGroup]:
    """The standard normal z's quantile in a normal that is cut to the bounds, and the logarithm of its slope by z."""
    if bounds.unbounded:
        return mean + sd * z, jnp.log(sd)

    lower, upper = bounds
    above_lower = jnp.ones_like(z)
    above_upper = jnp.zeros_like(z)
    if np.isfinite(upper):
        mean = jnp.minimum(mean, upper + _MOST_SDS_ABOVE * sd)
    if np.isfinite(lower):
        mean, sd = _within_reach(mean, sd, lower)
        above_lower = _upper_tail((lower - mean) / sd)
    if np.isfinite(upper):
        above_upper = _upper_tail((upper - mean) / sd)

    mass = above_lower - above_upper
    score = -special.ndtri(above_upper + mass * _upper_tail(z))
    log_slope = jnp.log(sd * mass) + (score**2 - z**2) / 2
    return jnp.clip(mean + sd * score, lower, upper), log_slope


def _within_reach(mean: ByGroup, sd: ByGroup, lower: float) -> tuple[ByGroup, ByGroup]:
    """Replace a normal that lies too far below the bound by a nearer and narrower one.

    Above the bound both are close to the exponential law with the rate `(lower - mean) / sd**2`.
    """
    narrowing = _MOST_SDS_BELOW / jnp.maximum((lower - mean) / sd, _MOST_SDS_BELOW)
    return lower + (mean - lower) * narrowing**2, sd * narrowing


def _upper_tail(z: ByGroup) -> ByGroup:
    return special.erfc(z / np.sqrt(2)) / 2

"""The hierarchical NumPyro model, and coordinates in which its posterior is close to a standard normal."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy import special
from jaxtyping import Array, Float, Scalar
from numpyro.infer.util import log_density

from jfrail.estimators.bayes.priors import distribution
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Target
from jfrail.numerics.bounds import bounded
from jfrail.numerics.optimise import Box, Quadratic

# The parameters that groups can share, and how.
SHARED = ("b", "gamma")
MODES = ("common", "pooled", "free")

ByGroup = Float[Array, " groups"]


@dataclasses.dataclass(frozen=True)
class Hierarchy:
    """The static form of the model. `walls` holds the ends of each free parameter, in working coordinates."""

    target: Target
    common: tuple[str, ...]
    pooled: tuple[str, ...]
    trend: bool
    walls: tuple[tuple[float, float], ...]

    @property
    def shared(self) -> list[str]:
        """The parameters of the whole population of groups."""
        kinds = ("mean", "trend", "spread") if self.trend else ("mean", "spread")
        return [*self.common, *(f"{name}_{kind}" for name in self.pooled for kind in kinds)]

    @property
    def own(self) -> list[str]:
        """Each group's parameters, those with walls first: their conditional laws are the least like a normal."""
        names = [name for name in reversed(self.target.space.names) if name not in self.common]
        return sorted(names, key=lambda name: not np.isfinite(self.walls[self.target.space.names.index(name)]).any())


class Pool(NamedTuple):
    """The model's arrays. `time` is each group's distance from the middle of the trend's column."""

    priors: dict[str, Any]
    fixed: Named
    time: Float[Any, " groups"]
    data: Data


class Frame(NamedTuple):
    """Each group's posterior alone is near the quadratic `near` around `x`. The rest places the shared parameters."""

    x: Float[Any, "groups free"]
    near: Quadratic
    centre: Float[Any, " shared"]
    scale: Float[Any, " shared"]
    box: Box


def hierarchical_model(hierarchy: Hierarchy, pool: Pool) -> dict[str, Array]:
    """A pooled parameter is normal around its mean and trend, and cut to its range."""
    likelihood: Likelihood = hierarchy.target.likelihood
    values = {name: numpyro.sample(name, distribution(pool.priors[name])) for name in hierarchy.shared}
    with numpyro.plate("groups", len(pool.time)):
        for name in hierarchy.own:
            if name in hierarchy.pooled:
                location, spread, lowest = (
                    _line(name, values, pool.time),
                    values[f"{name}_spread"],
                    likelihood.parameters.ranges[name].lower,
                )
                values[name] = numpyro.sample(name, dist.Normal(location, spread, validate_args=False))
                if np.isfinite(lowest):
                    numpyro.factor(f"{name}_cut", -special.log_ndtr((location - lowest) / spread))
            else:
                values[name] = numpyro.sample(name, distribution(pool.priors[name]))
        each = {name: jnp.broadcast_to(values[name], pool.time.shape) for name in hierarchy.target.space.names}
        numpyro.factor(
            "deaths", jax.vmap(lambda own, data: likelihood.total({**own, **pool.fixed}, data))(each, pool.data)
        )
    return values


def _line(name: str, shared: Named, time: ByGroup) -> ByGroup:
    return shared[f"{name}_mean"] + shared.get(f"{name}_trend", 0.0) * time


def potential(z: dict[str, Array], pool: Pool, frame: Frame, hierarchy: Hierarchy) -> Scalar:
    values, log_jacobian = place(z, pool.time, frame, hierarchy)
    return -(log_density(hierarchical_model, (hierarchy, pool), {}, values)[0] + log_jacobian)


def place(z: dict[str, Array], time: ByGroup, frame: Frame, hierarchy: Hierarchy) -> tuple[dict[str, Array], Scalar]:
    """The model's values at these coordinates, and the log Jacobian.

    Centred coordinates make a funnel where the spread is small, and non-centred ones where it is large. These follow
    each group's approximate posterior given the shared parameters, so they make none. A poor approximation costs
    steps, and no accuracy.
    """
    space, own = hierarchy.target.space, hierarchy.own
    point, log_jacobian = bounded(frame.centre + frame.scale * z["shared"], frame.scale / 2, frame.box)
    log_jacobian += jnp.log(frame.scale).sum()
    values = dict(zip(hierarchy.shared, point, strict=True))
    index = {name: position for position, name in enumerate(space.names)}
    around = {name: frame.x[:, position] for name, position in index.items()}
    order = [*hierarchy.common, *own]
    precision = {(i, j): frame.near.curvature[:, index[i], index[j]] for i in order for j in order}
    pull = {name: -frame.near.gradient[:, index[name]] for name in order}
    for name in hierarchy.pooled:
        weight = values[f"{name}_spread"] ** -2
        precision[name, name] += weight
        pull[name] += weight * (_line(name, values, time) - around[name])
    # Integrating out the later parameters leaves the law of each one given the earlier ones.
    for last in reversed(own):
        earlier = order[: order.index(last)]
        for i in earlier:
            share = precision[i, last] / precision[last, last]
            pull[i] -= share * pull[last]
            precision |= {(i, j): precision[i, j] - share * precision[last, j] for j in earlier}
    x = {name: jnp.broadcast_to(values[name], time.shape) for name in hierarchy.common}
    for name, normal in zip(own, z["own"], strict=True):
        rest = pull[name] - sum(precision[name, other] * (x[other] - around[other]) for other in x)
        mean, sd = around[name] + rest / precision[name, name], precision[name, name] ** -0.5
        x[name], log_slope = _cut_normal(normal, mean, sd, *hierarchy.walls[index[name]])
        log_jacobian += log_slope.sum()
    working = jnp.stack([x[name] for name in space.names], axis=-1)
    return space.values(working) | values, log_jacobian + space.log_slope(working).sum()


def _cut_normal(z: ByGroup, mean: ByGroup, sd: ByGroup, lower: float, upper: float) -> tuple[ByGroup, ByGroup]:
    """The same quantile of a normal that is cut to the walls, and the logarithm of its slope."""
    if not np.isfinite([lower, upper]).any():
        return mean + sd * z, jnp.log(sd)
    above_lower, above_upper = jnp.ones_like(z), jnp.zeros_like(z)
    # Further out than this, the mass between the walls is lost to rounding.
    if np.isfinite(upper):
        mean = jnp.minimum(mean, upper + 3 * sd)
    if np.isfinite(lower):
        mean = jnp.maximum(mean, lower - 20 * sd)
        above_lower = _above((lower - mean) / sd)
    if np.isfinite(upper):
        above_upper = _above((upper - mean) / sd)
    mass = above_lower - above_upper
    y = -special.ndtri(above_upper + mass * _above(z))
    return jnp.clip(mean + sd * y, lower, upper), jnp.log(sd * mass) + (y**2 - z**2) / 2


def _above(z: ByGroup) -> ByGroup:
    return special.erfc(z / np.sqrt(2)) / 2

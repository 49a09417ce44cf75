"""The sensitivity of an output to the baseline hazard at each single age."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jfrail.baselines.base import Baseline, Scaled
from jfrail.law import REAL, Asymptote, Parameter, parameter
from jfrail.model.model import Model
from jfrail.numerics.elementary import Values


class _Nudged(Baseline):
    """A baseline with `added` more hazard between each two `edges`. Only its derivative at 0 is used."""

    plain: Baseline
    edges: Parameter = parameter(REAL, vector=True)
    added: Parameter = parameter(REAL, vector=True)

    def _extra(self, t: Values) -> tuple[Values, Values]:
        starts, ends = self.edges[:-1], self.edges[1:]
        lived = jnp.where(t < starts, 0.0, jnp.where(t < ends, t - starts, ends - starts))
        return jnp.sum(self.added * ((starts <= t) & (t < ends))), jnp.sum(self.added * lived)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.plain.cumulative_hazard(t) + self._extra(t)[1]

    def scaled(self, t: Values) -> Scaled:
        (hazard, cumulative, log_unit), extra = self.plain.scaled(t), self._extra(t)
        return Scaled(hazard + extra[0] * jnp.exp(-log_unit), cumulative + extra[1] * jnp.exp(-log_unit), log_unit)

    def asymptote(self) -> Asymptote:
        return self.plain.asymptote()

    def kinks(self) -> Float[Array, " kinks"]:
        return jnp.concatenate([self.plain.kinks(), self.edges])


def by_single_age(function: Callable[[Model], Values], model: Model, edges: Values) -> Float[Array, "*outputs ages"]:
    """The derivative by a hazard added to the baseline between each two of the ages `edges`."""

    def nudged(added: Values) -> Values:
        baseline = _Nudged(model.baseline, edges - model.origin, added)
        return function(eqx.tree_at(lambda model: model.baseline, model, baseline))

    return jax.jit(jax.jacrev(nudged))(jnp.zeros(len(edges) - 1))

"""The sensitivity of an output to the baseline hazard at each single age."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.analysis.life_table import lifespan
from jfrail.baselines.base import Baseline, Scaled
from jfrail.law import REAL, Asymptote, Parameter, parameter
from jfrail.model.model import Model
from jfrail.numerics.elementary import Values

_MOST_GROUPS = 250


class _Perturbed(Baseline):
    """A baseline with `added` more hazard between each two `edges`. Only its derivative at 0 is used."""

    original: Baseline
    edges: Parameter = parameter(REAL, vector=True)
    added: Parameter = parameter(REAL, vector=True)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.original.cumulative_hazard(t) + self._added_cumulative(t)

    def scaled(self, t: Values) -> Scaled:
        original = self.original.scaled(t)
        to_unit = jnp.exp(-original.log_unit)
        return Scaled(
            hazard=original.hazard + self._added_hazard(t) * to_unit,
            cumulative=original.cumulative + self._added_cumulative(t) * to_unit,
            log_unit=original.log_unit,
        )

    def asymptote(self) -> Asymptote:
        return self.original.asymptote()

    def kinks(self) -> Float[Array, " kinks"]:
        return jnp.concatenate([self.original.kinks(), self.edges])

    def _added_hazard(self, t: Values) -> Values:
        starts, ends = self.edges[:-1], self.edges[1:]
        return jnp.sum(jnp.where((starts <= t) & (t < ends), self.added, 0.0))

    def _added_cumulative(self, t: Values) -> Values:
        starts, ends = self.edges[:-1], self.edges[1:]
        # Unlike `clip`, this gives the derivative by age to one group alone at an edge.
        left_at = jnp.where(t < ends, t, ends)
        time_in_group = jnp.where(t < starts, 0.0, left_at - starts)
        return jnp.sum(self.added * time_in_group)


def single_age_groups(model: Model, last_age: float) -> Float[np.ndarray, " edges"]:
    """The edges of age groups that cover a whole life and `last_age`. They are one unit wide, unless too many."""
    span = max(lifespan(model), last_age + 1 - model.origin)
    width = np.ceil(span / _MOST_GROUPS)
    return model.origin + width * np.arange(np.ceil(span / width) + 1)


def mean_baseline_hazards(model: Model, edges: np.ndarray) -> Float[np.ndarray, " groups"]:
    """The baseline's mean hazard between each two of the ages `edges`."""
    baseline_alone = Model(model.baseline, origin=model.origin)
    return -np.diff(baseline_alone.log_survival(edges)) / np.diff(edges)


def by_single_age(function: Callable[[Model], Values], model: Model, edges: Values) -> Float[Array, "*outputs groups"]:
    """The derivative by a hazard added to the baseline between each two of the ages `edges`."""

    def perturbed_output(added: Values) -> Values:
        baseline = _Perturbed(model.baseline, edges - model.origin, added)
        return function(eqx.tree_at(lambda model: model.baseline, model, baseline))

    return jax.jit(jax.jacrev(perturbed_output))(jnp.zeros(len(edges) - 1))

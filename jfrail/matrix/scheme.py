"""How a model is cut into classes of age and frailty, and the hazard that each class then meets."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.baselines.base import Scaled
from jfrail.frailties import Discrete, NoFrailty
from jfrail.matrix.dynamics import Dynamics, LeBras, Moves
from jfrail.matrix.grids import Grid, make_grid, masses_around
from jfrail.model.actions import Proportional
from jfrail.model.model import Model, population_of
from jfrail.numerics.elementary import Values, largest_exponent

DEFAULT_CLASSES = 100

ByClass = Float[Array, "ages classes"]


class Scheme(eqx.Module):
    """The checked arguments of `solve`, apart from the model."""

    ages: int = eqx.field(static=True)
    count: int | None = eqx.field(static=True)
    grid: str = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    step: Any
    explicit: Any
    dynamics: Dynamics | None

    def needs_no_classes(self, model: Model) -> bool:
        """Whether the Laplace transform gives the marginal outputs."""
        unclassed = self.count is None and self.explicit is None and self.grid == "accurate"
        return unclassed and self.dynamics is None and isinstance(model.action, Proportional)

    def edges(self) -> Values:
        return self.step * jnp.arange(self.ages + 1, dtype=self.step.dtype)

    def classes(self, model: Model) -> Grid:
        dtype, count = self.step.dtype, self.count or DEFAULT_CLASSES
        law = self.explicit if isinstance(self.explicit, Discrete) else model.frailty
        if self.explicit is not None and law is not self.explicit:
            return masses_around(law, self.explicit)
        if isinstance(law, NoFrailty) and isinstance(self.dynamics, LeBras):
            return Grid(jnp.arange(count, dtype=dtype), jnp.zeros(count, dtype).at[0].set(1))
        if isinstance(law, NoFrailty | Discrete):
            values, _, shares = law.classes(jnp.zeros_like, count)
            return Grid(values.astype(dtype), shares.astype(dtype))
        return make_grid(law, self.grid, count, dtype)

    def moves(self, classes: int) -> Moves | None:
        return None if self.dynamics is None else self.dynamics.moves(classes, self.edges()[:-1], self.step)

    def walk(self, model: Model, visit: Callable[[Scalar, Scalar, Scalar], tuple[Scalar, Any]]) -> Any:
        """Collect `visit(carried, total, log_unit)` at the end of each age class.

        The baseline's cumulative hazard there is `total * exp(log_unit)`.
        One loop over age keeps a batch of models side by side in memory, which is fastest.
        """

        def advance(state: tuple[Scalar, Scaled], t: Scalar) -> tuple[tuple[Scalar, Scaled], Any]:
            (carried, start), end = state, model.baseline.scaled(t)
            if self.rule == "start":
                total = (start.cumulative + self.step * _bounded(start.hazard)) * jnp.exp(start.log_unit - end.log_unit)
                end = end._replace(cumulative=total)
            carried, output = visit(carried, end.cumulative, end.log_unit)
            return (carried, end), output

        zero = jnp.zeros_like(self.step)
        return lax.scan(
            jax.checkpoint(advance, prevent_cse=False), (zero, model.baseline.scaled(zero)), self.edges()[1:]
        )[1]

    def at_starts(self, model: Model, function: Callable[[Scalar, Scalar], Scalar]) -> Values:
        """`function(total, log_unit)` at the start of each age class."""
        zero, ends = jnp.zeros_like(self.step), self.walk(model, lambda same, *given: (same, given))
        return jax.vmap(function)(*(jnp.append(zero, values[:-1]) for values in ends))

    def baseline_loads(self, model: Model) -> Values:
        """The baseline hazard that each age class adds."""
        cap = largest_exponent(self.step.dtype) / 3
        hazard, total, log_unit = jax.vmap(model.baseline.scaled)(self.edges())
        if self.rule == "start":
            return self.step * _bounded(hazard[:-1]) * jnp.exp(jnp.minimum(log_unit[:-1], cap))
        return jnp.maximum(total[1:] - total[:-1] * jnp.exp(-jnp.diff(log_unit)), 0) * jnp.exp(
            jnp.minimum(log_unit[1:], cap)
        )

    def loads(self, model: Model, values: Values) -> ByClass:
        """The hazard that each class meets in each age class, without the Makeham term."""
        if isinstance(model.action, Proportional):
            return self.baseline_loads(model)[:, None] * values[None, :]

        def at_edges(function: Any) -> ByClass:
            def one(t: Scalar, z: Scalar) -> Scalar:
                # Where the hazard is as good as infinite, evaluating it would spoil the derivatives.
                huge = ~(function(*lax.stop_gradient((model.baseline, t, z))) < _bounded(jnp.inf + t))
                return jnp.where(
                    huge,
                    _bounded(jnp.inf + t),
                    function(model.baseline, jnp.where(huge, self.step, t), jnp.where(huge, 1.0, z)),
                )

            return jax.vmap(jax.vmap(one, (None, 0)), (0, None))(self.edges(), values)

        if self.rule == "start":
            return self.step * at_edges(model.action.hazard)[:-1]
        totals = at_edges(model.action.cumulative_hazard)
        return jnp.where(totals[1:] >= _bounded(jnp.inf + self.step), totals[1:], jnp.diff(totals, axis=0))

    def background(self, model: Model) -> Scalar:
        return self.step * population_of(model).c


def _bounded(hazard: Values) -> Values:
    """A hazard that is certain death, and small enough to add and differentiate."""
    return jnp.minimum(hazard, jnp.exp(jnp.asarray(largest_exponent(hazard.dtype) / 3, hazard.dtype)))

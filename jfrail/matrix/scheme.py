"""How a model is cut into classes of age and frailty, and the hazard that each class then meets.

A "class hazard" is the hazard integrated over one age class, so `exp(-class hazard)` is the chance to live through it.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jfrail.baselines.base import Baseline, Scaled
from jfrail.frailties import Discrete, NoFrailty
from jfrail.matrix.dynamics import Dynamics, LeBras, Moves
from jfrail.matrix.grids import Grid, make_grid, masses_around
from jfrail.model.actions import Proportional
from jfrail.model.model import Model, population_of
from jfrail.numerics.elementary import Values, largest_exponent

DEFAULT_AGES = 150
DEFAULT_STEP = 1.0
DEFAULT_CLASSES = 100

ByClass = Float[Array, "ages classes"]


class Scheme(eqx.Module):
    """The checked arguments of `solve`, apart from the model.

    Attributes:
        ages: the number of age classes.
        class_count: the number of frailty classes, if one was asked for.
        grid: how a continuous frailty law is cut into classes.
        rule: how the hazard of an age class is taken, `exact` or `start`.
        step: the width of an age class.
        given_classes: rising values of frailty or a `Discrete` law, if the classes were listed.
        dynamics: how individuals move between frailty classes, if they do.
    """

    ages: int = eqx.field(static=True)
    class_count: int | None = eqx.field(static=True)
    grid: str = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    step: Any
    given_classes: Any
    dynamics: Dynamics | None

    def needs_no_classes(self, model: Model) -> bool:
        """Whether the Laplace transform gives the marginal outputs."""
        classes_asked_for = self.class_count is not None or self.given_classes is not None or self.grid != "accurate"
        fixed_and_proportional = self.dynamics is None and isinstance(model.action, Proportional)
        return fixed_and_proportional and not classes_asked_for

    def has_discrete_frailty(self, model: Model) -> bool:
        """Whether the classes are the frailty law itself, and no approximation of it."""
        return isinstance(model.frailty, Discrete | NoFrailty) or isinstance(self.given_classes, Discrete)

    def edges(self) -> Values:
        """The times since the origin at which age classes start and end."""
        return self.step * jnp.arange(self.ages + 1, dtype=self.step.dtype)

    def classes(self, model: Model) -> Grid:
        """The frailty classes, with their shares at the origin."""
        dtype = self.step.dtype
        count = self.class_count or DEFAULT_CLASSES
        law = model.frailty
        if isinstance(self.given_classes, Discrete):
            law = self.given_classes
        elif self.given_classes is not None:
            return masses_around(law, self.given_classes)

        if isinstance(law, NoFrailty) and isinstance(self.dynamics, LeBras):
            all_in_the_first = jnp.zeros(count, dtype).at[0].set(1)
            return Grid(values=jnp.arange(count, dtype=dtype), weights=all_in_the_first)
        if isinstance(law, NoFrailty | Discrete):
            own = law.classes(jnp.zeros_like, count)
            return Grid(values=own.values.astype(dtype), weights=own.share.astype(dtype))
        return make_grid(law, self.grid, count, dtype)

    def moves(self, classes: int) -> Moves | None:
        """The transition matrices between this many frailty classes, or None if frailty is fixed."""
        if self.dynamics is None:
            return None
        return self.dynamics.moves(classes, self.edges()[:-1], self.step)

    def scan_ages(self, model: Model, visit: Callable[[Scalar, Scalar, Scalar], tuple[Scalar, Any]]) -> Any:
        """Call `visit(carried, cumulative, log_unit)` at the end of each age class, and collect its outputs.

        `visit` returns what to carry to the next class, which is 0 at first, and its output. The baseline's cumulative
        hazard is `cumulative * exp(log_unit)`. One loop over age keeps a batch of models side by side in memory,
        which is fastest.
        """

        def advance(state: tuple[Scalar, Scaled], t: Scalar) -> tuple[tuple[Scalar, Scaled], Any]:
            carried, start = state
            end = model.baseline.scaled(t)
            if self.rule == "start":
                in_old_unit = start.cumulative + self.step * _capped(start.hazard)
                end = end._replace(cumulative=in_old_unit * jnp.exp(start.log_unit - end.log_unit))
            carried, output = visit(carried, end.cumulative, end.log_unit)
            return (carried, end), output

        zero = jnp.zeros_like(self.step)
        at_origin = (zero, model.baseline.scaled(zero))
        _, outputs = lax.scan(jax.checkpoint(advance, prevent_cse=False), at_origin, self.edges()[1:])
        return outputs

    def at_starts(self, model: Model, function: Callable[[Scalar, Scalar], Scalar]) -> Values:
        """`function(cumulative, log_unit)` of the baseline at the start of each age class."""

        def record(carried: Scalar, cumulative: Scalar, log_unit: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar]]:
            return carried, (cumulative, log_unit)

        zero = jnp.zeros_like(self.step)
        cumulative_at_ends, log_unit_at_ends = self.scan_ages(model, record)
        cumulative = jnp.append(zero, cumulative_at_ends[:-1])
        log_unit = jnp.append(zero, log_unit_at_ends[:-1])
        return jax.vmap(function)(cumulative, log_unit)

    def baseline_hazards(self, model: Model) -> Values:
        """The baseline's class hazard in each age class."""
        largest_log_unit = _log_certain_death(self.step.dtype)
        hazard, cumulative, log_unit = jax.vmap(model.baseline.scaled)(self.edges())
        if self.rule == "start":
            return self.step * _capped(hazard[:-1]) * jnp.exp(jnp.minimum(log_unit[:-1], largest_log_unit))
        start_in_unit_of_end = cumulative[:-1] * jnp.exp(-jnp.diff(log_unit))
        increase = jnp.maximum(cumulative[1:] - start_in_unit_of_end, 0)
        return increase * jnp.exp(jnp.minimum(log_unit[1:], largest_log_unit))

    def class_hazards(self, model: Model, frailties: Values) -> ByClass:
        """The class hazard of each of these frailties in each age class, without the Makeham term."""
        if isinstance(model.action, Proportional):
            return self.baseline_hazards(model)[:, None] * frailties[None, :]
        if self.rule == "start":
            return self.step * self._at_edges(model.action.hazard, model.baseline, frailties)[:-1]
        cumulative = self._at_edges(model.action.cumulative_hazard, model.baseline, frailties)
        # Two capped values would differ by 0, as if no one died between them.
        is_capped = cumulative[1:] >= _certain_death(self.step.dtype)
        return jnp.where(is_capped, cumulative[1:], jnp.diff(cumulative, axis=0))

    def makeham_hazard(self, model: Model) -> Scalar:
        """The class hazard of the Makeham term."""
        return self.step * population_of(model).c

    def log_surviving_by_class(self, model: Model, frailties: Values) -> ByClass:
        """For each of these frailties, the log probability of living through each age class."""
        return -self.class_hazards(model, frailties) - self.makeham_hazard(model)

    def _at_edges(
        self, function: Callable[[Baseline, Scalar, Scalar], Scalar], baseline: Baseline, frailties: Values
    ) -> Float[Array, "edges classes"]:
        """An action's hazard or cumulative hazard, capped at certain death."""
        cap = _certain_death(self.step.dtype)

        def at_point(t: Scalar, z: Scalar) -> Scalar:
            # Where the hazard is as good as infinite, evaluating it would spoil the derivatives.
            trial = function(*lax.stop_gradient((baseline, t, z)))
            is_huge = ~(trial < cap)
            safe_t = jnp.where(is_huge, self.step, t)
            safe_z = jnp.where(is_huge, 1.0, z)
            return jnp.where(is_huge, cap, function(baseline, safe_t, safe_z))

        at_edge = jax.vmap(at_point, in_axes=(None, 0))
        return jax.vmap(at_edge, in_axes=(0, None))(self.edges(), frailties)


def _log_certain_death(dtype: jnp.dtype) -> float:
    return largest_exponent(dtype) / 3


def _certain_death(dtype: jnp.dtype) -> Scalar:
    """A hazard that no one survives, yet small enough to add and differentiate."""
    return jnp.exp(jnp.asarray(_log_certain_death(dtype), dtype))


def _capped(hazard: Values) -> Values:
    return jnp.minimum(hazard, _certain_death(hazard.dtype))

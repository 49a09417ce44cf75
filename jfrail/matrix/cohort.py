"""A solved cohort. Each output is computed when it is read, so one that is not read costs nothing."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jfrail.frailties import Discrete
from jfrail.law import nan_unless
from jfrail.matrix import recursions
from jfrail.matrix.dense import Matrices, explicit_matrices
from jfrail.matrix.scheme import ByClass, Scheme
from jfrail.model.model import Model
from jfrail.numerics.elementary import Values


def _output(function: Callable[["Cohort"], Array]) -> Any:
    """A compiled property that is NaN for invalid parameters, and maps over a batch that `vmap` returned."""

    @jax.jit
    @functools.wraps(function)
    def compiled(cohort: "Cohort") -> Array:
        def checked(cohort: "Cohort") -> Array:
            return function(cohort) * nan_unless(cohort._valid(), cohort.scheme.step.dtype)

        for _ in range(cohort.scheme.step.ndim):
            checked = jax.vmap(checked)
        return checked(cohort)

    return property(compiled, doc=function.__doc__)


def _ratio(top: Values, bottom: Values) -> Values:
    """0 where there is no spread to compare with, as in the last age class."""
    some = bottom > 1e-100
    return jnp.where(some, top / jnp.where(some, bottom, 1.0), 0.0)


def _root(variance: Values) -> Values:
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)


class Cohort(eqx.Module):
    """Arrays by age class, for those alive at its start. Longevity is remaining life, in the model's unit of time."""

    model: Model
    scheme: Scheme

    @_output
    def ages(self) -> Values:
        """The start of each age class."""
        return self.model.origin + self.scheme.edges()[:-1]

    @_output
    def survival(self) -> Values:
        return jnp.exp(self._log_survival())

    @_output
    def hazard(self) -> Values:
        """The constant hazard that would give each age class its deaths."""
        return -self._log_surviving / self.scheme.step

    @_output
    def age_at_death(self) -> Values:
        """The share of the cohort that dies in each age class."""
        return self.survival * recursions.surviving_and_dying(self._log_surviving)[1]

    @_output
    def fundamental(self) -> Float[Array, "ages ages"]:
        """The marginal fundamental matrix: the expected visits to the row's age class from the column's."""
        later = jnp.tri(self.scheme.ages, k=-1, dtype=bool)
        steps = jnp.where(later, jnp.roll(self._log_surviving, 1)[:, None], 0.0)
        return jnp.tril(jnp.exp(jnp.cumsum(steps, axis=0)))

    @_output
    def visit_moments(self) -> Float[Array, "4 ages ages"]:
        """The first four moments of visits. An age class is visited once or never, so they are all the same."""
        return jnp.stack([self.fundamental] * 4)

    @_output
    def mean(self) -> Values:
        """Life expectancy. The rule `start` counts the class of death whole, and `exact` counts half of it."""
        return self.scheme.step * (self._moments().mean - 0.5 * (self.scheme.rule == "exact"))

    @_output
    def variance(self) -> Values:
        return self.scheme.step**2 * self._moments().second

    @_output
    def sd(self) -> Values:
        return _root(self.variance)

    @_output
    def cv(self) -> Values:
        return self.sd / self.mean

    @_output
    def skewness(self) -> Values:
        _, second, third, _ = self._moments()
        return _ratio(_ratio(third, second), _root(second))

    @_output
    def moments(self) -> Float[Array, "4 ages"]:
        """The first four moments of longevity around 0."""
        m, v, step = self.mean, self.variance, self.scheme.step
        third, fourth = step**3 * self._moments().third, step**4 * self._moments().fourth
        return jnp.stack([m, v + m**2, third + 3 * m * v + m**3, fourth + 4 * m * third + 6 * m**2 * v + m**4])

    @_output
    def disparity(self) -> Values:
        """The mean life expectancy that is lost at death."""
        lost = self.mean if self.scheme.rule == "start" else (self.mean + jnp.append(self.mean[1:], 0.0)) / 2
        return recursions.expected_at_death(self._log_surviving, lost)

    @_output
    def stochastic_variance(self) -> Values:
        """The variance that remains with no heterogeneity, when all keep the mean frailty of the origin."""
        listed = isinstance(self.model.frailty, Discrete) or isinstance(self.scheme.explicit, Discrete)
        listed |= self.model.frailty.name == "none"
        alike = self.mean_frailty[:1] if listed else jnp.ones(1, self.scheme.step.dtype)
        log_shares = -self.scheme.loads(self.model, alike)[:, 0] - self.scheme.background(self.model)
        return self.scheme.step**2 * recursions.moments(log_shares).second

    @_output
    def heterogeneity_variance(self) -> Values:
        """What heterogeneity adds to `stochastic_variance`."""
        return self.variance - self.stochastic_variance

    @_output
    def heterogeneity_share(self) -> Values:
        return _ratio(self.heterogeneity_variance, self.variance)

    @_output
    def within_variance(self) -> Values:
        """By the law of total variance, the mean variance within frailty classes."""
        return self.scheme.step**2 * jnp.sum(self.frailty_distribution * self._class_moments()[1], axis=1)

    @_output
    def between_variance(self) -> Values:
        """The variance of life expectancy between frailty classes."""
        return self.scheme.step**2 * self._central(self._class_moments()[0], 2)

    @_output
    def frailty_values(self) -> Values:
        """The frailty of each class."""
        return self.scheme.classes(self.model).values

    @_output
    def frailty_distribution(self) -> ByClass:
        """The survivors' share in each frailty class."""
        return recursions.project(self.model, self.scheme, self.scheme.classes(self.model))[1]

    @_output
    def abundance(self) -> ByClass:
        """The projected cohort: the share of its first size in each class of age and frailty."""
        return self.survival[:, None] * self.frailty_distribution

    @_output
    def deaths(self) -> ByClass:
        """The joint distribution of age and frailty at death."""
        return self.abundance * recursions.surviving_and_dying(self._class_log_surviving())[1]

    @_output
    def frailty_at_death(self) -> Values:
        """The share of the cohort that dies in each frailty class."""
        return self.deaths.sum(axis=0)

    @_output
    def mean_frailty(self) -> Values:
        if not self.scheme.needs_no_classes(self.model):
            return self.frailty_distribution @ self.frailty_values
        law = self.model.frailty
        return self.scheme.at_starts(
            self.model, lambda s, log_unit: jnp.exp(law.scaled_log_mean(s, log_unit) - log_unit)
        )

    @_output
    def frailty_variance(self) -> Values:
        if not self.scheme.needs_no_classes(self.model):
            return self._central(self.frailty_values[None, :], 2)
        return self._squared_cv() * self.mean_frailty**2

    @_output
    def frailty_cv(self) -> Values:
        if not self.scheme.needs_no_classes(self.model):
            return _root(self._central(self._relative_frailty(), 2))
        return _root(self._squared_cv())

    @_output
    def frailty_skewness(self) -> Values:
        second, third = (self._central(self._relative_frailty(), order) for order in (2, 3))
        return _ratio(_ratio(third, second), _root(second))

    def describe(self) -> str:
        """The model and its classes, in one line."""
        scheme = self.scheme
        classes = (
            "exact frailty" if scheme.needs_no_classes(self.model) else f"{len(self.frailty_values)} frailty classes"
        )
        dynamics = f", {scheme.dynamics!r}" if scheme.dynamics else ""
        ages = f"{scheme.ages} age classes of width {scheme.step:g}"
        return f"{self.model.describe()}; {ages}, rule {scheme.rule}, {classes}{dynamics}"

    def matrices(self) -> Matrices:
        """The paper's explicit matrices, for study. Refused past 4,000 classes of age and frailty together."""
        classes = len(self.frailty_values)
        return explicit_matrices(lambda: jnp.exp(self._class_log_surviving()), self.scheme, classes)

    @property
    def _log_surviving(self) -> Values:
        return jax.jit(recursions.log_surviving)(self.model, self.scheme)

    def _log_survival(self) -> Values:
        return jnp.append(jnp.zeros_like(self.scheme.step), jnp.cumsum(self._log_surviving[:-1]))

    def _moments(self) -> recursions.Moments:
        return recursions.moments(self._log_surviving)

    def _class_log_surviving(self) -> ByClass:
        return -self.scheme.loads(self.model, self.frailty_values) - self.scheme.background(self.model)

    def _class_moments(self) -> tuple[ByClass, ByClass]:
        return recursions.class_moments(self._class_log_surviving(), self.scheme.moves(len(self.frailty_values)))

    def _relative_frailty(self) -> ByClass:
        mean = self.frailty_distribution @ self.frailty_values
        return _ratio(self.frailty_values[None, :], mean[:, None])

    def _central(self, values: ByClass, order: int) -> Values:
        shares = self.frailty_distribution
        return jnp.sum(shares * (values - jnp.sum(shares * values, axis=1, keepdims=True)) ** order, axis=1)

    def _squared_cv(self) -> Values:
        return self.scheme.at_starts(self.model, self.model.frailty.squared_cv)

    def _valid(self) -> Array:
        model, scheme = self.model, self.scheme
        laws = [model.baseline, model.frailty, *([scheme.dynamics] if scheme.dynamics else [])]
        return jnp.array([scheme.step > 0, scheme.background(model) >= 0, *(law.is_valid() for law in laws)]).all()

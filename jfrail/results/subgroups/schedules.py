"""Curves by age for parts of one group: those of its model, and those of its cells."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.parameters import Named
from jfrail.results.fitted import Fitted, Statistics
from jfrail.results.subgroups.contrasts import has_sound_draws
from jfrail.runtime.spreading import take

_DRAWS = 500

Quantity = Literal["hazard", "survival", "aging_rate"]
ByAge = Float[np.ndarray, " ages"]


class Schedule(NamedTuple):
    """Age groups, with the mean hazard that was observed in each, and the one that the fit expects."""

    start: ByAge
    width: ByAge
    observed: ByAge
    fitted: ByAge

    @property
    def middle(self) -> ByAge:
        return self.start + self.width / 2

    def survivors(self, hazards: ByAge) -> tuple[ByAge, ByAge]:
        """The ages and the survivors of a life table of these hazards. It ends where age groups part or overlap."""
        ends = self.start + self.width
        is_joined = np.r_[True, np.isclose(self.start[1:], ends[:-1])]
        kept = np.logical_and.accumulate(is_joined)
        cumulative = np.cumsum((hazards * self.width)[kept])
        return np.r_[self.start[0], ends[kept]], np.exp(-np.r_[0, cumulative])


def pooled_schedule(likelihood: Counts, fit: Fitted, is_member: Bool[np.ndarray, " cells"]) -> Schedule:
    """Some of the cells that have exposure, summed by age group."""
    data = take(fit.problem.data, 0)
    expected, _ = fit.expected_deaths()
    cells = pd.DataFrame({name: getattr(data, name) for name in ("start", "width", "deaths", "exposure")})
    cells = cells.assign(expected=expected[0])[data.exposure > 0][is_member]
    sums = {name: each.to_numpy() for name, each in cells.groupby(["start", "width"], as_index=False).sum().items()}
    pooled = data._replace(width=sums["width"], exposure=sums["exposure"])
    return Schedule(
        start=fit.problem.origin[0] + sums["start"],
        width=sums["width"],
        observed=likelihood.mean_hazards(sums["deaths"], pooled),
        fitted=likelihood.mean_hazards(sums["expected"], pooled),
    )


def population_curve(
    fit: Fitted, quantity: Quantity, ages: ByAge, design: Float[np.ndarray, " coefficients"], stratum: int
) -> Statistics:
    """The model's curve for these covariates in this stratum. Survival counts from the first of the ages."""
    parameters = fit.problem.parameters

    def curve(values: Named, origin: Scalar) -> Float[Array, " ages"]:
        population = parameters.population(values, parameters.effects(values, design), stratum)
        if quantity == "survival":
            log_survival = jax.vmap(population.log_survival)(ages - origin)
            return jnp.exp(log_survival - log_survival[0])
        return jax.vmap(getattr(population, quantity))(ages - origin)

    statistics = take(fit.summarise(curve, _DRAWS), 0)
    return statistics if has_band(fit) else Statistics.only(statistics.estimate)


def has_band(fit: Fitted) -> bool:
    return has_sound_draws(fit) and fit.has_valid_draws()

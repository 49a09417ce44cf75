"""The Poisson likelihood of deaths by age, which may be fractional."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar
from scipy import special

from jfrail.baselines.base import Sketch
from jfrail.data.schedules import Cells
from jfrail.inference.likelihood import Likelihood, Named
from jfrail.numerics.elementary import Values, log
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic
from jfrail.numerics.quadrature import gauss_legendre
from jfrail.population import Transformed

# Pearson's statistic is far from chi-square in cells that expect fewer deaths.
_LEAST_EXPECTED = 2.0


class CountData(NamedTuple):
    """`Cells`, and the part of each one's log-likelihood that no parameter changes."""

    start: Float[np.ndarray, "*groups cells"]
    width: Float[np.ndarray, "*groups cells"]
    deaths: Float[np.ndarray, "*groups cells"]
    exposure: Float[np.ndarray, "*groups cells"]
    constant: Float[np.ndarray, "*groups cells"]


def count_data(cells: Cells) -> CountData:
    return CountData(*cells, special.xlogy(cells.deaths, cells.exposure) - special.gammaln(cells.deaths + 1))


def cell_rate(population: Transformed, start: Scalar, width: Scalar, grouped: bool) -> Scalar:
    """The hazard at the middle of a cell up to 1 wide, and the central death rate of a wider one."""
    middle = population.unguarded_hazard(start + width / 2)
    if not grouped:
        return middle
    # Squaring crowds the nodes at the start, where a high or singular hazard puts the time lived.
    nodes, weights = gauss_legendre(16)
    log_survival = jax.vmap(population.log_survival)(start + width * np.r_[0, nodes**2, 1])
    surviving = log_survival[1:] - log_survival[0]
    central = -jnp.expm1(surviving[-1]) / (width * jnp.sum(2 * nodes * weights * jnp.exp(surviving[:-1])))
    return jnp.where(width > 1, central, middle)


@dataclasses.dataclass(frozen=True)
class Poisson(Likelihood):
    """Deaths are Poisson around exposure times the model's rate. `grouped` says that some cell is wider than 1."""

    grouped: bool = False

    kind: ClassVar[str] = "poisson"
    data_type: ClassVar[type] = CountData

    def describe(self) -> str:
        rates = "central rates of the age groups" if self.grouped else "the hazard at the middle of each age"
        return f"Poisson deaths, with {rates}"

    def rates(self, values: Named, data: CountData) -> Float[Array, " cells"]:
        population = self.population(values)
        return jax.vmap(lambda start, width: cell_rate(population, start, width, self.grouped))(data.start, data.width)

    def pointwise(self, values: Named, data: CountData) -> Float[Array, " cells"]:
        return self._log_density(self.rates(values, data), data)

    def _log_density(self, rate: Values, data: CountData) -> Values:
        return data.deaths * log(rate) - data.exposure * rate + data.constant

    def scoring(self, values_at: Callable[[Vector], Named], x: Vector, data: CountData) -> Quadratic:
        """Fisher's information: it needs only first derivatives, and is never indefinite."""
        rate, change = jax.linearize(lambda x: self.rates(values_at(x), data), x)
        jacobian = jax.vmap(change)(jnp.eye(len(x)))
        score = jnp.sum(jacobian * (data.deaths / rate - data.exposure)[None], axis=1)
        information = jnp.einsum("ic,jc->ij", jacobian * (data.exposure / rate)[None], jacobian)
        return Quadratic(-self._log_density(rate, data).sum(), -score, information)

    def residuals(self, values: Named, data: CountData) -> tuple[Values, Values]:
        """Expected deaths and Pearson residuals."""
        expected = self.rates(values, data) * data.exposure
        return expected, (data.deaths - expected) / jnp.sqrt(expected)

    def checks(self, values: Named, data: CountData) -> dict[str, Scalar]:
        expected, residuals = self.residuals(values, data)
        counted = expected >= _LEAST_EXPECTED
        return {"pearson": jnp.sum(jnp.where(counted, residuals**2, 0.0)), "cells": counted.sum()}

    def observed(self, data: CountData) -> Bool[np.ndarray, "groups cells"]:
        return data.exposure > 0

    def enough(self, data: CountData, parameters: int) -> Bool[np.ndarray, " groups"]:
        return (self.observed(data).sum(axis=1) >= parameters) & (data.deaths.sum(axis=1) > 0)

    def sketch(self, data: CountData) -> Sketch:
        return sketch_rates(data.start + data.width / 2, data.deaths, data.exposure)


def sketch_rates(
    t: Float[np.ndarray, "groups cells"],
    deaths: Float[np.ndarray, "groups cells"],
    exposure: Float[np.ndarray, "groups cells"],
) -> Sketch:
    """A line through the log rates, weighted by deaths."""
    span = np.max(t * (exposure > 0), axis=1)
    total = deaths.sum(axis=1)
    log_rate = np.log(np.divide(deaths, exposure, out=np.ones_like(deaths), where=deaths > 0))
    centre = (deaths * t).sum(axis=1) / total
    centred = t - centre[:, None]
    weighted = deaths * centred
    slope = (weighted * log_rate).sum(axis=1) / ((weighted * centred).sum(axis=1) + 1e-6 * total * span**2)
    level = total / (exposure * np.exp(slope[:, None] * t)).sum(axis=1)
    first_rate = (deaths[:, :2].sum(axis=1) + 0.5) / exposure[:, :2].sum(axis=1)
    return Sketch(level, slope, span, centre, total / exposure.sum(axis=1), first_rate)

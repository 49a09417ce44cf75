"""The likelihood of deaths by age, which may be fractional."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.baselines.base import Sketch
from jfrail.law import Parameter, Range
from jfrail.likelihoods.base import Likelihood, Named, sketch_rates
from jfrail.likelihoods.count_distributions import COUNT_DISTRIBUTIONS, CountDistribution
from jfrail.model.population import Transformed
from jfrail.numerics.elementary import Values
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic
from jfrail.numerics.quadrature import gauss_legendre

# Pearson's statistic is far from chi-square in cells that expect fewer deaths.
_LEAST_EXPECTED = 2.0

ByCell = Float[Any, "*groups cells"]


class CountData(NamedTuple):
    """`Cells`, and the part of each one's log-likelihood that no parameter changes."""

    start: ByCell
    width: ByCell
    deaths: ByCell
    exposure: ByCell
    constant: ByCell
    design: Float[Any, "*groups cells coefficients"] | None = None
    # The calendar time at the middle of a surface's cell, or the observed log survivorship of its cohort.
    history: ByCell | None = None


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
class Counts(Likelihood):
    """Deaths scatter around exposure times the model's rate. `grouped` says that some cell is wider than 1."""

    grouped: bool = False
    noise_name: str = "poisson"

    form: ClassVar[str] = "counts"
    data_type: ClassVar[type] = CountData

    @property
    def kind(self) -> str:
        return self.noise_name

    @property
    def distribution(self) -> CountDistribution:
        return COUNT_DISTRIBUTIONS[self.noise_name]

    @property
    def ranges(self) -> dict[str, Range]:
        return super().ranges | self.distribution.ranges

    def guesses(self, sketch: Sketch) -> list[dict[str, Parameter]]:
        return [guess | self.distribution.guess for guess in super().guesses(sketch)]

    def default_priors(self, span: float) -> dict[str, str]:
        return super().default_priors(span) | self.distribution.priors

    def describe(self, data: CountData) -> str:
        if self.kind == "binomial":
            return "binomial deaths among those alive at the start of each age"
        rates = "central rates of the age groups" if self.grouped else "the hazard at the middle of each age"
        return f"{self.distribution.title} deaths, with {rates}"

    def rates(self, values: Named, data: CountData) -> Float[Array, " cells"]:
        """Expected deaths for each unit of exposure."""

        def one(start: Scalar, width: Scalar, log_risk: Scalar | None) -> Scalar:
            population = self.population(values, log_risk)
            if self.kind == "binomial":
                at_start, at_end = jax.vmap(population.log_survival)(jnp.stack([start, start + width]))
                return -jnp.expm1(at_end - at_start)
            return cell_rate(population, start, width, self.grouped)

        return jax.vmap(one)(
            data.start, data.width, self.log_risk(values, None if data.design is None else data.design.T)
        )

    def pointwise(self, values: Named, data: CountData) -> Float[Array, " cells"]:
        return (
            self.distribution.log_density(self.rates(values, data), data.deaths, data.exposure, values) + data.constant
        )

    def scoring(self, values_at: Callable[[Vector], Named], x: Vector, data: CountData) -> Quadratic:
        """Fisher's information: it needs only first derivatives, and is never indefinite."""
        rate, change = jax.linearize(lambda x: self.rates(values_at(x), data), x)
        jacobian, inflation = (
            jax.vmap(change)(jnp.eye(len(x))),
            self.distribution.inflation(rate, data.exposure, values_at(x)),
        )
        score = jnp.sum(jacobian * ((data.deaths / rate - data.exposure) / inflation)[None], axis=1)
        information = jnp.einsum("ic,jc->ij", jacobian * (data.exposure / rate / inflation)[None], jacobian)

        def total(x: Vector) -> Scalar:
            return jnp.sum(
                self.distribution.log_density(rate, data.deaths, data.exposure, values_at(x)) + data.constant
            )

        if not self.distribution.ranges:
            return Quadratic(-total(x), -score, information)
        # The variance's own parameter is orthogonal to the mean's, and has the information of a normal variance.
        value, own_score = jax.value_and_grad(total)(x)
        widening = (
            jax.jacfwd(lambda x: self.distribution.inflation(rate, data.exposure, values_at(x)))(x) / inflation[:, None]
        )
        return Quadratic(-value, -score - own_score, information + widening.T @ widening / 2)

    def residuals(self, values: Named, data: CountData) -> tuple[Values, Values]:
        """Expected deaths and Pearson residuals."""
        rate = self.rates(values, data)
        expected = rate * data.exposure
        return expected, (data.deaths - expected) / jnp.sqrt(
            expected * self.distribution.inflation(rate, data.exposure, values)
        )

    def checks(self, values: Named, data: CountData) -> dict[str, Scalar]:
        expected, residuals = self.residuals(values, data)
        counted = expected >= _LEAST_EXPECTED
        return {"pearson": jnp.sum(jnp.where(counted, residuals**2, 0.0)), "cells": counted.sum()}

    def with_deaths(self, data: CountData, deaths: np.ndarray) -> CountData:
        return data._replace(deaths=deaths, constant=self.distribution.constant(deaths, data.exposure))

    def observed(self, data: CountData) -> Bool[np.ndarray, "groups cells"]:
        return data.exposure > 0

    def enough(self, data: CountData, parameters: int) -> Bool[np.ndarray, " groups"]:
        return (self.observed(data).sum(axis=1) >= parameters) & (data.deaths.sum(axis=1) > 0)

    def mean_covariates(self, data: CountData) -> Float[np.ndarray, "groups coefficients"]:
        assert data.design is not None
        return np.einsum("gck,gc->gk", data.design, data.deaths) / data.deaths.sum(axis=1)[:, None]

    def centred(self, data: CountData) -> CountData:
        return data._replace(design=data.design - self.mean_covariates(data)[:, None, :])

    def time_lived(self, data: CountData) -> np.ndarray:
        return (data.exposure - data.deaths / 2) * data.width if self.kind == "binomial" else data.exposure

    def sketch(self, data: CountData) -> Sketch:
        return sketch_rates(data.start + data.width / 2, data.deaths, self.time_lived(data))

"""Mortality over age and year, with selection along each cohort's diagonal."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from jfrail.errors import InputError
from jfrail.frailties import Frailty, NoFrailty
from jfrail.law import NON_NEGATIVE, REAL, Parameter, elementwise, nan_unless
from jfrail.model.model import Ages, checked_ages
from jfrail.numerics.closures import Closure
from jfrail.numerics.elementary import Values, derivative
from jfrail.numerics.quadrature import integrate_smooth


class Surface(eqx.Module):
    """Individuals have the hazard `z * baseline(age, year) + c`, and each cohort has the frailty law at `origin`.

    `baseline` is a smooth JAX function of one age and one year. The methods broadcast over both.
    """

    baseline: Closure
    frailty: Frailty
    c: Parameter
    origin: Parameter

    def __init__(
        self,
        baseline: Callable[[Scalar, Scalar], Any],
        frailty: Frailty | None = None,
        c: Parameter = 0.0,
        origin: Parameter = 0.0,
    ) -> None:
        if not callable(baseline) or not isinstance(frailty, Frailty | None):
            raise InputError("A Surface takes a function of age and year, and then a frailty law.")
        self.baseline = Closure(baseline)
        self.frailty = NoFrailty() if frailty is None else frailty
        self.c, self.origin = NON_NEGATIVE.checked("c", c), REAL.checked("origin", origin)

    def hazard(self, age: Ages, year: Ages) -> Values:
        """The population's hazard."""
        return self._evaluate(_hazard, age, year)

    def survival(self, age: Ages, year: Ages) -> Values:
        """The survival from the origin of the cohort that has this age in this year."""
        return self._evaluate(_survival, age, year)

    def mean_frailty(self, age: Ages, year: Ages) -> Values:
        """The mean frailty of that cohort's survivors."""
        return self._evaluate(_mean_frailty, age, year)

    def improvement(self, age: Ages, year: Ages) -> Values:
        """Rho-bar: the rate at which the population's hazard falls over the years."""
        return self._evaluate(_improvement, age, year)

    def individual_improvement(self, age: Ages, year: Ages) -> Values:
        """Rho: the rate at which the baseline falls over the years."""
        return self._evaluate(_individual_improvement, age, year)

    def mean_improvement(self, age: Ages, year: Ages) -> Values:
        """The mean of rho over the cohort's life so far, weighted by the baseline."""
        return self._evaluate(_mean_improvement, age, year)

    def _evaluate(self, function: Callable[..., Scalar], age: Ages, year: Ages) -> Values:
        return elementwise(_guarded(function), self, checked_ages(self, age), REAL.checked("year", year))


@functools.cache
def _guarded(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    def guarded(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
        valid = (age >= surface.origin) & (surface.c >= 0) & (surface.baseline(age, year) >= 0)
        return function(surface, age, year) * nan_unless(valid, age.dtype)

    return guarded


def _cumulative(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    return integrate_smooth(lambda ago: surface.baseline(age - ago, year - ago), age - surface.origin, panels=16)


def _mean_frailty(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    return surface.frailty.scaled_mean(_cumulative(surface, age, year), jnp.zeros_like(age))


def _hazard(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    return surface.baseline(age, year) * _mean_frailty(surface, age, year) + surface.c


def _survival(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    frail = surface.frailty.scaled_log_laplace(_cumulative(surface, age, year), jnp.zeros_like(age))
    return jnp.exp(frail - surface.c * (age - surface.origin))


def _improvement(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    return -derivative(lambda year: jnp.log(_hazard(surface, age, year)), year)


def _individual_improvement(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    return -derivative(lambda year: jnp.log(surface.baseline(age, year)), year)


def _mean_improvement(surface: Surface, age: Scalar, year: Scalar) -> Scalar:
    lived = age > surface.origin
    mean = -derivative(lambda year: jnp.log(_cumulative(surface, jnp.where(lived, age, age + 1), year)), year)
    return jnp.where(lived, mean, _individual_improvement(surface, age, year))

"""Hazards with any number of parameters."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.baselines.base import Baseline, Guesses, Sketch
from jfrail.baselines.exponentials import level_prior
from jfrail.errors import InputError
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Asymptote, Parameter, is_traced, nan_unless, parameter
from jfrail.numerics.elementary import Values


class Polynomial(Baseline):
    """A polynomial that is nowhere negative, with its lowest power first."""

    name: ClassVar[str] = "polynomial"
    levels: ClassVar[tuple[str, ...]] = ("coefficients",)
    formula: ClassVar[str] = "sum(coefficients[k] t^k)"

    coefficients: Parameter = parameter(REAL, fitted=NON_NEGATIVE, vector=True)

    def __check_init__(self) -> None:
        if is_traced(self.coefficients) or self.coefficients.min() >= 0:
            return
        for row in self.coefficients.reshape(-1, self.coefficients.shape[-1]):
            hazard = np.polynomial.Polynomial(row).trim()
            turning = np.maximum(np.r_[0, hazard.deriv().roots().real], 0)
            if hazard.coef[-1] < 0 or hazard(turning).min() < -1e-12 * np.abs(row).max():
                raise InputError(
                    f"coefficients = {row.tolist()} give a negative hazard. It needs 0 <= hazard at all t."
                )

    def hazard(self, t: Values) -> Values:
        hazard = jnp.polyval(self.coefficients[::-1], t)
        return hazard * nan_unless(hazard >= -1e-12 * jnp.abs(self.coefficients).max(), hazard.dtype)

    def cumulative_hazard(self, t: Values) -> Values:
        powers = jnp.arange(1, len(self.coefficients) + 1)
        return t * jnp.polyval((self.coefficients / powers)[::-1], t) * nan_unless(self.hazard(t) > -jnp.inf, t.dtype)

    def asymptote(self) -> Asymptote:
        degree = jnp.max(jnp.where(self.coefficients != 0, jnp.arange(len(self.coefficients)), 0))
        leading, power = self.coefficients[degree], degree / (degree + 1)
        return Asymptote(leading ** (1 - power) * (degree + 1) ** power, power)

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        return {"coefficients": [None] * (terms or 4)}

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [{"coefficients": lambda k: sketch.mean_rate / 3 / sketch.centre**k}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {f"coefficients[{k}]": f"HalfNormal({100 / span ** (k + 1):.3g})" for k in range(20)}


class Piecewise(Baseline):
    """Constant `rates` between `breaks`: any observed schedule. The last rate holds for ever.

    `breaks` are times since the origin: those between the rates, or each rate's start, with or without a last end.
    """

    name: ClassVar[str] = "piecewise"
    levels: ClassVar[tuple[str, ...]] = ("rates",)
    formula: ClassVar[str] = "rates[k] between breaks"

    breaks: Parameter = parameter(NON_NEGATIVE, vector=True)
    rates: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)

    def __check_init__(self) -> None:
        breaks, rates = self.breaks.shape[-1], self.rates.shape[-1]
        if abs(breaks - rates) > 1:
            raise InputError(f"{rates} rates need {rates - 1} breaks between them, not {breaks}.")
        if is_traced(self.breaks):
            return
        if np.any(np.diff(self.breaks) <= 0):
            raise InputError(f"breaks = {self.breaks.tolist()} must rise.")
        if breaks >= rates and np.any(self.breaks[..., 0] != 0):
            raise InputError(
                "breaks that give each rate's start begin at 0, since they count from the model's origin. "
                "For a schedule that starts later, set origin and subtract it from the breaks."
            )

    def kinks(self) -> Float[Array, " kinks"]:
        count = len(self.rates)
        return jnp.asarray(self.breaks if len(self.breaks) < count else self.breaks[1:count])

    def hazard(self, t: Values) -> Values:
        return jnp.asarray(self.rates)[self._piece(t)] * nan_unless(jnp.all(jnp.diff(self.breaks) > 0), t.dtype)

    def cumulative_hazard(self, t: Values) -> Values:
        starts, piece = jnp.append(jnp.zeros(1, t.dtype), self.kinks()), self._piece(t)
        reached = jnp.append(jnp.zeros(1, t.dtype), jnp.cumsum(self.rates[:-1] * jnp.diff(starts)))
        return reached[piece] + self.hazard(t) * (t - starts[piece])

    def _piece(self, t: Values) -> Array:
        return jnp.searchsorted(self.kinks(), t, side="right", method="compare_all")

    def asymptote(self) -> Asymptote:
        return Asymptote(self.rates[-1], jnp.where(self.rates[-1] > 0, 0.0, -jnp.inf))

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        terms = terms or 5
        return {"breaks": [span * k / terms for k in range(1, terms)], "rates": [None] * terms}

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [{"rates": sketch.mean_rate}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"rates": level_prior(span / 5)}

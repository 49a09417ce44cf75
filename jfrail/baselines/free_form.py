"""Hazards with any number of parameters."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jfrail.baselines.base import Baseline, Sketch
from jfrail.baselines.defaults import level_prior
from jfrail.errors import InputError, argument
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Asymptote, Guesses, Parameter, is_traced, nan_unless, parameter
from jfrail.numerics.elementary import Values

# A polynomial that touches 0 may round to just below it: by this share of its largest coefficient.
_ROUNDING = 1e-12
_DEFAULT_COEFFICIENTS = 4
_COEFFICIENTS_WITH_PRIORS = 20
_DEFAULT_PIECES = 5


class Polynomial(Baseline):
    """The hazard is `sum(coefficients[k] t^k)`, and must nowhere be negative.

    Args:
        coefficients: The coefficients, lowest power first. Some may be negative, but a fit keeps them at 0 or more.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.Polynomial([0.02, 0, 1e-4]))
        >>> round(float(model.hazard(10)), 4)
        0.03
    """

    name: ClassVar[str] = "polynomial"
    levels: ClassVar[tuple[str, ...]] = ("coefficients",)
    formula: ClassVar[str] = "sum(coefficients[k] t^k)"

    coefficients: Parameter = parameter(REAL, fitted=NON_NEGATIVE, vector=True)

    def __check_init__(self) -> None:
        if is_traced(self.coefficients) or self.coefficients.min() >= 0:
            return
        polynomials = self.coefficients.reshape(-1, self.coefficients.shape[-1])
        for coefficients in polynomials:
            if _goes_negative(coefficients):
                raise InputError(
                    f"coefficients = {coefficients.tolist()} give a negative hazard. It needs 0 <= hazard at all t."
                )

    def hazard(self, t: Values) -> Values:
        # Traced coefficients were not checked, so a negative hazard becomes NaN here.
        hazard = jnp.polyval(self.coefficients[::-1], t)
        least_allowed = -_ROUNDING * jnp.abs(self.coefficients).max()
        return hazard * nan_unless(hazard >= least_allowed, hazard.dtype)

    def cumulative_hazard(self, t: Values) -> Values:
        powers = jnp.arange(1, len(self.coefficients) + 1)
        integrated = self.coefficients / powers
        cumulative = t * jnp.polyval(integrated[::-1], t)
        hazard_is_valid = self.hazard(t) > -jnp.inf
        return cumulative * nan_unless(hazard_is_valid, t.dtype)

    def asymptote(self) -> Asymptote:
        """The leading term `k t^d` has the cumulative hazard `s = k t^(d + 1) / (d + 1)`. Solve that for t."""
        degree = jnp.max(jnp.where(self.coefficients != 0, jnp.arange(len(self.coefficients)), 0))
        leading = self.coefficients[degree]
        power = degree / (degree + 1)
        return Asymptote(coefficient=leading ** (1 - power) * (degree + 1) ** power, power=power)

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        return {"coefficients": [None] * (terms or _DEFAULT_COEFFICIENTS)}

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        def coefficient(power: int) -> Parameter:
            """Each term is a third of the mean rate at the mean time of death."""
            return sketch.mean_rate / 3 / sketch.centre**power

        return [{"coefficients": coefficient}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {
            f"coefficients[{power}]": f"HalfNormal({100 / span ** (power + 1):.3g})"
            for power in range(_COEFFICIENTS_WITH_PRIORS)
        }


def _goes_negative(coefficients: Float[np.ndarray, " powers"]) -> bool:
    """Whether a polynomial is negative at some t >= 0. It is lowest at 0, at a turning point, or at infinity."""
    polynomial = np.polynomial.Polynomial(coefficients).trim()
    turning_points = polynomial.deriv().roots().real
    if polynomial.coef[-1] < 0:
        return True
    candidates = np.maximum(np.append(0, turning_points), 0)
    return polynomial(candidates).min() < -_ROUNDING * np.abs(coefficients).max()


class Piecewise(Baseline):
    """The hazard is `rates[k]` between one break and the next, so it can follow any observed schedule.

    Args:
        breaks: Rising times since the origin: those between the rates, or each rate's start, with or without a
            last end.
        rates: The hazard in each piece, 0 or more. The last rate holds for ever.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.Piecewise(breaks=[10, 30], rates=[0.02, 0.05, 0.3]))
        >>> [round(rate, 4) for rate in model.hazard([0, 10, 80]).tolist()]
        [0.02, 0.05, 0.3]
    """

    name: ClassVar[str] = "piecewise"
    levels: ClassVar[tuple[str, ...]] = ("rates",)
    formula: ClassVar[str] = "rates[k] between breaks"

    breaks: Parameter = parameter(NON_NEGATIVE, vector=True)
    rates: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE, vector=True)

    def __check_init__(self) -> None:
        break_count = self.breaks.shape[-1]
        rate_count = self.rates.shape[-1]
        if abs(break_count - rate_count) > 1:
            raise InputError(f"{rate_count} rates need {rate_count - 1} breaks between them, not {break_count}.")
        if is_traced(self.breaks):
            return
        if np.any(np.diff(self.breaks) <= 0):
            raise InputError(f"breaks = {self.breaks.tolist()} must rise.")
        gives_starts = break_count >= rate_count
        if gives_starts and np.any(self.breaks[..., 0] != 0):
            raise InputError(
                "breaks that give each rate's start begin at 0, since they count from the model's origin. "
                f"For a schedule that starts later, set {argument('origin')} and subtract it from the breaks."
            )

    def kinks(self) -> Float[Array, " kinks"]:
        if len(self.breaks) < len(self.rates):
            return jnp.asarray(self.breaks)
        # The first start and any last end lie between no two rates.
        return jnp.asarray(self.breaks[1 : len(self.rates)])

    def hazard(self, t: Values) -> Values:
        rate = jnp.asarray(self.rates)[self._piece(t)]
        breaks_rise = jnp.all(jnp.diff(self.breaks) > 0)
        return rate * nan_unless(breaks_rise, t.dtype)

    def cumulative_hazard(self, t: Values) -> Values:
        zero = jnp.zeros(1, t.dtype)
        starts = jnp.append(zero, self.kinks())
        piece = self._piece(t)
        whole_pieces = self.rates[:-1] * jnp.diff(starts)
        at_starts = jnp.append(zero, jnp.cumsum(whole_pieces))
        return at_starts[piece] + self.hazard(t) * (t - starts[piece])

    def _piece(self, t: Values) -> Int[Array, "..."]:
        """The index of the rate that holds at t. A break belongs to the piece that it starts."""
        return jnp.searchsorted(self.kinks(), t, side="right", method="compare_all")

    def asymptote(self) -> Asymptote:
        last_rate = self.rates[-1]
        return Asymptote(coefficient=last_rate, power=jnp.where(last_rate > 0, 0.0, -jnp.inf))

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        pieces = terms or _DEFAULT_PIECES
        even_breaks: list[float | None] = [span * k / pieces for k in range(1, pieces)]
        return {"breaks": even_breaks, "rates": [None] * pieces}

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [{"rates": sketch.mean_rate}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"rates": level_prior(span / 5)}

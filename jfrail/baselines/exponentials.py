"""Hazards that are sums of exponentials: Gompertz's law and its extensions."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jfrail.baselines.base import Baseline, Guesses, Scaled, Sketch
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Asymptote, Parameter, is_traced, parameter
from jfrail.numerics.elementary import Values, growth_integral, log_plus


def level_prior(span: float) -> str:
    return f"LogNormal({math.log(0.3 / span):.2f}, 3)"


def slope_prior(span: float) -> str:
    return f"Normal(0, {10 / span:.3g})"


def constant_prior(span: float) -> str:
    return f"HalfNormal({1 / span:.3g})"


def gompertz_guesses(sketch: Sketch) -> list[dict[str, Parameter]]:
    steep = 2 * np.abs(sketch.slope) + 2 / sketch.span
    return [{"a": sketch.level, "b": sketch.slope}, {"a": sketch.level / 4, "b": steep}]


def constant_guesses(sketch: Sketch) -> list[Parameter]:
    return [0.1 * np.minimum(sketch.level, sketch.first_rate), 0.7 * np.minimum(sketch.first_rate, sketch.mean_rate)]


def gompertz_asymptote(a: Parameter, b: Parameter, constant: Parameter = 0.0) -> Asymptote:
    flat = jnp.where(b == 0, a, 0.0) + constant
    return Asymptote(jnp.where(b > 0, b, flat), jnp.where(b > 0, 1.0, jnp.where(flat > 0, 0.0, -jnp.inf)))


class _Senescent(Baseline):
    """A Gompertz term, which may rise, plus terms that never do."""

    @abc.abstractmethod
    def _terms(self) -> Sequence[tuple[Parameter, Parameter]]:
        """The level and the slope of each term, the Gompertz term first."""

    def hazard(self, t: Values) -> Values:
        return _total([level * jnp.exp(slope * t) for level, slope in self._terms()])

    def cumulative_hazard(self, t: Values) -> Values:
        return _total([level * growth_integral(slope, t) for level, slope in self._terms()])

    def scaled(self, t: Values) -> Scaled:
        # Divided by exp(b t), a rising hazard is constant. Its aging rate then needs no difference of large terms,
        # and keeps all its digits on the plateau.
        (a, b), *others = self._terms()
        rise, fall = _rise_and_fall(b)
        hazard, cumulative = a * jnp.exp(fall * t), a * growth_integral(fall - rise, t)
        for level, slope in others:
            hazard += level * jnp.exp((slope - rise) * t)
            cumulative += level * growth_integral(slope, t) * jnp.exp(-rise * t)
        return Scaled(hazard, cumulative, rise * t)

    def scaled_log_hazard(self, t: Values) -> Values:
        (a, b), *others = self._terms()
        rise, fall = _rise_and_fall(b)
        rest = [level * jnp.exp((slope - rise) * t) for level, slope in others]
        return log_plus(jnp.log(a) + fall * t, _total(rest)) if others else jnp.log(a) + fall * t

    def asymptote(self) -> Asymptote:
        first, *others = self._terms()
        return gompertz_asymptote(*first, sum(jnp.where(slope == 0, level, 0.0) for level, slope in others))


def _total(terms: list[Values]) -> Values:
    return sum(terms[1:], terms[0])


def _rise_and_fall(slope: Parameter) -> tuple[Values, Values]:
    return jnp.where(slope > 0, slope, 0.0), jnp.where(slope > 0, 0.0, slope)


class Gompertz(_Senescent):
    """`a exp(b t)`. The slope `b` may be zero or negative."""

    name: ClassVar[str] = "gompertz"
    levels: ClassVar[tuple[str, ...]] = ("a",)
    formula: ClassVar[str] = "a exp(b t)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)

    @classmethod
    def from_mode(cls, mode: Parameter, b: Parameter) -> Self:
        """The law under which an individual with frailty 1 most often dies at `t = mode`."""
        mode, b = REAL.checked("mode", mode), POSITIVE.checked("b", b)
        exp = jnp.exp if is_traced(mode) or is_traced(b) else np.exp
        return cls(a=b * exp(-b * mode), b=b)

    def _terms(self) -> Sequence[tuple[Parameter, Parameter]]:
        return [(self.a, self.b)]

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return gompertz_guesses(sketch)

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span)}


class FrailMakeham(_Senescent):
    """`a exp(b t) + c`, all of which frailty multiplies."""

    name: ClassVar[str] = "frail_makeham"
    levels: ClassVar[tuple[str, ...]] = ("a", "c")
    formula: ClassVar[str] = "a exp(b t) + c"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)
    c: Parameter = parameter(NON_NEGATIVE)

    def _terms(self) -> Sequence[tuple[Parameter, Parameter]]:
        return [(self.a, self.b), (self.c, 0.0)]

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [guess | {"c": c} for guess, c in zip(gompertz_guesses(sketch), constant_guesses(sketch), strict=True)]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span), "c": constant_prior(span)}


class Siler(_Senescent):
    """`a1 exp(-b1 t) + a2 exp(b2 t) + a3`: infant, senescent and background mortality."""

    name: ClassVar[str] = "siler"
    levels: ClassVar[tuple[str, ...]] = ("a1", "a2", "a3")
    formula: ClassVar[str] = "a1 exp(-b1 t) + a2 exp(b2 t) + a3"
    human_ages: ClassVar[tuple[int, int]] = (0, 104)
    drifting: ClassVar[tuple[str, ...]] = ("a1", "b1")

    a1: Parameter = parameter(NON_NEGATIVE, fitted=POSITIVE)
    b1: Parameter = parameter(NON_NEGATIVE)
    a2: Parameter = parameter(POSITIVE)
    b2: Parameter = parameter(REAL)
    a3: Parameter = parameter(NON_NEGATIVE)

    def _terms(self) -> Sequence[tuple[Parameter, Parameter]]:
        return [(self.a2, self.b2), (self.a1, -self.b1), (self.a3, 0.0)]

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        # Infant deaths flatten the sketch's line, so the senescent term starts from its far end, and steeper.
        last = sketch.level * np.exp(sketch.slope * sketch.span)
        return [
            {
                "a1": sketch.first_rate * fall / 30,
                "b1": fall / sketch.span,
                "a2": 2 * last * np.exp(-rise),
                "b2": rise / sketch.span,
                "a3": 0.05 * np.minimum(sketch.first_rate, sketch.mean_rate),
            }
            for fall in (150, 30)
            for rise in (10.0, 4.0)
        ]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        infant = {"a1": level_prior(span / 10), "b1": f"HalfNormal({300 / span:.3g})"}
        return infant | {"a2": level_prior(span), "b2": slope_prior(span), "a3": constant_prior(span)}


class Exponential(Baseline):
    """The constant hazard `rate`."""

    name: ClassVar[str] = "exponential"
    levels: ClassVar[tuple[str, ...]] = ("rate",)
    formula: ClassVar[str] = "rate"

    rate: Parameter = parameter(POSITIVE)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.rate * t

    def asymptote(self) -> Asymptote:
        return Asymptote(self.rate, 0.0)

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [{"rate": sketch.mean_rate}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"rate": level_prior(span / 5)}

"""Hazards that are sums of exponentials: Gompertz's law and its extensions."""

import abc
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jfrail.baselines.base import Baseline, Scaled, Sketch
from jfrail.baselines.defaults import constant_guesses, constant_prior, gompertz_guesses, level_prior, slope_prior
from jfrail.law import NON_NEGATIVE, POSITIVE, REAL, Asymptote, Guesses, Parameter, is_traced, parameter
from jfrail.numerics.elementary import Values, growth_integral, log_plus


def gompertz_asymptote(a: Parameter, b: Parameter, constant: Parameter = 0.0) -> Asymptote:
    """The asymptote of `a exp(b t) + constant`.

    A rising hazard tends to b times its cumulative hazard. Any other tends to its constant part, which may be 0.
    """
    rising = b > 0
    limit = jnp.where(b == 0, a, 0.0) + constant
    power_unless_rising = jnp.where(limit > 0, 0.0, -jnp.inf)
    return Asymptote(coefficient=jnp.where(rising, b, limit), power=jnp.where(rising, 1.0, power_unless_rising))


class _Term(NamedTuple):
    """The hazard `level * exp(slope t)`."""

    level: Parameter
    slope: Parameter


class _Senescent(Baseline):
    """A Gompertz term, which may rise, plus terms that never do."""

    @abc.abstractmethod
    def _gompertz_term(self) -> _Term: ...

    def _other_terms(self) -> list[_Term]:
        return []

    def _terms(self) -> list[_Term]:
        return [self._gompertz_term(), *self._other_terms()]

    def hazard(self, t: Values) -> Values:
        return _total([term.level * jnp.exp(term.slope * t) for term in self._terms()])

    def cumulative_hazard(self, t: Values) -> Values:
        return _total([term.level * growth_integral(term.slope, t) for term in self._terms()])

    def scaled(self, t: Values) -> Scaled:
        # Divided by exp(b t), a rising hazard is constant. Its aging rate then needs no difference of large terms,
        # and keeps all its digits on the plateau.
        a, b = self._gompertz_term()
        rise, fall = _rise_and_fall(b)
        hazard = a * jnp.exp(fall * t)
        cumulative = a * growth_integral(fall - rise, t)
        for term in self._other_terms():
            hazard += term.level * jnp.exp((term.slope - rise) * t)
            cumulative += term.level * growth_integral(term.slope, t) * jnp.exp(-rise * t)
        return Scaled(hazard, cumulative, log_unit=rise * t)

    def scaled_log_hazard(self, t: Values) -> Values:
        a, b = self._gompertz_term()
        rise, fall = _rise_and_fall(b)
        others = [term.level * jnp.exp((term.slope - rise) * t) for term in self._other_terms()]
        log_gompertz = jnp.log(a) + fall * t
        if not others:
            return log_gompertz
        return log_plus(log_gompertz, _total(others))

    def asymptote(self) -> Asymptote:
        a, b = self._gompertz_term()
        constant = sum(jnp.where(term.slope == 0, term.level, 0.0) for term in self._other_terms())
        return gompertz_asymptote(a, b, constant)


def _total(terms: list[Values]) -> Values:
    """The sum, without the leading 0 that `sum` would add to the compiled program."""
    return sum(terms[1:], start=terms[0])


def _rise_and_fall(slope: Parameter) -> tuple[Values, Values]:
    """The positive and the negative part of a slope, which add up to it."""
    return jnp.where(slope > 0, slope, 0.0), jnp.where(slope > 0, 0.0, slope)


class Gompertz(_Senescent):
    """Gompertz's law: the hazard is `a exp(b t)`.

    Args:
        a: The hazard at the origin, above 0.
        b: The slope of the log hazard. It may be zero or negative.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.Gompertz(a=0.01, b=0.1), origin=60)
        >>> round(float(model.hazard(70)), 4)
        0.0272
    """

    name: ClassVar[str] = "gompertz"
    levels: ClassVar[tuple[str, ...]] = ("a",)
    formula: ClassVar[str] = "a exp(b t)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)

    @classmethod
    def from_mode(cls, mode: Parameter, b: Parameter) -> Self:
        """Gompertz's law from its modal time of death.

        Args:
            mode: The time since the origin at which an individual with frailty 1 most often dies.
            b: The slope of the log hazard, above 0.

        Returns:
            The law with `a = b exp(-b mode)`.

        Example:
            >>> from jfrail import baselines
            >>> round(float(baselines.Gompertz.from_mode(mode=25, b=0.1).a), 4)
            0.0082
        """
        mode = REAL.checked("mode", mode)
        b = POSITIVE.checked("b", b)
        # NumPy keeps a concrete `a` concrete under jit, so that it is still checked.
        exp = jnp.exp if is_traced(mode) or is_traced(b) else np.exp
        return cls(a=b * exp(-b * mode), b=b)

    def _gompertz_term(self) -> _Term:
        return _Term(level=self.a, slope=self.b)

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return gompertz_guesses(sketch)

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span)}


class FrailMakeham(_Senescent):
    """Makeham's law inside frailty: the hazard is `a exp(b t) + c`, all of which frailty multiplies.

    For a constant that stands outside frailty, use `Gompertz` and give `c` to the model.

    Args:
        a: The senescent hazard at the origin, above 0.
        b: The slope of the log of the senescent hazard.
        c: The constant hazard, 0 or more.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.FrailMakeham(a=0.01, b=0.1, c=0.005))
        >>> round(float(model.hazard(10)), 4)
        0.0322
    """

    name: ClassVar[str] = "frail_makeham"
    levels: ClassVar[tuple[str, ...]] = ("a", "c")
    formula: ClassVar[str] = "a exp(b t) + c"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)
    c: Parameter = parameter(NON_NEGATIVE)

    def _gompertz_term(self) -> _Term:
        return _Term(level=self.a, slope=self.b)

    def _other_terms(self) -> list[_Term]:
        return [_Term(level=self.c, slope=0.0)]

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        pairs = zip(gompertz_guesses(sketch), constant_guesses(sketch), strict=True)
        return [gompertz | {"c": constant} for gompertz, constant in pairs]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": level_prior(span), "b": slope_prior(span), "c": constant_prior(span)}


class Siler(_Senescent):
    """Siler's law for the whole of life: the hazard is `a1 exp(-b1 t) + a2 exp(b2 t) + a3`.

    Args:
        a1: The infant hazard at the origin, 0 or more.
        b1: The rate at which the infant hazard falls, 0 or more.
        a2: The senescent hazard at the origin, above 0.
        b2: The slope of the log of the senescent hazard.
        a3: The background hazard, 0 or more.

    Example:
        >>> from jfrail import Model, baselines
        >>> model = Model(baselines.Siler(a1=0.1, b1=1.5, a2=1e-4, b2=0.09, a3=0.002))
        >>> [round(rate, 4) for rate in model.hazard([0, 10, 80]).tolist()]
        [0.1021, 0.0022, 0.1359]
    """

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

    def _gompertz_term(self) -> _Term:
        return _Term(level=self.a2, slope=self.b2)

    def _other_terms(self) -> list[_Term]:
        infant = _Term(level=self.a1, slope=-self.b1)
        background = _Term(level=self.a3, slope=0.0)
        return [infant, background]

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        # Infant deaths flatten the sketch's line, so the senescent term starts from its far end, and steeper.
        last_rate = sketch.level * np.exp(sketch.slope * sketch.span)
        # `fall` and `rise` are the changes in the logs of the infant and the senescent hazard over the span.
        return [
            {
                "a1": sketch.first_rate * fall / 30,
                "b1": fall / sketch.span,
                "a2": 2 * last_rate * np.exp(-rise),
                "b2": rise / sketch.span,
                "a3": 0.05 * np.minimum(sketch.first_rate, sketch.mean_rate),
            }
            for fall in (150, 30)
            for rise in (10.0, 4.0)
        ]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {
            "a1": level_prior(span / 10),
            "b1": f"HalfNormal({300 / span:.3g})",
            "a2": level_prior(span),
            "b2": slope_prior(span),
            "a3": constant_prior(span),
        }


class Exponential(Baseline):
    """No aging: the hazard is the constant `rate`.

    Args:
        rate: The hazard, above 0.

    Example:
        >>> from jfrail import Model, baselines
        >>> round(float(Model(baselines.Exponential(rate=0.05)).survival(20)), 4)
        0.3679
    """

    name: ClassVar[str] = "exponential"
    levels: ClassVar[tuple[str, ...]] = ("rate",)
    formula: ClassVar[str] = "rate"

    rate: Parameter = parameter(POSITIVE)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.rate * t

    def asymptote(self) -> Asymptote:
        return Asymptote(coefficient=self.rate, power=0.0)

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        return [{"rate": sketch.mean_rate}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"rate": level_prior(span / 5)}

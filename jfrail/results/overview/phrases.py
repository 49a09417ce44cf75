"""Numbers within sentences, to the digits that their uncertainty supports."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jfrail.likelihoods.problem import Problem

_USUAL_DIGITS = 3
_MOST_DIGITS = 5


class Value(NamedTuple):
    """One estimate with its interval, whose ends are NaN where it has none."""

    estimate: float
    lower: float = math.nan
    upper: float = math.nan

    @property
    def has_interval(self) -> bool:
        return self.lower < self.upper

    def words(self, unit: str = "") -> str:
        """As in `5.5 years (5.3 to 5.8)`."""
        text = f"{self.rounded(self.estimate)} {unit}".rstrip()
        if not self.has_interval:
            return text
        return f"{text} ({self.rounded(self.lower)} to {self.rounded(self.upper)})"

    def rounded(self, number: float) -> str:
        """With enough digits to tell the ends from the estimate."""
        width = self.upper - self.lower
        if not 0 < width < abs(self.estimate) < math.inf:
            return figure(number)
        digits = math.floor(math.log10(abs(self.estimate))) - math.floor(math.log10(width / 3)) + 1
        return figure(number, min(max(digits, _USUAL_DIGITS), _MOST_DIGITS))


def figure(number: float, digits: int = _USUAL_DIGITS) -> str:
    """To this many significant digits, with an exponent only where the number is tiny or huge."""
    if math.isinf(number):
        return "infinity" if number > 0 else "minus infinity"
    if number == 0:
        return "0"
    rounded = float(f"{number:.{digits}g}")
    magnitude = math.floor(math.log10(abs(rounded))) if math.isfinite(rounded) else 0
    if not -5 <= magnitude < 7:
        return f"{number:.{digits}g}"
    return f"{rounded:,.{max(digits - 1 - magnitude, 0)}f}"


def figure_of_age(age: float) -> str:
    """An end of the data, which is often a whole number."""
    return f"{age:,.0f}" if age == round(age) else figure(age)


def at_most(age: str) -> str:
    return age if age == "0" else f"{age} or earlier"


def joined(parts: Sequence[str]) -> str:
    """As in `a, b and c`."""
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


class Unit(NamedTuple):
    """The unit of the data's ages."""

    one: str
    many: str

    @classmethod
    def of(cls, problem: Problem) -> "Unit":
        """Plain numbers may be years or days, so they are only units."""
        many = problem.labels.get("time_unit")
        if many is None:
            return cls("unit of age", "units of age")
        return cls(many.removesuffix("s"), many)


def sentence(words: str) -> str:
    """With a capital and a full stop. Labels within keep their case."""
    return f"{words[0].upper()}{words[1:]}."

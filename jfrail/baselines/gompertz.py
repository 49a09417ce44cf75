"""The Gompertz hazard."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jfrail.baselines.base import Baseline, Scaled, Sketch
from jfrail.law import POSITIVE, REAL, Asymptote, Parameter, is_traced, parameter
from jfrail.numerics.elementary import Values, growth_integral


class Gompertz(Baseline):
    """`a exp(b t)`. The slope `b` may be zero or negative."""

    name: ClassVar[str] = "gompertz"
    formula: ClassVar[str] = "a exp(b t)"

    a: Parameter = parameter(POSITIVE)
    b: Parameter = parameter(REAL)

    @classmethod
    def from_mode(cls, mode: Parameter, b: Parameter) -> Self:
        """The law under which an individual with frailty 1 most often dies at `t = mode`."""
        mode, b = REAL.checked("mode", mode), POSITIVE.checked("b", b)
        exp = jnp.exp if is_traced(mode) or is_traced(b) else np.exp
        return cls(a=b * exp(-b * mode), b=b)

    def hazard(self, t: Values) -> Values:
        return self.a * jnp.exp(self.b * t)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.a * growth_integral(self.b, t)

    def scaled(self, t: Values) -> Scaled:
        # Divided by exp(b t), a rising hazard is constant. Its aging rate then needs no difference of
        # large terms, and keeps all its digits on the plateau.
        rise, fall = self._rise_and_fall()
        return Scaled(self.a * jnp.exp(fall * t), self.a * growth_integral(fall - rise, t), rise * t)

    def scaled_log_hazard(self, t: Values) -> Values:
        return jnp.log(self.a) + self._rise_and_fall()[1] * t

    def _rise_and_fall(self) -> tuple[Values, Values]:
        return jnp.where(self.b > 0, self.b, 0.0), jnp.where(self.b > 0, 0.0, self.b)

    def asymptote(self) -> Asymptote:
        coefficient = jnp.where(self.b > 0, self.b, self.a)
        return Asymptote(coefficient, jnp.where(self.b > 0, 1.0, jnp.where(self.b == 0, 0.0, -jnp.inf)))

    @classmethod
    def guesses(cls, sketch: Sketch) -> Sequence[Mapping[str, Parameter]]:
        steep = 2 * np.abs(sketch.slope) + 2 / sketch.span
        return [{"a": sketch.level, "b": sketch.slope}, {"a": sketch.level / 4, "b": steep}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"a": f"LogNormal({math.log(0.3 / span):.2f}, 3)", "b": f"Normal(0, {10 / span:.3g})"}

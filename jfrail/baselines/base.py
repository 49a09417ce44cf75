"""The interface of a baseline hazard."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.law import Asymptote, Guesses, Law
from jfrail.numerics.elementary import Values, as_float, derivative
from jfrail.numerics.transforms import read_asymptote

BASELINES: dict[str, type["Baseline"]] = {}


class Scaled(NamedTuple):
    """A hazard and a cumulative hazard, both divided by `exp(log_unit)` so that neither overflows."""

    hazard: Values
    cumulative: Values
    log_unit: Values


class Sketch(NamedTuple):
    """A rough view of each schedule, for starting values: its rates follow `level * exp(slope t)`.

    `span` is the last time observed, and `centre` the mean time of death.
    """

    level: Float[np.ndarray, " schedules"]
    slope: Float[np.ndarray, " schedules"]
    span: Float[np.ndarray, " schedules"]
    centre: Float[np.ndarray, " schedules"]
    mean_rate: Float[np.ndarray, " schedules"]
    first_rate: Float[np.ndarray, " schedules"]


class Baseline(Law):
    """The hazard of an individual with frailty 1, at time `t` since the origin.

    A subclass gives its `name`, its parameters, `cumulative_hazard` and `guesses`. The other methods
    follow from those, and are overridden only for speed or range.
    """

    formula: ClassVar[str] = "baseline(t)"
    human_ages: ClassVar[tuple[int, int]] = (60, 104)
    # Where every multiple of the hazard is the same law, the parameters that absorb the factor.
    levels: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            BASELINES[cls.name] = cls

    @abc.abstractmethod
    def cumulative_hazard(self, t: Values) -> Values:
        """The integral of the hazard from 0 to t."""

    @classmethod
    def guesses(cls, sketch: Sketch) -> Guesses:
        """Starting values for a fit, the most likely first."""
        return [{}]

    @classmethod
    def level_power(cls, values: Mapping[str, Any]) -> Any:
        """Multiplying the hazard by a factor multiplies the `levels` by this power of it."""
        return 1.0

    def hazard(self, t: Values) -> Values:
        return derivative(self.cumulative_hazard, as_float(t))

    def scaled(self, t: Values) -> Scaled:
        return Scaled(self.hazard(t), self.cumulative_hazard(t), jnp.zeros_like(t))

    def scaled_log_hazard(self, t: Values) -> Values:
        """The logarithm of `scaled(t).hazard`, overridden where that can underflow."""
        return jnp.log(self.scaled(t).hazard)

    def asymptote(self) -> Asymptote:
        """The hazard at extreme ages, as a function of the cumulative hazard."""
        return Asymptote(*read_asymptote(lambda t: (jnp.log(self.cumulative_hazard(t)), jnp.log(self.hazard(t)))))

    def kinks(self) -> Float[Array, " kinks"]:
        """The times at which the hazard jumps."""
        return jnp.zeros(0)

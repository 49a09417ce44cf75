"""The interface of a frailty law, and the law of no heterogeneity."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp

from jfrail.law import Asymptote, Law, Parameter
from jfrail.numerics.elementary import Values, derivative

FRAILTIES: dict[str, type["Frailty"]] = {}


class Frailty(Law):
    """The distribution of frailty Z at the origin.

    A subclass gives its `name`, its parameters, `log_laplace` and `guesses`. The `scaled_` methods take
    the cumulative hazard as `s * exp(shift)`. They follow from `log_laplace`, and a law overrides them to
    stay finite where that product overflows.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            FRAILTIES[cls.name] = cls

    @abc.abstractmethod
    def log_laplace(self, s: Values) -> Values:
        """log E[exp(-s Z)]."""

    @classmethod
    def guesses(cls) -> Sequence[Mapping[str, Parameter]]:
        """Starting values for a fit, the most likely first."""
        return [{}]

    def scaled_log_laplace(self, s: Values, shift: Values) -> Values:
        return self.log_laplace(s * jnp.exp(shift))

    def scaled_log_mean(self, s: Values, shift: Values) -> Values:
        """The logarithm of `scaled_mean`."""
        return jnp.log(-derivative(lambda s: self.scaled_log_laplace(s, shift), s))

    def scaled_mean(self, s: Values, shift: Values) -> Values:
        """The mean frailty of survivors, times `exp(shift)`."""
        return jnp.exp(self.scaled_log_mean(s, shift))

    def asymptote(self) -> Asymptote:
        """The mean frailty of survivors at an extreme cumulative hazard."""
        raise NotImplementedError(f"Give {type(self).__name__} an `asymptote` method to get its plateau.")


class NoFrailty(Frailty):
    """Everyone has frailty 1."""

    name: ClassVar[str] = "none"

    def log_laplace(self, s: Values) -> Values:
        return -s

    def scaled_log_mean(self, s: Values, shift: Values) -> Values:
        return shift + jnp.zeros_like(s)

    def asymptote(self) -> Asymptote:
        return Asymptote(1.0, 0.0)

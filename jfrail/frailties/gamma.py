"""Gamma frailty."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import jax.numpy as jnp

from jfrail.frailties.base import Frailty
from jfrail.law import NON_NEGATIVE, Asymptote, Parameter, parameter
from jfrail.numerics.elementary import LOG1P_SERIES_LIMIT, Values, as_float, log, log1p_ratio_series, log_plus


class Gamma(Frailty):
    """Mean 1 and variance `gamma`; the Laplace transform is `(1 + gamma s)^(-1 / gamma)`."""

    name: ClassVar[str] = "gamma"

    gamma: Parameter = parameter(NON_NEGATIVE)

    def log_laplace(self, s: Values) -> Values:
        s = as_float(s)
        return self.scaled_log_laplace(s, jnp.zeros_like(s))

    def scaled_log_laplace(self, s: Values, shift: Values) -> Values:
        one, load = jnp.exp(-shift), self.gamma * s
        near = load <= LOG1P_SERIES_LIMIT * one
        unscaled = jnp.where(near, s, 0.0) / jnp.where(near, one, 1.0)
        series = unscaled * log1p_ratio_series(jnp.where(jnp.isinf(unscaled), 0.0, self.gamma * unscaled))
        closed = (shift + log(jnp.where(near, 1.0, one + load))) / jnp.where(near, 1.0, self.gamma)
        return -jnp.where(near, series, closed)

    def scaled_mean(self, s: Values, shift: Values) -> Values:
        return 1 / (jnp.exp(-shift) + self.gamma * s)

    def scaled_log_mean(self, s: Values, shift: Values) -> Values:
        return -log_plus(-shift, self.gamma * s)

    def asymptote(self) -> Asymptote:
        varied = self.gamma > 0
        return Asymptote(1 / jnp.where(varied, self.gamma, 1.0), jnp.where(varied, -1.0, 0.0))

    @classmethod
    def guesses(cls) -> Sequence[Mapping[str, Parameter]]:
        return [{"gamma": 0.05}, {"gamma": 0.7}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"gamma": "HalfNormal(1)"}

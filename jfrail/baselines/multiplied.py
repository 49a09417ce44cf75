"""A baseline times a covariate's hazard ratio."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jfrail.baselines.base import Baseline, Scaled
from jfrail.law import REAL, Parameter, parameter
from jfrail.numerics.elementary import Values


class Multiplied(Baseline):
    """The hazard of the baseline `plain`, times `exp(log_risk)`."""

    plain: Baseline
    log_risk: Parameter = parameter(REAL)

    def hazard(self, t: Values) -> Values:
        return self.plain.hazard(t) * jnp.exp(self.log_risk)

    def cumulative_hazard(self, t: Values) -> Values:
        return self.plain.cumulative_hazard(t) * jnp.exp(self.log_risk)

    def scaled(self, t: Values) -> Scaled:
        hazard, cumulative, log_unit = self.plain.scaled(t)
        return Scaled(hazard * jnp.exp(self.log_risk), cumulative * jnp.exp(self.log_risk), log_unit)

    def scaled_log_hazard(self, t: Values) -> Values:
        return self.plain.scaled_log_hazard(t) + self.log_risk

    def kinks(self) -> Float[Array, " kinks"]:
        return self.plain.kinks()

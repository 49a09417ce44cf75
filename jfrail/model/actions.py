"""How frailty acts on an individual's hazard."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from jfrail.baselines import Baseline
from jfrail.errors import InputError, choices
from jfrail.numerics.closures import Closure
from jfrail.numerics.elementary import largest_exponent
from jfrail.numerics.quadrature import integrate_smooth


class Action(eqx.Module):
    name: ClassVar[str]

    @abc.abstractmethod
    def hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def cumulative_hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar: ...


class Proportional(Action):
    """`z mu(t)`."""

    name: ClassVar[str] = "proportional"

    def hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return z * baseline.hazard(t)

    def cumulative_hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return z * baseline.cumulative_hazard(t)


class AcceleratedAging(Action):
    """`mu(z t)`."""

    name: ClassVar[str] = "accelerated_aging"

    def hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return baseline.hazard(z * t)

    def cumulative_hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        z = jnp.maximum(z, jnp.exp(-largest_exponent(z.dtype) / 4))
        return baseline.cumulative_hazard(z * t) / z


class AcceleratedFailure(Action):
    """`z mu(z t)`."""

    name: ClassVar[str] = "accelerated_failure"

    def hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return z * baseline.hazard(z * t)

    def cumulative_hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return baseline.cumulative_hazard(z * t)


class General(Action):
    """Any smooth `mu(t, z)`, in place of the baseline."""

    name: ClassVar[str] = "general"

    function: Closure

    def hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return self.function(t, z)

    def cumulative_hazard(self, baseline: Baseline, t: Scalar, z: Scalar) -> Scalar:
        return integrate_smooth(lambda u: self.function(u, z), t, panels=4)


ACTIONS = {action.name: action for action in (Proportional, AcceleratedAging, AcceleratedFailure)}


def as_action(action: str | Action | Callable[[Scalar, Scalar], Any]) -> Action:
    if isinstance(action, Action):
        return action
    if callable(action):
        return General(Closure(action))
    if not isinstance(action, str) or action not in ACTIONS:
        raise InputError(f"'{action}' is no action of frailty. {choices(action, ACTIONS)}")
    return ACTIONS[action]()  # type: ignore[abstract]

"""The free parameters of a fit as a vector, in the working coordinates that optimiser and samplers share."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jfrail.law import Parameter, Range
from jfrail.numerics.optimise import Box

Points = Float[Any, "*batch free"]


@dataclasses.dataclass(frozen=True)
class Space:
    """An end that a parameter cannot reach is moved to infinity by a logarithm. One that it can reach stays a bound.

    So `a > 0` is fitted as `ln a`, while `gamma >= 0` is fitted as it is, and its optimum can be exactly 0.
    The methods work on the last axis, with NumPy on the host and with JAX under a trace.
    """

    names: tuple[str, ...]
    ranges: tuple[Range, ...]

    def working(self, natural: Points) -> Points:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._each(_working, natural)

    def natural(self, working: Points) -> Points:
        with np.errstate(over="ignore"):
            return self._each(_natural, working)

    def log_slope(self, working: Points) -> Points:
        """The logarithm of the derivative of each natural value by its coordinate."""
        return self._each(_log_slope, working)

    def values(self, working: Points) -> dict[str, Parameter]:
        """The natural values by name."""
        values = {}
        for index, name in enumerate(self.names):
            values[name] = _natural(jnp, working[..., index], self.ranges[index])
        return values

    @property
    def logarithmic(self) -> Bool[np.ndarray, " free"]:
        """Which coordinates are logarithms or logits."""
        return np.array([any(_open_ends(allowed)) for allowed in self.ranges])

    def box(self, supports: Mapping[str, Range] | None = None) -> Box:
        """The bounds in working coordinates, narrowed to `supports` where it has a range for the parameter."""
        lower, upper = [], []
        for name, allowed in zip(self.names, self.ranges, strict=True):
            support = (supports or {}).get(name, allowed)
            lower.append(max(allowed.lower, support.lower))
            upper.append(min(allowed.upper, support.upper))
        return Box(self.working(np.array(lower, float)), self.working(np.array(upper, float)))

    def _each(self, function: Callable[[Any, Any, Range], Any], points: Points) -> Points:
        xp = np if isinstance(points, np.ndarray) else jnp
        columns = [function(xp, points[..., index], allowed) for index, allowed in enumerate(self.ranges)]
        return xp.stack(columns, -1)


def _open_ends(allowed: Range) -> tuple[bool, bool]:
    """Whether the lower and the upper end are finite, and yet outside the range."""
    lower = math.isfinite(allowed.lower) and allowed.lower not in allowed.closed
    upper = math.isfinite(allowed.upper) and allowed.upper not in allowed.closed
    return lower, upper


def _working(xp: Any, value: Any, allowed: Range) -> Any:
    open_below, open_above = _open_ends(allowed)
    if open_below and open_above:
        return xp.log(value - allowed.lower) - xp.log(allowed.upper - value)
    if open_below:
        return xp.log(value - allowed.lower)
    if open_above:
        return -xp.log(allowed.upper - value)
    return value


def _natural(xp: Any, x: Any, allowed: Range) -> Any:
    open_below, open_above = _open_ends(allowed)
    if open_below and open_above:
        return allowed.lower + (allowed.upper - allowed.lower) / (1 + xp.exp(-x))
    if open_below:
        return allowed.lower + xp.exp(x)
    if open_above:
        return allowed.upper - xp.exp(-x)
    return x


def _log_slope(xp: Any, x: Any, allowed: Range) -> Any:
    open_below, open_above = _open_ends(allowed)
    if open_below and open_above:
        return math.log(allowed.upper - allowed.lower) - xp.logaddexp(0, x) - xp.logaddexp(0, -x)
    if open_below:
        return x
    if open_above:
        return -x
    return xp.zeros_like(x)

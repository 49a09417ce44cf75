"""The free parameters of a fit as a vector, in the coordinates that optimiser and samplers share."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jfrail.law import Parameter, Range
from jfrail.numerics.optimise import Box


@dataclasses.dataclass(frozen=True)
class Space:
    """An end that a parameter cannot reach is moved to infinity by a logarithm. One it can reach stays a wall.

    The methods work on the last axis, with NumPy on the host and with JAX under a trace.
    """

    names: tuple[str, ...]
    ranges: tuple[Range, ...]

    def working(self, natural: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._map(_working, natural)

    def natural(self, working: Any) -> Any:
        with np.errstate(over="ignore"):
            return self._map(_natural, working)

    def log_slope(self, working: Any) -> Any:
        """The logarithm of the derivative of each natural value by its coordinate."""
        return self._map(_log_slope, working)

    def values(self, working: Any) -> dict[str, Parameter]:
        pairs = enumerate(zip(self.names, self.ranges, strict=True))
        return {name: _natural(jnp, working[..., index], allowed) for index, (name, allowed) in pairs}

    def box(self, supports: Mapping[str, Range] | None = None) -> Box:
        """The walls, narrowed to `supports` where it has a range for the parameter."""
        both = [(r, (supports or {}).get(name, r)) for name, r in zip(self.names, self.ranges, strict=True)]
        ends = np.array([[max(a.lower, b.lower), min(a.upper, b.upper)] for a, b in both])
        return Box(*self.working(ends.T))

    def _map(self, function: Any, vectors: Any) -> Any:
        xp = np if isinstance(vectors, np.ndarray) else jnp
        return xp.stack([function(xp, vectors[..., i], allowed) for i, allowed in enumerate(self.ranges)], -1)


def _open_ends(allowed: Range) -> tuple[bool, bool]:
    lower, upper = (math.isfinite(end) and end not in allowed.closed for end in (allowed.lower, allowed.upper))
    return lower, upper


def _working(xp: Any, value: Any, allowed: Range) -> Any:
    lower, upper = _open_ends(allowed)
    if not (lower or upper):
        return value
    return (xp.log(value - allowed.lower) if lower else 0) - (xp.log(allowed.upper - value) if upper else 0)


def _natural(xp: Any, x: Any, allowed: Range) -> Any:
    lower, upper = _open_ends(allowed)
    if lower and upper:
        return allowed.lower + (allowed.upper - allowed.lower) / (1 + xp.exp(-x))
    return allowed.lower + xp.exp(x) if lower else allowed.upper - xp.exp(-x) if upper else x


def _log_slope(xp: Any, x: Any, allowed: Range) -> Any:
    lower, upper = _open_ends(allowed)
    if lower and upper:
        return math.log(allowed.upper - allowed.lower) - xp.logaddexp(0, x) - xp.logaddexp(0, -x)
    return x if lower else -x if upper else xp.zeros_like(x)

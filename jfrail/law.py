"""What baselines and frailty laws share: named parameters, each with its allowed range."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jfrail.errors import InputError
from jfrail.numerics.elementary import as_float

# A number, an array or a tracer: laws store what they are given as floats.
Parameter = Any


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that a parameter may take. `closed` lists the ends that belong to the range."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: tuple[float, ...] = ()

    def contains(self, value: Parameter) -> Any:
        above = value >= self.lower if self.lower in self.closed else value > self.lower
        below = value <= self.upper if self.upper in self.closed else value < self.upper
        return above & below

    def typical(self) -> float:
        """A value inside the range, for a law that makes no guess."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return (self.lower + self.upper) / 2
        return self.lower + 1 if math.isfinite(self.lower) else min(self.upper - 1, 0.0)

    def describe(self, name: str) -> str:
        above = f"{self.lower:g} {'<=' if self.lower in self.closed else '<'} " * math.isfinite(self.lower)
        below = f" {'<=' if self.upper in self.closed else '<'} {self.upper:g}" * math.isfinite(self.upper)
        return f"{above}{name}{below}" if above or below else f"{name} finite"

    def checked(self, name: str, value: object) -> Parameter:
        """The value as floats. A concrete one outside the range is refused; a traced one becomes NaN."""
        if any(is_traced(leaf) for leaf in jax.tree.leaves(value)):
            traced = as_float(value)  # type: ignore[arg-type]
            return traced * nan_unless(self.contains(traced), traced.dtype)
        try:
            numbers = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, not {value!r}.") from None
        outside = numbers[~self.contains(numbers)]
        if outside.size:
            raise InputError(f"{name} = {outside[0]:g} is out of range: it needs {self.describe(name)}.")
        numbers.flags.writeable = False
        return numbers[()]


REAL = Range()
POSITIVE = Range(0.0)
NON_NEGATIVE = Range(0.0, closed=(0.0,))


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def nan_unless(valid: Bool[Array, "..."], dtype: Any) -> Array:
    """1 or NaN. As a factor it spoils derivatives too, where a plain `where` would zero them."""
    return jnp.where(valid, 1, jnp.nan).astype(dtype)


def parameter(allowed: Range) -> Any:
    """Declare a field of a law as a parameter with this range."""
    return eqx.field(metadata={"range": allowed})


class Asymptote(NamedTuple):
    """`coefficient * s**power * log(s)**log_power`, as the cumulative hazard s grows without bound."""

    coefficient: ArrayLike
    power: ArrayLike
    log_power: ArrayLike = 0.0


class Law(eqx.Module):
    """An immutable pytree whose fields, declared with `parameter`, are checked when it is built."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for name, allowed in self.ranges().items():
            object.__setattr__(self, name, allowed.checked(name, getattr(self, name)))

    @classmethod
    def ranges(cls) -> dict[str, Range]:
        fields = dataclasses.fields(cls)
        return {field.name: field.metadata["range"] for field in fields if "range" in field.metadata}

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        """Weak priors as text, for data whose ages cover `span` units of time."""
        return {}

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: getattr(self, name) for name in self.ranges()}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"

"""What baselines and frailty laws share: named parameters, each with its allowed range."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree, Scalar

from jfrail.errors import InputError
from jfrail.numerics.closures import Closure
from jfrail.numerics.elementary import as_float

# A number, an array or a tracer: laws store what they are given as floats.
Parameter = Any
# Starting values by name. That of a vector serves all its elements, or is a function of the position.
Guesses = Sequence[Mapping[str, Parameter]]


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


def parameter(allowed: Range, *, fitted: Range | None = None, vector: bool = False, **options: Any) -> Any:
    """Declare a field of a law as a parameter with this range. Fits keep to `fitted`, if that is narrower."""
    return eqx.field(metadata={"range": allowed, "fitted": fitted or allowed, "vector": vector}, **options)


class Asymptote(NamedTuple):
    """`coefficient * s**power * log(s)**log_power`, as the cumulative hazard s grows without bound."""

    coefficient: Parameter
    power: Parameter
    log_power: Parameter = 0.0


class Law(eqx.Module):
    """An immutable pytree whose fields, declared with `parameter`, are checked when it is built."""

    name: ClassVar[str]

    # Parameters that a fit may drive towards infinity, because the law has a proper limit there.
    drifting: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, allowed in self.ranges().items():
            value = allowed.checked(name, getattr(self, name))
            object.__setattr__(self, name, value[None] if name in self.vectors() and not value.ndim else value)

    @classmethod
    def ranges(cls, kind: str = "range") -> dict[str, Any]:
        return {field.name: field.metadata[kind] for field in dataclasses.fields(cls) if kind in field.metadata}

    @classmethod
    def vectors(cls) -> list[str]:
        """The parameters that hold several numbers, along their last axis."""
        return [name for name, vector in cls.ranges("vector").items() if vector]

    @classmethod
    def layout(cls, terms: int | None, span: float) -> Mapping[str, list[float | None]]:
        """For a fit, the elements of each vector: a value to hold, or None to estimate."""
        return {name: [None] * (terms or 2) for name in cls.vectors()}

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        """Weak priors as text, for data whose ages cover `span` units of time."""
        return {}

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: getattr(self, name) for name in self.ranges()}

    def is_valid(self) -> Bool[Array, ""]:
        """For a law that JAX rebuilt from its leaves, and so was never checked."""
        return jnp.array([True, *(jnp.all(r.contains(getattr(self, name))) for name, r in self.ranges().items())]).all()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"


def elementwise(function: Callable[..., Scalar], tree: PyTree, *arrays: Any) -> Array:
    """Apply a function of scalar laws and scalars to every element. It is NaN where a parameter is out of range.

    The laws' parameters set the precision, so that 32-bit parameters stay fast and 32-bit ages stay harmless.
    """
    return _elementwise(function, tree, *map(as_float, arrays))


@functools.partial(jax.jit, static_argnums=0)
def _elementwise(function: Callable[..., Scalar], tree: PyTree, *arrays: Array) -> Array:
    nodes, outline = jax.tree.flatten(tree, is_leaf=lambda node: isinstance(node, Law | Closure))
    laws = [node for node in nodes if isinstance(node, Law)]
    dtype = jnp.result_type(float, *(jax.tree.leaves(laws) or arrays))
    inputs, cores = list(arrays), [False] * len(arrays)
    for node in nodes:
        if not isinstance(node, Closure):
            for path, leaf in jax.tree.leaves_with_path(node):
                inputs.append(leaf)
                cores.append(_is_vector(node, path))

    def one(*leaves: Array) -> Any:
        rest = iter(leaves[len(arrays) :])
        filled = [node if isinstance(node, Closure) else jax.tree.map(lambda _: next(rest), node) for node in nodes]
        valid = jnp.array([True, *(node.is_valid() for node in filled if isinstance(node, Law))]).all()
        return function(jax.tree.unflatten(outline, filled), *leaves[: len(arrays)]).astype(dtype) * nan_unless(
            valid, dtype
        )

    rank = max(jnp.ndim(leaf) - core for leaf, core in zip(inputs, cores, strict=True))
    signature = ",".join(f"(n{index})" if core else "()" for index, core in enumerate(cores)) + "->()"
    ranked = (jnp.array(leaf, dtype, ndmin=rank + core) for leaf, core in zip(inputs, cores, strict=True))
    return jnp.vectorize(one, signature=signature)(*ranked)


def _is_vector(node: Any, path: tuple[Any, ...]) -> bool:
    for key in path[:-1]:
        node = getattr(node, key.name)
    return isinstance(node, Law) and path[-1].name in node.vectors()

"""The parameter sets of a sweep. Each design turns indices into values on the device."""

import abc
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from jfrail import limits
from jfrail.errors import InputError, checked_seed, choices, listing, wording_for
from jfrail.law import REAL
from jfrail.tables.config import require_keys
from jfrail.tables.layout import header_key
from jfrail.tables.table import Dialect, Table, read_table

# A point's position along each dimension of the sweep.
Indices = Mapping[str, Int[Array, ""]]

# Positions along the dimension `variant`. From `FIRST_MIXED` on comes A with each parameter in turn from B.
VARIANT_A = 0
VARIANT_B = 1
FIRST_MIXED = 2

_SCALES = ("linear", "log")
_DIALECT_KEYS = ("decimal", "encoding", "sheet")
_SOBOL_BITS = 32
_MOST_SOBOL_SAMPLES = 2**30


class Coordinate(NamedTuple):
    dimension: str
    values: np.ndarray


class Design(eqx.Module):
    """Values for some of the parameters. A sweep computes every combination of its designs' points."""

    @abc.abstractmethod
    def sizes(self) -> dict[str, int]:
        """The dimensions that it adds to the store."""

    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters that it varies."""

    @abc.abstractmethod
    def values(self, indices: Indices) -> dict[str, Array]:
        """Those parameters at one point."""

    @abc.abstractmethod
    def coordinates(self) -> dict[str, Coordinate]:
        """What can be stored before any point is computed."""


class Listed(Design):
    """Values along one dimension: one parameter's grid, or the columns of a table."""

    dimension: str = eqx.field(static=True)
    columns: dict[str, Any]

    def sizes(self) -> dict[str, int]:
        any_column = next(iter(self.columns.values()))
        return {self.dimension: len(any_column)}

    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def values(self, indices: Indices) -> dict[str, Array]:
        row = indices[self.dimension]
        return {name: column[row] for name, column in self.columns.items()}

    def coordinates(self) -> dict[str, Coordinate]:
        return {name: Coordinate(self.dimension, column) for name, column in self.columns.items()}


class Sobol(Design):
    """A scrambled Sobol sample, whose points are computed from their indices and never listed.

    The sequence has two columns for each parameter: the first half is the sample A, and the second the sample B.
    With `variants`, each point comes as A, B, and A with each parameter from B. Without, it is A.
    """

    parameters: tuple[str, ...] = eqx.field(static=True)
    logarithmic: tuple[bool, ...] = eqx.field(static=True)
    samples: int = eqx.field(static=True)
    variants: bool = eqx.field(static=True)
    # `from` and `to`, or their logarithms for a parameter on the log scale.
    ends: Float[Any, "2 parameters"]
    # The first point, then what each bit of a point's Gray code flips in it.
    directions: UInt32[Any, "bits columns"]

    def sizes(self) -> dict[str, int]:
        sizes = {"point": self.samples}
        if self.variants:
            sizes["variant"] = FIRST_MIXED + len(self.parameters)
        return sizes

    def names(self) -> tuple[str, ...]:
        return self.parameters

    def values(self, indices: Indices) -> dict[str, Array]:
        count = len(self.parameters)
        both_samples = self._in_unit_cube(indices["point"])
        unit = jnp.where(self._taken_from_b(indices), both_samples[count:], both_samples[:count])
        scaled = self.ends[0] + self.widths() * unit
        values = {}
        for column, name in enumerate(self.parameters):
            values[name] = jnp.exp(scaled[column]) if self.logarithmic[column] else scaled[column]
        return values

    def coordinates(self) -> dict[str, Coordinate]:
        if not self.variants:
            return {}
        mixed = [f"A with {name} of B" for name in self.parameters]
        return {"variant": Coordinate("variant", np.array(["A", "B", *mixed]))}

    def widths(self) -> Float[Any, " parameters"]:
        """The length of each parameter's range, on its own scale."""
        return self.ends[1] - self.ends[0]

    def _in_unit_cube(self, point: Int[Array, ""]) -> Float[Array, " columns"]:
        """The first point, XORed with the direction of every bit that is set in this point's Gray code."""
        first_point = self.directions[0]
        by_bit = self.directions[1:]
        index = point.astype(jnp.uint32)
        gray_code = index ^ (index >> 1)
        bits = (gray_code >> jnp.arange(len(by_bit), dtype=jnp.uint32)) & 1
        flips = lax.reduce(by_bit * bits[:, None], np.uint32(0), lax.bitwise_xor, dimensions=(0,))
        cell = (first_point ^ flips).astype(self.ends.dtype)
        return (cell + 0.5) / 2.0**_SOBOL_BITS

    def _taken_from_b(self, indices: Indices) -> Bool[Array, " parameters"] | bool:
        if not self.variants:
            return False
        variant = indices["variant"]
        is_swapped = variant - FIRST_MIXED == jnp.arange(len(self.parameters))
        return (variant == VARIANT_B) | is_swapped


class _Span(NamedTuple):
    """A parameter's `from`, `to` and `scale`."""

    first: float
    last: float
    logarithmic: bool

    def ends_on_scale(self) -> np.ndarray:
        ends = [self.first, self.last]
        return np.log(ends) if self.logarithmic else np.array(ends, float)


def grid_values(name: str, given: object) -> np.ndarray:
    """A list, or `{ from, to, count, scale }` with both ends included."""
    if isinstance(given, dict):
        span = _read_span(name, given)
        count = _read_whole_number(given, "count", f"The parameter {name}", most=limits.ROWS)
        if span.logarithmic:
            return np.geomspace(span.first, span.last, count)
        return np.linspace(span.first, span.last, count)
    values = np.atleast_1d(REAL.checked(name, given))
    if values.ndim > 1 or not values.size:
        raise InputError(f"{name} needs a list of at least one number, not {given!r}.")
    return values


def sobol(ranges: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]) -> Sobol:
    """The Sobol design that `[design]` asks for, over each parameter's `{ from, to, scale }`."""
    require_keys(settings, ("kind", "samples", "seed", "sensitivity"), "A Sobol design")
    if not ranges:
        raise InputError("A Sobol design needs a parameter with 'from' and 'to', and no 'count'.")
    samples = _read_whole_number(settings, "samples", "[design]", most=_MOST_SOBOL_SAMPLES)
    spans = [_read_span(name, given) for name, given in ranges.items()]
    seed = checked_seed(settings.get("seed", 0))
    return Sobol(
        parameters=tuple(ranges),
        logarithmic=tuple(span.logarithmic for span in spans),
        samples=samples,
        variants=_read_flag(settings, "sensitivity"),
        ends=np.array([span.ends_on_scale() for span in spans]).T,
        directions=_sobol_directions(2 * len(ranges), samples, seed),
    )


def _sobol_directions(columns: int, samples: int, seed: int) -> UInt32[np.ndarray, "bits columns"]:
    """The first point and the directions of SciPy's scrambled sequence, recovered from a few of its points.

    The Gray code of the point 2^k - 1 has one bit, so that point reveals one direction.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(columns, bits=_SOBOL_BITS, rng=seed)
    points = [sequence.random(1)[0]]
    bits_needed = max(samples - 1, 1).bit_length()
    for k in range(1, bits_needed + 1):
        sequence.fast_forward(2**k - 1 - sequence.num_generated)
        points.append(sequence.random(1)[0])
    directions = (np.array(points) * 2.0**_SOBOL_BITS).astype(np.uint32)
    directions[1:] ^= directions[0]
    return directions


def table(settings: Mapping[str, Any], folder: Path, known: list[str]) -> Listed:
    """The rows of the table that `[design]` names, in those columns that are named after a `known` parameter."""
    require_keys(settings, ("kind", "file", *_DIALECT_KEYS), "A table design")
    dialect = Dialect(**{key: settings[key] for key in _DIALECT_KEYS if key in settings})
    try:
        # The keys of [design] are spelt as Python's arguments are, and a sweep has no flags for them.
        with wording_for(command_line=False):
            found = read_table(named_file(settings, folder), known, dialect)
            columns = _parameter_columns(found, known)
    except InputError as error:
        if any(f"`{key}`" in str(error) or f" {key}=" in str(error) for key in _DIALECT_KEYS):
            raise InputError(f"{str(error).removesuffix('.')}, as a key of [design].") from None
        raise
    if not columns:
        raise InputError(f"{found.name} has no column named after a parameter: {listing(known)}.")
    return Listed("point", columns)


def _parameter_columns(found: Table, known: list[str]) -> dict[str, np.ndarray]:
    columns = {}
    for name in known:
        headers = [header for header in found.cells if header_key(header) == name]
        if len(headers) > 1:
            raise InputError(f"{found.name}: {listing(headers)} could each be {name}. Rename all but one.")
        if headers:
            columns[name] = found.numbers(headers[0])
    return columns


def named_file(settings: Mapping[str, Any], folder: Path) -> Path:
    """The `file` of `[design]`, counted from `folder`. Either kind of slash will do."""
    if not isinstance(settings.get("file"), str):
        raise InputError(f"A design of the kind {settings['kind']} needs 'file', a path in quotes.")
    return folder / settings["file"].replace("\\", "/")


def _read_span(name: str, given: Mapping[str, Any]) -> _Span:
    require_keys(given, ("from", "to", "count", "scale"), f"The parameter {name}")
    scale = given.get("scale", "linear")
    if scale not in _SCALES:
        raise InputError(f"The scale of {name} is '{scale}'. {choices(scale, _SCALES)}")
    for key in ("from", "to"):
        end = given.get(key)
        if not isinstance(end, int | float) or not math.isfinite(end):
            raise InputError(f"The parameter {name} needs a finite number for '{key}', not {end!r}.")
    span = _Span(given["from"], given["to"], logarithmic=scale == "log")
    if span.logarithmic and min(span.first, span.last) <= 0:
        raise InputError(f"The parameter {name} has a log scale, so 'from' and 'to' must be above 0.")
    return span


def _read_whole_number(settings: Mapping[str, Any], key: str, owner: str, most: int) -> int:
    value: Any = settings.get(key)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and value >= 1 and value % 1 == 0):
        raise InputError(f"{owner} needs '{key}', a whole number from 1 up, not {value!r}.")
    limits.require_within(value, most, f"values for '{key}' of {owner}", "Ask for fewer.")
    return int(value)


def _read_flag(settings: Mapping[str, Any], key: str) -> bool:
    value = settings.get(key, False)
    if not isinstance(value, bool):
        raise InputError(f"'{key}' is true or false, not {value!r}.")
    return value

"""The parameter sets of a sweep. Each design turns indices into values on the device."""

import abc
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from jfrail import limits
from jfrail.errors import InputError, checked_seed, choices, listing
from jfrail.law import REAL
from jfrail.tables.config import require_keys
from jfrail.tables.table import Dialect, read_table

Indices = Mapping[str, Int[Array, ""]]
Coordinates = dict[str, tuple[str, np.ndarray]]

_SCALES = ("linear", "log")


class Design(eqx.Module):
    @abc.abstractmethod
    def sizes(self) -> dict[str, int]:
        """The dimensions that it adds to the store."""

    @abc.abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def values(self, indices: Indices) -> dict[str, Array]: ...

    @abc.abstractmethod
    def coordinates(self) -> Coordinates:
        """What is known beforehand, each with its dimension."""


class Listed(Design):
    """Values along one dimension: one parameter's grid, or the columns of a table."""

    dimension: str = eqx.field(static=True)
    columns: dict[str, Any]

    def sizes(self) -> dict[str, int]:
        return {self.dimension: len(next(iter(self.columns.values())))}

    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def values(self, indices: Indices) -> dict[str, Array]:
        return {name: column[indices[self.dimension]] for name, column in self.columns.items()}

    def coordinates(self) -> Coordinates:
        return {name: (self.dimension, column) for name, column in self.columns.items()}


class Sobol(Design):
    """A scrambled Sobol sample. With `variants`, each point comes as A, B, and A with each parameter from B."""

    parameters: tuple[str, ...] = eqx.field(static=True)
    logarithmic: tuple[bool, ...] = eqx.field(static=True)
    samples: int = eqx.field(static=True)
    variants: bool = eqx.field(static=True)
    ends: Float[Any, "2 parameters"]
    # The first point, then what each bit of a point's Gray code flips in it.
    directions: UInt32[Any, "bits columns"]

    def sizes(self) -> dict[str, int]:
        return {"point": self.samples} | ({"variant": len(self.parameters) + 2} if self.variants else {})

    def names(self) -> tuple[str, ...]:
        return self.parameters

    def values(self, indices: Indices) -> dict[str, Array]:
        index, count = indices["point"].astype(jnp.uint32), len(self.parameters)
        bits = ((index ^ (index >> 1)) >> jnp.arange(len(self.directions) - 1, dtype=jnp.uint32)) & 1
        flips = lax.reduce(self.directions[1:] * bits[:, None], np.uint32(0), lax.bitwise_xor, (0,))
        unit = ((self.directions[0] ^ flips).astype(self.ends.dtype) + 0.5) / 2.0**32
        from_b = (indices["variant"] == 1) | (indices["variant"] - 2 == jnp.arange(count)) if self.variants else False
        spread = self.ends[0] + (self.ends[1] - self.ends[0]) * jnp.where(from_b, unit[count:], unit[:count])
        return {
            name: jnp.exp(spread[k]) if self.logarithmic[k] else spread[k] for k, name in enumerate(self.parameters)
        }

    def coordinates(self) -> Coordinates:
        labels = ["A", "B", *(f"A with {name} of B" for name in self.parameters)]
        return {"variant": ("variant", np.array(labels))} if self.variants else {}


def whole_number(table: Mapping[str, Any], key: str, owner: str, most: int) -> int:
    value = table.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 1 or value % 1:
        raise InputError(f"{owner} needs '{key}', a whole number from 1 up, not {value!r}.")
    limits.require_within(value, most, f"values for '{key}' of {owner}", "Ask for fewer.")
    return int(value)


def _ends(name: str, given: Mapping[str, Any]) -> tuple[float, float, bool]:
    require_keys(given, ("from", "to", "count", "scale"), f"The parameter {name}")
    scale = given.get("scale", "linear")
    if scale not in _SCALES:
        raise InputError(f"The scale of {name} is '{scale}'. {choices(scale, _SCALES)}")
    for key in ("from", "to"):
        if not isinstance(given.get(key), int | float) or not math.isfinite(given[key]):
            raise InputError(f"The parameter {name} needs a finite number for '{key}', not {given.get(key)!r}.")
    if scale == "log" and min(given["from"], given["to"]) <= 0:
        raise InputError(f"The parameter {name} has a log scale, so 'from' and 'to' must be above 0.")
    return given["from"], given["to"], scale == "log"


def grid_values(name: str, given: object) -> np.ndarray:
    """A list, or `{ from, to, count, scale }` with both ends included."""
    if isinstance(given, dict):
        first, last, logarithmic = _ends(name, given)
        count = whole_number(given, "count", f"The parameter {name}", limits.ROWS)
        return (np.geomspace if logarithmic else np.linspace)(first, last, count)
    values = np.atleast_1d(REAL.checked(name, given))
    if values.ndim > 1 or not values.size:
        raise InputError(f"{name} needs a list of at least one number, not {given!r}.")
    return values


def sobol(ranges: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]) -> Sobol:
    from scipy.stats import qmc

    require_keys(settings, ("kind", "samples", "seed", "sensitivity"), "A Sobol design")
    if not ranges:
        raise InputError("A Sobol design needs a parameter with 'from' and 'to', and no 'count'.")
    samples, given = whole_number(settings, "samples", "[design]", 2**30), [_ends(*item) for item in ranges.items()]
    engine = qmc.Sobol(2 * len(ranges), bits=32, rng=checked_seed(settings.get("seed", 0)))
    # The Gray code of the point 2^k - 1 has one bit, so that point reveals one direction.
    points = [engine.random(1)[0]]
    for bit in range(max(samples - 1, 1).bit_length()):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        points.append(engine.random(1)[0])
    directions = (np.array(points) * 2.0**32).astype(np.uint32)
    directions[1:] ^= directions[0]
    ends = np.array([np.log([first, last]) if log else [first, last] for first, last, log in given], float).T
    logarithmic = tuple(log for _, _, log in given)
    return Sobol(tuple(ranges), logarithmic, samples, flag(settings, "sensitivity"), ends, directions)


def flag(table: Mapping[str, Any], key: str) -> bool:
    if not isinstance(table.get(key, False), bool):
        raise InputError(f"'{key}' is true or false, not {table[key]!r}.")
    return table.get(key, False)


def named_file(settings: Mapping[str, Any], folder: Path) -> Path:
    if not isinstance(settings.get("file"), str):
        raise InputError(f"A design of the kind {settings['kind']} needs 'file', a path in quotes.")
    return folder / settings["file"].replace("\\", "/")


def table(settings: Mapping[str, Any], folder: Path, known: list[str]) -> Listed:
    require_keys(settings, ("kind", "file", "decimal", "encoding", "sheet"), "A table design")
    dialect = Dialect(**{key: settings[key] for key in ("decimal", "encoding", "sheet") if key in settings})
    try:
        found = read_table(named_file(settings, folder), known, dialect)
        columns = {name: found.numbers(column) for name in known if (column := found.find(name, {name}))}
    except InputError as error:
        hint = " Here a flag is a key of [design], as in decimal = ','." * (" --" in str(error))
        raise InputError(f"{error}{hint}") from None
    if not columns:
        raise InputError(f"{found.name} has no column named after a parameter: {listing(known)}.")
    return Listed("point", columns)

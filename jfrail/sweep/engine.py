"""Computing a sweep's chunks. A chunk is the unit of storage, and is computed in batches that fit in memory."""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jfrail.analysis.quantities import System, quantity
from jfrail.errors import InputError
from jfrail.matrix.solving import MOST_UNFINISHED, unfinished_share
from jfrail.runtime.compiling import Program
from jfrail.sweep.designs import Design, Sobol
from jfrail.sweep.plan import Plan

TALLIES = ("invalid", "undefined", "cut_off")
_CHUNK_POINTS = 2**18
# About the share of a CPU's caches that one thread can count on.
_CPU_BATCH_BYTES = 2**24
# Live arrays in a program, in units of its largest.
_LIVE_ARRAYS = 16


@dataclasses.dataclass(frozen=True)
class Kernel:
    """What is static in the program."""

    dimensions: tuple[str, ...]
    outputs: tuple[str, ...]
    gradients: tuple[str, ...]
    scalars: tuple[str, ...]


def at_point(
    index: Int[Array, " dimensions"], system: System, designs: Sequence[Design], ages: Array, kernel: Kernel
) -> dict[str, Array]:
    indices = dict(zip(kernel.dimensions, index, strict=True))
    varied = {name: value for design in designs for name, value in design.values(indices).items()}
    here = system.replace(**varied)

    def outputs(names: Sequence[str], system: System) -> dict[str, Array]:
        return {name: quantity(name).function(system, ages) for name in names}

    def differentiated(vector: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        found = outputs(kernel.gradients, here.replace(**dict(zip(kernel.scalars, vector, strict=True))))
        return found, found

    results = outputs([name for name in kernel.outputs if name not in kernel.gradients], here)
    if kernel.gradients:
        slopes, values = jax.jacfwd(differentiated, has_aux=True)(
            jnp.stack([here.parameters[name] for name in kernel.scalars])
        )
        results |= values | {
            f"{name}_gradient": jnp.where(jnp.isfinite(values[name])[..., None], slopes[name], jnp.nan)
            for name in slopes
        }
    invalid = jnp.isnan(jnp.stack([here.parameters[name] for name in varied])).any()
    undefined = jnp.stack([jnp.isnan(results[name]).any() for name in kernel.outputs]).any() & ~invalid
    cut_off = (
        any(quantity(name).of_matrix for name in kernel.outputs) and unfinished_share(here.cohort) > MOST_UNFINISHED
    )
    sampled = {name: varied[name] for design in designs if isinstance(design, Sobol) for name in design.parameters}
    return results | sampled | {"invalid": invalid, "undefined": undefined, "cut_off": jnp.asarray(cut_off)}


def batch(
    first: Array,
    corner: Array,
    shape: Array,
    given: tuple[System, Sequence[Design], Array],
    *,
    kernel: Kernel,
    size: int,
) -> dict[str, Array]:
    """`size` points of the block that has this corner and shape, from its point `first` on."""
    within = jnp.stack(jnp.unravel_index(first + jnp.arange(size, dtype=first.dtype), tuple(shape)), axis=1)
    return jax.vmap(lambda index: at_point(corner + index, *given, kernel))(within)


_batch = Program(batch)


def chunk_shape(plan: Plan, budget: int) -> tuple[int, ...]:
    """Whole trailing dimensions, and equal parts of the one before them."""
    room, shape = max(1, min(_CHUNK_POINTS, budget // (4 * plan.bytes_per_point))), list[int]()
    for size in reversed(plan.sizes.values()):
        shape.insert(0, math.ceil(size / math.ceil(size / room)))
        room = max(1, room // size)
    return tuple(shape)


class Chunk(NamedTuple):
    region: tuple[slice, ...]
    variables: dict[str, np.ndarray]
    tallies: list[int]


class Engine:
    """Computes chunks on the calling thread's default device. `budget` is the bytes that one thread may use."""

    def __init__(self, plan: Plan, budget: int, cpu: bool) -> None:
        self.plan = plan
        self._kernel = Kernel(tuple(plan.sizes), plan.outputs, plan.gradients, plan.scalars)
        self._given = jax.tree.map(
            lambda leaf: np.asarray(leaf, plan.dtype if leaf.dtype.kind == "f" else None),
            (plan.system, plan.designs, plan.ages),
        )
        self._on_device: dict[Any, Any] = {}
        self.bytes_per_point = plan.bytes_per_point + self._working_bytes()
        room = min(budget // 2, _CPU_BATCH_BYTES) if cpu else budget // 2
        self.size = 2 ** int(
            math.log2(max(1, min(room // self.bytes_per_point, 2**14 if cpu else _CHUNK_POINTS, 2 * plan.points)))
        )

    def _working_bytes(self) -> int:
        """From the largest array in the program of one point, which needs no compiling."""
        index = np.zeros(len(self._kernel.dimensions), np.int32)
        text = jax.jit(functools.partial(at_point, kernel=self._kernel)).lower(index, *self._given).as_text()
        inputs = {leaf.size for leaf in jax.tree.leaves(self._given[1])}
        sizes = {
            math.prod(map(int, shape.split("x")))
            for shape in re.findall(r"= stablehlo\.(?!constant).*tensor<([\dx]+)xf\d+>", text)
        }
        return _LIVE_ARRAYS * self.plan.dtype.itemsize * max(sizes - inputs, default=1)

    def compute(self, region: tuple[slice, ...]) -> Chunk:
        device = getattr(jax.config, "jax_default_device", None)
        if device not in self._on_device:
            self._on_device[device] = jax.device_put(self._given)
        corner, shape = np.array([[part.start, part.stop - part.start] for part in region], np.int32).T
        count, first = int(shape.prod()), 0
        variables = {
            name: np.empty((count, *sizes.values()), self.plan.dtype) for name, sizes in self.plan.variables.items()
        }
        tallies = np.zeros(len(TALLIES), int)
        while first < count:
            size = self.size
            try:
                found = jax.device_get(
                    _batch(np.int32(first), corner, shape, self._on_device[device], kernel=self._kernel, size=size)
                )
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                self._shrink(size, error)
                continue
            used = min(size, count - first)
            for name, values in variables.items():
                values[first : first + used] = found[name][:used]
            tallies += [np.count_nonzero(found[name][:used]) for name in TALLIES]
            first += used
        return Chunk(region, {name: v.reshape(*shape, *v.shape[1:]) for name, v in variables.items()}, tallies.tolist())

    def _shrink(self, size: int, error: Exception) -> None:
        if not isinstance(error, MemoryError) and not re.search(
            "RESOURCE_EXHAUSTED|out of memory", str(error), re.IGNORECASE
        ):
            raise error
        if size == 1:
            raise InputError("One point does not fit in memory. Ask for fewer ages, classes or gradients.") from None
        self.size = min(self.size, size // 2)

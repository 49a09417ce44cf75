"""Spread work over every local device, and over the cores of a CPU."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jfrail.errors import InputError, choices
from jfrail.runtime import settings
from jfrail.runtime.progress_bar import no_progress

_KINDS = ("auto", "cpu", "gpu")
_THREADS_PER_ACCELERATOR = 2
# How many of a CPU's chunks make one of an accelerator.
_ACCELERATOR_CHUNK_FACTOR = 32

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def default_device() -> Any:
    """The device that `jax.default_device` has set for the calling thread, or None."""
    return getattr(jax.config, "jax_default_device", None)


def chosen_devices(kind: str = "auto") -> list[Any]:
    """The local devices of a kind: `cpu`, `gpu`, or `auto` for JAX's default."""
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is no device. {choices(kind, _KINDS)}")
    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()} here. For an NVIDIA GPU install jfrail with the extra cuda12 or cuda13, "
            "and check `jfrail devices`; or use --device auto."
        ) from None


def thread_count(devices: list[Any]) -> int:
    """How many threads keep these devices busy."""
    if devices[0].platform == "cpu":
        return max(len(devices), core_count())
    return _THREADS_PER_ACCELERATOR * len(devices)


def map_devices(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    devices: list[Any] | None = None,
    threads: int | None = None,
) -> list[Result]:
    """`function` of each item, in order. Calls come from threads, and take the devices in turn as their default.

    Threads suffice because compiled code runs outside Python's lock. They take on the caller's JAX settings.
    """
    items = list(items)
    chosen = devices or jax.local_devices()
    only_one_device = len(chosen) == 1 and chosen == jax.local_devices()

    def call(position: int) -> Result:
        if only_one_device:
            return function(items[position])
        with jax.default_device(chosen[position % len(chosen)]):
            return function(items[position])

    if len(items) == 1:
        return [call(0)]
    pool = ThreadPoolExecutor(threads or thread_count(chosen))
    try:
        return list(pool.map(settings.carried(call), range(len(items))))
    finally:
        # After an error or Ctrl-C, the items that have not started never do.
        pool.shutdown(cancel_futures=True)


def take(batch: PyTree, rows: Any) -> PyTree:
    """These rows of every array in a batch."""
    return jax.tree.map(lambda leaf: leaf[rows], batch)


def map_chunks(
    function: Callable[[PyTree], PyTree], batch: PyTree, size: int, advance: Callable[[int], None] = no_progress
) -> PyTree:
    """Apply a batched function to chunks of one size, so that it compiles once, and join the results.

    Args:
        function: maps a chunk to arrays that have one row for each of its rows.
        batch: arrays with a common first axis.
        size: the rows in a chunk that suits a CPU's cache. An accelerator gets larger chunks.
        advance: told the number of rows in each finished chunk.
    """
    count = len(jax.tree.leaves(batch)[0])
    if not on_cpu():
        next_power_of_two = 1 << (count - 1).bit_length()
        size = min(_ACCELERATOR_CHUNK_FACTOR * size, next_power_of_two)

    def run_chunk(first: int) -> PyTree:
        chunk = take(batch, _padded_rows(first, size, count))
        padded_result = jax.device_get(function(chunk))
        filled = min(size, count - first)
        result = take(padded_result, slice(filled))
        advance(filled)
        return result

    results = map_devices(run_chunk, range(0, count, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


def _padded_rows(first: int, size: int, count: int) -> slice | np.ndarray:
    """`size` rows from `first` on. Past the end of the `count` rows, the last one repeats."""
    if first + size <= count:
        return slice(first, first + size)
    return np.minimum(np.arange(first, first + size), count - 1)

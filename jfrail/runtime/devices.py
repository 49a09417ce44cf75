"""Spread work over every local device, and over the cores of a CPU."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def map_devices(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Call `function` from threads, each with a default device. Compiled code runs outside Python's lock."""
    numbered = list(enumerate(items))
    if len(numbered) == 1:
        return [function(numbered[0][1])]
    devices = jax.local_devices()

    def call(job: tuple[int, Item]) -> Result:
        if len(devices) == 1:
            return function(job[1])
        with jax.default_device(devices[job[0] % len(devices)]):
            return function(job[1])

    pool = ThreadPoolExecutor(max(len(devices), core_count()) if on_cpu() else 2 * len(devices))
    try:
        return list(pool.map(call, numbered))
    finally:
        pool.shutdown(cancel_futures=True)


def take(batch: PyTree, rows: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[rows], batch)


def map_chunks(
    function: Callable[[PyTree], PyTree], batch: PyTree, size: int, advance: Callable[[int], None] = lambda _: None
) -> PyTree:
    """Apply a batched function to chunks of one size, so that it compiles once, and join the results.

    `size` suits a CPU's cache. An accelerator gets larger chunks.
    """
    count = len(jax.tree.leaves(batch)[0])
    if not on_cpu():
        size = min(32 * size, 1 << (count - 1).bit_length())

    def run(first: int) -> PyTree:
        rows = (
            slice(first, first + size)
            if first + size <= count
            else np.minimum(np.arange(first, first + size), count - 1)
        )
        filled = min(size, count - first)
        result = take(jax.device_get(function(take(batch, rows))), slice(filled))
        advance(filled)
        return result

    return jax.tree.map(lambda *parts: np.concatenate(parts), *map_devices(run, range(0, count, size)))

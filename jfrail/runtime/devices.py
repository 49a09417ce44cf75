"""Spread work over every local device, and over the cores of a CPU."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jfrail.errors import InputError, choices

_KINDS = ("auto", "cpu", "gpu")

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def chosen_devices(kind: str = "auto") -> list[Any]:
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
    return max(len(devices), core_count()) if devices[0].platform == "cpu" else 2 * len(devices)


def map_devices(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    devices: list[Any] | None = None,
    threads: int | None = None,
) -> list[Result]:
    """Call `function` from threads, each with a default device. Compiled code runs outside Python's lock."""
    numbered, chosen = list(enumerate(items)), devices or jax.local_devices()

    def call(job: tuple[int, Item]) -> Result:
        if len(chosen) == 1 and chosen == jax.local_devices():
            return function(job[1])
        with jax.default_device(chosen[job[0] % len(chosen)]):
            return function(job[1])

    if len(numbered) == 1:
        return [call(numbered[0])]
    pool = ThreadPoolExecutor(threads or thread_count(chosen))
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

"""What this process can compute on."""

import os
from typing import Any

import jax

from jfrail.errors import InputError, argument, worded

# A `jax.Device`, which type checkers cannot see into.
Device = Any


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_device() -> Device | None:
    """The device that `jax.default_device` has set for the calling thread, or None."""
    chosen = getattr(jax.config, "jax_default_device", None)
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def current_device() -> Device:
    """Where a program would run if the calling thread started one now."""
    return default_device() or jax.local_devices()[0]


def is_cpu(device: Device) -> bool:
    return device.platform == "cpu"


def accelerators() -> list[Device]:
    """The local GPUs, or whatever else JAX prefers to the CPU."""
    return [device for device in jax.local_devices() if not is_cpu(device)]


def cpus() -> list[Device]:
    """Usually one device for all cores, and none if `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def required(kind: str) -> list[Device]:
    """The local devices of the kind `cpu` or `gpu`, of which there must be one."""
    found = cpus() if kind == "cpu" else accelerators()
    if found:
        return found
    if kind == "cpu":
        raise InputError(
            f"JAX is set not to use the CPU. Add cpu to JAX_PLATFORMS, or use {argument('device', 'auto')}."
        )
    listed = worded(python="jax.devices()", command_line="`jfrail devices`")
    raise InputError(
        "JAX finds no GPU here. For an NVIDIA GPU install jfrail with the extra cuda12 or cuda13, "
        f"and check {listed}; or use {argument('device', 'auto')}."
    )


def capacity(device: Device) -> int | None:
    """The bytes that JAX may still take on a device, if the device tells."""
    statistics = device.memory_stats() or {}
    if "bytes_limit" not in statistics:
        return None
    return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)

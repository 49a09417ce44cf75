"""`run_sweep`: from a configuration to a finished store, on this machine or on a Dask cluster."""

import math
import re
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from jfrail.errors import InputError
from jfrail.files import PathLike
from jfrail.runtime import cluster
from jfrail.runtime.devices import chosen_devices, map_devices, thread_count
from jfrail.runtime.progress_bar import track
from jfrail.sweep import store
from jfrail.sweep.engine import Chunk, Engine, chunk_shape
from jfrail.sweep.indices import global_sensitivity
from jfrail.sweep.plan import Plan, make_plan

Region = tuple[slice, ...]


def run_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    scheduler: Any = None,
    device: str = "auto",
    memory: str | float = "1GB",
    progress: bool = False,
) -> xr.Dataset:
    """Run a sweep into the Zarr store `out`, or resume it, and open the result.

    Args:
        config: a TOML file, or its content as a mapping.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        device: `auto`, `cpu` or `gpu`.
        memory: for the arrays of each process, in bytes or as in `"500MB"`.
    """
    plan, path = make_plan(config), Path(out)
    devices = chosen_devices("cpu" if scheduler and device == "gpu" else device)
    threads = thread_count(devices) + 1  # one more, to compute while another writes
    budget = parse_bytes(memory) // threads
    with cluster.connected(scheduler) as client, store.opened(path, plan, chunk_shape(plan, budget)) as results:
        pending = results.pending()
        left = sum(map(_points, pending))
        store.require_room(path, len(pending) * math.prod(results.shape) * plan.bytes_per_point)
        if pending:
            results.mark_unfinished()
            with track("Sweep", plan.points, progress, plan.points - left) as advance:

                def keep(chunk: Chunk) -> None:
                    results.write(chunk)
                    advance(_points(chunk.region))

                if client:
                    for _, chunk in cluster.as_finished(
                        client, _compute_on_worker, (plan, plan.fingerprint, device, budget), pending
                    ):
                        keep(chunk)
                else:
                    _compute_here(Engine(plan, budget, devices[0].platform == "cpu"), pending, keep, devices, threads)
        wanted = plan.sobol is not None and plan.sobol.variants
        with np.errstate(all="ignore"):
            results.finish(global_sensitivity(plan, store.open_sweep(path), results.shape[0]) if wanted else {})
    return store.open_sweep(path)


def _compute_here(
    engine: Engine, pending: list[Region], keep: Callable[[Chunk], None], devices: list[Any], threads: int
) -> None:
    map_devices(lambda region: keep(engine.compute(region)), pending, devices, threads)


_engines: dict[tuple[str, str, int], Engine] = {}
_making = threading.Lock()


def _compute_on_worker(shared: tuple[Plan, str, str, int], region: Region) -> Chunk:
    plan, fingerprint, kind, budget = shared
    devices = chosen_devices(kind)
    with _making:
        if shared[1:] not in _engines:
            _engines.clear()
            _engines[fingerprint, kind, budget] = Engine(plan, budget, devices[0].platform == "cpu")
        engine = _engines[shared[1:]]
    with jax.default_device(devices[hash(tuple(part.start for part in region)) % len(devices)]):
        return engine.compute(region)


def dry_run(config: PathLike, out: PathLike | None, device: str, memory: str) -> dict[str, Any]:
    """What a sweep would take."""
    plan, devices = make_plan(config), chosen_devices(device)
    threads = thread_count(devices) + 1
    budget = parse_bytes(memory) // threads
    engine, shape = Engine(plan, budget, devices[0].platform == "cpu"), chunk_shape(plan, budget)
    return {
        "points": plan.points,
        "dimensions": plan.sizes,
        "variables": list(plan.variables),
        "disk_bytes": store.disk_bytes(plan, shape),
        "free_disk_bytes": store.free_bytes(Path(out or ".")),
        "memory_bytes": threads * (engine.size * engine.bytes_per_point + 2 * math.prod(shape) * plan.bytes_per_point),
    }


def _points(region: Region) -> int:
    return math.prod(part.stop - part.start for part in region)


def parse_bytes(size: str | float) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?) ?(?:([kmgt])i?)?b?", str(size).strip().lower())
    count = float(match[1]) * 1000 ** " kmgt".index(match[2] or " ") if match else 0
    if count < 1e5:
        raise InputError(f"The memory budget is '{size}', but needs a size from 100kB up, such as 500MB or 4GB.")
    return int(count)

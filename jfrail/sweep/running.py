"""`run_sweep`: from a configuration to a finished store, on this machine or on a Dask cluster."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jfrail.files import PathLike
from jfrail.matrix.solving import CutoffWarning
from jfrail.runtime import cluster, planning
from jfrail.runtime.progress_bar import track
from jfrail.runtime.spreading import map_devices
from jfrail.sweep.chunks import Chunk, Region, chunk_shape, corner_of, points_in
from jfrail.sweep.configuration import make_plan
from jfrail.sweep.engine import Engine
from jfrail.sweep.indices import global_sensitivity
from jfrail.sweep.loading import load_sweep
from jfrail.sweep.plan import Plan
from jfrail.sweep.store import Store, disk_bytes, free_bytes, missing_bytes, open_sweep, opened, require_room
from jfrail.sweep.tallies import OF_AGE_CLASSES, tally_notes

# About the evaluations of a hazard for one output of one point, by which the planner chooses a device.
_WORK_OF_AN_OUTPUT = 64
# On a cluster, about this many chunks are under way for each device.
_CHUNKS_PER_DEVICE = 3


@dataclasses.dataclass
class _Job:
    """What a worker of a cluster needs to know of the sweep."""

    plan: Plan

    @functools.cached_property
    def engine(self) -> Engine:
        """Made on the worker, for its own devices. Its threads share it."""
        return Engine(self.plan, planning.current())


@planning.on_requested_device
def run_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    scheduler: Any = None,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Compute a model's outputs over many parameter sets, into a Zarr store.

    The sets are a grid, a Sobol sample, the rows of a table or the draws of a saved fit. They are computed and
    written a chunk at a time, so a sweep may be larger than memory. The same call resumes an interrupted sweep.
    docs/sweeps.md describes the configuration and the store.

    Args:
        config: a TOML file, or its content as a mapping.
        out: the store's folder. It must be new, empty, or the store of the same configuration.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`. By default, this machine computes.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small sweep, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"500MB"`. Batches shrink to fit.
        progress: whether to draw a progress bar, where standard error is a terminal.

    Returns:
        The store, opened lazily, with one variable for each output. A point with a parameter out of range is NaN,
        and the attribute `invalid` counts such points. A `matrix.CutoffWarning` says how many points had age
        classes that end too early or are too wide. `dataset.jfrail.plot` draws it.

    Example:
        The hazard of a gamma-Gompertz population levels off at b / gamma.

        >>> import jfrail
        >>> parameters = {"a": 1e-5, "b": [0.1, 0.12], "gamma": [0.1, 0.2]}
        >>> config = {"model": "gamma-gompertz", "outputs": ["plateau"], "parameters": parameters}
        >>> plateau = jfrail.run_sweep(config, "plateaus.zarr")["plateau"]
        >>> plateau.dims
        ('b', 'gamma')
        >>> plateau.to_numpy().round(2).tolist()
        [[1.0, 0.5], [1.2, 0.6]]
    """
    plan = make_plan(config)
    path = Path(out)
    shape = chunk_shape(plan, _chunk_budget(plan, on_cluster=bool(scheduler)))
    with cluster.connected(scheduler) as client, opened(path, plan, shape) as store:
        pending = store.pending()
        require_room(path, len(pending) * store.chunk_bytes)
        if pending:
            store.mark_unfinished()
            _compute_into(store, pending, client, progress)
        store.finish(_sensitivity_measures(store))
    dataset = load_sweep(path)
    # Unlike a NaN, these faults cannot be seen in the numbers.
    for note in tally_notes(dataset.attrs, OF_AGE_CLASSES):
        warnings.warn(note, CutoffWarning, stacklevel=3)
    return dataset


@planning.on_requested_device
def dry_run(config: PathLike, out: PathLike | None, *, device: str, memory: str | None) -> dict[str, Any]:
    """The points, disk and memory that a sweep would take. What `out` holds already needs no more disk."""
    plan = make_plan(config)
    shares = _shares(planning.plan_for(_work(plan)))
    engine = Engine(plan, shares[0])
    shape = chunk_shape(plan, _chunk_budget(plan, on_cluster=False))
    batch_bytes = engine.batch_size.rows * engine.bytes_per_point
    chunk_bytes = math.prod(shape) * plan.bytes_per_point
    return {
        "points": plan.points,
        "dimensions": plan.sizes,
        "variables": list(plan.variables),
        "disk_bytes": disk_bytes(plan, shape),
        "missing_disk_bytes": missing_bytes(Path(out), plan, shape) if out else disk_bytes(plan, shape),
        "free_disk_bytes": free_bytes(Path(out or ".")),
        # A chunk is held twice while it is written.
        "memory_bytes": len(shares) * (batch_bytes + 2 * chunk_bytes),
    }


def _work(plan: Plan) -> float:
    outputs_of_a_point = plan.bytes_per_point / plan.dtype.itemsize
    return plan.points * outputs_of_a_point * _WORK_OF_AN_OUTPUT


def _shares(whole: planning.Plan) -> list[planning.Plan]:
    """One for each thread, and one more thread for each device, to compute while another writes."""
    return whole.shares(whole.threads + len(whole.devices))


def _chunk_budget(plan: Plan, on_cluster: bool) -> int:
    """The bytes of the host's memory for one chunk that is under way."""
    budget = planning.request().memory or planning.CPU_MEMORY
    # A cluster's devices are the workers', and this machine's say nothing about them.
    if on_cluster:
        return budget // _CHUNKS_PER_DEVICE
    whole = planning.plan_for(_work(plan))
    threads_per_device = math.ceil(len(_shares(whole)) / len(whole.devices))
    return budget // threads_per_device


def _compute_into(store: Store, pending: list[Region], client: Any, progress: bool) -> None:
    """Compute and write the pending chunks: on the cluster if there is a `client`, and else here."""
    plan = store.plan
    done = plan.points - sum(points_in(region) for region in pending)
    with track("Sweep", plan.points, progress, done) as advance:

        def keep(chunk: Chunk) -> None:
            store.write(chunk)
            advance(points_in(chunk.region))

        if client:
            for _, chunk in cluster.as_finished(client, _compute_on_worker, _Job(plan), pending):
                keep(chunk)
            return
        with planning.planned(_work(plan)) as whole:
            shares = _shares(whole)
            engine = Engine(plan, shares[0])
            map_devices(lambda region: keep(engine.compute(region)), pending, threads=len(shares))


def _sensitivity_measures(store: Store) -> dict[str, np.ndarray]:
    if not store.plan.has_sobol_indices:
        return {}
    # An output that is constant or not finite has indices of NaN, which need no warning.
    with np.errstate(all="ignore"):
        return global_sensitivity(store.plan, open_sweep(store.path), block=store.chunk_shape[0])


def _compute_on_worker(job: _Job, region: Region) -> Chunk:
    with planning.planned(_work(job.plan)) as whole:
        # Tasks know nothing of each other, so a hash spreads them over the worker's devices.
        by_device = whole.shares(len(whole.devices))
        with planning.following(by_device[hash(corner_of(region)) % len(by_device)]):
            return job.engine.compute(region)

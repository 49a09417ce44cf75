"""A sweep's Zarr store. docs/sweeps.md describes the format."""

import contextlib
import importlib.metadata
import itertools
import json
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

import jfrail
from jfrail.errors import InputError
from jfrail.files import PathLike, refusing_os_errors
from jfrail.sweep.engine import TALLIES, Chunk
from jfrail.sweep.plan import Plan

FORMAT = 1
MEASURES = ("first_order", "total_order", "derivative_measure", "derivative_bound")


def attributes_of(path: Path) -> dict[str, Any]:
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
        later = attributes["jfrail_format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is no sweep store of jfrail. Choose another path.") from None
    if later:
        raise InputError(f"{path} has format {attributes['jfrail_format']}, from a later jfrail. Upgrade to open it.")
    return attributes


def open_sweep(path: PathLike) -> xr.Dataset:
    attributes_of(Path(path))
    return xr.open_zarr(path, chunks=None)


def disk_bytes(plan: Plan, shape: tuple[int, ...]) -> int:
    """Chunks are stored whole and uncompressed, since computed floats barely compress."""
    return plan.bytes_per_point * math.prod(
        math.ceil(size / part) * part for size, part in zip(plan.sizes.values(), shape, strict=True)
    )


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(place for place in (path, *path.absolute().parents) if place.exists())).free


def require_room(path: Path, needed: int) -> None:
    if needed > free_bytes(path):
        raise InputError(
            f"The sweep needs {needed / 1e9:,.2f} GB more at {path}, where {free_bytes(path) / 1e9:,.2f} GB are free. "
            "Choose another disk, fewer points or outputs, or precision = 32."
        )


class Store:
    def __init__(self, path: Path, plan: Plan) -> None:
        attributes = attributes_of(path)
        if attributes["fingerprint"] != plan.fingerprint:
            raise InputError(
                f"{path} holds a sweep of another configuration. Choose another path, or remove it yourself."
            )
        self.path, self.plan, self.shape = path, plan, tuple(attributes["chunk"])
        self._group = zarr.open_group(path, mode="r+", use_consolidated=False)
        self._arrays = {name: self._array(name) for name in (*plan.variables, "progress/tallies")}
        self._counts = [math.ceil(size / part) for size, part in zip(plan.sizes.values(), self.shape, strict=True)]

    def _array(self, name: str) -> Any:
        array: Any = self._group[name]
        return array.with_config({"write_empty_chunks": True})

    def pending(self) -> list[tuple[slice, ...]]:
        """The chunks of which some file is absent or, after a power cut, too short."""
        return [
            tuple(
                slice(k * part, min((k + 1) * part, size))
                for k, part, size in zip(position, self.shape, self.plan.sizes.values(), strict=True)
            )
            for position in itertools.product(*map(range, self._counts))
            if not all(self._is_whole(name, position) for name in self._arrays)
        ]

    def _is_whole(self, name: str, position: tuple[int, ...]) -> bool:
        array = self._arrays[name]
        file = self.path / name / array.metadata.encode_chunk_key((*position, *[0] * (array.ndim - len(position))))
        return file.is_file() and file.stat().st_size == array.dtype.itemsize * math.prod(array.chunks)

    def write(self, chunk: Chunk) -> None:
        position = tuple(part.start // size for part, size in zip(chunk.region, self.shape, strict=True))
        with refusing_os_errors(self.path):
            for name, values in chunk.variables.items():
                self._arrays[name][chunk.region] = values
            self._arrays["progress/tallies"][position] = chunk.tallies

    def mark_unfinished(self) -> None:
        self._update({"complete": False})

    def finish(self, measures: dict[str, np.ndarray]) -> None:
        with refusing_os_errors(self.path):
            for name, values in measures.items():
                self._array(name)[...] = values
        totals = self._arrays["progress/tallies"][...].reshape(-1, len(TALLIES)).sum(axis=0)
        self._update({"complete": True, **dict(zip(TALLIES, totals.tolist(), strict=True))})

    def _update(self, attributes: dict[str, Any]) -> None:
        with refusing_os_errors(self.path):
            self._group.update_attributes(attributes)
            zarr.consolidate_metadata(self.path)


@contextlib.contextmanager
def opened(path: Path, plan: Plan, shape: tuple[int, ...]) -> Iterator[Store]:
    """The store at `path`, made if there is none, and locked against other runs."""
    with refusing_os_errors(path):
        if not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
            require_room(path, disk_bytes(plan, shape))
            staging = path.absolute().with_name(f".{path.absolute().name}.jfrail-new")
            staging.mkdir(parents=True, exist_ok=True)
            with _locked(staging):
                _create(staging, plan, shape)
                with contextlib.suppress(FileNotFoundError):
                    path.rmdir()
                staging.rename(path)
    store = Store(path, plan)
    with _locked(path):
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        yield store


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock dies with the process. Where a system has none, two runs at once only repeat each other's work."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another sweep is writing to {folder}. Wait for it to end.") from None
        except (ImportError, OSError):
            pass
        yield


def _create(path: Path, plan: Plan, shape: tuple[int, ...]) -> None:
    for leftover in path.iterdir():
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    attributes: dict[str, Any] = {
        "jfrail_format": FORMAT,
        "complete": False,
        "model": plan.system.model.name,
        "origin": float(plan.system.model.origin),
        "configuration": json.dumps(plan.settings),
        "fingerprint": plan.fingerprint,
        "versions": json.dumps(
            {"jfrail": jfrail.__version__} | {k: importlib.metadata.version(k) for k in ("jax", "jaxlib", "zarr")}
        ),
        "chunk": list(shape),
        "outputs": list(plan.outputs),
    }
    # Zarr's format 2 is the one whose consolidated metadata every reader knows.
    group = zarr.open_group(path, mode="a", zarr_format=2, attributes=attributes)

    def add(name: str, sizes: dict[str, int], chunks: tuple[int, ...], dtype: Any, fill: Any = np.nan) -> Any:
        return group.create_array(
            name,
            shape=tuple(sizes.values()),
            chunks=chunks,
            dtype=dtype,
            fill_value=fill,
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": list(sizes)},
            config={"write_empty_chunks": True},
        )

    for name, sizes in plan.variables.items():
        add(name, plan.sizes | sizes, (*shape, *sizes.values()), plan.dtype)
    coordinates = {name: each for design in plan.designs for name, each in design.coordinates().items()}
    coordinates["age"] = ("age", plan.ages)
    if plan.gradients:
        coordinates["parameter"] = ("parameter", np.array(plan.scalars))
    for name, (dimension, values) in coordinates.items():
        add(name, {dimension: len(values)}, (len(values),), values.dtype, None)[...] = values
    sampled = [name for design in plan.designs for name in design.names() if name not in plan.sizes]
    group.update_attributes({"coordinates": " ".join(sampled)} if sampled else {})
    if plan.sobol and plan.sobol.variants:
        for name, measure in itertools.product(plan.outputs, MEASURES):
            sizes = plan.variables[f"{name}_gradient"]
            add(f"{name}_{measure}", sizes, tuple(sizes.values()), float)
    counts = {name: math.ceil(size / part) for (name, size), part in zip(plan.sizes.items(), shape, strict=True)}
    add(
        "progress/tallies",
        {f"{name}_chunk": count for name, count in counts.items()} | {"tally": len(TALLIES)},
        (*[1] * len(shape), len(TALLIES)),
        "int64",
        -1,
    )
    zarr.consolidate_metadata(path)

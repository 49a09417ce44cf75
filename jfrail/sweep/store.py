"""Opening, locking, writing and resuming a sweep's Zarr store."""

import contextlib
import itertools
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr
import zarr

from jfrail.errors import InputError
from jfrail.files import PathLike, nearest_existing, refusing_os_errors
from jfrail.sweep.chunks import Chunk, Region, chunk_counts, position_of, region_at
from jfrail.sweep.layout import FORMAT, TALLIES_BY_CHUNK, create_store
from jfrail.sweep.plan import Plan
from jfrail.sweep.tallies import TALLIES

# Zarr overlooks a stray file among an array's chunks, but warns of one in a group.
_LOCK_FILE = f"{TALLIES_BY_CHUNK}/.lock"


def open_sweep(path: PathLike) -> xr.Dataset:
    """A store's content, read lazily."""
    _checked_attributes(Path(path))
    return xr.open_zarr(path, chunks=None)


def _checked_attributes(path: Path) -> dict[str, Any]:
    """A store's attributes, if it is a sweep in a format that this version knows."""
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
        is_later_format = attributes["jfrail_format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is no sweep store of jfrail. Choose another path.") from None
    if is_later_format:
        raise InputError(f"{path} has format {attributes['jfrail_format']}, from a later jfrail. Upgrade to open it.")
    return attributes


def disk_bytes(plan: Plan, shape: tuple[int, ...]) -> int:
    """Chunks are stored whole and uncompressed, since computed floats barely compress."""
    chunks = math.prod(chunk_counts(plan, shape))
    return chunks * math.prod(shape) * plan.bytes_per_point


def missing_bytes(path: Path, plan: Plan, shape: tuple[int, ...]) -> int:
    """What a run would still write: all of a new store, or the pending chunks of the one at `path`."""
    with refusing_os_errors(path):
        if _is_vacant(path):
            return disk_bytes(plan, shape)
    store = Store(path, plan)
    return len(store.pending()) * store.chunk_bytes


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(nearest_existing(path)).free


def require_room(path: Path, needed: int) -> None:
    """Refuse a sweep that needs more bytes than its disk has free."""
    free = free_bytes(path)
    if needed > free:
        raise InputError(
            f"The sweep needs {needed / 1e9:,.2f} GB more at {path}, where {free / 1e9:,.2f} GB are free. "
            "Choose another disk, fewer points or outputs, or precision = 32."
        )


class Store:
    """A store of this plan, open for writing. It keeps the `chunk_shape` that it was made with."""

    def __init__(self, path: Path, plan: Plan) -> None:
        attributes = _checked_attributes(path)
        if attributes["fingerprint"] != plan.fingerprint:
            raise InputError(
                f"{path} holds a sweep of another configuration. Choose another path, or remove it yourself."
            )
        _require_same_laws(path, attributes, plan)
        self.path = path
        self.plan = plan
        self.chunk_shape = tuple(attributes["chunk"])
        self.chunk_bytes = math.prod(self.chunk_shape) * plan.bytes_per_point
        self._group = zarr.open_group(path, mode="r+", use_consolidated=False)
        self._arrays = {name: self._open_array(name) for name in (*plan.variables, TALLIES_BY_CHUNK)}
        # An older store has room for fewer.
        self._tallies = TALLIES[: self._arrays[TALLIES_BY_CHUNK].shape[-1]]

    def pending(self) -> list[Region]:
        """The chunks of which some file is absent or, after a power cut, too short."""
        counts = chunk_counts(self.plan, self.chunk_shape)
        regions = []
        for position in itertools.product(*map(range, counts)):
            if not all(self._is_whole(name, position) for name in self._arrays):
                regions.append(region_at(position, self.plan, self.chunk_shape))
        return regions

    def write(self, chunk: Chunk) -> None:
        with refusing_os_errors(self.path):
            for name, values in chunk.variables.items():
                self._arrays[name][chunk.region] = values
            position = position_of(chunk.region, self.chunk_shape)
            self._arrays[TALLIES_BY_CHUNK][position] = chunk.tallies[: len(self._tallies)]

    def mark_unfinished(self) -> None:
        self._update_attributes({"complete": False})

    def finish(self, measures: dict[str, np.ndarray]) -> None:
        """Write the measures of global sensitivity and the sums of the tallies, and mark the store complete."""
        with refusing_os_errors(self.path):
            for name, values in measures.items():
                self._open_array(name)[...] = values
        by_chunk = self._arrays[TALLIES_BY_CHUNK][...].reshape(-1, len(self._tallies))
        totals = dict(zip(self._tallies, by_chunk.sum(axis=0).tolist(), strict=True))
        self._update_attributes({"complete": True, **totals})

    def _open_array(self, name: str) -> Any:
        array: Any = self._group[name]
        # Zarr would leave out a chunk that is all NaN, which would then look unfinished.
        return array.with_config({"write_empty_chunks": True})

    def _is_whole(self, name: str, position: tuple[int, ...]) -> bool:
        array = self._arrays[name]
        # Further dimensions, such as age, have a single chunk.
        further = (0,) * (array.ndim - len(position))
        file = self.path / name / array.metadata.encode_chunk_key(position + further)
        whole_size = array.dtype.itemsize * math.prod(array.chunks)
        return file.is_file() and file.stat().st_size == whole_size

    def _update_attributes(self, attributes: dict[str, Any]) -> None:
        with refusing_os_errors(self.path):
            self._group.update_attributes(attributes)
            zarr.consolidate_metadata(self.path)


def _require_same_laws(path: Path, attributes: dict[str, Any], plan: Plan) -> None:
    if "own_laws" not in attributes:  # older stores do not say
        return
    made_with = json.loads(attributes["own_laws"])
    present = plan.own_laws
    for name in made_with | present:
        if made_with.get(name) != present.get(name):
            raise InputError(
                f"{path} was computed with another version of your law '{name}', of something that the law uses, "
                "or of Python. Choose another path, or remove it yourself."
            )


@contextlib.contextmanager
def opened(path: Path, plan: Plan, shape: tuple[int, ...]) -> Iterator[Store]:
    """The store at `path`, made with chunks of this shape if there is none, and locked against other runs."""
    with refusing_os_errors(path):
        if _is_vacant(path):
            require_room(path, disk_bytes(plan, shape))
            _create_whole(path, plan, shape)
    store = Store(path, plan)
    with _locked(path):
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        yield store


def _is_vacant(path: Path) -> bool:
    """Whether nothing is there, or only an empty folder."""
    if not os.path.lexists(path):
        return True
    return path.is_dir() and not any(path.iterdir())


def _create_whole(path: Path, plan: Plan, shape: tuple[int, ...]) -> None:
    """Make the store under another name first, so that a killed run leaves no half of one at `path`."""
    absolute = path.absolute()
    staging = absolute.with_name(f".{absolute.name}.jfrail-new-{uuid.uuid4().hex[:8]}")
    staging.mkdir(parents=True)
    try:
        create_store(staging, plan, shape)
        with contextlib.suppress(FileNotFoundError):
            path.rmdir()
        staging.rename(path)
    except OSError:
        another_run_was_first = (path / ".zattrs").is_file()
        if not another_run_was_first:
            raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock dies with the process. Where a disk has none, two runs at once only repeat each other's work."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(path / _LOCK_FILE, timeout=0))
        except filelock.Timeout:
            raise InputError(f"Another sweep is writing to {path}. Wait for it to end.") from None
        except (NotImplementedError, OSError):
            pass
        yield

"""The attributes and arrays of a new store. docs/sweeps.md describes the format."""

import importlib.metadata
import json
from pathlib import Path
from typing import Any

import numpy as np
import zarr

import jfrail
from jfrail.sweep.chunks import chunk_counts
from jfrail.sweep.designs import Coordinate
from jfrail.sweep.indices import MEASURES
from jfrail.sweep.plan import Plan
from jfrail.sweep.tallies import TALLIES

FORMAT = 1
TALLIES_BY_CHUNK = "progress/tallies"

_NOT_YET_COUNTED = -1


def create_store(path: Path, plan: Plan, shape: tuple[int, ...]) -> None:
    """Lay out a store with chunks of this shape in an empty folder. Only the coordinates have values yet."""
    # Zarr's format 2 is the one whose consolidated metadata every reader knows.
    group = zarr.open_group(path, mode="a", zarr_format=2, attributes=_attributes(plan, shape))
    for name, sizes in plan.variables.items():
        _add_array(group, name, plan.sizes | sizes, chunks=(*shape, *sizes.values()), dtype=plan.dtype)
    _add_coordinates(group, plan)
    if plan.has_sobol_indices:
        _add_measures(group, plan)
    _add_tallies(group, plan, shape)
    zarr.consolidate_metadata(path)


def _attributes(plan: Plan, shape: tuple[int, ...]) -> dict[str, Any]:
    versions = {"jfrail": jfrail.__version__}
    for library in ("jax", "jaxlib", "zarr"):
        versions[library] = importlib.metadata.version(library)
    return {
        "jfrail_format": FORMAT,
        "complete": False,
        "model": plan.system.model.name,
        "origin": float(plan.system.model.origin),
        "configuration": json.dumps(plan.settings),
        "fingerprint": plan.fingerprint,
        "own_laws": json.dumps(plan.own_laws),
        "versions": json.dumps(versions),
        "chunk": list(shape),
        "outputs": list(plan.outputs),
    }


def _add_coordinates(group: zarr.Group, plan: Plan) -> None:
    coordinates: dict[str, Coordinate] = {}
    for design in plan.designs:
        coordinates.update(design.coordinates())
    coordinates["age"] = Coordinate("age", plan.ages)
    if plan.gradients:
        coordinates["parameter"] = Coordinate("parameter", np.array(plan.scalars))
    for name, (dimension, values) in coordinates.items():
        array = _add_array(group, name, {dimension: len(values)}, chunks=(len(values),), dtype=values.dtype, fill=None)
        array[...] = values

    # xarray takes a variable that is not named after its dimension for a coordinate only if it is listed here.
    along_points = [name for design in plan.designs for name in design.names() if name not in plan.sizes]
    if along_points:
        group.update_attributes({"coordinates": " ".join(along_points)})


def _add_measures(group: zarr.Group, plan: Plan) -> None:
    for output in plan.outputs:
        sizes = plan.variables[f"{output}_gradient"]
        for measure in MEASURES:
            _add_array(group, f"{output}_{measure}", sizes, chunks=tuple(sizes.values()), dtype=float)


def _add_tallies(group: zarr.Group, plan: Plan, shape: tuple[int, ...]) -> None:
    """One small file of tallies for each chunk."""
    counts = chunk_counts(plan, shape)
    sizes = {f"{dimension}_chunk": count for dimension, count in zip(plan.sizes, counts, strict=True)}
    sizes["tally"] = len(TALLIES)
    chunks = (1,) * len(shape) + (len(TALLIES),)
    _add_array(group, TALLIES_BY_CHUNK, sizes, chunks=chunks, dtype="int64", fill=_NOT_YET_COUNTED)


def _add_array(
    group: zarr.Group, name: str, sizes: dict[str, int], chunks: tuple[int, ...], dtype: Any, fill: Any = np.nan
) -> Any:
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

"""How a sweep's points are cut into chunks, the units that are stored and resumed."""

import math
from typing import NamedTuple

import numpy as np

from jfrail.sweep.plan import Plan

MOST_CHUNK_POINTS = 2**18
# The results of one chunk take at most this part of a thread's memory.
_CHUNKS_IN_BUDGET = 4

# The points of one chunk: a slice along each dimension of the plan.
Region = tuple[slice, ...]


class Chunk(NamedTuple):
    region: Region
    variables: dict[str, np.ndarray]
    # How many of its points have each of `tallies.TALLIES`.
    tallies: list[int]


def chunk_shape(plan: Plan, budget: int) -> tuple[int, ...]:
    """Whole trailing dimensions, and equal parts of the one before them, for a thread with `budget` bytes."""
    affordable_points = budget // (_CHUNKS_IN_BUDGET * plan.bytes_per_point)
    room = max(1, min(MOST_CHUNK_POINTS, affordable_points))
    shape: list[int] = []
    for size in reversed(plan.sizes.values()):
        parts = math.ceil(size / room)
        shape.insert(0, math.ceil(size / parts))
        room = max(1, room // size)
    return tuple(shape)


def chunk_counts(plan: Plan, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The number of chunks along each dimension."""
    return tuple(math.ceil(size / length) for size, length in zip(plan.sizes.values(), shape, strict=True))


def region_at(position: tuple[int, ...], plan: Plan, shape: tuple[int, ...]) -> Region:
    """The points of the chunk at a position among the chunks. The last along a dimension may be short."""
    slices = []
    for index, length, size in zip(position, shape, plan.sizes.values(), strict=True):
        start = index * length
        slices.append(slice(start, min(start + length, size)))
    return tuple(slices)


def position_of(region: Region, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The inverse of `region_at`."""
    return tuple(part.start // length for part, length in zip(region, shape, strict=True))


def corner_of(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def points_in(region: Region) -> int:
    return math.prod(shape_of(region))

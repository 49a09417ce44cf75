"""Individual records in blocks of one length, each holding whole clusters.

A likelihood adds up block by block, so its work stays in the processor's cache and its memory stays level.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jfrail import limits
from jfrail.data.lifetimes import Rows

_BLOCK_ROWS, _LEAST_ROWS = 2048, 64

Column = Float[Any, "*blocks rows"]


class Records(NamedTuple):
    """The fields of `Rows` by group, block and row. Padding has no weight.

    A unit is a cluster or, without clusters, a row. `unit` gives each one's position in the data, and -1 for padding.
    `slot` is a row's unit within its block. Blocks that are not `live` hold only padding.
    """

    time: Column
    event: Column
    weight: Column
    live: Bool[Any, "*blocks"]
    unit: Int[Any, "*blocks units"]
    entry: Column | None = None
    lower: Column | None = None
    horizon: Column | None = None
    slot: Int[Any, "*blocks rows"] | None = None
    stratum: Int[Any, "*blocks rows"] | None = None
    design: Float[Any, "*blocks coefficients rows"] | None = None


def rounded_up(count: int, sizes_per_doubling: int = 1) -> int:
    """To one of a few sizes, so that similar data reuse one compiled program."""
    step = max(1, 2 ** math.floor(math.log2(max(count, 1))) // sizes_per_doubling)
    return -(-max(count, 1) // step) * step


def pack(rows: Rows, member: np.ndarray, groups: int, most_units: int | None = None) -> Records:
    """Units are shuffled, so that a group's first block is a fair sample of it."""
    count = len(member)
    if rows.cluster is None:
        unit_of, label, group = np.arange(count), np.arange(count), member
    else:
        clusters = rows.cluster.max() + 1
        unit_of, keys = pd.factorize(member * clusters + rows.cluster)
        group, label = np.divmod(keys, clusters)
    sizes = np.bincount(unit_of)
    longest = int(np.bincount(member).max())
    length = rounded_up(max(_LEAST_ROWS, min(longest, max(_BLOCK_ROWS, 2 * int(sizes.max())))))
    order = np.random.default_rng(0).permutation(len(sizes)) if longest > length else np.arange(len(sizes))
    if groups > 1:
        order = order[np.argsort(group[order], kind="stable")]
    placed = np.empty((3, len(sizes)), int)
    placed[:, order] = _place(sizes[order], group[order], length, most_units or length)
    block, slot, offset = placed
    blocks = rounded_up(int(block.max()) + 1, 4)
    slots = length if rows.cluster is None else rounded_up(max(int(slot.max()) + 1, 4), 2)
    limits.require_within(
        groups * blocks * length, limits.PADDED_CELLS, "rows with padding", "Fit fewer groups at once."
    )

    place = (group * blocks + block) * length + offset
    if rows.cluster is not None:
        place = place[unit_of] + _rank_within(unit_of, sizes)
    # Padding copies a real row, so that every formula is finite there.
    source = np.zeros((groups, blocks, length), np.int32)
    real = np.zeros(source.shape, bool)
    source.ravel()[place], real.ravel()[place] = np.arange(count), True
    unit = np.full((groups, blocks, slots), -1, np.int32)
    unit[group, block, slot] = label
    fields = rows.take(source)._asdict()
    fields |= {"weight": fields["weight"] * real, "event": fields["event"] * real}
    if fields.pop("cluster") is not None:
        fields["slot"] = np.where(real, slot[unit_of][source], slots - 1).astype(np.int32)
    if rows.design is not None:
        fields["design"] = np.ascontiguousarray(np.swapaxes(fields["design"], -1, -2))
    return Records(**fields, live=real[..., 0], unit=unit)


def _place(sizes: np.ndarray, group: np.ndarray, length: int, most_units: int) -> tuple[np.ndarray, ...]:
    """Each unit's block within its group, its slot and its first row. The loop runs over blocks."""
    ends = np.cumsum(sizes)
    starts, group_ends = ends - sizes, np.cumsum(np.bincount(group))
    firsts = [0]
    while (first := firsts[-1]) < len(sizes):
        fitting = np.searchsorted(ends, starts[first] + length, side="right")
        firsts.append(int(min(fitting, first + most_units, group_ends[group[first]])))
    opening, held = np.array(firsts[:-1]), np.diff(firsts)
    block = np.arange(len(opening)) - np.searchsorted(group[opening], group[opening])
    return block.repeat(held), np.arange(len(sizes)) - opening.repeat(held), starts - starts[opening].repeat(held)


def _rank_within(unit_of: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    rank = np.empty(len(unit_of), int)
    rank[np.argsort(unit_of, kind="stable")] = np.arange(len(unit_of)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank


def unpack(records: Records) -> Rows:
    """The real rows of one group, in no particular order and without their clusters."""
    fields = {name: getattr(records, name, None) for name in Rows._fields}
    if records.design is not None:
        fields["design"] = np.swapaxes(records.design, -1, -2)
    return Rows(**fields).take(records.weight > 0)  # type: ignore[arg-type]

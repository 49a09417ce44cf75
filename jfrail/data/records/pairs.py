"""Checks that clusters are pairs, each of one relation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jfrail.data.records.rows import Rows
from jfrail.errors import InputError, argument, plural

_MOST_RELATIONS = 20


def require_pairs(rows: Rows, member: np.ndarray, labels: Mapping[str, Any]) -> None:
    """Refuse clusters that a correlated frailty cannot describe. `member` is each row's group."""
    assert rows.cluster is not None
    column = labels["cluster"]["column"]
    unit, _ = pd.factorize(member * (rows.cluster.max() + 1) + rows.cluster)
    sizes = np.bincount(unit)

    def name_of_first(is_at_fault: np.ndarray) -> str:
        assert rows.cluster is not None
        return f"{column} {labels['cluster']['values'][rows.cluster[is_at_fault.argmax()]]}"

    size = sizes[unit]
    if (too_large := size > 2).any():
        raise InputError(
            f"{argument('correlated')} is for pairs, but {name_of_first(too_large)} has {size[too_large][0]} rows "
            f"({plural(np.sum(sizes > 2), 'cluster')} of more than two in all). "
            f"Keep two members of each, or leave out {argument('correlated')} for a shared frailty."
        )
    if not (sizes == 2).any():
        raise InputError(
            f"{argument('correlated')} needs pairs, but no {column} has two rows. "
            f"Give {argument('cluster')} the pair's label."
        )
    if rows.relation is None:
        return

    relations = labels["relation"]
    if len(relations["values"]) > _MOST_RELATIONS:
        raise InputError(
            f"{argument('relation')} gives each value of {relations['column']} a correlation, but there are "
            f"{len(relations['values']):,}, and the most is {_MOST_RELATIONS}. "
            "Name the kind of pair, such as zygosity."
        )
    differs = np.bincount(unit, rows.relation)[unit] != size * rows.relation
    if differs.any():
        raise InputError(
            f"A pair has one relation, but {relations['column']} differs within {name_of_first(differs)}. Correct it."
        )


def correlation_names(labels: Mapping[str, Any]) -> tuple[str, ...]:
    """One for each relation."""
    if "relation" not in labels:
        return ("correlation",)
    return tuple(f"correlation[{relation}]" for relation in labels["relation"]["values"])

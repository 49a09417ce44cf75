"""Cohorts' diagonals in a table of counts by single age and year."""

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.counts import MEASURES
from jfrail.errors import InputError


def require_squares(counts: pd.DataFrame, what: str, times: tuple[str, ...]) -> str:
    """The first of these columns that the table has, once its cells are seen to be one year wide each way."""
    source = counts.attrs["source"]
    column = next((name for name in times if name in counts), None)
    if column is None or "exposure" not in counts:
        raise InputError(f"{what} needs deaths and exposures with a column {' or '.join(times)}, which {source} lacks.")
    closed = counts[np.isfinite(counts["width"])]
    if counts[column].dtype.kind != "i" or (closed["width"] != 1).any() or (closed["age"] % 1 != 0).any():
        raise InputError(f"{what} needs single ages and single years, as in the 1x1 files, which {source} lacks.")
    return column


def log_survivorship(counts: pd.DataFrame, origin: float) -> np.ndarray:
    """The observed log survival of each cell's cohort, from the origin to the cell's middle. NaN where it has a gap.

    Before the first year, a cohort is taken to have had that year's rates. A cell's own half year takes the rate of
    the year before, so that the cell's chance deaths do not enter its own expectation.
    """
    keys = [column for column in counts if column not in ("year", "age", "width", *MEASURES)]
    group = counts.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(counts), int)
    year = (counts["year"] - counts["year"].groupby(group).transform("min")).to_numpy()
    age = (counts["age"].to_numpy() - origin).astype(int)
    inside = (age >= 0) & np.isfinite(counts["width"].to_numpy())
    group, year, age = group[inside], year[inside], age[inside]
    groups, years, ages = group.max() + 1, year.max() + 1, age.max() + 1
    limits.require_within(groups * (years + ages) * ages, limits.PADDED_CELLS, "cells", "Give fewer populations.")
    rates = np.full((groups, years, ages), np.nan)
    rates[group, year, age] = (counts["deaths"] / counts["exposure"].where(counts["exposure"] > 0))[inside]
    lived_in = np.clip(np.arange(1 - ages, years)[:, None] + np.arange(ages), 0, years - 1)
    along = np.pad(rates[:, lived_in, np.arange(ages)], [(0, 0), (0, 0), (1, 0)])
    cohort = year - age + ages - 1
    half = rates[group, np.maximum(year - 1, 0), age]
    half = np.where(np.isnan(half) & (age > 0), along[group, cohort, age], half)
    logs = np.full(len(counts), np.nan)
    logs[inside] = -np.cumsum(along, axis=2)[group, cohort, age] - half / 2
    return logs

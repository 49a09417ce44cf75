"""A cohort's statistics as a table, with intervals over the draws of a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jfrail.analysis.quantities import MATRIX_OUTPUTS
from jfrail.errors import InputError
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.solving import cohort_of
from jfrail.model.model import Model
from jfrail.numerics.intervals import summarise_draws
from jfrail.runtime.devices import map_chunks
from jfrail.tables.table import whole_if_possible

WITH_INTERVALS = ("mean", "sd", "cv", "skewness", "disparity", "heterogeneity_share", "mean_frailty", "hazard")


def longevity_table(cohort: Cohort, drawn: Model | None = None) -> pd.DataFrame:
    """A row for each age class. `drawn` holds arrays of draws, and adds the columns `mean_lower` and so on."""
    outputs = jax.jit(lambda cohort: {name: getattr(cohort, name) for name in ("ages", *MATRIX_OUTPUTS)})(cohort)
    ages = whole_if_possible(pd.Series(np.round(outputs["ages"], 10)))
    table = pd.DataFrame({"age": ages, **{name: np.asarray(outputs[name]) for name in MATRIX_OUTPUTS}})
    if drawn is None:
        return table

    def solve_one(values: dict[str, jax.Array]) -> jax.Array:
        solved = cohort_of(cohort.model.replace(**values), cohort.scheme)
        return jnp.stack([getattr(solved, name) for name in WITH_INTERVALS])

    draws = map_chunks(jax.jit(jax.vmap(solve_one)), drawn.parameters, 20)
    for name, lower, upper in zip(WITH_INTERVALS, *summarise_draws(np.moveaxis(draws, 0, -1))[2:], strict=True):
        table[f"{name}_lower"], table[f"{name}_upper"] = lower, upper
    return table


def rows_at(table: pd.DataFrame, ages: np.ndarray) -> pd.DataFrame:
    """The age classes that hold these ages."""
    starts = table["age"].to_numpy()
    ages = ages[(ages >= starts[0]) & (ages < 2 * starts[-1] - starts[-2])]
    if not ages.size:
        raise InputError(f"The age classes run from {starts[0]:g} to {starts[-1]:g}. Choose --ages among them.")
    return table.iloc[np.unique(np.searchsorted(starts, ages + 1e-9) - 1)]

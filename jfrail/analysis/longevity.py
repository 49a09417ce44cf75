"""A cohort's statistics as a table, with intervals over the draws of a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jfrail.analysis.quantities import MATRIX_OUTPUTS
from jfrail.errors import InputError, argument
from jfrail.matrix.arguments import cohort_of
from jfrail.matrix.cohort import Cohort
from jfrail.model.model import Model
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks
from jfrail.tables.table import whole_if_possible

WITH_INTERVALS = ("mean", "sd", "cv", "skewness", "disparity", "heterogeneity_share", "mean_frailty", "hazard")
_DRAWS_AT_ONCE = 20
# Multiples of a step such as 0.1 carry rounding errors.
_AGE_DECIMALS = 10
_AGE_TOLERANCE = 1e-9


def longevity_table(cohort: Cohort, drawn: Model | None = None) -> pd.DataFrame:
    """A row for each age class. `drawn` holds arrays of draws, and adds the columns `mean_lower` and so on."""
    outputs = jax.device_get(_all_outputs(cohort))
    ages = whole_if_possible(pd.Series(np.round(outputs["ages"], _AGE_DECIMALS)))
    columns = {name: np.asarray(outputs[name]) for name in MATRIX_OUTPUTS}
    if drawn is not None:
        columns |= _interval_columns(cohort, drawn)
    return pd.DataFrame({"age": ages, **columns})


def all_outputs(cohort: Cohort) -> dict[str, Array]:
    """One program for all, in which they share their recursions."""
    return {name: getattr(cohort, name) for name in ("ages", *MATRIX_OUTPUTS)}


def outputs_by_draw(cohort: Cohort, draws: dict[str, Array]) -> Float[Array, "draws outputs ages"]:
    def solve_one(values: dict[str, Array]) -> Float[Array, "outputs ages"]:
        solved = cohort_of(cohort.model.replace(**values), cohort.scheme)
        return jnp.stack([getattr(solved, name) for name in WITH_INTERVALS])

    return jax.vmap(solve_one)(draws)


_all_outputs = Program(all_outputs, quick_to_compile=True)
_outputs_by_draw = Program(outputs_by_draw, quick_to_compile=True)


def _interval_columns(cohort: Cohort, drawn: Model) -> dict[str, np.ndarray]:
    draws = map_chunks(lambda chunk: _outputs_by_draw(cohort, chunk), drawn.parameters, _DRAWS_AT_ONCE)
    _, _, lower, upper = summarise_draws(np.moveaxis(draws, 0, -1))
    columns = {}
    for row, name in enumerate(WITH_INTERVALS):
        columns[f"{name}_lower"] = lower[row]
        columns[f"{name}_upper"] = upper[row]
    return columns


def rows_at(table: pd.DataFrame, ages: np.ndarray) -> pd.DataFrame:
    """The age classes that hold these ages."""
    starts = table["age"].to_numpy()
    end = 2 * starts[-1] - starts[-2]
    covered = ages[(ages >= starts[0]) & (ages < end)]
    if not covered.size:
        raise InputError(
            f"The age classes run from {starts[0]:g} to {starts[-1]:g}. Choose {argument('ages')} among them."
        )
    rows = np.searchsorted(starts, covered + _AGE_TOLERANCE) - 1
    return table.iloc[np.unique(rows)]

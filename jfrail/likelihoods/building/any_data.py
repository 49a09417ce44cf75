"""Read the data, and tell counts from records and tallies."""

import jax
import numpy as np

from jfrail.data.checks import find_tally, is_also_counts
from jfrail.data.counts import view_asked_by
from jfrail.data.counts.reading import Stated, read_source, read_sources, was_read_before
from jfrail.errors import InputError, argument
from jfrail.likelihoods.building.choice import Choice
from jfrail.likelihoods.building.of_counts import cohort_selection_problem, count_problem
from jfrail.likelihoods.building.of_records import record_problem
from jfrail.likelihoods.building.unsupported import require_supported_for_tallies
from jfrail.likelihoods.cox import refusals as cox
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.tables.table import Source, Table


def build_problem(data: Source, model: str, choice: Choice) -> Problem:
    """Read and select the data, and choose the likelihood that suits them."""
    require_64_bits()
    if choice.roles.time is not None:
        return record_problem(data, Family.named(model), choice)

    cox.require_records(Family.named(model), has_records=False)
    if not was_read_before(data):
        data = read_source(data, choice.dialect, choice.roles.named.values())
        if _is_fitted_as_tally(data, choice):
            return record_problem(data, Family.named(model), choice)

    if given := choice.only_for_records():
        message = f"{argument(given[0])} is for individual records, which need {argument('time')}."
        if given[0] == "strata":
            message += f" For counts, use {argument('by')} or {argument('covariates')}."
        raise InputError(message)
    triangles = view_asked_by([*(choice.where or {}), *choice.columns])
    counts = read_sources([data], choice.dialect, Stated(triangles=triangles)).counts
    if choice.cohort_selection:
        return cohort_selection_problem(counts, Family.named(model), choice)
    return count_problem(counts, Family.named(model), choice)


def _is_fitted_as_tally(table: Table, choice: Choice) -> bool:
    """A tally with none censored is also a cohort's counts, and is fitted as those if an argument asks for them."""
    tally = find_tally(table, choice.roles.censored)
    if tally is None:
        return False
    asks_for_counts = choice.ages is not None or choice.likelihood is not None
    if asks_for_counts and is_also_counts(table, tally):
        return False
    require_supported_for_tallies(table, choice)
    return True


def require_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "Fits need 64-bit floats: in 32 bits, the rounding of a log-likelihood exceeds the differences "
            "that locate its maximum. Unset JAX_ENABLE_X64, or set it to 1."
        )

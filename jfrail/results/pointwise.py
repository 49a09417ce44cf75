"""The log-likelihood and the rate of each observation under each draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail import limits
from jfrail.errors import argument
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.counts import CountData, Counts
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.sampling import pareto
from jfrail.runtime import planning
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take

# The sizes of chunks keep a call's arrays small: a group with more cells than a schedule takes fewer draws at once.
_MOST_CELLS_OF_A_SMALL_GROUP = 512
_DRAWS_FOR_A_SMALL_GROUP = 1000
_DRAWS_FOR_A_LARGE_GROUP = 50
_OBSERVATIONS_IN_A_CHUNK = 16


class LeaveOneOut(NamedTuple):
    """Each observation's log predictive density when it is left out and when it is kept, and its Pareto k."""

    left_out: Float[Any, "*observations"]
    kept: Float[Any, "*observations"]
    pareto_k: Float[Any, "*observations"]


def pointwise(problem: Problem, draws: Mapping[str, np.ndarray], row: int) -> Float[np.ndarray, "draws observations"]:
    """The log-likelihoods of the group in this row, with its padding. `draws` are by group and draw."""
    data = take(problem.data, row)
    is_small = problem.cells <= _MOST_CELLS_OF_A_SMALL_GROUP
    size = _DRAWS_FOR_A_SMALL_GROUP if is_small else _DRAWS_FOR_A_LARGE_GROUP

    def of_chunk(values: Named) -> Array:
        return _by_draw(values, data, likelihood=problem.likelihood)

    _, draw_count = next(iter(draws.values())).shape
    with planning.planned(work=draw_count * problem.cells):
        return map_chunks(of_chunk, take(draws, row), size)


def by_draw(values: Named, data: Data, *, likelihood: Likelihood) -> Float[Array, "draws observations"]:
    return jax.vmap(likelihood.pointwise, in_axes=(0, None))(values, data)


def leave_one_out(problem: Problem, draws: Mapping[str, np.ndarray], row: int) -> LeaveOneOut:
    """Cross-validation of the group in this row, by Pareto-smoothed importance sampling."""
    observed = take(problem.data, [row]).observed()[0]
    _, draw_count = next(iter(draws.values())).shape
    size = len(observed) * draw_count
    remedy = f"Lower {argument('draws')}, or add {argument('loo', False)}."
    limits.require_within(size, limits.POINTWISE_VALUES, "pointwise log-likelihoods", remedy)
    log_likelihoods = pointwise(problem, draws, row).T[observed]
    return map_chunks(_left_out, log_likelihoods, _OBSERVATIONS_IN_A_CHUNK)


def left_out(log_likelihoods: Float[Array, "observations draws"]) -> LeaveOneOut:
    """Weighting each draw by 1 / likelihood of an observation gives the posterior without that observation."""

    def of_observation(logs: Float[Array, " draws"]) -> LeaveOneOut:
        weights, pareto_k = pareto.smooth(-logs)
        return LeaveOneOut(
            left_out=jax.nn.logsumexp(logs, b=weights),
            kept=jax.nn.logsumexp(logs) - jnp.log(len(logs)),
            pareto_k=pareto_k,
        )

    return jax.vmap(of_observation)(log_likelihoods)


def rates(likelihood: Counts, values: Named, data: CountData) -> Float[np.ndarray, "groups draws cells"]:
    """The expected deaths for each unit of exposure. `values` are by group and draw."""

    def of_chunk(chunk: tuple[Named, CountData]) -> Array:
        return _rates_by_draw(*chunk, likelihood=likelihood)

    return map_chunks(of_chunk, (values, data), size=1)


def rates_by_draw(values: Named, data: CountData, *, likelihood: Counts) -> Float[Array, "groups draws cells"]:
    over_draws = jax.vmap(likelihood.rates, in_axes=(0, None))
    return jax.vmap(over_draws)(values, data)


_by_draw = Program(by_draw, quick_to_compile=True)
_left_out = Program(left_out, quick_to_compile=True)
_rates_by_draw = Program(rates_by_draw, quick_to_compile=True)

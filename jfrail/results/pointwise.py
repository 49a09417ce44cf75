"""The log-likelihood and the rate of each observation under each draw."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail import limits
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.counts import CountData, Counts
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.numerics import pareto
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, take


def by_draw(values: Named, data: Data, *, likelihood: Likelihood) -> Float[Array, "draws observations"]:
    return jax.vmap(likelihood.pointwise, (0, None))(values, data)


_by_draw = Program(by_draw, quick_to_compile=True)


def pointwise(problem: Problem, draws: Mapping[str, np.ndarray], row: int) -> Float[np.ndarray, "draws observations"]:
    """For the group in this row, with its padding."""
    data, size = take(problem.data, row), 1000 if problem.cells <= 512 else 50
    return map_chunks(lambda values: _by_draw(values, data, likelihood=problem.likelihood), take(draws, row), size)


def left_out(logs: Float[Array, "observations draws"]) -> tuple[Array, Array, Array]:
    def one(logs: Float[Array, " draws"]) -> tuple[Array, Array, Array]:
        weights, pareto_k = pareto.smooth(-logs)
        return jax.nn.logsumexp(logs, b=weights), jax.nn.logsumexp(logs) - jnp.log(len(logs)), pareto_k

    return jax.vmap(one)(logs)


_left_out = Program(left_out, quick_to_compile=True)


def leave_one_out(problem: Problem, draws: Mapping[str, np.ndarray], row: int) -> tuple[np.ndarray, ...]:
    """Each observation's log predictive density when it is left out and when it is kept, and its Pareto k."""
    observed = take(problem.data, [row]).observed()[0]
    size = len(observed) * next(iter(draws.values())).shape[1]
    limits.require_within(size, limits.POINTWISE_VALUES, "pointwise log-likelihoods", "Lower --draws, or add --no-loo.")
    return map_chunks(_left_out, pointwise(problem, draws, row).T[observed], 16)


def rates_by_draw(values: Named, data: CountData, *, likelihood: Counts) -> Float[Array, "groups draws cells"]:
    return jax.vmap(jax.vmap(likelihood.rates, (0, None)))(values, data)


_rates_by_draw = Program(rates_by_draw, quick_to_compile=True)


def rates(likelihood: Counts, values: Named, data: CountData) -> Float[np.ndarray, "groups draws cells"]:
    """`values` are by group and draw."""
    return map_chunks(lambda chunk: _rates_by_draw(*chunk, likelihood=likelihood), (values, data), 1)

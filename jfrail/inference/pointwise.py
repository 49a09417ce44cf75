"""The log-likelihood of each observation under each draw."""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Array, Float

from jfrail.inference.likelihood import Data, Likelihood, Named, Problem
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, take


def by_draw(values: Named, data: Data, *, likelihood: Likelihood) -> Float[Array, "draws observations"]:
    return jax.vmap(likelihood.pointwise, (0, None))(values, data)


_by_draw = Program(by_draw, hurried=True)


def pointwise(problem: Problem, draws: Mapping[str, np.ndarray], row: int) -> Float[np.ndarray, "draws observations"]:
    """For the group in this row, with its padding."""
    data, size = take(problem.data, row), 1000 if problem.cells <= 512 else 50
    return map_chunks(lambda values: _by_draw(values, data, likelihood=problem.likelihood), take(draws, row), size)

"""Tiny symmetric matrices, in array operations that vectorise over a batch.

LAPACK is called once for each matrix of a batch, and for four parameters the call costs more than the work.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Matrix = Float[Array, "n n"]
Vector = Float[Array, " n"]


def inverse(matrix: Matrix) -> Matrix:
    """The inverse of a positive definite matrix by sweeping, and NaN for any other."""
    index = jnp.arange(len(matrix))

    def sweep(k: Array, matrix: Matrix) -> Matrix:
        row, at = matrix[k], index == k
        scale = jnp.where(row[k] > 0, 1 / row[k], jnp.nan)
        row = jnp.where(at, -1.0, row)
        return jnp.where(at[:, None] | at[None, :], 0.0, matrix) - row[:, None] * row[None, :] * scale

    return -lax.fori_loop(0, len(matrix), sweep, matrix)


def cholesky(matrix: Matrix) -> Matrix:
    """The lower factor of a positive definite matrix, and NaN for any other."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, state: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        rest, factor = state
        column = jnp.where(index >= k, rest[k], 0.0) / jnp.sqrt(rest[k, k])
        return rest - column[:, None] * column[None, :], jnp.where(index[None, :] == k, column[:, None], factor)

    return lax.fori_loop(0, len(matrix), eliminate, (matrix, jnp.zeros_like(matrix)))[1]


def times(matrix: Matrix, vector: Vector) -> Vector:
    return jnp.sum(matrix * vector[None, :], axis=1)

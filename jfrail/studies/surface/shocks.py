"""The shocks that a surface's cells share, and their sizes by restricted maximum likelihood (REML).

Each cell's `deaths / expected - 1` is the sum of the fit's own error, the shocks of its year and its cohort, and
independent noise with the variance `1 / expected + cell_sd^2`. Each kind of shock is a stationary first-order
autoregression. REML allows for the part of the shocks that the fitted parameters have absorbed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, optimize, sparse

# The search for each variance, in units of the least that the data could detect.
_LEAST_VARIANCE = 1e-5
_FIRST_VARIANCE = 1.0
_MOST_VARIANCE = 1e9
_FIRST_AUTOCORRELATION = 0.2
# A more persistent shock cannot be told from the progress itself.
_MOST_AUTOCORRELATION = 0.9
# The slope of the deviance at which the search ends.
_TOLERANCE = 0.1
# A series is kept if it lowers the deviance by more than Akaike's criterion charges for its two parameters.
_LEAST_GAIN = 4.0
_JITTER = 1e-13

ByCell = Float[np.ndarray, " cells"]
ByKind = Float[np.ndarray, " kinds"]
Square = Float[np.ndarray, "size size"]


class Series(NamedTuple):
    """One kind of shock: which of its successive values each cell gets, and by what that is multiplied."""

    position: Int[np.ndarray, " cells"]
    loading: ByCell

    @property
    def length(self) -> int:
        return int(self.position.max()) + 1


class Shocks(NamedTuple):
    """The size and the persistence of each series, and the size of what each cell has alone."""

    sd: ByKind
    autocorrelation: ByKind
    cell_sd: float


def shock_design(series: Sequence[Series]) -> sparse.csr_array:
    """A row for each cell, and a column for each value of each series."""
    cells = np.arange(len(series[0].position))
    blocks = [sparse.csr_array((each.loading, (cells, each.position))) for each in series]
    return sparse.hstack(blocks, format="csr")


def shock_covariance(series: Sequence[Series], shocks: Shocks) -> Square:
    """Of the columns of `shock_design`."""
    blocks = [
        sd**2 * linalg.toeplitz(autocorrelation ** np.arange(each.length))
        for each, sd, autocorrelation in zip(series, shocks.sd, shocks.autocorrelation, strict=True)
    ]
    return linalg.block_diag(*blocks)


def estimate_shocks(
    residuals: ByCell, expected: ByCell, fitted: Float[np.ndarray, "cells directions"], series: Sequence[Series]
) -> Shocks:
    """Maximise the likelihood of what is left of the relative residuals outside the `fitted` directions."""
    kinds = len(series)
    deviance = _RestrictedDeviance(residuals, expected, fitted, series)
    # In log(1 + variance / unit) the deviance has a curvature of about `length` throughout. In log(variance) it would
    # be flat near 0, and the search would stay there.
    length = series[0].length
    cell_unit = np.sqrt(length / np.sum(expected**2))
    unit = np.r_[cell_unit, [each.length / (expected @ each.loading**2) for each in series]]

    def shocks_at(point: np.ndarray) -> Shocks:
        sd = np.sqrt(unit * np.expm1(point[:-kinds]))
        return Shocks(sd=sd[1:], autocorrelation=point[-kinds:], cell_sd=float(sd[0]))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = deviance(shocks_at(point))
        gradient[:-kinds] /= -2 * np.expm1(-point[:-kinds])
        return value / length, gradient / length

    least, most = np.log1p([_LEAST_VARIANCE, _MOST_VARIANCE])
    lower = np.r_[np.full(kinds + 1, least), np.zeros(kinds)]
    upper = np.r_[np.full(kinds + 1, most), np.full(kinds, _MOST_AUTOCORRELATION)]

    def search(start: np.ndarray) -> optimize.OptimizeResult:
        bounds = optimize.Bounds(lower, upper)
        options = {"gtol": _TOLERANCE / length}
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    best = search(np.r_[np.full(kinds + 1, np.log1p(_FIRST_VARIANCE)), np.full(kinds, _FIRST_AUTOCORRELATION)])

    # A variance cannot err below 0, so series that only fit noise would make every interval too wide.
    point, lowest = best.x, best.fun
    for index in 1 + np.argsort(best.x[1:-kinds]):
        without = point.copy()
        without[index] = least
        loss_without = lowest if point[index] == least else loss(without)[0]
        if (loss_without - lowest) * length < _LEAST_GAIN:
            point, lowest = without, loss_without
            upper[index] = least
    return shocks_at(search(point).x)


class _RestrictedDeviance:
    """Minus twice the restricted log-likelihood and its gradient, from Henderson's mixed-model equations."""

    def __init__(self, residuals: ByCell, expected: ByCell, fitted: np.ndarray, series: Sequence[Series]) -> None:
        self.residuals = residuals
        self.expected = expected
        self.fitted = fitted
        self.design = shock_design(series)
        self.transposed = self.design.T.tocsr()
        # The unknowns of the equations are the values of each series, and then the fit's errors.
        ends = np.cumsum([each.length for each in series])
        self.blocks = [slice(end - each.length, end) for each, end in zip(series, ends, strict=True)]

    def __call__(self, shocks: Shocks) -> tuple[float, np.ndarray]:
        """The gradient is by `log(cell_sd)`, by each `log(sd)`, and by each autocorrelation."""
        weight = 1 / (1 / self.expected + shocks.cell_sd**2)
        each_series = list(zip(self.blocks, shocks.sd, shocks.autocorrelation, strict=True))

        equations = self._cross_products(weight)
        log_determinant = -np.log(weight).sum()
        for block, sd, autocorrelation in each_series:
            length = block.stop - block.start
            equations[block, block] += _precision(length, sd, autocorrelation)
            log_determinant += 2 * length * np.log(sd) + (length - 1) * np.log1p(-(autocorrelation**2))
        # Years and cohorts can offset each other, so with huge shocks rounding could make the equations singular.
        equations[np.diag_indices_from(equations)] *= 1 + _JITTER
        root = linalg.cholesky(equations, lower=True)
        log_determinant += 2 * np.log(np.diag(root)).sum()

        lower_half, _ = linalg.lapack.dpotri(root, lower=True)
        uncertainty = lower_half + np.tril(lower_half, -1).T
        weighted = weight * self.residuals
        solution = uncertainty @ np.r_[self.transposed @ weighted, self.fitted.T @ weighted]
        values, errors = np.split(solution, [self.design.shape[1]])
        noise = self.residuals - self.design @ values - self.fitted @ errors

        absorbed = np.sum(uncertainty * self._cross_products(weight**2))
        by_cell_variance = weight.sum() - absorbed - np.sum((weight * noise) ** 2)
        by_series = [
            _slopes_of_series(uncertainty[block, block] + np.outer(values[block], values[block]), sd, autocorrelation)
            for block, sd, autocorrelation in each_series
        ]
        gradient = np.r_[2 * shocks.cell_sd**2 * by_cell_variance, np.transpose(by_series).ravel()]
        return log_determinant + weighted @ noise, gradient

    def _cross_products(self, weight: ByCell) -> Square:
        weighted_design = self.transposed.copy()
        weighted_design.data *= weight[weighted_design.indices]
        mixed = weighted_design @ self.fitted
        of_shocks = (weighted_design @ self.design).toarray()
        return np.block([[of_shocks, mixed], [mixed.T, (self.fitted.T * weight) @ self.fitted]])


def _precision(length: int, sd: float, autocorrelation: float) -> Square:
    """The inverse of an autoregression's covariance."""
    diagonal = np.r_[1, np.full(length - 2, 1 + autocorrelation**2), 1]
    neighbours = np.eye(length, k=1) + np.eye(length, k=-1)
    return (np.diag(diagonal) - autocorrelation * neighbours) / (sd**2 * (1 - autocorrelation**2))


def _slopes_of_series(moments: Square, sd: float, autocorrelation: float) -> tuple[float, float]:
    """The deviance's derivatives by `log(sd)` and the autocorrelation, from the series' moments given the data."""
    length = len(moments)
    fresh_share = 1 - autocorrelation**2
    squares = np.sum(moments * _precision(length, sd, autocorrelation))
    of_neighbours = (autocorrelation * np.trace(moments[1:-1, 1:-1]) - np.trace(moments, 1)) / sd**2
    by_autocorrelation = 2 * (of_neighbours + autocorrelation * (squares - length + 1)) / fresh_share
    return 2 * (length - squares), by_autocorrelation

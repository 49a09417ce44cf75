"""The reference is the restricted likelihood written with dense matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from jfrail.studies.surface.shocks import Series, estimate_shocks, shock_covariance, shock_design

YEAR, AGE = (grid.ravel() for grid in np.meshgrid(np.arange(16), np.arange(5), indexing="ij"))
COHORT = YEAR - AGE + 4
EXPECTED = 2000.0 * (1 + AGE)
FITTED = np.column_stack([np.ones(80), YEAR, AGE])
SERIES = [Series(YEAR, 1 + AGE / 4), Series(COHORT, np.ones(80))]


def shared_covariance(sd, autocorrelation):
    of_years = np.outer(1 + AGE / 4, 1 + AGE / 4) * autocorrelation[0] ** np.abs(YEAR[:, None] - YEAR)
    of_cohorts = autocorrelation[1] ** np.abs(COHORT[:, None] - COHORT)
    return sd[0] ** 2 * of_years + sd[1] ** 2 * of_cohorts


def covariance(point):
    return shared_covariance(point[:2], point[2:4]) + np.diag(1 / EXPECTED + point[4] ** 2)


def test_shocks_maximise_the_restricted_likelihood():
    truth = np.array([0.03, 0.04, 0.4, 0.5, 0.02])
    noise = np.linalg.cholesky(covariance(truth)) @ np.random.default_rng(0).standard_normal(80)
    residuals = noise + FITTED @ [0.1, 0.01, -0.02]
    contrasts = linalg.null_space(FITTED.T)

    def deviance(point):
        variance = contrasts.T @ covariance(point) @ contrasts
        return np.linalg.slogdet(variance)[1] + residuals @ contrasts @ np.linalg.solve(variance, residuals @ contrasts)

    best = optimize.minimize(deviance, truth, method="Nelder-Mead", bounds=[(0, 0.9)] * 5)
    shocks = estimate_shocks(residuals, EXPECTED, FITTED, SERIES)
    assert abs(deviance(np.r_[shocks.sd, shocks.autocorrelation, shocks.cell_sd]) - best.fun) < 0.01

    design = shock_design(SERIES).toarray()
    assert_allclose(
        design @ shock_covariance(SERIES, shocks) @ design.T, shared_covariance(shocks.sd, shocks.autocorrelation)
    )

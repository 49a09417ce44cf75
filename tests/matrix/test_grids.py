"""Frailty laws as classes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jfrail import Model, frailties, matrix
from tests.helpers import once
from tests.matrix.models import SWEDEN, WASP


@pytest.mark.thorough
@pytest.mark.parametrize(
    "law",
    [
        WASP.frailty,
        frailties.Gamma(0.0),
        frailties.LogNormal(0.5),
        frailties.PowerVariance(0.5, -1),
        frailties.PositiveStable(0.6),
        frailties.Beta(2, 3),
        frailties.ShiftedGamma(0.3, 0.2),
    ],
    ids=repr,
)
def test_the_default_classes_agree_with_the_laplace_transform(law):
    def both(model):
        return [matrix.solve(model, classes=classes).variance[:15] for classes in (100, None)]

    assert_allclose(*once(both, Model(WASP.baseline, law, c=0.01)), rtol=2e-5)


def test_the_papers_grids():
    law = stats.gamma(8.23, scale=1 / 8.23)

    def grids(model):
        cohorts = [matrix.solve(model, classes=20, grid=grid) for grid in ("log", "equal")]
        return [(cohort.frailty_values, cohort.frailty_distribution[0]) for cohort in cohorts]

    (values, weights), (middles, equal) = once(grids, SWEDEN)
    assert_allclose(values, np.geomspace(1e-7, law.ppf(0.9999), 20), rtol=1e-9)
    assert_allclose(weights, np.diff(np.r_[0, law.cdf(np.sqrt(values[1:] * values[:-1])), 1]), atol=1e-10)
    assert_allclose([middles, equal], [law.ppf((np.arange(20) + 0.5) / 20), [0.05] * 20], rtol=1e-9)

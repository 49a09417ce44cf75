"""Moves between frailty classes, against closed forms."""

import numpy as np
from numpy.testing import assert_allclose

from jfrail import Model, baselines, frailties, matrix


def test_le_bras_gives_a_gamma_gompertz_makeham_hazard():
    background, slope, onset, growth = 0.01, 0.02, 0.3, 0.06
    model = Model(baselines.Exponential(slope), c=background)
    a = onset * slope / growth
    cohort = matrix.solve(model, 8000, 150, step=0.01, dynamics=matrix.LeBras(onset, growth))
    # The Makeham term of the match is negative here, so it is added by hand.
    match = Model.named("gamma-gompertz", a=a, b=growth + slope, gamma=growth / onset)
    assert_allclose(cohort.hazard, match.hazard(cohort.ages) + background - a, rtol=1e-3)


def test_two_states_against_their_closed_form():
    model = Model(baselines.Exponential(0.1), frailties.Discrete([1, 3], [1, 0]))
    cohort = matrix.solve(model, 8000, step=0.01, dynamics=matrix.TwoState(0.05))
    t = np.asarray(cohort.ages)
    assert_allclose(cohort.survival, np.exp(-0.15 * t) + (np.exp(-0.15 * t) - np.exp(-0.3 * t)) / 3, rtol=1e-3)

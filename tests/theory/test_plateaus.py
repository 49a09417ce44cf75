"""Steinsaltz and Wachter's numbered relationships on plateaus, against direct computations."""

import numpy as np
from scipy import special

from jfrail import Model, frailties, theory
from tests.theory.cohort import GAMMA, GG, GOMPERTZ, A, B, X, close, cumulative, mu


def test_steinsaltz_wachter_4_to_7_plateau_and_lower_tail():
    model = Model(GOMPERTZ, frailties.Beta(3, 2.5))
    slope = np.diff(np.log(model.frailty.density([1e-12, 1e-11])))[0] / np.log(10)
    close(model.hazard(400), B * (slope + 1))  # 4
    close(theory.lower_tail_power(model.plateau(), B), slope + 1)  # 5, 7
    close(1e36 * model.frailty.laplace(1e12) / special.gamma(3), model.frailty.density(1e-12) * 1e24)  # 6


def test_steinsaltz_wachter_14_and_15():
    spread = A * GAMMA
    time = np.log(3 + 2 * (B - spread) / spread) / B
    close(theory.aging_rate_fall_time(GG, 3), time)
    close(theory.heterogeneity_for_fall_time(time, A, B - spread, 3), GAMMA)


def test_steinsaltz_wachter_16_to_21():
    floor, r, h = 0.3, 4.0, cumulative(X)
    model = Model(GOMPERTZ, frailties.ShiftedGamma((1 - floor) ** 2 / r, floor))
    close(model.hazard(X), mu(X) * (floor + r * (1 - floor) / (r + (1 - floor) * h)))  # 16, 18
    rest = r + (1 - floor) * h
    rates = [
        B - r * (1 - floor) ** 2 * mu(X) / (floor * rest**2 + r * (1 - floor) * rest),
        B - A * (1 - floor) ** 2 / r,
    ]
    close(model.aging_rate([X, 0]), rates)  # 17, 19, 20
    inverse = theory.inverse_gompertz(A, B, 1 / r)
    close(inverse.hazard([X, 200]), mu(np.array([X, 200])))
    close(inverse.individual_hazard(X), A * np.exp(A / (r * B) * np.exp(B * X) + B * X - A / (r * B)))  # 21

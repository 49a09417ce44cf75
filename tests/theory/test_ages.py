"""Crossovers, modes, deceleration and quantiles, against closed forms and direct searches."""

import jax
import numpy as np
from scipy import optimize, stats

from jfrail import Model, baselines, frailties, theory
from tests.helpers import once
from tests.theory.cohort import GAMMA, GG, GGM, A, B, X, close


def test_review_38_convergence_and_crossovers():
    def age_at(h):
        return np.log1p(B * h / A) / B

    double = GG.replace(a=2 * A)
    close(theory.convergence_age(GG, double, 0.05), age_at((2 - 1.05) / (0.05 * 2 * GAMMA)))  # 5E.1
    assert theory.crossover_age(GG, double) == np.inf
    crossing = jax.value_and_grad(lambda gamma: theory.crossover_age(GG, double.replace(gamma=gamma)))
    close(once(crossing, 0.5), [age_at(1 / 0.6), -2 / 0.6**2 / (A + B / 0.6)])  # 5E.2
    lower = Model(baselines.Piecewise([50], [0.05, 0.05]), frailties.Gamma(GAMMA))
    critical = (1 + 2 * GAMMA * 2.5) / (1 + GAMMA * 2.5)
    close(theory.crossover_age(lower, lower.replace(rates=[0.1, 0.05 * 0.99 * critical])), 50)  # 5F
    assert theory.crossover_age(lower, lower.replace(rates=[0.1, 0.05 * 1.01 * critical])) > 50


def test_steinsaltz_wachter_8_modes_and_their_derivatives():
    close(theory.individual_modal_age(GG, [1, 0.3]), np.log(B / A) / B + np.array([0, theory.modal_age_shift(0.3, B)]))
    curved = Model(baselines.LogQuadratic(A, B, 3e-4), origin=10)
    close(once(theory.individual_modal_age, curved, (B + 6e-4 * X) / (A * np.exp(B * X + 3e-4 * X**2))), X + 10)
    mode = jax.value_and_grad(lambda gamma: theory.modal_age(GG.replace(gamma=gamma)))
    close(once(mode, GAMMA), [np.log(B / A - GAMMA) / B, -1 / (B / A - GAMMA) / B])
    assert theory.modal_age(GG.replace(a=0.5)) == 0


def test_deceleration_quantiles_and_variance():
    def peak(function):
        return optimize.minimize_scalar(lambda x: -float(function(x)), bounds=(1, 90), options={"xatol": 1e-9}).x

    close(theory.deceleration_age(GGM), peak(GGM.aging_rate), rtol=1e-6)
    assert theory.deceleration_age(GGM.replace(gamma=0)) == theory.deceleration_age(GGM.replace(gamma=0, c=0)) == np.inf
    assert theory.deceleration_age(GGM.replace(c=0)) == 0
    close(theory.inflection_age(GG), np.log(B / (A * GAMMA) - 1) / B)
    close(GGM.survival(theory.quantile(GGM, [0, 0.1, 0.999], X)) / GGM.survival(X), [1, 0.9, 0.001])
    assert theory.quantile(GG.replace(b=-0.1), 0.5) == np.inf
    heavy = Model(baselines.LogLogistic(np.array([1.5, 2.2, 6]), 20))
    close(
        once(theory.longevity_variance, heavy), [np.inf, stats.fisk(2.2, scale=20).var(), stats.fisk(6, scale=20).var()]
    )

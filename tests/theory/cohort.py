"""The Gompertz cohort on which the papers' relationships are checked."""

import functools

import numpy as np
from numpy.testing import assert_allclose

from jfrail import Model, baselines, frailties

A, B, GAMMA, C = 2e-3, 0.1, 0.2, 0.004
GOMPERTZ = baselines.Gompertz(A, B)
GG, GGM = (Model(GOMPERTZ, frailties.Gamma(GAMMA), c) for c in (None, C))
X = 45.0
close = functools.partial(assert_allclose, rtol=1e-8)


def mu(x):
    return A * np.exp(B * x)


def cumulative(x):
    return A / B * np.expm1(B * x)

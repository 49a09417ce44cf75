"""Every built-in law, each with an independent definition to test it against."""

import mpmath
import numpy as np
from scipy import stats

from jfrail import baselines, frailties

GOMPERTZ = baselines.Gompertz(0.01, 0.1)
# Each baseline with its hazard, written afresh.
BASELINES = [
    (GOMPERTZ, lambda t: 0.01 * np.exp(0.1 * t)),
    (baselines.FrailMakeham(0.01, 0.1, 0.02), lambda t: 0.01 * np.exp(0.1 * t) + 0.02),
    (baselines.Siler(0.1, 1.5, 0.01, 0.1, 0.002), lambda t: 0.1 * np.exp(-1.5 * t) + 0.01 * np.exp(0.1 * t) + 0.002),
    (baselines.LogQuadratic(0.01, 0.2, -0.004), lambda t: 0.01 * np.exp(0.2 * t - 0.004 * t**2)),
    (baselines.Polynomial([0.02, -0.001, 1e-4]), lambda t: 0.02 - 0.001 * t + 1e-4 * t**2),
    (baselines.Kannisto(0.01, 0.1), lambda t: 1 / (1 + 100 * np.exp(-0.1 * t))),
    (baselines.Exponential(0.05), lambda t: 0.05),
    (
        baselines.Weibull(2.5, 20),
        lambda t: stats.weibull_min(2.5, scale=20).pdf(t) / stats.weibull_min(2.5, scale=20).sf(t),
    ),
    (baselines.LogLogistic(3, 20), lambda t: stats.fisk(3, scale=20).pdf(t) / stats.fisk(3, scale=20).sf(t)),
    (baselines.LogNormal(20, 0.5), lambda t: stats.lognorm(0.5, scale=20).pdf(t) / stats.lognorm(0.5, scale=20).sf(t)),
    (baselines.Piecewise([10, 30], [0.02, 0.05, 0.3]), lambda t: [0.02, 0.05, 0.3][np.searchsorted([10, 30], t)]),
]


def power_variance(gamma, index):
    return lambda s: mpmath.exp((1 - index) / (gamma * index) * (1 - (1 + gamma * s / (1 - index)) ** index))


# Each frailty law with SciPy's distribution or its closed Laplace transform.
FRAILTIES = [
    (frailties.Gamma(0.3), stats.gamma(1 / 0.3, scale=0.3)),
    (frailties.InverseGaussian(0.4), stats.invgauss(0.4, scale=1 / 0.4)),
    (frailties.LogNormal(0.6), stats.lognorm(np.sqrt(np.log(1.6)), scale=1.6**-0.5)),
    (frailties.ShiftedGamma(0.2, 0.2), stats.gamma(3.2, loc=0.2, scale=0.25)),
    (frailties.Weibull(2), stats.weibull_min(2, scale=2 / np.sqrt(np.pi))),
    (frailties.Beta(3, 2.5), stats.beta(3, 4.5, scale=2.5)),
    (frailties.PowerVariance(0.4, 0.3), power_variance(0.4, 0.3)),
    (frailties.PowerVariance(0.4, -1.5), power_variance(0.4, -1.5)),
    (frailties.PositiveStable(0.7), lambda s: mpmath.exp(-(s**0.7))),
    (frailties.Discrete([0.5, 2], [0.75, 0.25]), lambda s: 0.75 * mpmath.exp(-s / 2) + 0.25 * mpmath.exp(-2 * s)),
]


def name_of(value):
    return getattr(value, "name", "")

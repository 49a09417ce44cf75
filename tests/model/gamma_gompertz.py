"""The gamma-Gompertz-Makeham model, and its formulas in mpmath."""

import mpmath

from jfrail import Model

NAME = "gamma-gompertz-makeham"


def build(vector):
    return Model.named(NAME, **dict(zip(("a", "b", "gamma", "c"), vector, strict=True)))


def exact(function, t, a, b, gamma, c):
    def cumulative(t):
        return a * mpmath.expm1(b * t) / b if b else a * t

    def survival(t):
        return mpmath.exp(-c * t - (mpmath.log1p(gamma * cumulative(t)) / gamma if gamma else cumulative(t)))

    mean = 1 / (1 + gamma * cumulative(t))
    frail = a * mpmath.exp(b * t) * mean
    return {
        "hazard": frail + c,
        "survival": survival(t),
        "density": (frail + c) * survival(t),
        "mean_frailty": mean,
        "aging_rate": frail * (b - gamma * frail) / (frail + c),
    }[function]

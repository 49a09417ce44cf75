"""Posterior predictive checks: does the fitted model make data like those observed?"""

import numpy as np
from jaxtyping import Bool, Float

from jfrail.errors import checked_seed, listing, plural
from jfrail.numerics.intervals import summarise_draws
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.results.pointwise import rates
from jfrail.runtime.devices import take
from jfrail.studies.study import Study, by_group, counts_of, fitted_groups, status_of

_MEANINGS = {
    "scatter": "deaths scatter more widely than the likelihood allows; try --likelihood negative_binomial",
    "runs": "neighbouring ages err in the same direction, so the curve has the wrong shape",
    "outlier": "one cell lies far from the curve",
    "oldest_ages": "the oldest fifth of the ages has too many deaths or too few",
}
_SURPRISING = 0.025
_REPLICATES = 1000


def predictive_check(fit: Fit, *, seed: int = 0) -> Study:
    """Draw deaths from the fit, at the observed exposures, and compare four measures of them with the data's.

    `p` is the share of replicates that stray at least as far as the data.
    """
    fit, random = fitted_groups(fit), np.random.default_rng(checked_seed(seed))
    problem = fit.problem
    likelihood, draws = counts_of(problem, "A predictive check"), fit.thinned_draws(_REPLICATES)
    observed, ages = problem.data.observed(), problem.origin[:, None] + problem.data.start
    measures, bands = [], []
    for row in range(len(fit)):
        data, values = take(problem.data, row), take(draws, (row, slice(None), None))
        rate = rates(likelihood, *take((draws, problem.data), [row]))[0]
        expected, drawn = rate * data.exposure, likelihood.distribution.draw(random, rate, data.exposure, values)
        sd = np.sqrt(expected * likelihood.distribution.inflation(rate, data.exposure, values))[:, observed[row]]
        own_ages = ages[row, observed[row]]
        oldest = own_ages >= np.quantile(own_ages, 0.8)
        real, replicated = (_measures((d - expected)[:, observed[row]], sd, oldest) for d in (data.deaths, drawn))
        measures.append([real.mean(axis=1), replicated.mean(axis=1), np.mean(replicated >= real, axis=1)])
        bands.append([expected.mean(axis=0), *summarise_draws(drawn.T)[2:]])
    real, replicated, p = np.swapaxes(measures, 0, 1)
    checks = by_group(
        problem.groups, {"check": np.array([list(_MEANINGS)]), "observed": real, "replicated": replicated, "p": p}
    )
    band = dict(zip(("expected", "lower", "upper"), np.swapaxes(bands, 0, 1), strict=True))
    cells = by_group(problem.groups, {"age": ages, "deaths": problem.data.deaths, **band})[observed.ravel()]
    failing = dict(zip(_MEANINGS, np.sum(p < _SURPRISING, axis=0), strict=True))
    findings = {
        name.capitalize().replace("_", " "): f"p < {_SURPRISING} in {plural(count, 'fit')}: {_MEANINGS[name]}."
        for name, count in failing.items()
        if count
    }
    return Study(
        "check",
        {"checks": checks, "cells": cells.reset_index(drop=True)},
        problem,
        summary.facts(fit),
        findings or {"Checks": f"The data look like the model's replicates in {listing(_MEANINGS)}."},
        ("cells",),
        {"model": likelihood.family.name},
        status_of(fit),
    )


def _measures(
    excess: Float[np.ndarray, "draws cells"], sd: Float[np.ndarray, "draws cells"], oldest: Bool[np.ndarray, " cells"]
) -> Float[np.ndarray, "checks draws"]:
    residual = excess / sd
    square = np.mean(residual**2, axis=1)
    runs = np.sum(residual[:, 1:] * residual[:, :-1], axis=1) / (square * residual.shape[1])
    late = np.abs(excess[:, oldest].sum(axis=1)) / np.sqrt(np.sum(sd[:, oldest] ** 2, axis=1))
    return np.stack([square, runs, np.abs(residual).max(axis=1), late])

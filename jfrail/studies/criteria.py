"""Criteria that rank models which were fitted to the same data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jfrail.results.fit import Fit
from jfrail.results.pointwise import leave_one_out

ByModel = Float[np.ndarray, "groups models"]


class _Loo(NamedTuple):
    """The columns of PSIS-LOO, for the models of one group.

    Attributes:
        elpd_loo: the sum of the log predictive densities of the observations, each of them left out in turn.
        delta_loo: its difference from the best model's.
        delta_loo_se: the standard error of that difference.
        p_loo: the effective number of parameters.
        pareto_k: the largest among the observations.
    """

    elpd_loo: np.ndarray
    delta_loo: np.ndarray
    delta_loo_se: np.ndarray
    p_loo: np.ndarray
    pareto_k: np.ndarray


def maximised_log_likelihood(fit: Fit) -> Float[np.ndarray, " groups"]:
    """It is NaN for a group without an estimate."""
    lacking = np.isin(fit.status, ("failed", "no_data"))
    return np.where(lacking, np.nan, fit.diagnostics()["log_likelihood"])


def information_criteria(fits: Sequence[Fit]) -> dict[str, ByModel]:
    """`AIC = 2 k - 2 log L` and `BIC = k log n - 2 log L` of maximum-likelihood fits, and each above the least."""
    log_likelihood = np.stack([maximised_log_likelihood(fit) for fit in fits], axis=1)
    parameters = np.array([[len(fit.problem.target.space.names) for fit in fits]])
    observations = np.maximum(fits[0].problem.data.sample_size(), 1)[:, None]
    aic = 2 * (parameters - log_likelihood)
    bic = parameters * np.log(observations) - 2 * log_likelihood
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": aic,
        "bic": bic,
        "delta_aic": _above_least(aic),
        "delta_bic": _above_least(bic),
    }


def _above_least(criterion: ByModel) -> ByModel:
    # Unlike nanmin, fmin does not warn of a group in which all models failed.
    return criterion - np.fmin.reduce(criterion, axis=1, keepdims=True)


def cross_validation(posteriors: Sequence[Fit]) -> dict[str, ByModel]:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017)."""
    groups = len(posteriors[0])
    draws = [fit.draws for fit in posteriors]
    columns = {name: np.full((groups, len(posteriors)), np.nan) for name in _Loo._fields}
    for row in range(groups):
        usable = [model for model, fit in enumerate(posteriors) if fit.estimates.status[row] in ("ok", "unreliable")]
        if not usable:
            continue
        by_model = [leave_one_out(posteriors[model].problem, draws[model], row) for model in usable]
        left_out, kept, pareto_k = np.stack(by_model, axis=1)
        for name, values in _loo_of_group(left_out, kept, pareto_k)._asdict().items():
            columns[name][row, usable] = values
    return columns


def _loo_of_group(
    left_out: Float[np.ndarray, "models observations"],
    kept: Float[np.ndarray, "models observations"],
    pareto_k: Float[np.ndarray, "models observations"],
) -> _Loo:
    """From each observation's log predictive density when it is left out, and when it is kept."""
    elpd = left_out.sum(axis=1)
    from_best = left_out - left_out[np.argmax(elpd)]
    observations = left_out.shape[1]
    return _Loo(
        elpd_loo=elpd,
        delta_loo=from_best.sum(axis=1),
        delta_loo_se=np.sqrt(observations * from_best.var(axis=1)),
        p_loo=(kept - left_out).sum(axis=1),
        pareto_k=pareto_k.max(axis=1),
    )

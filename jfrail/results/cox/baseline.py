"""The cumulative baseline of a cox fit, and its uncertainty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

from jfrail.errors import InputError, command
from jfrail.likelihoods.cox.jumps import solve_closely
from jfrail.likelihoods.cox.likelihood import CoxLikelihood
from jfrail.likelihoods.cox.points import CoxData
from jfrail.likelihoods.cox.sums import from_on, up_to
from jfrail.likelihoods.parameters import Named
from jfrail.numerics.products import matmul
from jfrail.results.fitted import Fitted
from jfrail.runtime import planning
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take

_TIMES_IN_A_CHUNK = 16
# The share of a squared residual that is left. A variance's relative error is about the same.
_RESIDUAL_SHARE = 1e-8


class Steps(NamedTuple):
    """The cumulative baseline after each of its jumps, at the data's `centre` of covariates."""

    group: Int[np.ndarray, " steps"]
    stratum: Int[np.ndarray, " steps"]
    time: Float[np.ndarray, " steps"]
    cumulative: Float[np.ndarray, " steps"]


class LogBaseline(NamedTuple):
    """The logarithm of the cumulative baseline, its derivatives by the parameters, and its covariance given them."""

    value: Float[Array, "times strata"]
    slopes: Float[Array, "times strata parameters"]
    covariance: Float[Array, "times strata strata"]


def likelihood_of(fit: Fitted) -> CoxLikelihood:
    likelihood = fit.problem.likelihood
    if not isinstance(likelihood, CoxLikelihood):
        raise InputError(
            f"Only a fit with the baseline cox has a table of its baseline. For any other, use {command('predict')}."
        )
    return likelihood


def steps_of(fit: Fitted) -> Steps:
    """Groups without an estimate have none."""
    likelihood = likelihood_of(fit)
    data = fit.problem.data
    with planning.planned(work=len(fit) * fit.problem.cells):
        heights = map_chunks(lambda chunk: _cumulative(*chunk, likelihood=likelihood), (fit.central_values(), data), 1)
    has_estimate = ~np.isin(fit.status, ("failed", "no_data"))
    group, point = np.nonzero((data.deaths > 0) & has_estimate[:, None])
    return Steps(group, strata_of(data)[group, point], data.time[group, point], heights[group, point])


def cumulative(values: Named, data: CoxData, *, likelihood: CoxLikelihood) -> Float[Array, "groups points"]:
    return jax.vmap(lambda values, data: up_to(likelihood.jumps(values, data).size, data))(values, data)


_cumulative = Program(cumulative, quick_to_compile=True)


def strata_of(data: CoxData) -> Int[np.ndarray, "*groups points"]:
    return np.zeros(data.time.shape, int) if data.stratum is None else data.stratum


def baseline_table(fit: Fitted) -> pd.DataFrame:
    """The steps at covariates of 0, with their labels."""
    problem = fit.problem
    steps = steps_of(fit)
    values = fit.central_values()
    log_risk_at_centre = np.zeros(len(fit))
    for index, name in enumerate(problem.parameters.of_hazard):
        log_risk_at_centre += values[name] * problem.data.centre[:, index]

    parts = [fit.groups.iloc[steps.group].reset_index(drop=True)]
    if strata := problem.labels.get("strata"):
        parts.append(pd.Series(strata["values"]).iloc[steps.stratum].to_frame(strata["column"]).reset_index(drop=True))
    with np.errstate(over="ignore"):
        at_zero = steps.cumulative * np.exp(-log_risk_at_centre[steps.group])
    own = pd.DataFrame({"age": problem.origin[steps.group] + steps.time, "cumulative_hazard": at_zero})
    labels = pd.concat(parts, axis=1).rename(columns={name: f"group_{name}" for name in own})
    return pd.concat([labels, own], axis=1)


def drawn_log_baseline(
    fit: Fitted, points: Named, strata: Int[np.ndarray, " strata"], t: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "strata times points"]:
    """The log cumulative baseline of one group at its `centre`, for the estimate and for each draw that follows it.

    A draw moves it along its slopes, and adds its own normal error. It is NaN past a stratum's last observed time.
    """
    likelihood = likelihood_of(fit)
    data = take(fit.problem.data, 0)
    central = take(points, 0)
    position, is_observed = _positions(data, strata, t)
    with planning.planned(work=position.size * fit.problem.cells):
        found = map_chunks(
            lambda chunk: _log_baseline(central, data, chunk, likelihood=likelihood), position, _TIMES_IN_A_CHUNK
        )

    moves = np.array([points[name] - central[name] for name in likelihood.names])
    normal = np.random.default_rng([fit.seed, 1]).standard_normal((len(strata), moves.shape[1]))
    normal[:, 0] = 0
    variances, axes = np.linalg.eigh(np.nan_to_num(found.covariance))
    root = (axes * np.sqrt(np.maximum(variances, 0))[:, None, :]) @ axes.swapaxes(1, 2)
    drawn = found.value[:, :, None] + found.slopes @ moves + root @ normal
    return np.where(is_observed[:, :, None], drawn, np.nan).swapaxes(0, 1)


def _positions(data: CoxData, strata: np.ndarray, t: np.ndarray) -> tuple[Int[np.ndarray, "times strata"], np.ndarray]:
    """Each stratum's last point by each time, or -1, and whether the stratum was observed for so long."""
    position = np.full((len(t), len(strata)), -1)
    is_observed = np.zeros(position.shape, bool)
    for column, stratum in enumerate(strata):
        first, end = np.searchsorted(strata_of(data), [stratum, stratum + 1])
        passed = np.searchsorted(data.time[first:end], t, side="right")
        position[:, column] = np.where(passed > 0, first + passed - 1, -1)
        is_observed[:, column] = t <= data.time[first:end].max(initial=-np.inf)
    return position, is_observed


def log_baseline(
    values: Named, data: CoxData, positions: Int[Array, "times strata"], *, likelihood: CoxLikelihood
) -> LogBaseline:
    profile = likelihood.profile(values, data)
    size = profile.jumps.size
    heights = up_to(size, data)

    def at_time(positions: Int[Array, " strata"]) -> LogBaseline:
        height = jnp.where(positions >= 0, heights[positions], 0.0)
        inverse = jnp.where(height > 0, 1 / height, 0.0)

        def of_stratum(own: tuple[Scalar, Scalar]) -> tuple[Array, Array]:
            position, own_inverse = own
            # The gradient of the log height by the log jumps is each earlier jump's share of it.
            shares = own_inverse * size * from_on(1.0 * (jnp.arange(len(size)) == position), data)
            solved = solve_closely(shares, profile.jumps, profile.risk, data, _RESIDUAL_SHARE)
            return matmul(profile.following, shares), inverse * up_to(size * solved, data)[positions]

        return LogBaseline(jnp.log(height), *lax.map(of_stratum, (positions, inverse)))

    return lax.map(at_time, positions)


_log_baseline = Program(log_baseline)

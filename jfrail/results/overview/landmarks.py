"""Life expectancy, the modal age, the start of deceleration and the plateau of every group.

Ages are looked for only among the fitted ones. Minus infinity stands for any earlier age, and infinity for any later
one or none.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jfrail.frailties import LogNormal
from jfrail.frailties.integrated import IntegratedFrailty
from jfrail.law import Parameter
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.lexis import Lexis, ObservedSelection
from jfrail.likelihoods.parameters import Effects, Named, Parameters
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.results.fitted import ByGroup, Fitted, NamedDraws, once_per_fit
from jfrail.results.overview.concerns import is_sound
from jfrail.results.overview.of_models import Cases, Found, landmarks_of
from jfrail.results.subgroups.linearising import near_estimate, scaled_back
from jfrail.results.subgroups.splitting import reference_in_words, rows_of
from jfrail.runtime.spreading import take

_MANY_DRAWS = 1000
_FEW_DRAWS = 250
_MOST_GROUPS_WITH_INTERVALS = 600
# A draw of a frailty law that is integrated numerically takes a millisecond, which is fifty times that of another.
_MOST_INTEGRATED_GROUPS_WITH_INTERVALS = 4

AGES = ("modal_age", "deceleration_age")


class Estimate(NamedTuple):
    """A maximum-likelihood estimate or a posterior median, with its 95% interval. NaN is unknown."""

    estimate: ByGroup
    lower: ByGroup
    upper: ByGroup


class Landmarks(NamedTuple):
    """What follows from the fitted laws. Groups whose fit is not sound have NaN.

    Attributes:
        life_expectancy: at the first fitted age.
        modal_age: that of the highest peak in the density of deaths.
        deceleration_age: where a positive aging rate first starts to fall. NaN if the hazard never rises.
        plateau: the limit of the hazard.
        outliving: the share of those at the first fitted age who outlive the last.
        first_age, last_age: the ends of each group's data.
        whose: the covariates and the stratum for which all this holds, in words.
    """

    life_expectancy: Estimate
    modal_age: Estimate
    deceleration_age: Estimate
    plateau: Estimate
    outliving: ByGroup
    first_age: ByGroup
    last_age: ByGroup
    whose: str


class _Groups(NamedTuple):
    """Points in each group's space of parameters, and the times between which it was fitted."""

    values: Named
    covariates: Float[np.ndarray, "groups coefficients"]
    start: ByGroup
    end: ByGroup


@once_per_fit
def landmarks(fit: Fitted) -> Landmarks | None:
    """None where the fit describes no cohort's lifetimes, or has no sound group."""
    problem = fit.problem
    rows = np.flatnonzero(is_sound(fit))
    if not (_describes_lifetimes(problem) and rows.size):
        return None
    data = take(problem.data, rows)
    extent = data.extent()
    if extent is None:
        return None

    covariates, whose = _typical_covariates(problem, rows)
    origin = problem.origin[rows]
    start = np.maximum(problem.ages[0] - origin, 0.0)
    if isinstance(data, CountData):
        start = np.min(data.start, axis=1, where=data.observed(), initial=np.inf)
    found = _at_estimate_and_draws(fit, _Groups(take(_points(fit), rows), covariates, start, extent.last))

    def in_all_groups(values: np.ndarray) -> ByGroup:
        filled = np.full(len(fit), np.nan)
        filled[rows] = values
        return filled

    def summarised(by_point: np.ndarray) -> Estimate:
        return Estimate(*map(in_all_groups, _summarised(by_point, fit.is_posterior)))

    return Landmarks(
        life_expectancy=summarised(found.life_expectancy),
        modal_age=summarised(origin[:, None] + found.modal_time),
        deceleration_age=summarised(origin[:, None] + found.deceleration_time),
        plateau=summarised(found.plateau),
        outliving=in_all_groups(found.outliving[:, 0]),
        first_age=in_all_groups(origin + start),
        last_age=in_all_groups(origin + extent.last),
        whose=whose,
    )


def _describes_lifetimes(problem: Problem) -> bool:
    """Recurrent events end no life. Where selection runs along real cohorts, the fitted rates are no one cohort's."""
    likelihood = problem.likelihood
    is_recurrent = getattr(likelihood, "recurrent", False)
    return not (likelihood.family.is_cox or is_recurrent or isinstance(likelihood, ObservedSelection | Lexis))


def _typical_covariates(problem: Problem, rows: np.ndarray) -> tuple[Float[np.ndarray, "groups coefficients"], str]:
    """The reference group if the data hold it, and otherwise the means. A weight of 0 would be no one's."""
    parameters = problem.parameters
    covariates = np.zeros((len(rows), len(parameters.coefficients)))
    words = []
    if parameters.coefficients:
        design, _ = rows_of(problem)
        if (design == 0).all(axis=1).any():
            words.append(reference_in_words(problem))
        else:
            covariates = take(problem.data, rows).mean_covariates()
            is_by_deaths = isinstance(problem.data, CountData)
            words.append("the mean covariates of those who died" if is_by_deaths else "the mean covariates")
    if parameters.strata:
        words.append(f"{problem.labels['strata']['column']} = {parameters.strata[0]}")
    return covariates, " and ".join(words)


def most_groups_with_intervals(problem: Problem) -> int:
    return _MOST_INTEGRATED_GROUPS_WITH_INTERVALS if _is_integrated(problem) else _MOST_GROUPS_WITH_INTERVALS


def _is_integrated(problem: Problem) -> bool:
    return issubclass(problem.parameters.family.frailty, IntegratedFrailty | LogNormal)


def _points(fit: Fitted) -> NamedDraws:
    """The central values, and then the draws, unless there are too many groups."""
    if len(fit) > most_groups_with_intervals(fit.problem):
        return {name: values[:, None] for name, values in fit.central_values().items()}
    takes_many = len(fit) == 1 and not _is_integrated(fit.problem)
    return fit.estimate_and_draws(_MANY_DRAWS if takes_many else _FEW_DRAWS)


def _at_estimate_and_draws(fit: Fitted, groups: _Groups) -> Found:
    """For maximum likelihood, life expectancy and the mode are taken as linear in the draws."""
    found = _evaluated(fit.problem.parameters, groups)
    if fit.is_posterior or found.plateau.shape[1] == 1:
        return found
    near = _evaluated(fit.problem.parameters, groups._replace(values=near_estimate(fit.problem, groups.values)))
    linear_mode = scaled_back(near.modal_time, logarithmic=False)
    linear_mode[linear_mode < groups.start[:, None]] = -np.inf
    linear_mode[linear_mode > groups.end[:, None]] = np.inf
    # A mode outside the fitted ages has no slope.
    has_slope = np.isfinite(near.modal_time).all(axis=1, keepdims=True)
    return found._replace(
        life_expectancy=np.where(np.isinf(found.life_expectancy), np.inf, scaled_back(near.life_expectancy)),
        modal_time=np.where(has_slope, linear_mode, found.modal_time),
    )


def _evaluated(parameters: Parameters, groups: _Groups) -> Found:
    """From values by group and point, to results by group and point."""
    shape = np.shape(next(iter(groups.values.values())))
    laws, values, log_risk = _without_covariates(parameters, groups)
    by_group_and_point = Cases(values, log_risk, groups.start[:, None], groups.end[:, None])
    cases = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape).ravel(), by_group_and_point)
    return Found(*(values.reshape(shape) for values in landmarks_of(laws, cases)))


def _without_covariates(parameters: Parameters, groups: _Groups) -> tuple[Parameters, Named, np.ndarray | None]:
    """The bare laws with their values in the first stratum, so that all fits of those laws share one program."""
    values = groups.values

    def predictor(names: list[str]) -> np.ndarray:
        columns = [parameters.coefficients.index(name) for name in names]
        return np.einsum("kgp,gk->gp", np.stack([groups.values[name] for name in names]), groups.covariates[:, columns])

    log_risk = predictor(parameters.of_hazard) if parameters.covariates else None
    with np.errstate(over="ignore", invalid="ignore"):
        shifts = {name: predictor(parameters.coefficients_of(name)) for name, _ in parameters.varied}
        values = parameters.shifted(values, Effects(None, shifts))
        if log_risk is not None and parameters.levels:
            values, log_risk = parameters.multiplied(values, log_risk), None

    family = parameters.family
    own: dict[str, Parameter] = {}
    for name in family.ranges:
        elements = parameters.elements(name)
        is_vector = name in dict(parameters.sizes)
        own |= {each: values[each] for each in elements} if is_vector else {name: values[elements[0]]}
    if "c" not in family.ranges:
        family = dataclasses.replace(family, makeham=True)
        own["c"] = 0.0
    return Parameters(family, parameters.sizes), own, log_risk


def _summarised(by_point: Float[np.ndarray, "groups points"], is_posterior: bool) -> tuple[ByGroup, ByGroup, ByGroup]:
    """A posterior gives its median, since one infinite draw would set the mean."""
    estimate, draws = by_point[:, 0], by_point[:, 1:]
    if draws.size == 0:
        return estimate, np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    _mean, _sd, lower, upper = summarise_draws(draws)
    if is_posterior:
        median = np.sort(draws, axis=1)[:, draws.shape[1] // 2]
        estimate = np.where(np.isnan(lower), estimate, median)
    return estimate, lower, upper

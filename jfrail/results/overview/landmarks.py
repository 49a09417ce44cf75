"""Life expectancy, the modal age, the start of deceleration and the plateau of every group, from one program.

Ages are looked for only among the fitted ones. Minus infinity stands for any earlier age, and infinity for any later
one or none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.baselines import Baseline, Gompertz
from jfrail.frailties import Gamma, NoFrailty
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.lexis import Lexis, ObservedSelection
from jfrail.likelihoods.parameters import Named, Parameters
from jfrail.likelihoods.problem import Problem
from jfrail.model.expectancy import by_fixed_rule, remaining_moment
from jfrail.numerics.elementary import value_and_derivative
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.results.fitted import ByGroup, Fitted, NamedDraws, once_per_fit
from jfrail.results.overview.concerns import is_sound
from jfrail.results.subgroups.linearising import near_estimate, scaled_back
from jfrail.results.subgroups.splitting import reference_in_words, rows_of
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take

_DRAWS_OF_ONE_GROUP = 1000
_DRAWS_IN_A_BATCH = 250
MOST_GROUPS_WITH_INTERVALS = 600
_POINTS_IN_A_CHUNK = 512
# Shares of the way through the fitted ages. They crowd at both ends, and avoid the origin, where hazards may be 0.
_GRID = (1 - np.cos(np.pi * (np.arange(48) + 0.5) / 48)) / 2
# A smaller relative change of the aging rate is rounding.
_LEAST_CHANGE = 1e-8

AGES = ("modal_age", "deceleration_age")

OnGrid = Float[Array, " grid"]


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


class _AtPoint(NamedTuple):
    """Times count from the origin."""

    life_expectancy: Array
    modal_time: Array
    deceleration_time: Array
    plateau: Array
    outliving: Array


class _Case(NamedTuple):
    """One model, and the times between which it was fitted."""

    values: Named
    covariates: Float[np.ndarray, "*cases coefficients"]
    start: Float[np.ndarray, "*cases"]
    end: Float[np.ndarray, "*cases"]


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
    found = _at_estimate_and_draws(fit, _Case(take(_points(fit), rows), covariates, start, extent.last))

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


def _points(fit: Fitted) -> NamedDraws:
    """The central values, and then the draws, unless there are too many groups."""
    if len(fit) > MOST_GROUPS_WITH_INTERVALS:
        return {name: values[:, None] for name, values in fit.central_values().items()}
    return fit.estimate_and_draws(_DRAWS_OF_ONE_GROUP if len(fit) == 1 else _DRAWS_IN_A_BATCH)


def _at_estimate_and_draws(fit: Fitted, groups: _Case) -> _AtPoint:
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
        life_expectancy=scaled_back(near.life_expectancy), modal_time=np.where(has_slope, linear_mode, found.modal_time)
    )


def _evaluated(parameters: Parameters, groups: _Case) -> _AtPoint:
    """From values by group and point, to results by group and point."""
    shape = next(iter(groups.values.values())).shape
    cases = _Case(
        jax.tree.map(np.ravel, groups.values), *(np.repeat(of_group, shape[1], axis=0) for of_group in groups[1:])
    )

    def in_chunks(cases: _Case, by_own_rule: bool) -> _AtPoint:
        def of_chunk(chunk: _Case) -> tuple[Array, ...]:
            return _landmarks_at(chunk, parameters=parameters, by_own_rule=by_own_rule)

        return _AtPoint(*map(np.array, map_chunks(of_chunk, cases, _POINTS_IN_A_CHUNK)))

    # The general rule for life expectancy takes far longer to compile, so it waits until a case needs it.
    family = parameters.family
    has_own_rule = family.baseline is Gompertz and family.frailty in (Gamma, NoFrailty)
    found = in_chunks(cases, by_own_rule=has_own_rule)
    unproven = np.flatnonzero(np.isnan(found.life_expectancy) & np.isfinite(found.outliving))
    if has_own_rule and unproven.size:
        found.life_expectancy[unproven] = in_chunks(take(cases, unproven), by_own_rule=False).life_expectancy
    return _AtPoint(*(values.reshape(shape) for values in found))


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


def landmarks_at(cases: _Case, *, parameters: Parameters, by_own_rule: bool) -> tuple[Array, ...]:
    """The fields of `_AtPoint`, for each case."""

    def of_case(case: _Case) -> tuple[Scalar, ...]:
        values, covariates, start, end = case
        values = dict(values)
        effects = parameters.effects(values, covariates)
        population = parameters.population(values, effects, stratum=0)
        if effects is not None and effects.log_risk is not None and by_own_rule:
            # The rule knows only Gompertz's own parameters, whose level absorbs the hazard ratio.
            level = parameters.elements("a")[0]
            values[level] = values[level] * jnp.exp(effects.log_risk)
            population = parameters.population(values, effects._replace(log_risk=None), stratum=0)

        first = jnp.asarray(start)
        times = first + (end - first) * _GRID
        log_hazard, aging_rate = value_and_derivative(jax.vmap(population.log_hazard), times)
        log_survival = jax.vmap(population.log_survival)(jnp.concatenate([first[None], times]))
        mode = _modal_time(times, log_hazard + log_survival[1:], aging_rate - jnp.exp(log_hazard))
        # Between its jumps, a hazard's slope says nothing of its rise.
        is_smooth = parameters.family.baseline.kinks is Baseline.kinks
        return (
            by_fixed_rule(population, first) if by_own_rule else remaining_moment(population, first, order=1),
            mode if is_smooth else mode * jnp.nan,
            _deceleration_time(times, aging_rate) if is_smooth else mode * jnp.nan,
            population.plateau(),
            jnp.exp(log_survival[-1] - log_survival[0]),
        )

    return jax.vmap(of_case)(cases)


def _modal_time(times: OnGrid, log_density: OnGrid, slope: OnGrid) -> Scalar:
    """As in `theory.modal_age`, a peak in later life counts before a higher density at the start."""
    is_peak = (slope[:-1] > 0) & (slope[1:] <= 0)
    heights = jnp.where(is_peak, log_density[1:], -jnp.inf)
    peak = _crossing(times, slope, before=jnp.argmax(heights))
    rises_to_the_end = (slope[-1] > 0) & (log_density[-1] > heights.max())
    return jnp.select([jnp.isnan(slope).any(), rises_to_the_end, is_peak.any()], [jnp.nan, jnp.inf, peak], -jnp.inf)


def _deceleration_time(times: OnGrid, aging_rate: OnGrid) -> Scalar:
    change = jnp.diff(aging_rate)
    is_rising: Bool[Array, " steps"] = aging_rate[:-1] > 0
    slows = is_rising & (change < -_LEAST_CHANGE * aging_rate[:-1])
    first = jnp.argmax(slows)
    middles = (times[:-1] + times[1:]) / 2
    peak = _crossing(middles, change / jnp.diff(times), before=jnp.maximum(first - 1, 0))
    has_none = jnp.isnan(change).any() | ~is_rising.any()
    return jnp.select([has_none, ~slows.any(), first == 0], [jnp.nan, jnp.inf, -jnp.inf], peak)


def _crossing(times: Float[Array, " times"], values: Float[Array, " times"], before: Array) -> Scalar:
    """Where a straight line from the value at `before` to the next one passes 0."""
    share = values[before] / (values[before] - values[before + 1])
    return times[before] + jnp.clip(share, 0, 1) * (times[before + 1] - times[before])


_landmarks_at = Program(landmarks_at, quick_to_compile=True)

"""The landmarks of many models of one family: in closed form for gamma-Gompertz-Makeham, and otherwise on a grid.

Times count from the origin, and are looked for only between a case's `start` and `end`. Minus infinity stands for any
earlier time, and infinity for any later one or none.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jfrail.baselines import Baseline, Gompertz
from jfrail.frailties import Gamma, NoFrailty
from jfrail.likelihoods.parameters import Effects, Named, Parameters
from jfrail.model.expectancy import remaining_moment
from jfrail.model.gamma_gompertz import Survivors
from jfrail.numerics.elementary import value_and_derivative
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take

_CASES_IN_A_CHUNK = 256
_SURVIVORS_IN_A_CHUNK = 2048
# Shares of the way from start to end. They crowd at both, and avoid the origin, where a hazard may be 0.
_GRID = (1 - np.cos(np.pi * (np.arange(64) + 0.5) / 64)) / 2
# A smaller relative change of the hazard or its aging rate is rounding.
_LEAST_CHANGE = 1e-8

ByCase = Float[np.ndarray, " cases"]
OnGrid = Float[np.ndarray, "cases grid"]


class Cases(NamedTuple):
    """Models, each with the times between which it was fitted. `log_risk` is a log hazard ratio, or None."""

    values: Named
    log_risk: ByCase | None
    start: ByCase
    end: ByCase


class Found(NamedTuple):
    """As in `Landmarks`, with times in place of ages."""

    life_expectancy: np.ndarray
    modal_time: np.ndarray
    deceleration_time: np.ndarray
    plateau: np.ndarray
    outliving: np.ndarray


def landmarks_of(laws: Parameters, cases: Cases) -> Found:
    """The grid takes far longer to compile, so it waits until a case needs it."""
    if not (laws.family.baseline is Gompertz and laws.family.frailty in (Gamma, NoFrailty)):
        return on_a_grid(laws, cases)
    found = in_closed_form(cases)
    is_known = np.isfinite(list(cases.values.values())).all(axis=0)
    unproven = np.flatnonzero(np.isnan(found.life_expectancy) & is_known)
    if unproven.size:
        for values, of_unproven in zip(found, on_a_grid(laws, take(cases, unproven)), strict=True):
            values[unproven] = of_unproven
    return found


def in_closed_form(cases: Cases) -> Found:
    """NaN where the rule for life expectancy is not proven, which it is only for a positive b.

    The senescent hazard m has the slope `m (b - gamma m)`. Deaths peak where that equals `(m + c)^2`, and the aging
    rate `m (b - gamma m) / (m + c)` peaks where `gamma m^2 + 2 gamma c m = b c`.
    """
    a, b, c = (np.asarray(cases.values[name]) for name in ("a", "b", "c"))
    gamma = np.asarray(cases.values.get("gamma", np.zeros_like(a)))
    span = cases.end - cases.start
    with np.errstate(all="ignore"):
        first = a / (np.exp(-b * cases.start) - gamma * a / b * np.expm1(-b * cases.start))
        is_rising = gamma * first < b

        def time_of(hazard: ByCase) -> ByCase:
            wait = np.log(hazard / first * (b - gamma * first) / (b - gamma * hazard)) / b
            return cases.start + np.select([~(wait > 0), wait > span], [-np.inf, np.inf], wait)

        at_mode = (b - 2 * c + np.sqrt((b - 2 * c) ** 2 - 4 * (1 + gamma) * c**2)) / (2 * (1 + gamma))
        at_deceleration = np.sqrt(c**2 + b * c / gamma) - c
        cumulative = first * np.expm1(b * span) / b
        selected = np.where(gamma > 0, np.log1p(gamma * cumulative) / gamma, cumulative)
        found = Found(
            life_expectancy=map_chunks(_by_fixed_rule, Survivors._make([first, b, gamma, c]), _SURVIVORS_IN_A_CHUNK),
            modal_time=np.where(is_rising, time_of(at_mode), -np.inf),
            deceleration_time=np.select([~is_rising, gamma > 0], [np.nan, time_of(at_deceleration)], np.inf),
            plateau=b / gamma + c,
            outliving=np.exp(-selected - c * span),
        )
    return Found(*(np.where(np.isnan(found.life_expectancy), np.nan, values) for values in found))


def by_fixed_rule(survivors: Survivors) -> Float[Array, " cases"]:
    return jax.vmap(Survivors.life_expectancy)(survivors)


_by_fixed_rule = Program(by_fixed_rule, quick_to_compile=True)


def on_a_grid(laws: Parameters, cases: Cases) -> Found:
    # Between its jumps, a hazard's slope says nothing of its rise.
    is_smooth = laws.family.baseline.kinks is Baseline.kinks

    def of_chunk(chunk: Cases) -> Found:
        times = chunk.start[:, None] + (chunk.end - chunk.start)[:, None] * _GRID
        expectancy, plateau, log_survival, log_hazard, aging_rate = jax.device_get(_curves(chunk, times, laws=laws))
        with np.errstate(all="ignore"):
            mode = _modal_time(times, log_hazard + log_survival, slope=aging_rate - np.exp(log_hazard))
            deceleration = _deceleration_time(times, aging_rate)
            outliving = np.exp(log_survival[:, -1] - log_survival[:, 0])
        mode, deceleration = np.where(is_smooth, [mode, deceleration], np.nan)
        return Found(expectancy, mode, deceleration, plateau, outliving)

    return map_chunks(of_chunk, cases, _CASES_IN_A_CHUNK)


def curves_of_cases(cases: Cases, times: Float[Array, "cases grid"], *, laws: Parameters) -> tuple[Array, ...]:
    """Life expectancy and the plateau. Then log survival, the log hazard and the aging rate at the times."""

    def of_case(values: Named, log_risk: Any, start: Any, times: Array) -> tuple[Array, ...]:
        population = laws.population(values, Effects(log_risk, shifts={}))
        log_hazard, aging_rate = value_and_derivative(jax.vmap(population.log_hazard), times)
        log_survival = jax.vmap(population.log_survival)(times)
        expectancy = remaining_moment(population, start, order=1)
        return expectancy, jnp.asarray(population.plateau()), log_survival, log_hazard, aging_rate

    return jax.vmap(of_case)(cases.values, cases.log_risk, cases.start, times)


_curves = Program(curves_of_cases, quick_to_compile=True)


def _modal_time(times: OnGrid, log_density: OnGrid, slope: OnGrid) -> ByCase:
    """As in `theory.modal_age`, a peak in later life counts before a higher density at the start."""
    is_peak = (slope[:, :-1] > 0) & (slope[:, 1:] <= 0)
    heights = np.where(is_peak, log_density[:, 1:], -np.inf)
    peak = _crossing(times, slope, before=heights.argmax(axis=1))
    rises_to_the_end = (slope[:, -1] > 0) & (log_density[:, -1] > heights.max(axis=1))
    is_unknown = np.isnan(slope).any(axis=1)
    return np.select([is_unknown, rises_to_the_end, is_peak.any(axis=1)], [np.nan, np.inf, peak], -np.inf)


def _deceleration_time(times: OnGrid, aging_rate: OnGrid) -> ByCase:
    change = np.diff(aging_rate)
    is_rising = aging_rate[:, :-1] * np.ptp(times, axis=1, keepdims=True) > _LEAST_CHANGE
    slows = is_rising & (change < -_LEAST_CHANGE * aging_rate[:, :-1])
    first = slows.argmax(axis=1)
    middles = (times[:, :-1] + times[:, 1:]) / 2
    peak = _crossing(middles, change / np.diff(times), before=np.maximum(first - 1, 0))
    has_none = np.isnan(change).any(axis=1) | ~is_rising.any(axis=1)
    return np.select([has_none, ~slows.any(axis=1), first == 0], [np.nan, np.inf, -np.inf], peak)


def _crossing(times: OnGrid, values: OnGrid, before: Int[np.ndarray, " cases"]) -> ByCase:
    """Where a straight line from the value at `before` to the next one passes 0."""
    case = np.arange(len(times))
    share = values[case, before] / (values[case, before] - values[case, before + 1])
    return times[case, before] + np.clip(share, 0, 1) * (times[case, before + 1] - times[case, before])

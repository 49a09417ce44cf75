"""Each subgroup's parameters and life expectancy, and its gain over the reference, split among the parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Scalar

from jfrail import limits
from jfrail.analysis.shapley import coalitions, shapley_values
from jfrail.errors import InputError, argument
from jfrail.law import REAL
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.parameters import Effects, Named, Parameters
from jfrail.model.expectancy import life_expectancy
from jfrail.results.fitted import Fitted, Statistics, once_per_fit
from jfrail.results.subgroups.linearising import near_estimate, scaled_back
from jfrail.results.subgroups.splitting import Design, Subgroups, subgroups_of
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, take

_DRAWS = 1000
_CASES_IN_A_CHUNK = 4
# The part of a gain that is due to the covariates which multiply the hazard.
_HAZARD_RATIO = "hazard_ratio"
GAIN_FROM = "gain_from_"

ByPoint = Float[np.ndarray, "subgroups points"]


class Contrasts(NamedTuple):
    """How the subgroups of a fit differ.

    Attributes:
        table: see `Fit.contrasts`.
        subgroups: who they are.
        age: that of the life expectancies.
        outliving: the largest share of a subgroup that the fit has outlive the data's last age.
    """

    table: pd.DataFrame
    subgroups: Subgroups
    age: float
    outliving: float


def contrasts(fit: Fitted, age: float | None = None) -> Contrasts:
    """For a fit of one group with varied parameters. The age is by default the first in the data."""
    fit.require_model()
    problem = fit.problem
    if not problem.parameters.varied:
        raise InputError(
            "Contrasts are for a fit in which a parameter varies. "
            f"Fit with, for example, {argument('vary', 'a ~ diet')}."
        )
    age = _checked_age(fit, age)
    subgroups = subgroups_of(problem)
    values = take(fit.estimate_and_draws(_DRAWS), 0)

    quantities = _own_parameters(problem.parameters, values, subgroups.design)
    outliving = 0.0
    # Recurrent events end no life.
    if not (isinstance(problem.likelihood, SharedFrailty) and problem.likelihood.recurrent):
        of_life, outliving = _expectancies_and_gains(fit, values, subgroups.design, age)
        quantities |= of_life

    with np.errstate(invalid="ignore"):
        statistics = fit.statistics_of(np.stack(list(quantities.values()), axis=1))
    if not has_sound_draws(fit):
        statistics = Statistics.only(statistics.estimate)
    names = {"group": subgroups.labels, "quantity": list(quantities)}
    table = pd.MultiIndex.from_product(names.values(), names=names).to_frame(index=False)
    table = table.assign(**{kind: each.ravel() for kind, each in statistics._asdict().items()})
    is_own_reference = (table.index < len(quantities)) & table["quantity"].str.startswith("gain")
    table = table[~is_own_reference].reset_index(drop=True)
    table.attrs = {"age": age, "reference": subgroups.labels[0], "held": subgroups.held}
    return Contrasts(table, subgroups, age, outliving)


def has_sound_draws(fit: Fitted) -> bool:
    """The normal approximation of an unreliable optimum says nothing, even of what the data do determine."""
    return fit.has_intervals and (fit.is_posterior or fit.status[0] != "unreliable")


@once_per_fit
def usual_contrasts(fit: Fitted) -> Contrasts | str:
    """Those that summaries and reports show or, where there are none, the reason. That is empty if none are due."""
    if len(fit) > 1 or not fit.problem.parameters.varied or fit.status[0] in ("failed", "no_data"):
        return ""
    try:
        return contrasts(fit)
    except InputError as error:
        return str(error)


def _checked_age(fit: Fitted, age: float | None) -> float:
    origin = fit.problem.origin[0]
    if age is None:
        return float(max(origin, fit.problem.ages[0]))
    checked = REAL.checked("age", age)
    if np.ndim(checked) or checked < origin:
        raise InputError(f"The age is {age}, but must be one number, from the fit's origin, {origin:g}, on.")
    return float(checked)


def _own_parameters(parameters: Parameters, values: Named, design: Design) -> dict[str, ByPoint]:
    """Each subgroup's value of each varied parameter, in the first stratum."""
    shifts = {}
    for name, columns in parameters.varied_columns.items():
        shifts[name] = design[:, columns] @ np.stack([values[each] for each in parameters.coefficients_of(name)])
    with np.errstate(over="ignore", invalid="ignore"):
        own = parameters.shifted(values, Effects(None, shifts))
    shown = [parameters.elements(name)[: 1 if parameters.strata else None] for name in shifts]
    return {element: own[element] for elements in shown for element in elements}


def _expectancies_and_gains(fit: Fitted, values: Named, design: Design, age: float) -> tuple[dict[str, ByPoint], float]:
    """A coalition of parameters takes a subgroup's covariates, and the others keep those of the reference."""
    parameters = fit.problem.parameters
    owned = {_HAZARD_RATIO: slice(len(parameters.covariates)), **parameters.varied_columns}
    players = {name: columns for name, columns in owned.items() if np.ptp(design[:, columns], axis=0).any()}
    cases = len(design) * 2 ** len(players)
    limits.require_within(cases, limits.CONTRASTS, "life expectancies to split a gain", "Let fewer parameters vary.")

    members = coalitions(len(players))
    is_own = np.zeros((len(members), design.shape[1]), bool)
    for player, columns in enumerate(players.values()):
        is_own[:, columns] = members[:, player, None]
    mixed = np.where(is_own[:, None, :], design[None], design[None, :1])
    distinct, position = np.unique(mixed.reshape(cases, -1), axis=0, return_inverse=True)

    expectancy, outliving = _at_points(fit, values, distinct, age)
    position = position.reshape(len(members), len(design))
    by_coalition = expectancy[position]
    with np.errstate(invalid="ignore"):
        quantities = {"life_expectancy": by_coalition[-1], "gain": by_coalition[-1] - by_coalition[0]}
        if len(players) > 1:
            parts = shapley_values(by_coalition)
            quantities |= {GAIN_FROM + name: part for name, part in zip(players, parts, strict=True)}
    return quantities, float(outliving[position[-1], 0].max())


def _at_points(fit: Fitted, values: Named, design: Design, age: float) -> tuple[ByPoint, ByPoint]:
    """`expectancies` at the estimate and its draws. For maximum likelihood, those are by the delta method."""
    problem = fit.problem
    times = np.array([age, max(age, problem.ages[1])]) - problem.origin[0]
    if not fit.is_posterior:
        values = near_estimate(problem, values)

    def of_chunk(design: Design) -> tuple[Array, Array]:
        return _expectancies(values, design, times, parameters=problem.parameters)

    expectancy, outliving = map(np.array, map_chunks(of_chunk, design, _CASES_IN_A_CHUNK))
    if not fit.is_posterior:
        expectancy = scaled_back(expectancy)
    return expectancy, outliving


def expectancies(
    values: Named, design: Float[Array, "cases coefficients"], times: Float[Array, "2"], *, parameters: Parameters
) -> tuple[Float[Array, "cases points"], Float[Array, "cases points"]]:
    """Life expectancy at the first time, and survival from it to the second, in the first stratum."""

    def at_point(values: Named, covariates: Array) -> tuple[Scalar, Scalar]:
        population = parameters.population(values, parameters.effects(values, covariates), stratum=0)
        at_first, at_last = jax.vmap(population.log_survival)(times)
        return life_expectancy(population, times[0]), jnp.exp(at_last - at_first)

    over_points = jax.vmap(at_point, in_axes=(0, None))
    return jax.vmap(over_points, in_axes=(None, 0))(values, design)


_expectancies = Program(expectancies, quick_to_compile=True)

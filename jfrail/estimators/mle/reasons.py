"""Why a fit has its status and what to do about it, in words.

Each text starts with its kind, which holds no numbers and ends at a colon, so that a summary can count the kinds.
"""

import numpy as np
from jaxtyping import Shaped

from jfrail.baselines.exponentials import Exponential, Gompertz
from jfrail.errors import argument
from jfrail.estimators.estimates import ByParameter
from jfrail.estimators.mle.maximise import is_stand_in
from jfrail.estimators.mle.resolution import VAGUE_FACTOR
from jfrail.estimators.mle.rivals import is_outside
from jfrail.estimators.mle.search import Found
from jfrail.estimators.mle.status import Peak
from jfrail.frailties.discrete import NoFrailty
from jfrail.frailties.gamma import Gamma
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.runtime.spreading import take

# With fewer deaths for each free parameter, their number is worth a mention.
_FEW_DEATHS_PER_PARAMETER = 50
_FOR_A_FLAT_HAZARD = " Use a simpler model, gompertz or else exponential, or more ages or deaths."


def reasons(
    problem: Problem, data: Data, found: Found, lower: ByParameter, upper: ByParameter
) -> Shaped[np.ndarray, " groups"]:
    """A text for each group, empty where there is nothing to say. The intervals are in working coordinates."""
    peak, rival = found
    space = problem.target.space
    names = np.array(space.names)
    texts = np.full(len(peak.x), "", object)

    unsound = np.flatnonzero(~peak.sound)
    if unsound.size:
        extent = take(data, unsound).extent()
        deaths = np.full(len(unsound), np.inf) if extent is None or not problem.has_size else extent.deaths
        simpler = _simpler_models(problem)
        for row, count in zip(unsound, deaths, strict=True):
            remedy = _FOR_A_FLAT_HAZARD if peak.flat[row] else simpler
            texts[row] = _fault(problem, take(peak, row), names) + _few_deaths(count, len(names)) + remedy

    at_stand_in = peak.wald.on_bound & is_stand_in(problem)
    for row in np.flatnonzero(peak.sound & at_stand_in.any(axis=1)):
        texts[row] = _limit(names[at_stand_in[row]])

    elsewhere = space.natural(rival.x)
    for row in np.flatnonzero(peak.sound & is_outside(rival.x, lower, upper)):
        on_rival = _rival(names, elsewhere[row], rival.lead[row], problem.has_size)
        texts[row] = f"{on_rival} {texts[row]}".strip()
    return texts


def _fault(problem: Problem, peak: Peak, names: np.ndarray) -> str:
    """What is wrong with the peak of one group."""
    if not np.isfinite(peak.loss):
        return "The likelihood is not finite at any start: the model or a fixed value rules out some of the data."
    if peak.resolution.step:
        return "The fitted hazard has a step: its baseline changes faster than the data's age groups can resolve."
    if peak.flat:
        return (
            "The data do not show that the hazard changes with age: a constant one fits about as well, "
            "and endless sets of this model's parameters give it."
        )

    undetermined = names[peak.undetermined]
    coefficients = [name for name in undetermined if name in problem.parameters.coefficients]
    for name, _ in problem.parameters.varied:
        may_be_zero = 0 in problem.parameters.ranges[problem.parameters.elements(name)[0]].closed
        if may_be_zero and set(coefficients) & set(problem.parameters.coefficients_of(name)):
            return (
                f"The data do not determine the factor on a parameter: {name} may be 0 in some group, and no finite "
                f"factor leads from 0 or to it. Do not let {name} vary, or fit the groups apart with {argument('by')}."
            )
    if coefficients:
        return (
            f"The data do not determine a covariate's effect: {_listed(coefficients)} can move far at almost no cost, "
            "as when a category has no deaths or covariates repeat each other. Merge or drop those covariates."
        )
    if correlations := [name for name in undetermined if name in problem.parameters.correlations]:
        return (
            f"The data do not determine a correlation: any value of {_listed(correlations)} fits as well, "
            "as when gamma is 0 or no pair of that relation is complete."
        )
    if not peak.converged:
        return (
            "The search found no maximum: it was still on a ridge of the likelihood when it stopped, "
            "so the data do not separate the parameters."
        )
    if undetermined.size:
        return f"The data do not separate the parameters: {_listed(undetermined)} can move far at almost no cost."
    if not problem.has_size:
        return "The data do not determine the baseline hazard: very different ones fit the table about as well."
    return (
        "The data do not determine the baseline hazard: at some observed age, the ends of its interval are over "
        f"{VAGUE_FACTOR:,.0f} times apart."
    )


def _few_deaths(deaths: float, parameters: int) -> str:
    if deaths >= _FEW_DEATHS_PER_PARAMETER * parameters:
        return ""
    return f" The deaths number only {deaths:.3g}."


def _simpler_models(problem: Problem) -> str:
    family = problem.parameters.family
    if family.is_cox:
        simpler = "gamma-cox" if len(family.frailty.ranges()) > 1 else "cox with fewer covariates"
        return f" Use a simpler model, {simpler}, or more events."
    models = []
    if len(family.frailty.ranges()) > 1:
        models.append(Family(family.baseline, Gamma, family.makeham))
    elif family.frailty is not NoFrailty and family.makeham and "c" not in problem.fixed:
        models.append(Family(family.baseline, family.frailty, makeham=False))

    has_parts = family.frailty is not NoFrailty or family.makeham
    if len(problem.parameters.elements_of(family.baseline.ranges())) > 2 and not problem.parameters.strata:
        models.append(Family(Gompertz, NoFrailty, makeham=False))
    elif has_parts:
        models.append(Family(family.baseline, NoFrailty, makeham=False))
    elif family.baseline is not Exponential:
        models.append(Family(Exponential, NoFrailty, makeham=False))

    if not models:
        return ""
    return f" Use a simpler model, {' or else '.join(model.name for model in models)}, or more ages or deaths."


def _limit(names: np.ndarray) -> str:
    return (
        f"The law is at its limit: the likelihood is highest as {_listed(names)} falls without end, "
        "and the estimate stands in for minus infinity."
    )


def _rival(names: np.ndarray, values: np.ndarray, lead: float, has_size: bool) -> str:
    point = ", ".join(f"{name} = {value:.3g}" for name, value in zip(names, values, strict=True))
    if not has_size:
        if lead > 0:
            return (
                f"A step in the hazard fits slightly better: at {point}. The estimates are of the best smooth hazard."
            )
        return f"A second peak is nearly as good: at {point}."
    if lead > 0:
        return (
            f"A step in the hazard fits slightly better: its log-likelihood is {lead:.2g} higher, at {point}. "
            "The data cannot resolve it, so the estimates are those of the best smooth hazard, "
            "and the intervals ignore the step."
        )
    return (
        f"A second peak is nearly as good: its log-likelihood is only {-lead:.2g} lower, at {point}. "
        "The intervals ignore it, and so are too narrow."
    )


def _listed(names: np.ndarray | list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else str(last)

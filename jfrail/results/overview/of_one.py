"""The findings of a sound fit of one group, in sentences. Each function gives none where its topic has no meaning."""

import math

import numpy as np

from jfrail.baselines import Exponential, LogQuadratic
from jfrail.frailties import Frailty, NoFrailty, PositiveStable
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.results.fitted import Fitted
from jfrail.results.overview.landmarks import Estimate, landmarks
from jfrail.results.overview.laws import aging_parameter, has_variance, what_doubles, why_deceleration_has_no_start
from jfrail.results.overview.phrases import Unit, Value, at_most, figure, figure_of_age, joined, sentence
from jfrail.results.subgroups.contrasts import usual_contrasts
from jfrail.results.subgroups.splitting import column_in_words, reference_in_words

_MOST_LISTED = 4
# A posterior's interval never reaches 0. That of a variance comes close if its lower end is below this, and below this
# share of its upper end, as when the mean is two standard deviations from 0.
_CLOSE_TO_ZERO = 0.05


def aging(fit: Fitted) -> list[str]:
    problem = fit.problem
    family = problem.parameters.family
    name = aging_parameter(family)
    if name is None:
        return without_a_rate_of_aging(problem)
    unit = Unit.of(problem)

    if problem.parameters.strata:
        elements = zip(problem.parameters.elements(name), problem.parameters.strata, strict=True)
        rates = {f"{problem.labels['strata']['column']} = {label}": _value(fit, each) for each, label in elements}
        return _rates_of_subgroups(f"{for_reference(problem, name)}the rate of aging", rates, problem)
    if rates := _varied_values(fit, name):
        return _rates_of_subgroups("the rate of aging", rates, problem)

    rate = _value(fit, name)
    verb = "was fixed at" if name in problem.fixed else "is"
    at_origin = f" at age {problem.origin[0]:g}" if family.baseline is LogQuadratic else ""
    opening = for_reference(problem, name) + f"the rate of aging{at_origin} {verb} {rate.words(f'per {unit.one}')}"
    if rate.estimate == 0:
        return [sentence(opening)]
    if rate.lower <= 0 <= rate.upper:
        return [sentence(f"{opening}. The interval includes 0, so the data do not show aging")]
    verb = "doubles" if rate.estimate > 0 else "halves"
    return [sentence(f"{opening}: {what_doubles(family)} {verb} every {doubling_time(rate).words(unit.many)}")]


def doubling_time(rate: Value) -> Value:
    """Of a negative rate, the time to halve."""
    ends = sorted(math.log(2) / abs(end) for end in (rate.lower, rate.upper))
    return Value(math.log(2) / abs(rate.estimate), *ends)


def without_a_rate_of_aging(problem: Problem) -> list[str]:
    family = problem.parameters.family
    if family.is_cox:
        return ["The baseline hazard is left unspecified, so the fit has no rate of aging."]
    if family.baseline is Exponential:
        return ["This model assumes that an individual's hazard does not change with age."]
    # Of a user's own law, nothing is known.
    if family.baseline.__module__.startswith("jfrail."):
        return [f"The {family.baseline.name} baseline has no single rate of aging, and so no doubling time."]
    return []


def _rates_of_subgroups(subject: str, rates: dict[str, Value], problem: Problem) -> list[str]:
    unit = Unit.of(problem)
    estimates = np.array([rate.estimate for rate in rates.values()])
    if len(rates) > _MOST_LISTED:
        labels = list(rates)
        shown = {labels[row]: rates[labels[row]] for row in (estimates.argmin(), estimates.argmax())}
        listed = "runs from " + " to ".join(f"{rate.words()} for {label}" for label, rate in shown.items())
    else:
        shown = rates
        listed = "is " + joined([f"{rate.words()} for {label}" for label, rate in shown.items()])
    if problem.parameters.family.baseline is LogQuadratic:
        subject += f" at age {problem.origin[0]:g}"
    sentences = [sentence(f"{subject}, per {unit.one}, {listed}")]
    if (estimates > 0).all():
        times = joined([figure(math.log(2) / rate.estimate) for rate in shown.values()])
        sentences.append(sentence(f"so {what_doubles(problem.parameters.family)} doubles every {times} {unit.many}"))
    return sentences


def covariates(fit: Fitted) -> list[str]:
    """A covariate that also moves a parameter has no ratio of its own."""
    problem = fit.problem
    ratios = fit.hazard_ratios()
    if not ratios or problem.parameters.varied or len(ratios) > _MOST_LISTED:
        return []
    parts = []
    for name, ratio in ratios.items():
        value = Value(*(ratio[kind][0] for kind in Value._fields))
        parts.append(f"{value.words()} for {covariate_in_words(problem, name)}")
    return [sentence(f"{the_hazard_ratio(problem.parameters.family)} is {joined(parts)}")]


def covariate_in_words(problem: Problem, name: str) -> str:
    words = column_in_words(problem, name)
    if words == name and "[" not in name:
        words = f"each unit of {name}"
    return f"{words} (fixed)" if f"beta[{name}]" in problem.fixed else words


def the_hazard_ratio(family: Family) -> str:
    condition = "" if family.frailty is NoFrailty else "at equal frailty, "
    apart = ", apart from the Makeham term," if family.makeham else ""
    return f"{condition}the hazard ratio{apart}"


def frailty(fit: Fitted) -> list[str]:
    problem = fit.problem
    law = problem.parameters.family.frailty
    if law is NoFrailty:
        return without_a_variance(law)
    if has_variance(law):
        sentences = _variance(fit)
    elif law is PositiveStable:
        sentences = _stable_index(fit)
    else:
        sentences = without_a_variance(law)
    return sentences + _within_clusters(fit)


def without_a_variance(law: type[Frailty]) -> list[str]:
    if law is NoFrailty:
        return ["The model has no frailty."]
    return [f"Frailty follows the {law.name} law, whose parameters are among the estimates."]


def may_be_none(lower: np.ndarray | float, upper: np.ndarray | float, is_posterior: bool) -> np.ndarray:
    """Whether the interval of a variance reaches 0 or, of a posterior, comes close."""
    return np.less_equal(lower, _CLOSE_TO_ZERO * np.minimum(upper, 1) if is_posterior else 0)


def _variance(fit: Fitted) -> list[str]:
    problem = fit.problem
    subject = f"the variance of frailty at age {problem.origin[0]:g}"
    variances = _varied_values(fit, "gamma")
    if 0 < len(variances) <= _MOST_LISTED:
        listed = joined([f"{variance.words()} for {label}" for label, variance in variances.items()])
        return [sentence(f"{subject} is {listed}")]

    variance = _value(fit, "gamma")
    whose = for_reference(problem, "gamma")
    if "gamma" in problem.fixed:
        return [sentence(f"{whose}{subject} was fixed at {variance.estimate:g}")]
    if variance.estimate == 0:
        allowed = f", though the data allow a variance of up to {figure(variance.upper)}" if variance.upper > 0 else ""
        return [sentence(f"{whose}the best fit has no frailty{allowed}")]

    found = f"{whose}{subject} is {variance.words()}"
    if may_be_none(variance.lower, variance.upper, fit.is_posterior):
        doubt = "comes close to 0, so there may be hardly any" if fit.is_posterior else "reaches 0, so there may be no"
        return [sentence(f"{found}. The interval {doubt} frailty")]
    return [sentence(f"{found}: its standard deviation is {math.sqrt(variance.estimate):.0%} of its mean")]


def _stable_index(fit: Fitted) -> list[str]:
    alpha = _value(fit, "alpha")
    verb = "was fixed at" if "alpha" in fit.problem.fixed else "is"
    whose = for_reference(fit.problem, "alpha")
    words = f"{whose}the index of positive stable frailty {verb} {alpha.words()}, where 1 is none and less is more"
    return [sentence(words)]


def _within_clusters(fit: Fitted) -> list[str]:
    problem = fit.problem
    correlations = problem.parameters.correlations
    if len(correlations) > _MOST_LISTED:
        return []
    if correlations:
        parts = []
        for name in correlations:
            kind = name.removeprefix("correlation")[1:-1]
            verb = "fixed at " if name in problem.fixed else ""
            parts.append(verb + _value(fit, name).words() + (f" in {kind} pairs" if kind else " within pairs"))
        return [f"The correlation of frailty is {joined(parts)}."]
    if problem.likelihood.has_clusters:
        return [f"All rows of one {problem.labels['cluster']['column']} share their frailty."]
    return []


def deceleration(fit: Fitted) -> list[str]:
    found = landmarks(fit)
    if found is None or np.isnan(found.deceleration_age.estimate[0]):
        return []
    start = _first(found.deceleration_age)
    first, last = figure_of_age(found.first_age[0]), figure_of_age(found.last_age[0])
    whose = f"at {found.whose}, " if found.whose else ""
    subject = f"{whose}the population's fitted hazard"

    if start.estimate == -math.inf:
        return _already_decelerating(fit.problem.parameters.family, start, whose, first)
    if start.estimate < math.inf:
        age = _age_with_interval(start, first, last)
        return [sentence(f"{subject} starts to decelerate at age {age}: its relative rise with age slows from there")]
    words = f"{subject} does not decelerate by age {last}, where the data end"
    if start.lower < math.inf:
        words += (
            f", though they allow that it does from age {first if start.lower == -math.inf else figure(start.lower)}"
        )
    return [sentence(words)]


def _already_decelerating(family: Family, start: Value, whose: str, first_age: str) -> list[str]:
    slowing = f"the relative rise of the population's fitted hazard is slowing already at age {first_age}"
    sentences = [sentence(f"{whose}deceleration has no start within the data's ages: {slowing}")]
    if start.upper == math.inf:
        sentences.append("The data also allow that it does not slow within their ages.")
    elif start.upper > -math.inf:
        sentences.append(f"The data also allow a start as late as age {figure(start.upper)}.")
    else:
        sentences += why_deceleration_has_no_start(family)
    return sentences


def _age_with_interval(age: Value, first: str, last: str) -> str:
    """Where infinities stand for ages outside those from `first` to `last`."""
    outside = {-math.inf: at_most(first), math.inf: f"beyond {last}"}
    estimate, lower, upper = (outside.get(number) or age.rounded(number) for number in age)
    return f"{estimate} ({lower} to {upper})" if age.has_interval else estimate


def _first(of_groups: Estimate) -> Value:
    return Value(*(float(values[0]) for values in of_groups))


def _value(fit: Fitted, name: str) -> Value:
    statistics = fit.statistics()[name]
    return Value(*(float(statistics[kind][0]) for kind in Value._fields))


def _varied_values(fit: Fitted, name: str) -> dict[str, Value]:
    """Each subgroup's own value of a varied parameter."""
    found = usual_contrasts(fit)
    if isinstance(found, str):
        return {}
    rows = found.table[found.table["quantity"] == name]
    held = f" at {found.subgroups.held}" if found.subgroups.held and _has_several_factors(fit.problem) else ""
    return {f"{row.group}{held}": Value(row.estimate, row.lower, row.upper) for row in rows.itertuples()}


def _has_several_factors(problem: Problem) -> bool:
    formulas = {recipe["formula"] for recipe in problem.labels["covariates"]["varied"].values()}
    return len(formulas) > 1 or any(sign in formula for formula in formulas for sign in "+*:")


def for_reference(problem: Problem, name: str) -> str:
    """The start of a sentence on a parameter that has covariates of its own."""
    return f"at {reference_in_words(problem)}, " if name in dict(problem.parameters.varied) else ""

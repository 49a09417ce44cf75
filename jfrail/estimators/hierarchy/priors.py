"""The priors of a hierarchical model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jfrail.estimators.bayes.priors import Priors, checked_prior, choose_priors
from jfrail.law import NON_NEGATIVE, REAL, Range
from jfrail.likelihoods.problem import Problem

# A large difference between two groups' gamma. For b it is 1 over the span of the ages.
_GAMMA_SCALE = 0.2


class HierarchyPriors(NamedTuple):
    """`alone` holds the priors that a group would have by itself, and `shared` those of means, trends and spreads."""

    alone: Priors
    shared: Priors


class _Default(NamedTuple):
    text: str
    allowed: Range


def hierarchy_priors(
    problem: Problem, pooled: tuple[str, ...], time_sd: float, given: Mapping[str, Any]
) -> HierarchyPriors:
    """The user's priors, or else weak ones. The prior of a pooled `b` is that of `b_mean`, under either name."""
    parameter_of_mean = {f"{name}_mean": name for name in pooled}
    given = {parameter_of_mean.get(name, name): prior for name, prior in given.items()}
    defaults = _of_spreads_and_trends(problem, pooled, time_sd)
    alone = choose_priors(problem, {name: prior for name, prior in given.items() if name not in defaults})

    distributions, supports, texts = {}, {}, {}
    for mean, name in parameter_of_mean.items():
        distributions[mean] = alone.distributions[name]
        supports[mean] = alone.supports[name]
        texts[mean] = alone.texts[name]
    for name, default in defaults.items():
        chosen = given.get(name, default.text)
        distributions[name], supports[name], texts[name] = checked_prior(name, chosen, default.allowed)
    return HierarchyPriors(alone, Priors(distributions, supports, texts))


def _of_spreads_and_trends(problem: Problem, pooled: tuple[str, ...], time_sd: float) -> dict[str, _Default]:
    """Over one standard deviation of time, a trend may move a parameter as far as its spread may."""
    defaults = {}
    for name in pooled:
        scale = 1 / problem.span if name == "b" else _GAMMA_SCALE
        defaults[f"{name}_spread"] = _Default(f"HalfNormal({scale:.3g})", NON_NEGATIVE)
        if time_sd:
            defaults[f"{name}_trend"] = _Default(f"Normal(0, {scale / time_sd:.3g})", REAL)
    return defaults

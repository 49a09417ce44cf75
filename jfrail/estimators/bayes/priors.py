"""Priors: NumPyro distributions, written as text such as `HalfNormal(0.5)` and parsed without `eval`."""

import ast
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions as dist

from jfrail.errors import InputError, choices
from jfrail.estimators.centring import can_centre
from jfrail.law import Range
from jfrail.likelihoods.problem import Problem

_NAMES = (
    "Beta Cauchy Chi2 Exponential Gamma Gumbel HalfCauchy HalfNormal InverseGamma Laplace LogNormal LogUniform "
    "Logistic Normal Pareto StudentT TruncatedCauchy TruncatedNormal Uniform Weibull"
)
AT_THE_MEAN = ", at the mean covariates"
_UNBOUNDED = {"lower": -math.inf, "upper": math.inf}


class Written(eqx.Module):
    """A prior from text. NumPyro's own pytrees order their fields anew in each process, which defeats the cache."""

    name: str = eqx.field(static=True)
    arguments: list[Any]
    keywords: dict[str, Any]


Prior: TypeAlias = Written | dist.Distribution


def distribution(prior: Prior, validate: bool = False) -> dist.Distribution:
    if isinstance(prior, Written):
        return getattr(dist, prior.name)(*prior.arguments, **prior.keywords, validate_args=validate)
    return prior


class Priors(NamedTuple):
    distributions: dict[str, Prior]
    supports: dict[str, Range]
    texts: dict[str, str]


def parse_prior(name: str, text: str) -> Written:
    problem = f"The prior {name}={text}"
    try:
        call = ast.parse(text.strip()[:500], mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError
        arguments = [_number(argument) for argument in call.args]
        keywords = {str(keyword.arg): _number(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"{problem} needs a name and plain numbers, as in {name}=HalfNormal(0.5).") from None
    if call.func.id not in _NAMES.split():
        raise InputError(f"{problem} names no distribution. {choices(call.func.id, _NAMES.split())}")
    prior = Written(call.func.id, arguments, keywords)
    try:
        distribution(prior, validate=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{problem} has wrong arguments: {error}") from None
    return prior


def _number(node: ast.expr) -> np.float64:
    value = ast.literal_eval(node)
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError
    return np.float64(value)


def choose_priors(problem: Problem, given: Mapping[str, Any]) -> Priors:
    """The prior of each free parameter: the user's, or else a weak one on the time scale of the data."""
    space, defaults = problem.target.space, problem.parameters.default_priors(problem.span)
    defaults |= {name: f"Normal(0, {2.5 / spread:.3g})" for name, spread in problem.spreads.items()}
    vectors = {
        e: prior
        for name, prior in given.items()
        for e in problem.parameters.elements(name)
        if e != name and e in space.names
    }
    given = vectors | {name: prior for name, prior in given.items() if problem.parameters.elements(name) == [name]}
    for name in given:
        if name not in space.names:
            reason = "is fixed" if name in problem.fixed else "is no parameter of this model"
            raise InputError(f"'{name}' {reason}, so it takes no prior. {choices(name, space.names)}")
    priors = Priors({}, {}, {})
    for name, allowed in zip(space.names, space.ranges, strict=True):
        stored, support, text = checked_prior(name, given.get(name, defaults.get(name, _vague(allowed))), allowed)
        if name in problem.parameters.levels and can_centre(problem, given):
            text += AT_THE_MEAN
        priors.distributions[name], priors.supports[name], priors.texts[name] = stored, support, text
    return priors


def checked_prior(name: str, chosen: Any, allowed: Range) -> tuple[Prior, Range, str]:
    """The prior, the part of its support that is `allowed`, and its printed form."""
    stored = parse_prior(name, chosen) if isinstance(chosen, str) else chosen
    prior = distribution(stored)
    if not isinstance(prior, dist.Distribution) or prior.shape() or prior.is_discrete:
        raise InputError(f"The prior of {name} must be text or one continuous NumPyro distribution.")
    text = chosen.strip() if isinstance(chosen, str) else _describe(prior)
    lower, upper = (float(getattr(prior.support, f"{end}_bound", far)) for end, far in _UNBOUNDED.items())
    if max(lower, allowed.lower) >= min(upper, allowed.upper):
        raise InputError(f"The prior {name}={text} gives no weight to {allowed.describe(name)}.")
    if lower < allowed.lower or upper > allowed.upper:
        text += f", cut to {allowed.describe(name)}"
    return stored, Range(max(lower, allowed.lower), min(upper, allowed.upper)), text


def _vague(allowed: Range) -> str:
    """For a law that names no prior of its own."""
    if math.isfinite(allowed.lower) and math.isfinite(allowed.upper):
        return f"Uniform({allowed.lower:g}, {allowed.upper:g})"
    if allowed.lower == 0:
        return "HalfCauchy(1)" if allowed.closed else "LogNormal(0, 5)"
    return "Cauchy(0, 5)"


def _describe(prior: dist.Distribution) -> str:
    """As `parse_prior` reads it, where that knows the distribution."""
    truncated = "Truncated" in type(prior).__name__ and hasattr(prior, "base_dist")
    parts = [prior.base_dist, prior] if truncated else [prior]
    arguments = [f"{name}={float(getattr(p, name)):g}" for p in parts for name in p.arg_constraints if hasattr(p, name)]
    numbers = (f"{float(leaf):g}" for leaf in jax.tree.leaves(prior))
    return f"{'Truncated' * truncated}{type(parts[0]).__name__}({', '.join(arguments or numbers)})"

"""Which parameters differ between groups? Likelihood-ratio tests among the subsets of those that may vary."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jfrail import limits
from jfrail.errors import InputError, argument
from jfrail.likelihoods.problem import Problem
from jfrail.numerics.special import chi_square_tail
from jfrail.results.fit import Fit
from jfrail.studies.criteria import maximised_log_likelihood
from jfrail.studies.study import by_group

_LEVEL = 0.05
# A larger model whose log-likelihood is lower by more than this has missed its maximum.
_ROUNDING = 1e-4
_MEANINGS = {"a": "the level", "b": "the rate of aging", "gamma": "the variance of frailty", "c": "the constant"}

# The parameters that vary in one fit.
Subset = tuple[str, ...]


def problems_of_subsets(problem: Problem) -> dict[Subset, Problem]:
    """The problem with each subset of its varied parameters, from none to all. The others' coefficients are 0."""
    parameters = problem.parameters
    varied = [name for name, _ in parameters.varied]
    limits.require_within(len(varied), limits.TESTED_PARAMETERS, "parameters to test", "Let fewer vary.")
    for name in varied:
        if set(parameters.coefficients_of(name)) <= set(problem.fixed):
            raise InputError(
                f"Every coefficient of {name} is fixed, so there is nothing to test. Leave out {argument('fixed')}."
            )

    problems = {}
    for size in range(len(varied) + 1):
        for subset in itertools.combinations(varied, size):
            zeroed = [each for name in varied if name not in subset for each in parameters.coefficients_of(name)]
            problems[subset] = dataclasses.replace(problem, fixed=dict.fromkeys(zeroed, 0.0) | problem.fixed)
    return problems


def name_of(subset: Subset) -> str:
    if not subset:
        return "none varies"
    return f"{_joined(subset)} {'varies' if len(subset) == 1 else 'vary'}"


def difference_tests(fits: Mapping[Subset, Fit]) -> pd.DataFrame:
    """For each group: whether any parameter differs, and whether each does, beside the others and alone."""
    everything = max(fits, key=len)
    tested = []
    for largest in filter(None, (everything, largest_fitted(fits))):
        tested += [(largest, largest), *(((name,), largest) for name in largest)]
    tested += [((name,), (name,)) for name in everything]
    tests = [_test(fits, same, within) for same, within in dict.fromkeys(tested)]
    columns = {name: np.stack([test[name] for test in tests], axis=1) for name in tests[0]}
    return by_group(fits[everything].groups, columns)


def largest_fitted(fits: Mapping[Subset, Fit]) -> Subset:
    """The most parameters that can be tested together, since no fit of a subset of them has failed."""
    failed = [set(subset) for subset, fit in fits.items() if np.isnan(maximised_log_likelihood(fit)).all()]
    return max((subset for subset in fits if not any(each <= set(subset) for each in failed)), key=len, default=())


def _test(fits: Mapping[Subset, Fit], same: Subset, within: Subset) -> dict[str, Any]:
    full = fits[within]
    null = fits[tuple(name for name in within if name not in same)]
    gain = maximised_log_likelihood(full) - maximised_log_likelihood(null)
    statistic = np.where(gain > -_ROUNDING, 2 * np.maximum(gain, 0), np.nan)
    freedom = np.full(len(full), len(full.problem.target.space.names) - len(null.problem.target.space.names))
    return {
        "hypothesis": np.full(len(full), _hypothesis(same), object),
        "within": np.full(len(full), name_of(within), object),
        "statistic": statistic,
        "df": freedom,
        "p": chi_square_tail(freedom.astype(float), statistic),
        "chi_square_holds": _is_regular(null, same) & np.isin(full.status, ("ok", "boundary")),
    }


def _hypothesis(same: Subset) -> str:
    return f"same {_joined(same)}"


def _is_regular(null: Fit, same: Subset) -> Bool[np.ndarray, " groups"]:
    """A factor on a parameter means nothing where that may be 0, so its interval must be clear of its bounds."""
    regular = np.isin(null.status, ("ok", "boundary"))
    parameters = null.problem.parameters
    statistics = null.statistics()
    for name in parameters.elements_of(same):
        if name not in null.problem.fixed:
            allowed = parameters.ranges[name]
            regular &= (statistics[name]["lower"] > allowed.lower) & (statistics[name]["upper"] < allowed.upper)
    return regular


def findings(tests: pd.DataFrame, fits: Mapping[Subset, Fit]) -> dict[str, str]:
    """What the tests say, in plain words."""
    groups = len(fits[()])
    lines = {"Finding": _finding(tests, fits)} if groups == 1 else {"Rejected": _rejections(tests, groups)}
    if not tests["chi_square_holds"].all():
        lines["Tests"] = (
            "Where chi_square_holds is False, the tested parameter may be at its bound in all groups, or a fit is not "
            "sound. The p-value is rough there."
        )
    return lines


def _finding(tests: pd.DataFrame, fits: Mapping[Subset, Fit]) -> str:
    tested = largest_fitted(fits)
    untested = [name for name in max(fits, key=len) if name not in tested]
    if not untested:
        return _verdict(tests, tested)
    subset, failed = next((subset, fit) for subset, fit in fits.items() if fit.status[0] in ("failed", "no_data"))
    why = f"the fit '{name_of(subset)}' has the status {failed.status[0]}. {failed.reasons[0]}".strip()
    if not tested:
        return f"None, since {why}"
    return f"{_verdict(tests, tested)} That holds {_joined(untested)} the same in all groups, untested, since {why}"


def _verdict(tests: pd.DataFrame, everything: Subset) -> str:
    """Single parameters are looked at only once some difference is shown, so that chance finds one in 5% at most."""
    p = tests[tests["within"] == name_of(everything)].set_index("hypothesis")["p"]
    if p.isna().any():
        return "None, since a fit did not reach its maximum. Let fewer parameters vary, or try a simpler model."
    overall = p[_hypothesis(everything)]
    if overall > _LEVEL:
        return f"No sign of a difference in {_explained(everything, 'or')} ({_p(overall)})."

    own = {name: p[_hypothesis((name,))] for name in everything}
    differing = [f"{_explained((name,))} ({_p(own[name])})" for name in everything if own[name] <= _LEVEL]
    others = [f"{_explained((name,))} ({_p(own[name])})" for name in everything if own[name] > _LEVEL]
    if not differing:
        return (
            f"The groups differ ({_p(overall)}), but the data do not say in which parameter: any one of "
            f"{_joined(everything)} can be the same in all, if the rest may vary."
        )
    verdict = f"The groups differ in {_joined(differing)}."
    if others:
        verdict += f" Beside that, there is no sign of a difference in {_joined(others, 'or')}."
    return verdict


def _rejections(tests: pd.DataFrame, groups: int) -> str:
    counts = (tests["p"] <= _LEVEL).groupby([tests["hypothesis"], tests["within"]], sort=False).sum()
    each = "; ".join(f"{hypothesis} where {within}: {count:,}" for (hypothesis, within), count in counts.items())
    return f"at {_LEVEL:.0%}, of {groups:,} comparisons. {each}"


def _explained(names: Subset, conjunction: str = "and") -> str:
    return _joined([f"{_MEANINGS[name]} {name}" if name in _MEANINGS else name for name in names], conjunction)


def _p(value: float) -> str:
    return "p < 1e-10" if value < 1e-10 else f"p = {value:.2g}"


def _joined(words: Subset | list[str], conjunction: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last

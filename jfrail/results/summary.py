"""A fit in words and small tables, shared by the terminal and the report."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jfrail.data.selection import describe_group
from jfrail.errors import plural, printable
from jfrail.estimators.registry import ESTIMATORS
from jfrail.frailties import NoFrailty
from jfrail.likelihoods.problem import Problem
from jfrail.model.model import Model
from jfrail.results.fit import Fit

_INTERVALS = {
    "wald": "95% Wald intervals, cut at the boundaries",
    "profile": "95% profile-likelihood intervals",
    "profile_frailty": "95% intervals: profile likelihood for the frailty law, Wald for the rest",
    "posterior": "posterior means and 95% equal-tailed intervals",
}
WARNINGS = {
    "boundary": "a parameter lies on the edge of its range. It has no standard error, and its interval is one-sided.",
    "failed": "no optimum or posterior was found, so the numbers are no estimates. Try a simpler model, other ages, "
    "or fix a parameter.",
    "unreliable": "the data do not separate the parameters, or the sampler did not mix. Try a simpler model, a wider "
    "range of ages, firmer priors, or fix a parameter.",
}
_OVERDISPERSED_BELOW = 0.01


def heading(fit: Fit) -> str:
    problem = fit.problem
    group = describe_group(fit.group_labels()[0]) if len(fit) == 1 else f"by {' and '.join(problem.groups)}"
    return ", ".join(part for part in (problem.title, group) if part)


def problem_facts(problem: Problem) -> dict[str, str]:
    """What was fitted."""
    likelihood, first, last = problem.likelihood, problem.origin.min(), problem.origin.max()
    origin = f"age {first:g}" if first == last else f"each group's first fitted age, {first:g} to {last:g}"
    lines = {"Model": likelihood.family.name, "Hazard": likelihood.family.formula}
    if likelihood.parameters.covariates:
        formula = problem.labels["covariates"]["formula"].replace("`", "")
        lines["Covariates"] = f"{formula}; exp(beta x) multiplies the baseline"
    if likelihood.parameters.strata:
        lines["Strata"] = f"a baseline for each {problem.labels['strata']['column']}"
    varied = likelihood.family.frailty is not NoFrailty
    lines["Origin"] = f"{origin}; t = age - origin{', and the frailty law holds there' * varied}"
    lines["Data"] = f"ages {problem.ages[0]:g}:{problem.ages[1]:g}; {likelihood.describe(problem.data)}"
    if problem.fixed:
        lines["Fixed"] = ", ".join(f"{name} = {value:g}" for name, value in problem.fixed.items())
    return lines


def facts(fit: Fit) -> dict[str, str]:
    """What was fitted, and how."""
    used = Counter(fit.estimates.method[fit.estimates.status != "no_data"].tolist())
    methods = [ESTIMATORS[name].title + f" ({count:,})" * (len(used) > 1) for name, count in used.most_common()]
    lines = {
        "Method": f"{' and '.join(methods)}; {_INTERVALS.get(fit.intervals, fit.intervals)}" if used else "",
        "Priors": "; ".join(f"{name} ~ {text}" for name, text in fit.priors.items()),
    }
    return problem_facts(fit.problem) | {name: line for name, line in lines.items() if line}


def checks(fit: Fit) -> dict[str, str]:
    """Whether the numbers can be trusted."""
    diagnostics = {name: values[~np.isnan(values)] for name, values in fit.diagnostics().items()}
    counts = Counter(fit.status)
    lines = {"Status": fit.status[0] if len(fit) == 1 else ", ".join(f"{n:,} {s}" for s, n in counts.most_common())}
    if len(fit) == 1 and diagnostics["log_likelihood"].size:
        lines["Log-lik."] = f"{diagnostics['log_likelihood'][0]:.3f} at the estimate"
    if len(fit) == 1 and (tau := fit.kendall_tau):
        lines["Kendall tau"] = (
            _with_interval(*(round(tau[kind][0], 9) + 0.0 for kind in ("estimate", "lower", "upper")))
            + " within clusters"
        )
    lines |= sampler_line(diagnostics) | dispersion_line(diagnostics, fit.problem.likelihood.kind) | prior_line(fit)
    return lines | {status.capitalize(): text for status, text in WARNINGS.items() if status in counts}


def sampler_line(diagnostics: Mapping[str, np.ndarray]) -> dict[str, str]:
    worst = [
        template.format(reduce(diagnostics[name]))
        for name, reduce, template in (
            ("min_ess", np.min, "at least {:,.0f} effective draws"),
            ("max_rhat", np.max, "R-hat at most {:.3f}"),
            ("divergences", np.sum, "divergent transitions: {:.0f}"),
            ("pareto_k", np.max, "Pareto k at most {:.2f}"),
        )
        if len(diagnostics.get(name, ()))
    ]
    return {"Sampler": "; ".join(worst)} if worst else {}


def prior_line(fit: Fit) -> dict[str, str]:
    """Says so where the priors, and not the data, set the frailty law or c."""
    names = fit.problem.target.space.names
    watched = [name for name in (*fit.problem.likelihood.family.frailty.ranges(), "c") if name in names]
    if fit.estimates.draws is None or not watched:
        return {}
    counts = {name: int(fit.prior_weights["set_by_prior"][:, names.index(name)].sum()) for name in watched}
    found = [name + f" in {plural(count, 'fit')}" * (len(fit) > 1) for name, count in counts.items() if count]
    if not found:
        return {}
    return {"Prior weight": f"The priors, not the data, set {' and '.join(found)}. Try other priors."}


def dispersion_line(diagnostics: Mapping[str, np.ndarray], kind: str) -> dict[str, str]:
    known = np.isfinite(diagnostics.get("dispersion", ()))
    if not known.any():
        return {}
    return {"Dispersion": _dispersion(diagnostics["dispersion"][known], diagnostics["dispersion_p"][known], kind)}


def _dispersion(ratios: np.ndarray, p_values: np.ndarray, kind: str) -> str:
    over = p_values < _OVERDISPERSED_BELOW
    if len(ratios) == 1:
        found = f"Pearson chi-square / df = {ratios[0]:.2f} (p = {p_values[0]:.2g})"
    else:
        found = f"median Pearson chi-square / df = {np.median(ratios):.2f}; p < 0.01 in {plural(over.sum(), 'fit')}"
    if over.mean() <= 3 * _OVERDISPERSED_BELOW:
        return f"{found}. No sign of overdispersion."
    factor = math.sqrt(np.median(ratios[over]))
    if factor < 1.05:
        return f"{found}. The excess is too small to matter for the intervals."
    return (
        f"{found}. Overdispersed: deaths stray from the model more than it allows, so "
        f"{'the' if len(ratios) == 1 else 'those'} "
        f"intervals are too narrow, by a factor of about {factor:.1f}."
    ) + " Switch to --likelihood negative_binomial, or find a model that fits." * (kind == "poisson")


def number(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _with_interval(value: float, lower: float, upper: float) -> str:
    return "-" if math.isnan(value) else f"{number(value, 3)} [{number(lower, 3)}, {number(upper, 3)}]"


def parameter_table(fit: Fit, truth: Model | None = None) -> pd.DataFrame:
    """For one group, a row for each parameter. For many, a row for each group."""
    statistics = fit.statistics()
    if len(fit) == 1:
        rows = [{"parameter": name, **{k: number(v[0]) for k, v in each.items()}} for name, each in statistics.items()]
        more = {"truth": [number(truth.parameters.get(name, math.nan)) for name in statistics]} if truth else {}
        ratios = {
            f"beta[{k}]": _with_interval(*(v[0] for v in each.values())) for k, each in fit.hazard_ratios().items()
        }
        more |= {"hazard ratio": [ratios.get(name, "") for name in statistics]} if ratios else {}
        return pd.DataFrame(rows).assign(**more)
    columns = {
        name: list(map(_with_interval, each["estimate"], each["lower"], each["upper"]))
        for name, each in statistics.items()
        if name not in fit.problem.fixed
    }
    return pd.concat([fit.groups.astype(str), pd.DataFrame(columns | {"status": fit.status})], axis=1)


def labelled_lines(lines: dict[str, str]) -> str:
    indent = max(13, *(len(name) + 2 for name in lines))
    return "\n".join(
        textwrap.fill(
            text, 110, initial_indent=f"{name:<{indent}}", subsequent_indent=" " * indent, break_on_hyphens=False
        )
        for name, text in lines.items()
    )


def summary(fit: Fit, rows: int | None, truth: Model | None = None) -> str:
    table = parameter_table(fit, truth).to_string(index=False, max_rows=rows if len(fit) > 1 else None)
    parts = [heading(fit), labelled_lines(facts(fit)), table, labelled_lines(checks(fit))]
    return printable("\n\n".join(part for part in parts if part))

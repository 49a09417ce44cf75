"""A fit in words and small tables, shared by the terminal and the report."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail.data.selection import describe_group
from jfrail.errors import argument, plural, printable
from jfrail.estimators.registry import ESTIMATORS
from jfrail.frailties import NoFrailty
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.count_distributions import Poisson
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.problem import Problem
from jfrail.model.model import Model
from jfrail.results import twins
from jfrail.results.clusters import kendall_tau
from jfrail.results.fitted import Fitted
from jfrail.results.overview.concerns import (
    MOST_OUTLIVING,
    OVERDISPERSED_BELOW,
    Flags,
    Overdispersion,
    is_sound,
    overdispersion,
    prior_flags,
)
from jfrail.results.overview.naming import name_groups
from jfrail.results.subgroups.contrasts import GAIN_FROM, Contrasts, has_sound_draws, usual_contrasts
from jfrail.results.subgroups.splitting import reference_in_words

# Sentences under their labels, in the order in which they are shown.
Lines = dict[str, str]

_INTERVALS = {
    "wald": "95% Wald intervals, cut at the boundaries",
    "profile": "95% profile-likelihood intervals",
    "profile_frailty": "95% intervals: profile likelihood for the frailty law, Wald for the rest",
    "robust": "95% robust (sandwich) intervals",
    "posterior": "posterior means and 95% equal-tailed intervals",
}
# What a status means, and what to do about it.
WARNINGS = {
    "boundary": "a parameter lies on the edge of its range. It has no standard error, and its interval is one-sided.",
    "failed": "no optimum or posterior was found, so the numbers are no estimates. Try a simpler model, other ages, "
    "or fix a parameter.",
    "unreliable": "the data do not separate the parameters, or the sampler did not mix. Try a simpler model, a wider "
    "range of ages, firmer priors, or fix a parameter.",
}


class _SamplerCheck(NamedTuple):
    """A diagnostic, how the groups' values become one, and the words for it."""

    name: str
    over_groups: Callable[[np.ndarray], Any]
    template: str


_SAMPLER_CHECKS = (
    _SamplerCheck("min_ess", np.min, "at least {:,.0f} effective draws"),
    _SamplerCheck("min_tail_ess", np.min, "at least {:,.0f} in the tails"),
    _SamplerCheck("max_rhat", np.max, "R-hat at most {:.3f}"),
    _SamplerCheck("divergences", np.sum, "divergent transitions: {:.0f}"),
    _SamplerCheck("pareto_k", np.max, "Pareto k at most {:.2f}"),
)

# With this kurtosis, the standard deviation of 4,000 independent draws has an error of 3%.
_MOST_KURTOSIS = 15

_MOST_SUBGROUPS_SIDE_BY_SIDE = 3
_LEAST_P = 1e-16

_LINE_WIDTH = 110
_LEAST_LABEL_WIDTH = 13


def summary(fit: Fitted, rows: int | None, truth: Model | None = None) -> str:
    """The whole text, with at most this many `rows` of groups, and the `truth` of simulated data if it is given."""
    most_rows = rows if len(fit) > 1 else None
    table = parameter_table(fit, truth).to_string(index=False, max_rows=most_rows)
    parts = [heading(fit), labelled_lines(facts(fit)), table]
    lines, tables = contrasts_in_words(fit)
    if lines:
        parts += [labelled_lines(lines), *(each.to_string(index=False, max_rows=rows) for each in tables)]
    parts.append(labelled_lines(checks(fit)))
    return printable("\n\n".join(part for part in parts if part))


def heading(fit: Fitted) -> str:
    """The title of the data, and the group or the columns that make the groups."""
    if len(fit) == 1:
        groups = describe_group(fit.group_labels()[0])
    else:
        groups = "by " + " and ".join(fit.problem.groups.columns)
    return ", ".join(part for part in (fit.problem.title, groups) if part)


def facts(fit: Fitted) -> Lines:
    """What was fitted, and how."""
    lines = problem_facts(fit.problem) | _method_line(fit)
    if fit.priors:
        lines["Priors"] = "; ".join(f"{name} ~ {text}" for name, text in fit.priors.items())
    return lines


def problem_facts(problem: Problem) -> Lines:
    """What was fitted."""
    likelihood = problem.likelihood
    lines = {"Model": likelihood.family.name, "Hazard": likelihood.family.formula}
    if problem.parameters.covariates:
        formula = problem.labels["covariates"]["formula"].replace("`", "")
        lines["Covariates"] = f"{formula}; exp(beta x) multiplies the baseline"
    if problem.parameters.varied:
        lines["Varied"] = "; ".join(_describe_varied(problem, name) for name, _ in problem.parameters.varied)
        lines["Reference"] = f"the law's own parameters hold at {reference_in_words(problem)}"
    if problem.parameters.strata:
        lines["Strata"] = f"a baseline for each {problem.labels['strata']['column']}"
    lines["Origin"] = _describe_origin(problem)
    first_age, last_age = problem.ages
    lines["Data"] = f"ages {first_age:g}:{last_age:g}; {_describe_data(problem)}"
    if "ends" in problem.labels:
        lines["Events"] = problem.labels["ends"]
    if problem.fixed:
        lines["Fixed"] = ", ".join(f"{name} = {value:g}" for name, value in problem.fixed.items())
    return lines


def _describe_varied(problem: Problem, name: str) -> str:
    formula = problem.labels["covariates"]["varied"][name]["formula"].replace("`", "")
    if problem.parameters.is_additive(name):
        return f"{name} ~ {formula}, as {name} + beta_{name} x"
    return f"{name} ~ {formula}, as {name} exp(beta_{name} x)"


def _describe_data(problem: Problem) -> str:
    of_likelihood = problem.likelihood.describe(problem.data)
    if problem.life_table is None:
        return of_likelihood
    measure, size = problem.life_table
    if size is None:
        return f"a life table's {measure}, weighted by its own survivors"
    return f"a life table's {measure}, taken as that of {size:,.0f} people at the first fitted age; {of_likelihood}"


def _describe_origin(problem: Problem) -> str:
    earliest, latest = problem.origin.min(), problem.origin.max()
    text = f"age {earliest:g}"
    if earliest != latest:
        text = f"each group's first fitted age, {earliest:g} to {latest:g}"
    text += "; t = age - origin"
    if problem.likelihood.family.frailty is not NoFrailty:
        text += ", and the frailty law holds there"
    return text


def _method_line(fit: Fitted) -> Lines:
    has_data = fit.estimates.status != "no_data"
    groups_by_method = Counter(fit.estimates.method[has_data].tolist())
    if not groups_by_method:
        return {}
    methods = []
    for name, count in groups_by_method.most_common():
        title = ESTIMATORS[name].title
        methods.append(title if len(groups_by_method) == 1 else f"{title} ({count:,})")
    intervals = _INTERVALS.get(fit.intervals, fit.intervals)
    if fit.intervals == "none":
        intervals = f"no intervals, since {argument('size')} does not say how many people the table stands for"
    if fit.intervals == "profile_frailty" and fit.problem.parameters.correlations:
        intervals += " (and by default for a correlation that is precise enough for the two to agree)"
    if fit.intervals == "robust":
        intervals += _describe_sandwich(fit)
    return {"Method": f"{' and '.join(methods)}; {intervals}"}


def _describe_sandwich(fit: Fitted) -> str:
    labels = fit.problem.labels
    unit = "cell" if isinstance(fit.problem.likelihood, Counts) else "individual"
    text = f" by {labels['cluster']['column'] if 'cluster' in labels else unit}"
    fewest = np.fmin.reduce(fit.estimates.diagnostics["robust_df"])
    if np.isfinite(fewest):
        rounded_down = f"{math.floor(10 * fewest) / 10:,.1f}".removesuffix(".0")
        text += f", from Student's t with at least {rounded_down} degrees of freedom"
    return text


def checks(fit: Fitted) -> Lines:
    """Whether the numbers can be trusted."""
    diagnostics = fit.diagnostics()
    lines = status_line(fit)
    if len(fit) == 1:
        lines |= _log_likelihood_line(diagnostics["log_likelihood"][0])
        lines |= _kendall_tau_line(fit)
        lines |= _frailty_test_line(diagnostics)
    lines |= _variance_share_lines(fit)
    lines |= sampler_line(diagnostics)
    lines |= _long_tail_line(fit)
    lines |= dispersion_line(diagnostics, fit.problem.likelihood, fit.intervals == "robust", fit.problem.groups)
    lines |= prior_line(fit)
    lines |= warning_lines(fit)
    return lines


def status_line(fit: Fitted) -> Lines:
    """The status of one group, or how many groups have each."""
    if len(fit) == 1:
        return {"Status": fit.status[0]}
    counts = Counter(fit.status).most_common()
    return {"Status": ", ".join(f"{count:,} {status}" for status, count in counts)}


def warning_lines(fit: Fitted) -> Lines:
    """A line for each status in `WARNINGS` that some group has, in the groups' own reasons where they give some."""
    statuses = set(fit.status)
    texts = WARNINGS | {"no_data": "too few ages, rows or deaths to fit the model."}
    if not fit.has_intervals:
        texts["boundary"] = "a parameter lies on the edge of its range."

    lines = {}
    for status, text in texts.items():
        if status in statuses:
            rows = np.flatnonzero(fit.estimates.status == status)
            reasons = "" if status == "boundary" else _reasons_of(fit, rows, otherwise=text)
            lines[status.capitalize().replace("_", " ")] = reasons or _with_groups(fit, rows, text)
    if reasons := _reasons_of(fit, np.flatnonzero(is_sound(fit))):
        lines["Optimum"] = reasons
    return lines


def _with_groups(fit: Fitted, rows: np.ndarray, text: str) -> str:
    return text if len(fit) == 1 else f"[{name_groups(fit.problem.groups, rows)}] {text}"


def _reasons_of(fit: Fitted, rows: np.ndarray, otherwise: str = "") -> str:
    """Of several groups, the first reason of each kind, and which share that kind. Those with none get `otherwise`."""
    reasons = fit.reasons
    rows_by_kind: dict[str, list[int]] = {}
    for row in rows:
        kind, _, _ = reasons[row].partition(":")
        rows_by_kind.setdefault(kind, []).append(row)
    without_reason = rows_by_kind.pop("", [])
    if not rows_by_kind:
        return ""
    if len(fit) == 1:
        return reasons[0]

    groups = fit.problem.groups
    parts = []
    for first, *others in rows_by_kind.values():
        more = f" and {len(others):,} more like it" if others else ""
        parts.append(f"[{name_groups(groups, np.array([first]))}{more}] {reasons[first]}")
        if others:
            parts.append(f"Like it: {name_groups(groups, np.array(others))}.")
    if without_reason and otherwise:
        parts.append(_with_groups(fit, np.array(without_reason), otherwise))
    return " ".join(parts)


def _log_likelihood_line(log_likelihood: float) -> Lines:
    if math.isnan(log_likelihood):
        return {}
    return {"Log-lik.": f"{log_likelihood:.3f} at the estimate"}


def _kendall_tau_line(fit: Fitted) -> Lines:
    tau = kendall_tau(fit)
    if tau is None:
        return {}
    # Quadrature leaves a trace of either sign where tau is 0. Rounding removes it, and adding 0 turns -0 into 0.
    rounded = {kind: round(values[0], 9) + 0.0 for kind, values in tau.items()}
    text = f"{_with_interval(**rounded)} within clusters"
    parameters = fit.problem.parameters
    if any(name in parameters.of_frailty for name, _ in parameters.varied):
        text += " of the reference group"
    return {"Kendall tau": text}


def _variance_share_lines(fit: Fitted) -> Lines:
    """Several groups have their shares in the table."""
    shares = twins.variance_shares(fit)
    if shares is None or np.isnan(shares["unique"]["estimate"]).all():
        return {}
    lines = {}
    if len(fit) == 1:
        lines["Shares"] = "; ".join(f"{name} {_in_words(fit, share)[0]}" for name, share in shares.items())
    lines["Assumed"] = twins.ASSUMPTIONS
    if any(np.any(share["estimate"] < 0) for share in shares.values()):
        lines["Assumed"] += " A negative share comes from chance, or from a failure of these assumptions."
    return lines


def _frailty_test_line(diagnostics: Mapping[str, np.ndarray]) -> Lines:
    if not np.isfinite(diagnostics.get("frailty_p", np.nan)).all():
        return {}
    statistic, p = diagnostics["frailty_statistic"][0], diagnostics["frailty_p"][0]
    p_text = f"p = {p:.2g}" if p > _LEAST_P else f"p < {_LEAST_P:g}"
    return {"No frailty": f"likelihood-ratio statistic {statistic:.2f}, {p_text}, allowing for the boundary"}


def sampler_line(diagnostics: Mapping[str, np.ndarray]) -> Lines:
    """The worst of each of the sampler's diagnostics, over the groups that have it."""
    parts = []
    for check in _SAMPLER_CHECKS:
        values = diagnostics.get(check.name, np.empty(0))
        known = values[~np.isnan(values)]
        if known.size:
            parts.append(check.template.format(check.over_groups(known)))
    if not parts:
        return {}
    return {"Sampler": "; ".join(parts)}


def _long_tail_line(fit: Fitted) -> Lines:
    """Samplers are judged in working coordinates. Where a logarithm is vague, its exponential has a very long tail."""
    draws = fit.estimates.draws
    if draws is None:
        return {}
    with np.errstate(all="ignore"):
        standardised = (draws - fit.estimates.estimate[:, :, None]) / fit.estimates.sd[:, :, None]
        kurtosis = np.square(np.square(standardised)).mean(axis=2)
    flagged = _list_flagged(fit, dict(zip(fit.problem.target.space.names, kurtosis.T > _MOST_KURTOSIS, strict=True)))
    if not flagged:
        return {}
    return {"Long tails": f"A few far draws set the mean and sd of {flagged}, so those are rough. Use the intervals."}


def prior_line(fit: Fitted) -> Lines:
    """Says so where the priors set the frailty law or c, or have a marked effect on it, or cannot be checked."""
    flags = prior_flags(fit)
    if flags is None:
        return {}
    # NumPyro takes a while to import, and only a posterior needs it.
    from jfrail.results.prior_weight import unchecked_priors

    set_by_prior = _list_flagged(fit, flags.set_by_prior)
    only_sensitive = _list_flagged(fit, flags.swayed)
    sentences = []
    if set_by_prior:
        sentences.append(f"The priors, not the data, set {set_by_prior}.")
    if only_sensitive:
        sentences.append(f"The priors have a marked effect on {only_sensitive}.")
    if sentences:
        sentences.append("Try other priors.")
    for name in unchecked_priors(fit):
        sentences.append(f"The prior of {name} is unchecked, since the saved fit holds only its text.")
    if not sentences:
        return {}
    return {"Prior weight": " ".join(sentences)}


def _list_flagged(fit: Fitted, flags: Mapping[str, Flags]) -> str:
    """The parameters that are flagged in some group, and in which."""
    flagged = []
    for name, of_groups in flags.items():
        if of_groups.any():
            flagged.append(name if len(fit) == 1 else f"{name} in {_count_and_name(fit.problem.groups, of_groups)}")
    return " and ".join(flagged)


def _count_and_name(groups: pd.DataFrame | None, flags: Flags) -> str:
    """As in `3 fits (year 1751-1753)`."""
    count = plural(int(flags.sum()), "fit")
    if groups is None or not flags.any():
        return count
    return f"{count} ({name_groups(groups, np.flatnonzero(flags))})"


def dispersion_line(
    diagnostics: Mapping[str, np.ndarray],
    likelihood: Likelihood,
    robust: bool = False,
    groups: pd.DataFrame | None = None,
) -> Lines:
    """Pearson's check, and what follows from it. With the `groups`, it names those that are overdispersed."""
    found = overdispersion(diagnostics)
    if not found.checked.any():
        return {}
    ratios = diagnostics["dispersion"][found.checked]
    if len(found.checked) == 1:
        measured = f"Pearson chi-square / df = {ratios[0]:.2f} (p = {diagnostics['dispersion_p'][0]:.2g})"
    else:
        flagged = _count_and_name(groups if found.is_overdispersed else None, found.flagged)
        measured = f"median Pearson chi-square / df = {np.median(ratios):.2f}; p < {OVERDISPERSED_BELOW} in {flagged}"
    return {"Dispersion": f"{measured}. {_dispersion_verdict(found, likelihood, robust)}"}


def _dispersion_verdict(found: Overdispersion, likelihood: Likelihood, robust: bool) -> str:
    if not found.is_overdispersed:
        return "No sign of overdispersion."
    if robust:
        return "Overdispersed. Robust intervals allow for that if the cells stray independently, and not in runs."
    if not found.matters:
        return "The excess is too small to matter for the intervals."
    intervals = "the intervals" if len(found.checked) == 1 else "those intervals"
    verdict = (
        f"Overdispersed: deaths stray from the model more than it allows, so {intervals} are too narrow, "
        f"by a factor of about {found.widening:.1f}."
    )
    if _has_poisson_deaths(likelihood):
        verdict += f" Switch to {argument('likelihood', 'negative_binomial')}, or find a model that fits."
    return verdict


def _has_poisson_deaths(likelihood: Likelihood) -> bool:
    return isinstance(likelihood, Counts) and isinstance(likelihood.distribution, Poisson)


def parameter_table(fit: Fitted, truth: Model | None = None) -> pd.DataFrame:
    """For one group, a row for each parameter. For many, a row for each group."""
    if len(fit) == 1:
        return _table_of_parameters(fit, truth)
    return _table_of_groups(fit)


def _table_of_parameters(fit: Fitted, truth: Model | None) -> pd.DataFrame:
    ratios = {f"beta[{name}]": _in_words(fit, ratio)[0] for name, ratio in fit.hazard_ratios().items()}
    rows = []
    for name, statistics in fit.statistics().items():
        row = {"parameter": name} | {kind: number(values[0]) for kind, values in statistics.items()}
        if truth is not None:
            row["truth"] = number(truth.parameters.get(name, math.nan))
        if ratios:
            row["hazard ratio"] = ratios.get(name, "")
        rows.append(row)
    return pd.DataFrame(rows)


def contrasts_in_words(fit: Fitted) -> tuple[Lines, list[pd.DataFrame]]:
    """How the subgroups of one fit with varied parameters differ: what to know, and then the table."""
    found = usual_contrasts(fit)
    if isinstance(found, str):
        return ({"Groups": found} if found else {}), []
    cells = found.table.assign(text=found.table["estimate"].map(number))
    if has_sound_draws(fit):
        cells["text"] = _in_words(fit, found.table)
        # Large data know a life expectancy to more than three digits.
        precise = cells[cells["quantity"] == "life_expectancy"]
        cells.loc[precise.index, "text"] = [
            _with_interval(row.estimate, row.lower, row.upper, digits=4) for row in precise.itertuples()
        ]
    table = cells.pivot(index="group", columns="quantity", values="text")
    table = table.reindex(index=found.subgroups.labels, columns=cells["quantity"].unique()).fillna("")
    table = table.rename(columns=lambda name: name.replace(GAIN_FROM, "gain from ").replace("_", " "))
    if len(table) <= _MOST_SUBGROUPS_SIDE_BY_SIDE:
        table = table.T.rename_axis(index="")
    return {"Groups": _describe_contrasts(found)}, [table.rename_axis(columns=None).reset_index()]


def _describe_contrasts(found: Contrasts) -> str:
    quantities = found.table["quantity"]
    sentences = ["Each group's own parameters."]
    if (quantities == "life_expectancy").any():
        sentences = [f"Life expectancy is at age {found.age:g}, and the gain is over {found.subgroups.labels[0]}."]
    if quantities.str.startswith(GAIN_FROM).any():
        sentences.append("Its parts are averaged over the orders in which the parameters could change.")
    if found.subgroups.held:
        sentences.append(f"All is at {found.subgroups.held}.")
    if found.outliving > MOST_OUTLIVING:
        sentences.append(f"Up to {found.outliving:.0%} outlive the data's ages, so life expectancy is extrapolated.")
    if np.isinf(found.table[["estimate", "upper"]].to_numpy()).any():
        sentences.append("Where life expectancy is or may be infinite, a gain can have no value or no interval.")
    return " ".join(sentences)


def _table_of_groups(fit: Fitted) -> pd.DataFrame:
    columns = estimates_in_words(fit) | {"status": fit.status}
    return pd.concat([fit.groups.astype(str), pd.DataFrame(columns)], axis=1)


def estimates_in_words(fit: Fitted) -> dict[str, list[str]]:
    """For each free parameter and each share of variance, every group's estimate with its interval."""
    free = {name: statistics for name, statistics in fit.statistics().items() if name not in fit.problem.fixed}
    return {name: _in_words(fit, each) for name, each in (free | (twins.variance_shares(fit) or {})).items()}


def number(value: float, digits: int = 4) -> str:
    """To this many significant digits, and a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _with_interval(estimate: float, lower: float, upper: float, digits: int = 3) -> str:
    if math.isnan(estimate):
        return "-"
    return f"{number(estimate, digits)} [{number(lower, digits)}, {number(upper, digits)}]"


def _in_words(fit: Fitted, statistics: Mapping[str, np.ndarray]) -> list[str]:
    """Each group's estimate, with its interval if the fit has them."""
    if not fit.has_intervals:
        return [number(estimate) for estimate in statistics["estimate"]]
    return list(map(_with_interval, statistics["estimate"], statistics["lower"], statistics["upper"]))


def labelled_lines(lines: Lines) -> str:
    """The labels in one column, and their text wrapped in another."""
    label_width = max(_LEAST_LABEL_WIDTH, *(len(label) + 2 for label in lines))
    paragraphs = []
    for label, text in lines.items():
        wrapped = textwrap.fill(
            text,
            _LINE_WIDTH,
            initial_indent=label.ljust(label_width),
            subsequent_indent=" " * label_width,
            break_on_hyphens=False,
        )
        paragraphs.append(wrapped)
    return "\n".join(paragraphs)

"""`fit`: choose a method, run it on the groups that have data, and assemble the result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jfrail import limits
from jfrail.data.lifetimes import Roles
from jfrail.errors import InputError, checked_seed, choices, plural
from jfrail.estimators import centring
from jfrail.estimators.estimates import CHAINS, Estimates, words
from jfrail.estimators.mle.estimator import fit_mle
from jfrail.likelihoods.base import Data, Likelihood, Named, Problem
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.results.fit import Fit
from jfrail.runtime.cluster import as_finished, connected
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, take
from jfrail.runtime.progress_bar import track
from jfrail.tables.table import Source

METHODS = ("auto", "mle", "nuts", "importance")
INTERVALS = ("wald", "profile", "profile_frailty")


def fit(
    data: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    method: str = "auto",
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    origin: float | None = None,
    terms: int | None = None,
    likelihood: str | None = None,
    covariates: str | Sequence[str] | None = None,
    time: str | None = None,
    event: str | None = None,
    entry: str | None = None,
    lower: str | None = None,
    right_truncation: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    recurrent: bool = False,
    strata: str | None = None,
    cohort_selection: bool = False,
    intervals: str | None = None,
    draws: int = 4000,
    seed: int = 0,
    scheduler: Any = None,
    progress: bool = False,
) -> Fit:
    """Fit a model to each group of a table of counts by age or, with `time`, of individual records.

    Args:
        data: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        model: `[FRAILTY-]BASELINE[-makeham]`.
        ages: the first and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`.
        by: columns whose values each get a fit.
        method: `mle`, `nuts`, `importance`, or `auto`: NUTS for one group and importance sampling for many.
        priors: NumPyro distributions, or text such as `"HalfNormal(0.5)"`, in place of the defaults.
        fixed: values of parameters that are not estimated.
        origin: the age at which frailty has mean 1. By default the first fitted age, and 0 for records.
        terms: the number of coefficients, rates or classes of a polynomial, piecewise or discrete law.
        likelihood: for counts, `poisson`, `negative_binomial`, or `binomial` (the default if there is no exposure).
        covariates: a formula such as `"female + age"`, or a list of columns. They multiply the baseline.
        time: the column of each record's death or censoring.
        event: the column that says which of the two it was. Without it, all are deaths.
        entry: the column of the time from which a record was observed.
        lower: the column of the start of the interval `(lower, time]` in which a death lay.
        right_truncation: the column of the time by which a death had to happen to be recorded.
        weights: the column of the number of cases that each row stands for.
        cluster: the column whose rows share one frailty.
        recurrent: the rows of a cluster are spells `(entry, time]` of one person's recurrent events.
        strata: the column whose values each have their own baseline.
        cohort_selection: for period counts, take the mean frailty from each cohort's observed survivorship.
        intervals: for maximum likelihood, `wald`, `profile`, or `profile_frailty`, which profiles the frailty law only.
            The default is the first for counts and the last for records.
        draws: the number of posterior draws kept for each group.
        seed: the same seed gives the same result.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`, to fit the groups on.
        progress: show a progress bar on a terminal.
    """
    roles = Roles(time, event, entry, lower, right_truncation, weights, cluster, strata)
    choice = Choice(ages, where, by, origin, fixed, terms, likelihood, covariates, roles, recurrent, cohort_selection)
    return solve(
        build_problem(data, model, choice), Method(method, priors or {}, intervals, draws, seed, progress), scheduler
    )


@dataclasses.dataclass(frozen=True)
class Method:
    """How to fit: the arguments of `fit` that do not describe the data or the model."""

    name: str = "auto"
    priors: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    intervals: str | None = None
    draws: int = 4000
    seed: int = 0
    progress: bool = False

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise InputError(f"'{self.name}' is no method. {choices(self.name, METHODS)}")
        if self.intervals not in (None, *INTERVALS):
            raise InputError(f"'{self.intervals}' is no kind of interval. {choices(self.intervals, INTERVALS)}")
        if self.name == "mle" and self.priors:
            raise InputError("Maximum likelihood uses no priors. Leave them out, or choose another method.")
        if self.name != "mle" and self.intervals:
            raise InputError(f"{self.intervals} intervals belong to maximum likelihood. Add --method mle.")
        if not isinstance(self.draws, int | np.integer) or self.draws < 400 or self.draws % CHAINS:
            raise InputError(f"draws is {self.draws}, but must be at least 400 and divide among {CHAINS} chains.")
        limits.require_within(self.draws, limits.DRAWS, "draws", "Ask for fewer.")
        checked_seed(self.seed)


def solve(problem: Problem, method: Method, scheduler: Any = None) -> Fit:
    free, count = len(problem.target.space.names), len(problem.origin)
    if method.name == "auto":
        method = dataclasses.replace(method, name="nuts" if count == 1 else "importance")
    if method.name == "mle" and not method.intervals:
        usual = "profile_frailty" if problem.likelihood.form == "individual" and _frailty_names(problem) else "wald"
        method = dataclasses.replace(method, intervals=usual)
    rows = np.flatnonzero(problem.likelihood.enough(problem.data, free))
    data = problem.data if len(rows) == count else take(problem.data, rows)
    notes, priors = list(problem.notes), dict[str, str]()
    if len(rows) < count:
        notes.append(
            f"{plural(count - len(rows), 'group')} had no deaths, or too little data for {plural(free, 'parameter')}: "
            "no_data."
        )
    if method.name != "mle":
        # NumPyro takes a while to import, and maximum likelihood needs none of it.
        from jfrail.estimators.bayes.priors import choose_priors

        limits.require_within(
            count * method.draws, limits.STORED_DRAWS, "draws in all", "Lower --draws, or fit fewer groups."
        )
        priors = choose_priors(problem, method.priors).texts

    if not len(rows):
        found = Estimates(words(method.name, 0), words("", 0), *np.zeros((4, 0, free)), {})  # type: ignore[call-arg]
    elif scheduler:
        found = _estimate_on_cluster(problem, data, method, scheduler)
    else:
        found = _estimate((problem, method), data)
    if method.name == "importance" and (refitted := int(np.sum(found.method == "nuts"))):
        notes.append(f"NUTS refitted {plural(refitted, 'group')} whose importance weights were too uneven.")
    estimates = found if len(rows) == count else _spread(found, rows, count, method.name)
    return Fit(
        dataclasses.replace(problem, notes=notes), estimates, priors, method.intervals or "posterior", method.seed
    )


def _frailty_names(problem: Problem) -> list[str]:
    elements = (e for name in problem.likelihood.family.frailty.ranges() for e in problem.likelihood.elements(name))
    return [element for element in elements if element not in problem.fixed]


def _estimate(task: tuple[Problem, Method], data: Data) -> Estimates:
    (problem, method), count = task, len(data[0])
    if method.name == "mle":
        with track("Maximum likelihood", count, method.progress) as advance:
            profiled = {"profile": problem.target.space.names, "profile_frailty": _frailty_names(problem)}
            found = fit_mle(problem, data, profiled.get(method.intervals or "", ()), advance)
    elif centring.can_centre(problem, method.priors):
        found = centring.uncentred(problem, data, _sample(problem, problem.likelihood.centred(data), count, method))
    else:
        found = _sample(problem, data, count, method)
    found.diagnostics.update(_assess(problem, data, found))
    return found


def _estimate_on_cluster(problem: Problem, data: Data, method: Method, scheduler: Any) -> Estimates:
    count, size = len(data[0]), {"mle": 1024, "importance": 64, "nuts": 4}[method.name]
    blocks = [take(data, slice(first, first + size)) for first in range(0, count, size)]
    task = (
        dataclasses.replace(problem, data=take(problem.data, slice(0))),
        dataclasses.replace(method, progress=False),
    )
    parts = {}
    with connected(scheduler) as client, track("Fitting", count, method.progress) as advance:
        for position, part in as_finished(client, _estimate, task, blocks):
            parts[position] = part
            advance(len(part.status))
    return jax.tree.map(lambda *rows: np.concatenate(rows), *(parts[position] for position in sorted(parts)))


def _sample(problem: Problem, data: Data, count: int, method: Method) -> Estimates:
    from jfrail.estimators.bayes import importance, nuts, posterior, priors

    setting = posterior.setting_of(problem, priors.choose_priors(problem, method.priors))
    if method.name == "nuts":
        nuts.prepare(problem.target, data, setting, method.draws)
    with track(
        "Importance sampling" if method.name == "importance" else "Preparing", count, method.progress
    ) as advance:
        found = importance.fit_importance(problem, data, setting, method.draws, method.seed, advance)
    rows = np.flatnonzero((found.status != "ok") | (method.name == "nuts"))
    with track("NUTS", len(rows), method.progress and len(rows) > 0) as advance:
        nuts.refit_with_nuts(problem, data, setting, found, rows, method.seed, advance)
    return found


def assess(values: Named, data: Data, *, likelihood: Likelihood) -> dict[str, Float[Array, " groups"]]:
    def one(values: Named, data: Data) -> dict[str, Array]:
        return {"log_likelihood": likelihood.total(values, data), **likelihood.checks(values, data)}

    return jax.vmap(one)(values, data)


_assess_program = Program(assess, quick_to_compile=True)


def assessed(problem: Problem, data: Data, points: Float[np.ndarray, "groups free"]) -> dict[str, np.ndarray]:
    """The log-likelihood at these natural values, and Pearson's check of overdispersion where there is one."""
    names = problem.target.space.names
    values = dict(zip(names, points.T, strict=True)) | {n: np.full(len(points), v) for n, v in problem.fixed.items()}
    size = problem.batch_size(256)
    checks = map_chunks(lambda chunk: _assess_program(*chunk, likelihood=problem.likelihood), (values, data), size)
    if "pearson" in checks:
        pearson, freedom = checks.pop("pearson"), checks.pop("cells") - len(names)
        freedom = np.where(freedom > 0, freedom, np.nan)
        checks |= {"dispersion": pearson / freedom, "dispersion_p": special.chdtrc(freedom, pearson)}
    return checks


def _assess(problem: Problem, data: Data, found: Estimates) -> dict[str, np.ndarray]:
    checks, central = assessed(problem, data, found.estimate), centring.central(problem, data, found)
    if central is found.estimate:
        return checks
    return assessed(problem, data, central) | {"log_likelihood": checks["log_likelihood"]}


def _spread(found: Estimates, rows: np.ndarray, count: int, method: str) -> Estimates:
    """Give the groups with no data their rows."""

    def spread(values: np.ndarray, filling: object = np.nan) -> np.ndarray:
        full = np.full((count, *values.shape[1:]), filling, values.dtype)
        full[rows] = values
        return full

    return Estimates(spread(found.method, method), spread(found.status, "no_data"), *jax.tree.map(spread, found[2:]))

"""`fit`: build the problem, run an estimator on the groups that have data, and assemble the result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jfrail.errors import plural
from jfrail.estimators.assessment import with_assessment
from jfrail.estimators.base import Estimator, Options
from jfrail.estimators.estimates import Estimates
from jfrail.estimators.registry import estimator_for
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.problem import Problem, group_count
from jfrail.results.fit import Fit
from jfrail.runtime import planning
from jfrail.runtime.cluster import as_finished, connected, task_size
from jfrail.runtime.progress_bar import track
from jfrail.runtime.spreading import take
from jfrail.tables.table import Source


@planning.on_requested_device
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
    size: float | None = None,
    covariates: str | Sequence[str] | None = None,
    vary: str | Sequence[str] | None = None,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    birth: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    whole_units: bool = False,
    entry: str | None = None,
    lower: str | None = None,
    right_truncation: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    recurrent: bool = False,
    correlated: bool = False,
    relation: str | None = None,
    strata: str | None = None,
    cohort_selection: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    intervals: str | None = None,
    draws: int = 4000,
    seed: int = 0,
    scheduler: Any = None,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a model to each group of counts by age, a life table, a tally or, with `time`, individual records.

    Args:
        data: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        model: `[FRAILTY-]BASELINE[-makeham]`.
        ages: the first and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`.
        by: columns whose values each get a fit.
        method: `mle`, `nuts`, `hmc`, `importance`, or `auto`: importance sampling for many groups, and for one NUTS, or
            HMC on a GPU.
        priors: NumPyro distributions, or text such as `"HalfNormal(0.5)"`, in place of the defaults.
        fixed: values of parameters that are not estimated.
        origin: the age at which frailty has mean 1. By default the first fitted age, and 0 for records.
        terms: the number of coefficients, rates or classes of a polynomial, piecewise or discrete law.
        likelihood: for counts, `poisson`, `negative_binomial`, or `binomial` (the default if there is no exposure).
        size: for a life table, the people at each group's first fitted age. Without it there are estimates by maximum
            likelihood, but no intervals, tests or posteriors.
        covariates: a formula such as `"female + age"`, or a list of columns. They multiply the baseline.
        vary: covariates on a parameter, as in `"b ~ diet"`, or a list of such. They add to a parameter that may be
            negative, and multiply any other by their exponential.
        time: the column of each record's death or censoring.
        event: the column that is true for a death, or with its codes of deaths, as in `"status=dead"` or
            `"cause=1,2"`. Without it or `censored`, all are deaths.
        censored: in place of `event`, the column that is true for the censored. It takes codes too.
        birth: the column from which each record's times count. It and they hold dates or numbers.
        time_unit: for dates and durations, `days`, `weeks`, `months` or, by default, `years`.
        date_order: `day-first` or `month-first`, where no date shows it.
        whole_units: the times are completed units, so a death at 85 lay in `[85, 86)`.
        entry: the column of the time from which a record was observed.
        lower: the column of the start of the interval `(lower, time]` in which a death lay.
        right_truncation: the column of the time by which a death had to happen to be recorded.
        weights: the column of the number of cases that each row stands for.
        cluster: the column whose rows share one frailty, and are one unit for robust intervals.
        recurrent: the rows of a cluster are spells `(entry, time]` of one person's recurrent events.
        correlated: the clusters are pairs, whose members' gamma frailties have a `correlation`.
        relation: the column of the kind of pair, such as MZ or DZ. Each has its own correlation.
        strata: the column whose values each have their own baseline.
        cohort_selection: for period counts, take the mean frailty from each cohort's observed survivorship.
        decimal: the file's decimal mark, "." or ",", where no number shows it.
        encoding: the encoding of a text file that is not Unicode, such as "cp1250".
        sheet: the sheet to read, in a workbook with several tables.
        member: the table to read, in a zip archive or an R file with several.
        intervals: for maximum likelihood, `wald`, `profile`, or `profile_frailty`, which profiles the frailty law only.
            The default is the first for counts and the last for records. `robust` gives sandwich errors, by `cluster`
            if there is one, and makes `auto` mean `mle`.
        draws: the number of posterior draws kept for each group.
        seed: the same seed gives the same result.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`, to fit the groups on.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small job, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"2GB"`. Batches shrink to fit.
        progress: show a progress bar on a terminal.

    Returns:
        A `Fit` of all groups. Look at its `status` before its numbers.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 104), seed=1)
        >>> fit = jfrail.fit(counts, "gamma-gompertz-makeham", ages=(60, 104), method="mle")
        >>> fit.status
        ['ok']
        >>> round(float(fit.model.parameters["b"]), 2)
        0.12
    """
    choice = Choice.from_arguments(locals())
    problem = build_problem(data, model, choice)
    if len(problem.origin) == 1:
        # One fit takes longer to compile than to run, so all ranges of ages share its programs.
        problem = dataclasses.replace(problem, data=problem.data.in_usual_shape())
    options = Options(priors=priors or {}, intervals=intervals, draws=draws, seed=seed, progress=progress)
    return solve(problem, estimator_for(problem, method, options), scheduler)


def solve(problem: Problem, estimator: Estimator, scheduler: Any = None) -> Fit:
    """Fit every group that has enough data. The others get the status `no_data`."""
    priors = estimator.priors(problem)
    groups = len(problem.origin)
    free = len(problem.target.space.names)
    rows = np.flatnonzero(problem.data.enough_for(free))

    notes = list(problem.notes)
    if len(rows) < groups:
        lacking = plural(groups - len(rows), "group")
        notes.append(f"{lacking} had no deaths, or too little data for {plural(free, 'parameter')}: no_data.")

    if len(rows) == groups:
        estimates = _estimate(problem, estimator, problem.data, scheduler)
    elif len(rows):
        with_data = _estimate(problem, estimator, take(problem.data, rows), scheduler)
        estimates = with_data.among(rows, groups, estimator.name)
    else:
        estimates = Estimates.without_data(estimator.name, groups, free)

    problem = dataclasses.replace(problem, notes=notes + estimator.notes(estimates))
    return Fit(problem, estimates, priors, estimator.intervals(problem), estimator.options.seed)


def _estimate(problem: Problem, estimator: Estimator, data: Data, scheduler: Any) -> Estimates:
    if scheduler:
        return _estimate_on_cluster(problem, estimator, data, scheduler)
    return _estimate_here((problem, estimator), data)


def _estimate_here(task: tuple[Problem, Estimator], data: Data) -> Estimates:
    problem, estimator = task
    with planning.planned(estimator.work(problem, group_count(data))):
        return with_assessment(problem, data, estimator.estimate(problem, data))


def _estimate_on_cluster(problem: Problem, estimator: Estimator, data: Data, scheduler: Any) -> Estimates:
    groups = group_count(data)
    # Each worker gets the data of its own blocks only, and shows no progress of its own.
    without_data = dataclasses.replace(problem, data=take(problem.data, slice(0)))
    silent = dataclasses.replace(estimator, options=dataclasses.replace(estimator.options, progress=False))

    parts = {}
    with connected(scheduler) as client, track("Fitting", groups, estimator.options.progress) as advance:
        size = task_size(client, groups, estimator.groups_in_a_task)
        blocks = [take(data, slice(first, first + size)) for first in range(0, groups, size)]
        for position, part in as_finished(client, _estimate_here, (without_data, silent), blocks):
            parts[position] = part
            advance(len(part.status))
    return Estimates.joined([parts[position] for position in sorted(parts)])

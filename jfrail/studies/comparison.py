"""Is there deceleration, and which law fits? Several models on the same data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, argument, listing, plural, worded
from jfrail.estimators.base import Estimator, Options
from jfrail.estimators.bayes.importance.sampling import MOST_PARETO_K
from jfrail.estimators.mle.estimator import MaximumLikelihood
from jfrail.estimators.registry import choose_estimator
from jfrail.fitting import solve
from jfrail.frailties import Gamma
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.counts import CountData, Counts
from jfrail.likelihoods.cox.refusals import refusal
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.results.overview.concerns import overdispersion
from jfrail.results.overview.naming import name_groups
from jfrail.runtime import planning
from jfrail.runtime.progress_bar import track
from jfrail.runtime.spreading import map_devices
from jfrail.studies import differences
from jfrail.studies.boundaries import boundary_tests
from jfrail.studies.criteria import cross_validation, information_criteria
from jfrail.studies.records.design import design_of
from jfrail.studies.study import Study, by_group, refuses_unknown_arguments, status_of
from jfrail.tables.table import Source

MODELS = ("gompertz", "gompertz-makeham", "gamma-gompertz", "gamma-gompertz-makeham")
_USUAL_REPLICATES = 999
_LEAST_REPLICATES = 19
_TEST_LEVEL = 0.05


class _Job(NamedTuple):
    problem: Problem
    estimator: Estimator


@refuses_unknown_arguments
@planning.on_requested_device
def compare(
    data: Source,
    models: Sequence[str] = MODELS,
    *,
    bootstrap: int | None = None,
    loo: bool = True,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    origin: float | None = None,
    fixed: Mapping[str, Any] | None = None,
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
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    device: str = "auto",
    memory: str | float | None = None,
    progress: bool = False,
) -> Study:
    """Rank models by AIC, BIC and PSIS-LOO, and test `gamma = 0` and `c = 0` between those that are nested.

    With one model and `vary`, test instead which of the varied parameters differ between groups. Every subset of them
    is fitted by maximum likelihood, and there is neither LOO nor a bootstrap.

    Args:
        data: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        models: two or more names of the form `[FRAILTY-]BASELINE[-makeham]` or, with `vary`, one.
        bootstrap: the replicates for each test. By default 999 for one schedule of counts, and otherwise none.
        loo: also draw each model's posterior by importance sampling, for PSIS-LOO.
        ages: the first and the last age, both included. By default, those that the first model takes.
        where: for each column a value, a list of values, or a range `(first, last)`.
        by: columns whose values each get a comparison.
        origin: the age at which frailty has mean 1. By default the first fitted age, and 0 for records.
        fixed: values of parameters that are not estimated. Each goes to the models that have its parameter.
        terms: the number of coefficients, rates or classes, for the polynomial, piecewise or discrete laws.
        likelihood: for counts, `poisson`, `negative_binomial`, or `binomial` (the default if there is no exposure).
        size: the people at each table's first fitted age, which a life table needs.
        covariates: a formula such as `"female + age"`, or a list of columns. They multiply the baseline.
        vary: covariates on a parameter, as in `"b ~ diet"`, or a list of such. Several models must each have it.
        time: for individual records, the column of each death or censoring.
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
        cluster: the column whose rows share one frailty.
        recurrent: the rows of a cluster are spells `(entry, time]` of one person's recurrent events.
        correlated: the clusters are pairs, whose members' gamma frailties have a `correlation`.
        relation: the column of the kind of pair, such as MZ or DZ. Each has its own correlation.
        strata: the column whose values each have their own baseline.
        cohort_selection: for period counts, take the mean frailty from each cohort's observed survivorship.
        decimal: the file's decimal mark, "." or ",", where no number shows it.
        encoding: the encoding of a text file that is not Unicode, such as "cp1250".
        sheet: the sheet to read, in a workbook with several tables.
        member: the table to read, in a zip archive or an R file with several.
        priors: for PSIS-LOO, as for `fit`. Each goes to the models that have its parameter.
        draws: the number of posterior draws for each model and group.
        seed: the same seed gives the same result.
        device: `cpu`, `gpu`, or `auto`: the CPU for a small job, and all GPUs for a large one.
        memory: for the arrays on each device, in bytes or as in `"2GB"`. Batches shrink to fit.
        progress: show a progress bar on a terminal.

    Returns:
        A `Study` with two tables. `models` has the criteria of each group and model, and `tests` the likelihood-ratio
        tests. Its `fits` are those by maximum likelihood.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gamma-gompertz", a=0.01, b=0.12, gamma=0.2, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 104), seed=1)
        >>> study = jfrail.compare(counts, ["gompertz", "gamma-gompertz"], loo=False, bootstrap=0)
        >>> study.findings["Best AIC"]
        'gamma-gompertz'
        >>> study.tables["tests"][["hypothesis", "p_mixture"]].round(3).to_dict("records")
        [{'hypothesis': 'gamma = 0', 'p_mixture': 0.0}]
    """
    choice = Choice.from_arguments(locals())
    families = _distinct_families(models, vary)
    if any(family.is_cox for family in families):
        _require_comparable_to_cox(families, bootstrap, priors)
        loo = False
    # Without LOO this estimator is never run, but it refuses priors that would have no effect.
    sampler = choose_estimator("importance" if loo else "mle", Options(priors=priors or {}, draws=draws, seed=seed))
    choice = dataclasses.replace(choice, compared_with_gamma=any(family.frailty is Gamma for family in families))
    problems = _problems_on_same_data(data, families, choice)
    problems[0].require_size("A comparison")
    if len(families) == 1:
        if bootstrap or priors:
            given = argument("bootstrap" if bootstrap else "priors")
            raise InputError(f"Tests of which parameters vary are chi-square tests, and take no {given}. Leave it out.")
        return _of_varied_parameters(problems[0], seed, progress)
    replicates = _checked_replicates(bootstrap, problems[0])

    maximiser = MaximumLikelihood(Options(intervals="wald", seed=seed))
    jobs = [_Job(problem, maximiser) for problem in problems]
    if loo:
        jobs += [_Job(problem, _with_own_priors(sampler, problem, families)) for problem in problems]
    solved = _solve_all(jobs, progress)
    fits = solved[: len(problems)]
    posteriors = solved[len(problems) :]

    names = [family.name for family in families]
    ranking = _model_table(names, fits, posteriors)
    tests, notes_on_tests = boundary_tests(fits, replicates, seed, progress)
    return Study(
        kind="comparison",
        tables={"models": ranking, "tests": tests},
        problem=problems[-1],
        facts=_facts(names, fits[-1].problem, loo),
        findings=_findings(ranking, tests, fits),
        settings={"bootstrap": replicates},
        status=status_of(*solved),
        notes=list(dict.fromkeys([*fits[0].notes, *notes_on_tests])),
        fits=dict(zip(names, fits, strict=True)),
    )


def _of_varied_parameters(problem: Problem, seed: int, progress: bool) -> Study:
    problems = differences.problems_of_subsets(problem)
    maximiser = MaximumLikelihood(Options(intervals="wald", seed=seed))
    fits = _solve_all([_Job(each, maximiser) for each in problems.values()], progress)
    names = [differences.name_of(subset) for subset in problems]
    ranking = _model_table(names, fits, posteriors=[])
    by_subset = dict(zip(problems, fits, strict=True))
    tests = differences.difference_tests(by_subset)

    groups = len(problem.origin)
    findings = differences.findings(tests, by_subset)
    findings |= {f"Best {criterion.upper()}": _winners(ranking, criterion, groups) for criterion in ("aic", "bic")}
    return Study(
        kind="comparison",
        tables={"models": ranking, "tests": tests},
        problem=problem,
        facts=summary.problem_facts(problem),
        findings=findings | _dispersion_warning(fits),
        settings={"bootstrap": 0},
        status=status_of(*fits),
        notes=fits[-1].notes,
        fits=dict(zip(names, fits, strict=True)),
    )


def _distinct_families(models: Sequence[str], vary: str | Sequence[str] | None) -> list[Family]:
    if vary and models is MODELS:
        raise InputError(
            f"To test which parameters vary, name one model that has them, as in {argument('models', ['gompertz'])}."
        )
    if isinstance(models, str):
        models = [models]
    families = list(dict.fromkeys(Family.named(model) for model in models))
    if len(families) < (1 if vary else 2):
        example = argument("models", ["gompertz", "gamma-gompertz"])
        raise InputError(f"A comparison needs two models or more, as in {example}, or {argument('vary')}.")
    return families


def _require_comparable_to_cox(families: Sequence[Family], bootstrap: int | None, priors: object) -> None:
    cox = next(family for family in families if family.is_cox)
    if not all(family.is_cox for family in families):
        overlay = worded(python="the `overlay` of jfrail.write_results", command_line="`jfrail fit --overlay weibull`")
        remedy = f"Compare cox models with each other, or check a law with {overlay}."
        raise refusal(cox, "has a likelihood on another scale than a parametric baseline's", remedy)
    if bootstrap:
        raise refusal(
            cox, f"cannot be simulated, so it has no {argument('bootstrap')}", "Leave it out, and use p_mixture."
        )
    if priors:
        raise refusal(cox, "has no posterior, so it takes no priors", "Leave them out.")


def _problems_on_same_data(data: Source, families: Sequence[Family], choice: Choice) -> list[Problem]:
    with_terms = [family for family in families if any(law.vectors() for law in family.laws)]
    problems: list[Problem] = []
    for family in families:
        own = dataclasses.replace(choice, fixed=_own_entries(choice.fixed or {}, family, families))
        # If no model takes `terms`, it stays, and is refused.
        if with_terms and family not in with_terms:
            own = dataclasses.replace(own, terms=None)
        problems.append(build_problem(data, family.name, own))
        # Laws differ in the ages that they take by default.
        if choice.ages is None and isinstance(problems[0].data, CountData):
            choice = dataclasses.replace(choice, ages=problems[0].ages)
    return problems


def _own_entries(by_parameter: Mapping[str, Any], family: Family, families: Sequence[Family]) -> dict[str, Any]:
    """Leave out what belongs to other models only. A name that none knows stays, and is refused."""
    foreign = {name for other in families for name in other.ranges} - set(family.ranges)
    return {name: entry for name, entry in by_parameter.items() if name.partition("[")[0] not in foreign}


def _with_own_priors(sampler: Estimator, problem: Problem, families: Sequence[Family]) -> Estimator:
    priors = _own_entries(sampler.options.priors, problem.likelihood.family, families)
    return dataclasses.replace(sampler, options=dataclasses.replace(sampler.options, priors=priors))


def _checked_replicates(bootstrap: int | None, problem: Problem) -> int:
    groups = len(problem.origin)
    if bootstrap is None:
        one_schedule = groups == 1 and isinstance(problem.likelihood, Counts)
        bootstrap = _USUAL_REPLICATES if one_schedule else 0
    whole = isinstance(bootstrap, int | np.integer)
    if not whole or (bootstrap != 0 and bootstrap < _LEAST_REPLICATES):
        raise InputError(
            f"{argument('bootstrap')} is {bootstrap}, but must be 0, "
            f"or at least {_LEAST_REPLICATES} for a p-value to reach 5%."
        )
    limits.require_within(bootstrap * groups, limits.REPLICATES, "replicates in all", f"Lower {argument('bootstrap')}.")
    if bootstrap and not isinstance(problem.likelihood, Counts):
        # Records that cannot be simulated are refused now, and not after the fits.
        design_of(problem, "The bootstrap")
    return bootstrap


def _solve_all(jobs: Sequence[_Job], progress: bool) -> list[Fit]:
    work = sum(job.estimator.work(job.problem, len(job.problem.origin)) for job in jobs)
    with planning.planned(work), track("Fitting", len(jobs), progress) as advance:

        def run(job: _Job) -> Fit:
            fit = solve(job.problem, job.estimator)
            advance(1)
            return fit

        # From several threads, one model compiles while the next is traced.
        return map_devices(run, jobs)


def _model_table(names: list[str], fits: Sequence[Fit], posteriors: Sequence[Fit]) -> pd.DataFrame:
    columns = {"model": np.array([names]), **information_criteria(fits)}
    if posteriors:
        columns |= cross_validation(posteriors)
    statuses = np.array([fit.status for fit in fits], object).T
    for model, posterior in enumerate(posteriors):
        statuses[np.isin(posterior.status, ("failed", "unreliable")), model] = "unreliable"
    return by_group(fits[0].groups, columns | {"status": statuses})


def _facts(names: list[str], problem: Problem, loo: bool) -> dict[str, str]:
    of_problem = summary.problem_facts(problem)
    facts = {"Models": ", ".join(names)}
    facts |= {label: of_problem[label] for label in ("Covariates", "Varied", "Origin", "Data") if label in of_problem}
    facts["Criteria"] = "lower AIC and BIC are better"
    if loo:
        facts["Criteria"] += ", and a higher elpd_loo"
    return facts


def _findings(ranking: pd.DataFrame, tests: pd.DataFrame, fits: Sequence[Fit]) -> dict[str, str]:
    groups = len(fits[0])
    lines = {}
    for criterion in ("aic", "bic", "loo"):
        if f"delta_{criterion}" in ranking:
            lines[f"Best {criterion.upper()}"] = _winners(ranking, criterion, groups)
    if len(tests) and groups > 1:
        lines["Rejected"] = _rejections(tests, groups)
    if "pareto_k" in ranking:
        lines |= _loo_warning(ranking, fits[0].problem.groups)
    if len(tests) and any(fit.problem.parameters.correlations for fit in fits):
        lines["Tests"] = (
            "Where mixture_holds is False, p_mixture is rough. For gamma = 0 it is too small, since the correlations "
            "have no meaning under that null."
        )
    elif len(tests) and not tests["mixture_holds"].all() and fits[0].problem.parameters.family.is_cox:
        lines["Tests"] = "Where mixture_holds is False, p_mixture is only a rough guide."
    elif len(tests) and not tests["mixture_holds"].all():
        has_bootstrap = tests["p_bootstrap"].notna().any()
        how = "" if has_bootstrap else f", which {argument('bootstrap', _USUAL_REPLICATES)} adds"
        lines["Tests"] = (
            "Where mixture_holds is False, another parameter lies near its boundary or has no meaning under the null. "
            f"Use p_bootstrap there{how}."
        )
    return lines | _dispersion_warning(fits)


def _winners(ranking: pd.DataFrame, criterion: str, groups: int) -> str:
    wins = ranking["model"][ranking[f"delta_{criterion}"] == 0].value_counts()
    if groups == 1:
        return listing(list(wins.index))
    return listing(f"{model} ({count:,})" for model, count in wins.items())


def _rejections(tests: pd.DataFrame, groups: int) -> str:
    bootstrapped = tests["p_bootstrap"].notna().any()
    column = "p_bootstrap" if bootstrapped else "p_mixture"
    rejected = tests[column] <= _TEST_LEVEL
    counts = rejected.groupby([tests["hypothesis"], tests["within"]], sort=False).sum()
    each = "; ".join(f"{hypothesis} within {model}: {count:,}" for (hypothesis, model), count in counts.items())
    return f"at {_TEST_LEVEL:.0%} by {column}, of {groups:,} groups. {each}"


def _loo_warning(ranking: pd.DataFrame, groups: pd.DataFrame) -> dict[str, str]:
    is_affected = (ranking["pareto_k"] > MOST_PARETO_K).to_numpy()
    affected = ranking["model"][is_affected]
    if affected.empty:
        return {}
    which = listing(affected.unique())
    if len(groups) > 1:
        in_any_model = is_affected.reshape(len(groups), -1).any(axis=1)
        which += f"; {name_groups(groups, np.flatnonzero(in_any_model))}"
    return {
        "LOO": f"Pareto k exceeds {MOST_PARETO_K} in {plural(len(affected), 'fit')} ({which}): "
        "single observations move the posterior, so elpd_loo is too high there."
    }


def _dispersion_warning(fits: Sequence[Fit]) -> dict[str, str]:
    """Only the largest model's lack of fit tells against the tests."""
    largest = max(fits, key=lambda fit: len(fit.problem.target.space.names))
    if not overdispersion(largest.diagnostics()).matters:
        return {}
    dispersion = summary.checks(largest)["Dispersion"]
    return {"Dispersion": f"In {largest.problem.likelihood.family.name}: {dispersion} The p-values are too small."}

"""Several models on the same data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.errors import InputError, listing, plural
from jfrail.estimators.base import Estimator, Options
from jfrail.estimators.bayes.importance import MOST_PARETO_K
from jfrail.estimators.mle.estimator import MaximumLikelihood
from jfrail.estimators.registry import choose_estimator
from jfrail.fitting import solve
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.problem import Problem
from jfrail.model.family import Family
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.results.pointwise import leave_one_out
from jfrail.runtime.devices import map_devices
from jfrail.runtime.progress_bar import track
from jfrail.studies.boundaries import boundary_tests
from jfrail.studies.study import Study, by_group, counts_of, status_of
from jfrail.tables.table import Source

MODELS = ("gompertz", "gompertz-makeham", "gamma-gompertz", "gamma-gompertz-makeham")
_REPLICATES = 999


def compare(
    data: Source,
    models: Sequence[str] = MODELS,
    *,
    bootstrap: int | None = None,
    loo: bool = True,
    priors: Mapping[str, Any] | None = None,
    draws: int = 4000,
    seed: int = 0,
    progress: bool = False,
    **arguments: Any,
) -> Study:
    """Rank models by AIC, BIC and PSIS-LOO, and test `gamma = 0` and `c = 0` between those that are nested.

    `bootstrap` is the number of replicates for each test: by default 999 for one schedule of counts, and else none.
    The other `arguments` are those of `fit` that choose the data. A prior or a fixed value goes to the models that
    have its parameter.
    """
    families = list(dict.fromkeys(map(Family.named, [models] if isinstance(models, str) else models)))
    if len(families) < 2:
        raise InputError("A comparison needs two models or more, as in --model gompertz,gamma-gompertz.")
    sampling = choose_estimator("importance" if loo else "mle", Options(priors=priors or {}, draws=draws, seed=seed))
    problems = _posed_alike(data, families, Choice.of(**arguments))
    first = problems[0]
    if bootstrap is None:
        bootstrap = _REPLICATES if len(first.origin) == 1 and isinstance(first.likelihood, Counts) else 0
    if not isinstance(bootstrap, int | np.integer) or (bootstrap and bootstrap < 19):
        raise InputError(f"bootstrap is {bootstrap}, but must be 0, or at least 19 for a p-value to reach 5%.")
    limits.require_within(bootstrap * len(first.origin), limits.REPLICATES, "replicates in all", "Lower --bootstrap.")
    if bootstrap:
        counts_of(first, "The bootstrap")
    jobs: list[tuple[Problem, Estimator]] = [
        (problem, MaximumLikelihood(Options(intervals="wald", seed=seed))) for problem in problems
    ]
    for problem, family in zip(problems, families if loo else (), strict=False):
        options = dataclasses.replace(sampling.options, priors=_own(sampling.options.priors, family, families))
        jobs.append((problem, dataclasses.replace(sampling, options=options)))
    with track("Fitting", len(jobs), progress) as advance:
        # From several threads, one model compiles while the next is traced.
        solved = map_devices(lambda job: (solve(*job), advance(1))[0], jobs)
    fits, posteriors = solved[: len(problems)], solved[len(problems) :]
    tests, notes = boundary_tests(fits, bootstrap, seed, progress)
    columns = _criteria(fits) | (_cross_validation(posteriors) if loo else {})
    statuses = np.array([fit.status for fit in fits], object).T
    for index, posterior in enumerate(posteriors):
        statuses[np.isin(posterior.status, ("failed", "unreliable")), index] = "unreliable"
    names = [family.name for family in families]
    table = by_group(first.groups, {"model": np.array([names]), **columns, "status": statuses})
    shared = summary.problem_facts(fits[-1].problem)
    facts = {"Models": ", ".join(names)} | {
        name: shared[name] for name in ("Covariates", "Origin", "Data") if name in shared
    }
    facts["Criteria"] = "lower AIC and BIC are better" + ", and a higher elpd_loo" * loo
    return Study(
        "comparison",
        {"models": table, "tests": tests},
        problems[-1],
        facts,
        _findings(table, tests, fits),
        settings={"bootstrap": bootstrap},
        status=status_of(*fits, *posteriors),
        notes=list(dict.fromkeys([*fits[0].notes, *notes])),
        fits=dict(zip(names, fits, strict=True)),
    )


def _own(given: Mapping[str, Any], family: Family, families: Sequence[Family]) -> dict[str, Any]:
    """Leave out what belongs to other models only. A name that none knows stays, and is refused."""
    foreign = {name for other in families for name in other.ranges} - set(family.ranges)
    return {name: value for name, value in given.items() if name.partition("[")[0] not in foreign}


def _posed_alike(data: Source, families: Sequence[Family], choice: Choice) -> list[Problem]:
    problems: list[Problem] = []
    vectors = [any(law.vectors() for law in family.laws) for family in families]
    for family, has_vectors in zip(families, vectors, strict=True):
        own = dataclasses.replace(
            choice,
            fixed=_own(choice.fixed or {}, family, families),
            terms=choice.terms if has_vectors or not any(vectors) else None,
        )
        problems.append(build_problem(data, family.name, own))
        # Laws differ in the ages that they take by default.
        if choice.ages is None and choice.roles.time is None:
            choice = dataclasses.replace(choice, ages=problems[0].ages)
    return problems


def _criteria(fits: Sequence[Fit]) -> dict[str, np.ndarray]:
    problem = fits[0].problem
    found = np.array([np.isin(fit.status, ("ok", "boundary", "unreliable")) for fit in fits]).T
    height = np.where(found, np.array([fit.diagnostics()["log_likelihood"] for fit in fits]).T, np.nan)
    free = np.array([[len(fit.problem.target.space.names) for fit in fits]])
    size = np.maximum(problem.data.sample_size(), 1)[:, None]
    aic, bic = 2 * (free - height), free * np.log(size) - 2 * height
    above = {f"delta_{name}": v - np.fmin.reduce(v, axis=1, keepdims=True) for name, v in (("aic", aic), ("bic", bic))}
    return {"parameters": free, "log_likelihood": height, "aic": aic, "bic": bic, **above}


def _cross_validation(posteriors: Sequence[Fit]) -> dict[str, np.ndarray]:
    draws = [fit.draws for fit in posteriors]
    names = ("elpd_loo", "delta_loo", "delta_loo_se", "p_loo", "pareto_k")
    found = np.full((len(names), len(posteriors[0]), len(posteriors)), np.nan)
    for row in range(len(posteriors[0])):
        usable = [index for index, fit in enumerate(posteriors) if fit.estimates.status[row] in ("ok", "unreliable")]
        if usable:
            parts = [leave_one_out(posteriors[index].problem, draws[index], row) for index in usable]
            left_out, kept, pareto_k = np.swapaxes(parts, 0, 1)
            behind = left_out - left_out[np.argmax(left_out.sum(axis=1))]
            error = np.sqrt(behind.shape[1] * behind.var(axis=1))
            found[:, row, usable] = [
                *(v.sum(axis=1) for v in (left_out, behind)),
                error,
                (kept - left_out).sum(axis=1),
                pareto_k.max(axis=1),
            ]
    return dict(zip(names, found, strict=True))


def _findings(table: pd.DataFrame, tests: pd.DataFrame, fits: Sequence[Fit]) -> dict[str, str]:
    lines = {}
    for name in ("aic", "bic", "loo"):
        if f"delta_{name}" in table:
            wins = table["model"][table[f"delta_{name}"] == 0].value_counts()
            lines[f"Best {name.upper()}"] = listing(m + f" ({n:,})" * (len(fits[0]) > 1) for m, n in wins.items())
    if len(tests) and len(fits[0]) > 1:
        p = tests["p_bootstrap" if "p_bootstrap" in tests else "p_mixture"]
        counts = (p <= 0.05).groupby([tests["hypothesis"], tests["within"]], sort=False).sum()
        each = "; ".join(f"{null} within {model}: {count:,}" for (null, model), count in counts.items())
        lines["Rejected"] = f"at 5% by {p.name}, of {len(fits[0]):,} groups. {each}"
    if "pareto_k" in table and (uneven := table["pareto_k"] > MOST_PARETO_K).any():
        lines["LOO"] = (
            f"Pareto k exceeds {MOST_PARETO_K} in {plural(uneven.sum(), 'fit')} "
            f"({listing(table['model'][uneven].unique())}): "
            "single observations move the posterior, so elpd_loo is too high there."
        )
    if len(tests) and not tests["mixture_holds"].all():
        lines["Tests"] = (
            "Where mixture_holds is False, another parameter lies near its boundary or has no meaning under the null. "
            "Use p_bootstrap there."
        )
    fullest = max(fits, key=lambda fit: len(fit.problem.target.space.names))
    dispersion = summary.checks(fullest).get("Dispersion", "")
    if "Overdispersed" in dispersion:
        lines["Dispersion"] = f"In {fullest.problem.likelihood.family.name}: {dispersion} The p-values are too small."
    return lines

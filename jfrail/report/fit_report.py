"""The HTML report of a fit."""

import numpy as np

from jfrail.data.selection import describe_group
from jfrail.frailties import NoFrailty
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.records import Lifetimes
from jfrail.model.model import Model
from jfrail.report import batch_figures, fit_figures, lifetime_figures
from jfrail.report.page import Plate, Section, render
from jfrail.report.plotting import styled
from jfrail.results import summary
from jfrail.results.fit import Fit

_PERIOD_CAUTION = (
    "These are period data, but frailty selection is a cohort process: the people of one calendar year belong to "
    "many cohorts, each selected by its own past. The fit treats the year as one imagined cohort, so its "
    "frailty describes the bend of that year's curve and not the heterogeneity of any real cohort."
)
_MEANINGS = {
    "a": "The level: the frailty-dependent hazard of a standard individual at the origin.",
    "b": "The individual rate of aging.",
    "gamma": "The variance of frailty at the origin. At 0 there is no deceleration.",
    "c": "The Makeham term: the hazard that does not depend on age.",
}
_MOST_TABLE_ROWS = 2000


def fit_report(fit: Fit, truth: Model | None = None) -> str:
    problem = fit.problem
    fitted = np.flatnonzero(np.isin(fit.status, ("ok", "boundary")))
    sections = [Section(facts=summary.facts(fit), cautions=period_cautions(problem))]
    with styled():
        if len(fit) == 1:
            sections.append(Section("Estimates", tables=[summary.parameter_table(fit, truth)]))
        sections.append(Section("Checks", facts=summary.checks(fit) | _notes(fit)))
        if len(fit) == 1 and (fitted.size or fit.status == ["unreliable"]):
            sections.append(Section("The fit", plates=_plates(fit, truth)))
        elif len(fit) > 1:
            sections += _batch_sections(fit, fitted)
        return render(summary.heading(fit) or "A frailty fit", f"A {problem.likelihood.family.name} fit", sections)


def period_cautions(problem: Problem) -> list[str]:
    return [_PERIOD_CAUTION] * (problem.period and problem.likelihood.family.frailty is not NoFrailty)


def _notes(fit: Fit) -> dict[str, str]:
    return {"Notes": " ".join(fit.notes)} if fit.notes else {}


def _plates(fit: Fit, truth: Model | None = None) -> list[Plate]:
    likelihood = fit.problem.likelihood
    varied = likelihood.family.frailty is not NoFrailty
    if isinstance(likelihood, Lifetimes):
        plates = [lifetime_figures.survival_plate(fit), lifetime_figures.hazard_plate(fit)]
        plates += [lifetime_figures.frailty_plate(fit)] if varied and likelihood.kind != "individual" else []
    elif not isinstance(likelihood, Counts):
        plates = []
    elif isinstance(likelihood, ObservedSelection) or likelihood.parameters.covariates:
        plates = [fit_figures.cells_plate(fit), fit_figures.residual_plate(fit)]
    else:
        plates = [
            fit_figures.hazard_plate(fit, truth),
            fit_figures.residual_plate(fit),
            fit_figures.aging_rate_plate(fit, truth),
        ]
    plates += [lifetime_figures.hazard_ratio_plate(fit)] if varied and likelihood.parameters.covariates else []
    return [*plates, fit_figures.pairs_plate(fit, truth)] if fit.has_valid_draws() else plates


def _batch_sections(fit: Fit, fitted: np.ndarray) -> list[Section]:
    sections = []
    if fitted.size:
        trends = [
            batch_figures.trend_plate(fit, name, statistics, _MEANINGS.get(name, f"The parameter {name}."))
            for name, statistics in fit.statistics().items()
            if name not in fit.problem.fixed
        ]
        sections.append(Section("Parameters", ["Estimates with their 95% intervals."], plates=trends))
        if isinstance(fit.problem.likelihood, Counts) and not fit.problem.parameters.covariates:
            sections.append(Section("Residuals", plates=batch_figures.residual_map_plates(fit)))
        examples = np.unique(fitted[[0, len(fitted) // 2, -1]])
        for row in examples[::-1]:
            title = f"One fit: {describe_group(fit.group_labels()[row])}"
            tables = [summary.parameter_table(fit[row])]
            sections.append(Section(title, tables=tables, plates=_plates(fit[row]), folded=row != examples[-1]))
    cut = [f"The first {_MOST_TABLE_ROWS:,}. The CSV file has all."] * (len(fit) > _MOST_TABLE_ROWS)
    return [*sections, Section("All fits", cut, tables=[summary.parameter_table(fit[:_MOST_TABLE_ROWS])], folded=True)]

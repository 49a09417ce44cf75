"""The HTML report of a fit."""

from collections.abc import Callable, Iterator

import numpy as np

from jfrail.data.selection import describe_group
from jfrail.frailties import NoFrailty
from jfrail.likelihoods.problem import Problem
from jfrail.model.model import Model
from jfrail.report.cards import gallery
from jfrail.report.figures.by_likelihood import batch_sections, fit_plates
from jfrail.report.figures.cox import baseline_plate
from jfrail.report.figures.groups import landmark_plates, trend_plate
from jfrail.report.page import Section, begin_page, notes_as_facts
from jfrail.report.painters import Painters
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.results.overview.answer import answer
from jfrail.results.overview.concerns import is_sound
from jfrail.results.overview.landmarks import landmarks
from jfrail.results.overview.tables import about_landmarks, landmark_table, landmark_titles

_PERIOD_CAUTION = (
    "These are period data, but frailty selection is a cohort process: the people of one calendar year belong to "
    "many cohorts, each selected by its own past. The fit treats the year as one imagined cohort, so its "
    "frailty describes the bend of that year's curve and not the heterogeneity of any real cohort."
)
_MEANINGS = {
    "a": "The level of the baseline at the origin.",
    "b": "The individual rate of aging.",
    "gamma": "The variance of frailty at the origin. At 0 all individuals are alike.",
    "c": "The Makeham term: the hazard that does not depend on age.",
}
_MOST_TABLE_ROWS = 2000
_FIRST, _SECOND = -2, -1


def begin_fit_report(fit: Fit, truth: Model | None, hired: Painters, overlay: Fit | None = None) -> Callable[[], str]:
    """The page of a fit, as `begin_page` gives it. That of one group shows `truth` beside the estimates."""
    title = summary.heading(fit) or "A frailty fit"
    return begin_page(title, f"A {fit.problem.likelihood.family.name} fit", _sections(fit, truth, overlay), hired)


def _sections(fit: Fit, truth: Model | None, overlay: Fit | None) -> Iterator[Section]:
    """In the order in which they are made: figures are drawn while the landmarks and the cards are computed."""
    yield Section("What was fitted", facts=summary.facts(fit), cautions=period_cautions(fit.problem))
    if len(fit) == 1:
        yield from _sections_of_one(fit, truth)
    else:
        yield from _sections_of_many(fit)
    yield Section(answer=answer(fit), place=_FIRST)
    if overlay is not None:
        facts = {"Model": overlay.problem.parameters.family.name} | summary.status_line(overlay)
        table = summary.parameter_table(overlay)
        yield Section("A parametric baseline", facts=facts, tables=[table], plates=[baseline_plate(fit, overlay)])


def period_cautions(problem: Problem) -> list[str]:
    if problem.period and problem.likelihood.family.frailty is not NoFrailty:
        return [_PERIOD_CAUTION]
    return []


def _checks(fit: Fit) -> Section:
    return Section("Checks", facts=summary.checks(fit) | notes_as_facts(fit.notes))


def _landmarks(fit: Fit) -> Iterator[Section]:
    found = landmarks(fit)
    if found is None:
        return
    section = Section("Life expectancy, mode and plateau", text=[about_landmarks(fit, found)], place=_SECOND)
    if len(fit) == 1:
        section.tables = [landmark_table(found)]
    else:
        plates = landmark_plates(fit)
        drawn = {plate.name for plate in plates}
        lacking = [title.lower() for name, title in landmark_titles(found).items() if name not in drawn]
        section.plates = plates
        if lacking:
            section.text = [*section.text, f"Not drawn, since few groups have one: {', '.join(lacking)}."]
    yield section


def _sections_of_one(fit: Fit, truth: Model | None) -> Iterator[Section]:
    yield Section("Estimates", tables=[summary.parameter_table(fit, truth)])
    lines, tables = summary.contrasts_in_words(fit)
    if lines:
        yield Section("Groups", facts=lines, tables=tables)
    yield _checks(fit)
    if fit.status[0] in ("ok", "boundary", "unreliable"):
        yield Section("The fit", plates=fit_plates(fit, truth))
    yield from _landmarks(fit)


def _sections_of_many(fit: Fit) -> Iterator[Section]:
    yield _checks(fit)
    reliable_rows = np.flatnonzero(is_sound(fit))
    if reliable_rows.size:
        yield _trends(fit)
        yield from batch_sections(fit.problem.likelihood, fit)
        yield _example(fit, reliable_rows[-1])
    yield from _landmarks(fit)
    yield gallery(fit)
    yield _table_of_all(fit)


def _trends(fit: Fit) -> Section:
    plates = []
    for name, statistics in fit.statistics().items():
        if name not in fit.problem.fixed:
            caption = _MEANINGS.get(name, f"The parameter {name}.")
            plates.append(trend_plate(fit, name, statistics, caption))
    text = "Estimates with their 95% intervals." if fit.has_intervals else "Estimates, without intervals."
    return Section("Parameters", text=[text], plates=plates)


def _example(fit: Fit, row: int) -> Section:
    one = fit[row]
    title = f"One fit in full: {describe_group(fit.group_labels()[row])}"
    return Section(title, tables=[summary.parameter_table(one)], plates=fit_plates(one))


def _table_of_all(fit: Fit) -> Section:
    text = []
    if len(fit) > _MOST_TABLE_ROWS:
        text.append(f"The first {_MOST_TABLE_ROWS:,}. The CSV file has all.")
    table = summary.parameter_table(fit[:_MOST_TABLE_ROWS])
    return Section("All fits", text=text, tables=[table], folded=True)

"""A card for each group of a batch: its estimates, what speaks against them, and its data beside the fit."""

import functools
from collections.abc import Iterator

import numpy as np

from jfrail.data.records.packing import unpack
from jfrail.data.selection import describe_group
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.pairs import CorrelatedFrailty
from jfrail.likelihoods.individuals.records import Lifetimes
from jfrail.report.page import Card, Section
from jfrail.report.plotting import DEPARTURE, evenly_spaced
from jfrail.report.thumbnails import Points, Thumbnail, thumbnail
from jfrail.results import curves, summary
from jfrail.results.fit import Fit
from jfrail.results.overview.concerns import is_sound, overdispersion
from jfrail.results.overview.landmarks import landmarks
from jfrail.results.overview.tables import landmark_columns
from jfrail.runtime.spreading import take

_MOST_CARDS = 600
# Each takes about 30 bytes.
_MOST_CELLS = 60_000
_MOST_ESTIMATES = 12_000
_TIMES_ON_A_CURVE = 50
_RESIDUAL_BAND = 2


def gallery(fit: Fit) -> Section:
    rows = _rows_shown(fit)
    shown = fit[rows]
    estimates = summary.estimates_in_words(shown)
    found = landmarks(fit)
    if found is not None:
        estimates |= landmark_columns(found, rows)

    # A failed fit's values may be anything.
    drawn = np.flatnonzero(np.isin(shown.status, ("ok", "boundary", "unreliable")))
    of_drawn = thumbnails(fit.problem.likelihood, shown[drawn]) if drawn.size else []
    figures = dict(zip(drawn.tolist(), of_drawn, strict=False))

    cards = []
    warned = _has_warning(fit)[rows]
    for index, (labels, checks) in enumerate(zip(shown.group_labels(), _checks(shown), strict=True)):
        facts = {name: texts[index] for name, texts in estimates.items() if texts[index] != "-"}
        label = ", ".join(map(str, labels.values()))
        cards.append(Card(label, describe_group(labels), facts | checks, figures.get(index, []), bool(warned[index])))
    return Section("Each group", text=[_introduction(len(rows), len(fit), warned.any())], cards=cards)


def _introduction(shown: int, total: int, has_warnings: bool) -> str:
    text = "Open a group for its estimates and its fit."
    if has_warnings:
        text += " A ! marks those that are unreliable, failed, without data or overdispersed."
    if shown < total:
        chosen = "some with warnings, and the rest evenly spaced" if has_warnings else "evenly spaced"
        text += f" Only {shown:,} of the {total:,} groups are here: {chosen}. The CSV file has the estimates of all,"
        text += " and a report on a selection of the saved fit shows any other."
    return text


def _has_warning(fit: Fit) -> np.ndarray:
    found = overdispersion(fit.diagnostics())
    return ~is_sound(fit) | (found.flagged if found.is_overdispersed else False)


def _rows_shown(fit: Fit) -> np.ndarray:
    """All, if they fit. Otherwise up to half the room goes to groups with warnings."""
    problem = fit.problem
    cells = problem.cells if isinstance(problem.likelihood, Counts) else 2 * _TIMES_ON_A_CURVE
    room = max(min(_MOST_CARDS, _MOST_CELLS // cells, _MOST_ESTIMATES // len(problem.parameters.ranges)), 2)
    if len(fit) <= room:
        return np.arange(len(fit))
    warned = np.flatnonzero(_has_warning(fit))
    if len(warned) > room // 2:
        warned = warned[evenly_spaced(len(warned), room // 2)]
    return np.union1d(warned, evenly_spaced(len(fit), room - len(warned)))


def _checks(fit: Fit) -> Iterator[dict[str, str]]:
    diagnostics = fit.diagnostics()
    for row, (status, reason) in enumerate(zip(fit.status, fit.reasons, strict=True)):
        checks = {"Status": f"{status}. {reason}" if reason else status}
        if "dispersion" in diagnostics and np.isfinite(diagnostics["dispersion"][row]):
            ratio, p = diagnostics["dispersion"][row], diagnostics["dispersion_p"][row]
            checks["Dispersion"] = f"{ratio:.2f} (p = {p:.2g})"
        yield checks


@functools.singledispatch
def thumbnails(likelihood: Likelihood, fit: Fit) -> Iterator[list[Thumbnail]]:
    """The figures of each group in turn. A likelihood that registers none has none."""
    yield from ()


@thumbnails.register
def _of_counts(likelihood: Counts, fit: Fit) -> Iterator[list[Thumbnail]]:
    data = fit.problem.data
    expected, _ = fit.expected_deaths()
    all_ages, residuals = fit.residuals_by_age()
    observed, fitted = likelihood.mean_hazards(data.deaths, data), likelihood.mean_hazards(expected, data)
    for row, cells in enumerate(data.observed()):
        ages = all_ages[row, cells]
        # With covariates, cells are sorted by schedule and then by age, so a line breaks where the age falls.
        breaks = np.flatnonzero(np.diff(ages) <= 0) + 1
        line = Points(np.insert(ages, breaks, np.nan), np.insert(fitted[row, cells], breaks, np.nan))
        rates = Points(ages, observed[row, cells])
        title, band = ("Pearson residual", _RESIDUAL_BAND) if fit.has_intervals else (DEPARTURE, 0)
        yield [
            thumbnail("Death rate, observed and fitted", dots=rates, line=line, is_log=True),
            thumbnail(title, dots=Points(ages, residuals[row, cells]), band=band),
        ]


@thumbnails.register(Lifetimes)
@thumbnails.register(SharedFrailty)
@thumbnails.register(CorrelatedFrailty)
def _of_records(likelihood: Likelihood, fit: Fit) -> Iterator[list[Thumbnail]]:
    """Only some steps of the observed curve are shown, so a card's size does not grow with its rows."""
    central = fit.central_values()
    is_recurrent = isinstance(likelihood, SharedFrailty) and likelihood.recurrent
    for row, origin in enumerate(fit.problem.origin):
        rows = unpack(take(fit.problem.data, row))
        start = curves.first_time(rows)
        times = np.linspace(start, rows.time.max(), _TIMES_ON_A_CURVE)
        if is_recurrent:
            step_times, jumps = curves.hazard_steps(rows, start)
            title, heights = "Events per person", np.r_[0, np.cumsum(jumps)]
        else:
            step_times, surviving = curves.observed_survival(rows, start)
            title, heights = "Survival", np.r_[1, surviving]
        shown = evenly_spaced(len(heights), _TIMES_ON_A_CURVE)
        observed = Points(origin + np.r_[start, step_times][shown], heights[shown])
        fitted = Points(origin + times, curves.expected_curve(likelihood, take(central, row), rows, times))
        yield [thumbnail(f"{title}, observed and fitted", dots=observed, line=fitted)]

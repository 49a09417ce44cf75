"""The kinds of figure of a fit."""

from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from jfrail.data.selection import describe_group
from jfrail.model.model import Model
from jfrail.report.charts.panels import panels
from jfrail.report.figures.by_likelihood import batch_sections, curves_of_one, fit_plates, further_plates
from jfrail.report.figures.cox import baseline_plate
from jfrail.report.figures.curves import Curves, curves_plate
from jfrail.report.figures.groups import landmark_plates, trend_plate
from jfrail.report.figures.records import is_recurrent
from jfrail.report.kinds.catalogue import Catalogue, Makers, ready_made
from jfrail.report.plotting import HALF, WIDE, Plate, Size, evenly_spaced, note_on_first, note_on_some
from jfrail.results.fit import Fit
from jfrail.results.fitted import once_per_fit
from jfrail.results.subgroups.schedules import Quantity

_FIRST_KINDS = ("hazard", "survival", "aging_rate", "residuals")
_OF_ONE_GROUP = (*_FIRST_KINDS, "draws", "events", "frailties", "gains", "hazard_ratios", "baseline")
_LANDMARKS = ("life_expectancy", "modal_age", "deceleration_age", "plateau")
_MOST_CURVES = 5
_MOST_PANELS = 12
_PANEL_HEIGHT = 2.6


def fit_catalogue(fit: Fit, truth: Model | None = None, overlay: Fit | None = None) -> Catalogue:
    """`truth` and `overlay` are as in `write_results`."""
    if len(fit) > 1:
        return _of_many(fit)
    if fit.status[0] in ("failed", "no_data"):
        return Catalogue({})
    further = {kind: partial(_as_list, make) for kind, make in further_plates(fit.problem.likelihood, fit).items()}
    makers: Makers = {**further, **ready_made(_of_the_report(fit) if truth is None else fit_plates(fit, truth))}
    if overlay is not None:
        makers["baseline"] = partial(_as_list, partial(baseline_plate, fit, overlay))
    makers = {kind: makers[kind] for kind in _FIRST_KINDS if kind in makers} | makers
    # A cox fit may have no covariates, or be saved without its rows' events.
    uncertain = further if fit.problem.parameters.family.is_cox else ()
    caution = "unreliable fit" if fit.status[0] == "unreliable" else ""
    return Catalogue(makers, _missing_from_one(fit), uncertain, caution)


_of_the_report = once_per_fit(fit_plates)  # type: ignore[arg-type]


def _as_list(make: Callable[[], Plate]) -> list[Plate]:
    return [make()]


def _missing_from_one(fit: Fit) -> dict[str, str]:
    missing = {"draws": "This fit has no intervals, or ones so wide that some draws are no valid models."}
    if fit.problem.parameters.family.is_cox:
        missing["aging_rate"] = "The steps of the baseline cox have no aging rate. A parametric baseline has."
    if is_recurrent(fit):
        missing["survival"] = "Recurrent events end no life, so their figure is 'events'."
    return missing


def _of_many(fit: Fit) -> Catalogue:
    if not _with_estimates(fit).size:
        return Catalogue({})
    parameters = fit.problem.parameters
    names = [name for name in parameters.ranges if name not in fit.problem.fixed]
    quantities = [each for each in get_args(Quantity) if each != "survival" or not is_recurrent(fit)]
    makers: Makers = {
        "parameters": partial(_all_trends, fit, names),
        **{quantity: partial(_overlaid, fit, quantity) for quantity in quantities},
        "residuals": partial(_residual_maps, fit),
        **{name: partial(_landmark, fit, name) for name in _LANDMARKS},
        **{name: partial(_trend, fit, name) for name in names},
    }
    missing = {kind: _select_one(fit, kind) for kind in _OF_ONE_GROUP}
    missing |= {name: f"The groups of this batch have no finite {name} to show." for name in _LANDMARKS}
    uncertain = ["residuals", *_LANDMARKS]
    if parameters.coefficients or parameters.strata or parameters.family.is_cox:
        uncertain += quantities
    return Catalogue(makers, missing, uncertain)


def _with_estimates(fit: Fit) -> np.ndarray:
    return np.flatnonzero(~np.isin(fit.status, ("failed", "no_data")))


def _residual_maps(fit: Fit) -> list[Plate]:
    sections = batch_sections(fit.problem.likelihood, fit)
    return [plate for section in sections for plate in section.plates if isinstance(plate, Plate)]


def _landmark(fit: Fit, name: str) -> list[Plate]:
    return [plate for plate in landmark_plates(fit) if plate.name == name]


def _select_one(fit: Fit, kind: str) -> str:
    example = ", ".join(f"{name}={value!r}" for name, value in fit[-1].group_labels()[0].items())
    return f"This batch has no figure '{kind}'. Pick one group, as in fit.select({example}).plot('{kind}')."


def _trend(fit: Fit, name: str) -> list[Plate]:
    intervals = ", with 95% intervals" if fit.has_intervals else ""
    return [trend_plate(fit, name, fit.statistics()[name], f"The estimates of {name}{intervals}.")]


def _all_trends(fit: Fit, names: list[str]) -> list[Plate]:
    shown = names[:_MOST_PANELS]
    statistics = fit.statistics()
    caption = "Estimates with their 95% intervals." if fit.has_intervals else "Estimates, without intervals."
    plates = [trend_plate(fit, name, statistics[name], caption) for name in shown]
    columns = 2 if len(shown) in (2, 4) else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    size = Size(HALF.width if columns == 1 else WIDE.width, max(rows * _PANEL_HEIGHT, HALF.height))
    draw = partial(panels, draws=[plate.draw for plate in plates], rows=rows, columns=columns)
    return [
        Plate(draw, plates[0].caption + note_on_first(len(shown), len(names), "parameters"), size, has_sidebar=True)
    ]


def _overlaid(fit: Fit, quantity: Quantity) -> list[Plate]:
    """One curve for each of a few groups, from the first to the last that has estimates."""
    rows = _with_estimates(fit)
    curves, captions = [], []
    for row in rows[evenly_spaced(len(rows), _MOST_CURVES)]:
        one = fit[row]
        found = curves_of_one(one.problem.likelihood, one, quantity)
        if len(found.curves) != 1:
            return []
        group = one.group_labels()[0]
        label = describe_group(group) if len(group) == 1 else ", ".join(map(str, group.values()))
        if one.status[0] == "unreliable":
            label += " (unreliable)"
        curves.append(found.curves[0]._replace(label=label))
        captions.append(found.caption)
    # The longest caption speaks of bands, if any curve has one.
    caption = max(captions, key=len) + note_on_some(len(curves), len(fit), "groups")
    return [curves_plate(fit, quantity, Curves(curves, caption))]

"""Figures of a fit to one group's deaths by age."""

from functools import partial

import numpy as np

from jfrail.frailties import NoFrailty
from jfrail.likelihoods.counts import Counts
from jfrail.model.model import Model
from jfrail.report.charts import counts as charts
from jfrail.report.plotting import Interval, Plate
from jfrail.results.age_curves import AgeCurves
from jfrail.results.fit import Fit
from jfrail.runtime.spreading import take

RESIDUALS_IN_BAND = "Where the model holds, about 19 in 20 residuals lie in the band, and they show no pattern."


def hazard_plate(likelihood: Counts, fit: Fit, curves: AgeCurves, truth: Model | None) -> Plate:
    """The observed death rates, and the hazards of the population and of some individuals."""
    data = take(fit.problem.data, 0)
    has_deaths = data.deaths > 0
    observed_ages = fit.problem.origin[0] + (data.start + data.width / 2)[has_deaths]
    observed_rates = likelihood.mean_hazards(data.deaths, data)[has_deaths]
    draw = partial(
        charts.hazard,
        ages=curves.ages,
        fitted=Interval(*curves.hazard),
        observed=charts.Points(observed_ages, observed_rates),
        individuals=curves.individual_hazards if has_frailty(fit) else None,
        truth=None if truth is None else np.asarray(truth.hazard(curves.ages)),
        observed_label="Life table" if fit.problem.life_table else "Observed",
    )
    observed = "The life table's" if fit.problem.life_table else "Observed"
    band = ", with its 95% band" if fit.has_valid_draws() else ""
    caption = f"{observed} death rates and the fitted hazard{band}."
    if has_frailty(fit):
        caption += (
            " Grey lines are individuals with frailty 1/4, 1/2, 1 and 2: the population crosses them as the frail die."
        )
    return Plate(draw, caption, name="hazard")


def cells_plate(likelihood: Counts, fit: Fit) -> Plate:
    """Observed and fitted rates cell by cell, for cells that lie on no single curve."""
    data = take(fit.problem.data, 0)
    ages = fit.problem.origin[0] + data.start + data.width / 2
    expected_deaths, _ = fit.expected_deaths()
    has_deaths = data.deaths > 0
    observed_rates = likelihood.mean_hazards(data.deaths, data)[has_deaths]
    fitted_rates = likelihood.mean_hazards(expected_deaths[0], data)

    # Cells are sorted by schedule and then by age, so a line breaks where the age falls.
    breaks = np.flatnonzero(np.diff(ages) <= 0) + 1
    line_ages = np.insert(ages, breaks, np.nan)
    line_rates = np.insert(fitted_rates, breaks, np.nan)

    observed = charts.Points(ages[has_deaths], observed_rates)
    draw = partial(charts.cells, observed=observed, fitted=charts.Points(line_ages, line_rates))
    return Plate(draw, "Observed and fitted death rates of each cell.", name="hazard")


def residual_plate(fit: Fit) -> Plate:
    ages, residuals = fit.residuals_by_age()
    if not fit.has_intervals:
        caption = "How far the life table lies above or below the fit. Ages with few survivors have little weight."
        return Plate(partial(charts.departures, ages=ages[0], percentages=residuals[0]), caption, name="residuals")
    return Plate(partial(charts.residuals, ages=ages[0], values=residuals[0]), RESIDUALS_IN_BAND, name="residuals")


def aging_rate_plate(fit: Fit, curves: AgeCurves, truth: Model | None) -> Plate:
    draw = partial(
        charts.aging_rate,
        ages=curves.ages,
        fitted=Interval(*curves.aging_rate),
        individual=curves.individual_aging_rate if has_frailty(fit) else None,
        truth=None if truth is None else np.asarray(truth.aging_rate(curves.ages)),
    )
    caption = "The relative rise of the hazard with age."
    if has_frailty(fit):
        caption += " Selection holds the population's below its members'."
    return Plate(draw, caption, name="aging_rate")


def has_frailty(fit: Fit) -> bool:
    return fit.problem.likelihood.family.frailty is not NoFrailty

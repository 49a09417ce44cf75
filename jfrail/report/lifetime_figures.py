"""Figures of a fit to individual records, and of covariates."""

import numpy as np

from jfrail.data.lifetimes import Rows
from jfrail.data.packing import unpack
from jfrail.report.fit_figures import curve_ages
from jfrail.report.page import Plate
from jfrail.report.plotting import BLUE, GREY, PALETTE, band, log_scale, panel
from jfrail.results import curves
from jfrail.results.fit import Fit
from jfrail.results.prediction import CURVES, curves_of
from jfrail.runtime.devices import take

_MOST_LINES = 4


def survival_plate(fit: Fit) -> Plate:
    problem, values = fit.problem, take(fit.central_values(), 0)
    rows, origin, recurrent = unpack(take(problem.data, 0)), problem.origin[0], problem.likelihood.kind == "recurrent"
    figure, axes = panel("Age or time", "Events per person" if recurrent else "Survival")
    for color, (label, own) in zip(PALETTE, _subgroups(fit, rows).items(), strict=False):
        start = curves.first_time(own)
        if recurrent:
            times, steps = curves.hazard_steps(own, start)
            heights = np.r_[0, np.cumsum(steps)]
        else:
            times, surviving = curves.observed_survival(own, start)
            heights = np.r_[1, surviving]
        grid = np.linspace(start, own.time.max(), 150)
        axes.step(
            origin + np.r_[start, times, grid[-1]],
            np.r_[heights, heights[-1]],
            where="post",
            color=color,
            linewidth=0.9,
        )
        fitted = curves.expected_curve(problem.likelihood, values, own, grid)
        axes.plot(origin + grid, fitted, color=color, linewidth=2.4, alpha=0.5, label=label)
    axes.set_ylim(bottom=0)
    axes.legend(axes.get_lines()[1::2], [str(line.get_label()) for line in axes.get_lines()[1::2]])
    method = (
        "Nelson-Aalen" if recurrent else "Kaplan-Meier" if rows.lower is None and rows.horizon is None else "Turnbull"
    )
    return Plate(figure, f"Steps are {method} estimates. Smooth lines are the fit, averaged over the rows' covariates.")


def _subgroups(fit: Fit, rows: Rows) -> dict[str, Rows]:
    """The strata, or the values of the first covariate that has few."""
    likelihood = fit.problem.likelihood
    if rows.stratum is not None:
        return {
            likelihood.parameters.strata[k]: rows.take(rows.stratum == k)
            for k in np.unique(rows.stratum)[: len(PALETTE)]
        }
    for name, column in zip(
        likelihood.parameters.covariates, () if rows.design is None else rows.design.T, strict=True
    ):
        if len(levels := np.unique(column)) <= _MOST_LINES:
            return {f"{name} = {level:g}": rows.take(column == level) for level in levels}
    return {"All rows": rows}


def _typical(fit: Fit) -> np.ndarray:
    likelihood = fit.problem.likelihood
    return fit.problem.data.mean_covariates() if likelihood.parameters.covariates else np.zeros((1, 0))


def _place(fit: Fit) -> str:
    likelihood = fit.problem.likelihood
    stratum = f" In the stratum {likelihood.parameters.strata[0]}." if likelihood.parameters.strata else ""
    return " At the mean covariates." * bool(likelihood.parameters.covariates) + stratum


def hazard_plate(fit: Fit) -> Plate:
    figure, axes = panel("Age or time", "Hazard")
    ages = curve_ages(fit)
    found = curves_of(fit, _typical(fit), np.zeros(1, int), ages - fit.problem.origin[0])[:, 0]
    band(axes, ages, found[:3, CURVES.index("hazard")], label="Population")
    axes.plot(ages, found[0, CURVES.index("conditional_hazard")], "--", color=GREY, label="Individual with frailty 1")
    log_scale(axes)
    axes.legend()
    return Plate(figure, f"The fitted hazard, with its 95% band.{_place(fit)}")


def hazard_ratio_plate(fit: Fit) -> Plate:
    problem, ages = fit.problem, curve_ages(fit)
    figure, axes = panel("Age or time", "Hazard ratio")
    mean, labels = _typical(fit)[0], []
    for index, (name, color) in enumerate(zip(problem.parameters.covariates[:_MOST_LINES], PALETTE, strict=False)):
        column = np.take(problem.data.design[0], index, axis=1)
        binary = np.isin(column, (0, 1)).all()
        spread = problem.spreads[f"beta[{name}]"]
        design = np.stack([mean, mean])
        design[:, index] = (0, 1) if binary else mean[index] + np.array([-spread, spread]) / 2
        low, high = curves_of(fit, design, np.zeros(2, int), ages - problem.origin[0])[3]
        with np.errstate(divide="ignore", invalid="ignore"):
            axes.plot(ages, (high / low)[CURVES.index("hazard")], color=color)
            axes.plot(ages, (high / low)[CURVES.index("conditional_hazard")], "--", color=color, linewidth=1)
        labels.append(name if binary else f"{name}, {spread:.3g} more")
    axes.legend(axes.get_lines()[::2], labels)
    axes.axhline(1, color=GREY, linewidth=0.8)
    log_scale(axes)
    caption = "Dashed lines compare individuals of equal frailty, and solid lines populations."
    return Plate(figure, f"{caption} Selection wears the population's ratio down.")


def frailty_plate(fit: Fit) -> Plate:
    figure, axes = panel("Predicted frailty", "Clusters")
    frailty = fit.frailties()["frailty"].to_numpy()
    frailty = frailty[np.isfinite(frailty)]
    low, high = min(frailty.min(), 0.9), max(np.quantile(frailty, 0.995), 1.1)
    axes.hist(
        np.minimum(frailty, high),
        bins=int(np.clip(2 * np.sqrt(len(frailty)), 8, 40)),
        range=(low, high),
        color=BLUE,
        alpha=0.7,
    )
    return Plate(figure, "Each cluster's mean frailty, given its data. Predictions vary less than the frailties do.")

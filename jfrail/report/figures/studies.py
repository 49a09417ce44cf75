"""The figures of each kind of study."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jfrail.data.selection import describe_group
from jfrail.report.figures.groups import group_axis, label_groups
from jfrail.report.figures.surfaces import surface_plates
from jfrail.report.page import Plate
from jfrail.report.plotting import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    WIDE,
    Interval,
    band,
    evenly_spaced,
    nth_color,
    panel,
    points_with_bars,
    reference_line,
)
from jfrail.studies.study import Study

_MOST_GROUPS = 3
_DECISIVE_DISTANCE = 10
_DISTANCE_TICKS = [0, 2, 5, *(digit * 10**power for power in range(1, 9) for digit in (1, 3))]
_INFLUENCE_CAPTIONS = {
    "leverage": "How far one standard deviation more deaths at an age would move each estimate.",
    "pull": "How far each age's departure from the fit has moved each estimate.",
}
# Where the bar of each measure stands beside its parameter's tick.
_PRIOR_WEIGHT_OFFSETS = {"shift": -0.27, "share": 0, "pressure": 0.27}


def _some_groups(study: Study, table: pd.DataFrame, most: int = _MOST_GROUPS) -> Iterator[tuple[str, pd.DataFrame]]:
    """The titles and rows of a few groups, from the first to the last."""
    # A study's tables begin with the columns of `by`.
    by = list(table.columns[: len(study.problem.groups.columns)])
    if not by:
        yield "", table
        return
    groups = list(table.groupby(by, sort=False))
    for index in evenly_spaced(len(groups), most):
        values, rows = groups[index]
        yield describe_group(dict(zip(by, values, strict=True))), rows


def _comparison_plates(study: Study) -> Iterator[Plate]:
    caption = (
        "A distance below 2 means little, and one above 10 is decisive. Bars show LOO's error. The axis is "
        "logarithmic beyond 10."
    )
    fitted_models = study.tables["models"].dropna(subset="aic")
    for title, models in _some_groups(study, fitted_models):
        height = 1.4 + 0.55 * len(models)
        figure, axes = panel("Distance from the best model", "", (WIDE.width, height))
        y = np.arange(len(models))
        axes.plot(models["delta_aic"], y - 0.2, "o", label="AIC")
        axes.plot(models["delta_bic"], y, "s", label="BIC")
        if "delta_loo" in models:
            # The factor -2 puts a log density on the scale of AIC.
            distance = -2 * models["delta_loo"]
            axes.errorbar(distance, y + 0.2, xerr=2 * models["delta_loo_se"], fmt="D", label="-2 elpd_loo")
        axes.set_xscale("symlog", linthresh=_DECISIVE_DISTANCE, linscale=1.5)
        axes.xaxis.set_major_locator(ticker.FixedLocator(_DISTANCE_TICKS))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.set(yticks=y, yticklabels=models["model"], title=title, ylim=(len(models) - 0.5, -0.5))
        axes.set_xlim(left=-0.5)
        figure.legend(loc="outside right upper")
        yield Plate(figure, caption)


def _scan_plates(study: Study) -> Iterator[Plate]:
    fits = study.tables["fits"]
    fits = fits[fits["status"].isin(["ok", "boundary"])]
    if fits.empty:
        return
    settled = study.tables["settled"]
    settled_by_title = dict(_some_groups(study, settled, most=len(study.problem.origin)))
    for name in settled["parameter"].unique():
        figure, axes = panel("First age fitted", name)
        for color, (title, rows) in zip(PALETTE, _some_groups(study, fits), strict=False):
            columns = rows[[name, f"{name}_lower", f"{name}_upper"]].replace([np.inf, -np.inf], np.nan)
            interval = Interval(*columns.to_numpy().T)
            band(axes, rows["start"], interval, color=color, label=title)
            settling_age = settled_by_title[title].set_index("parameter")["settles_at"][name]
            settled_value = np.interp(settling_age, rows["start"], interval.estimate)
            axes.plot(settling_age, settled_value, "o", color=color, markersize=8, fillstyle="none")
        _zoom_to_estimates(axes, fits, name)
        if len(settled_by_title) > 1:
            axes.legend()
        yield Plate(figure, f"{name} with its 95% interval, by the first age fitted. A circle marks where it settles.")


def _zoom_to_estimates(axes: Axes, fits: pd.DataFrame, name: str) -> None:
    """Late starts have intervals so wide that they would flatten the rest, so those may run off the figure."""
    widths = fits[f"{name}_upper"] - fits[f"{name}_lower"]
    typical_width = np.nan_to_num(widths.quantile(0.4), posinf=0)
    # The limits must differ even where no interval has a width.
    margin = 2 * typical_width + 1e-12
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, fits[name].min() - margin), min(top, fits[name].max() + margin))


def _check_plates(study: Study) -> Iterator[Plate]:
    for title, cells in _some_groups(study, study.tables["cells"]):
        half_width = np.maximum(cells["upper"] - cells["lower"], 1) / 2
        deaths = (cells["deaths"] - cells["expected"]) / half_width
        lower = (cells["lower"] - cells["expected"]) / half_width
        upper = (cells["upper"] - cells["expected"]) / half_width
        outside = (deaths < lower) | (deaths > upper)

        figure, axes = panel("Age", "Deaths less expected, in half-widths", WIDE)
        axes.vlines(cells["age"], lower, upper, color=BLUE, alpha=0.25, linewidth=7)
        axes.scatter(cells["age"], deaths, s=14, c=np.where(outside, ORANGE, INK), zorder=3)
        axes.set_title(title)
        yield Plate(figure, "Bars hold 95% of the deaths drawn from the fit, and points are the observed deaths.")


def _influence_plates(study: Study) -> Iterator[Plate]:
    if "ages" in study.tables:
        for title, rows in _some_groups(study, study.tables["ages"]):
            yield _influence_of_ages(title, rows, "leverage", line_style=".-")
            yield _influence_of_ages(title, rows, "pull", line_style="o")
    if "prior_weight" in study.tables:
        for title, rows in _some_groups(study, study.tables["prior_weight"]):
            yield _influence_of_priors(title, rows)


def _influence_of_ages(title: str, rows: pd.DataFrame, measure: str, line_style: str) -> Plate:
    figure, axes = panel("Age", f"{measure.capitalize()}, in standard errors")
    reference_line(axes, 0)
    by_parameter = list(rows.dropna(subset=measure).groupby("parameter", sort=False))
    for name, cells in by_parameter[: len(PALETTE)]:
        by_age = cells.groupby("age")[measure].sum()
        axes.plot(by_age.index, by_age, line_style, markersize=3.5, label=name)
    axes.set_title(title)
    figure.legend(loc="outside right upper")
    return Plate(figure, _INFLUENCE_CAPTIONS[measure])


def _influence_of_priors(title: str, rows: pd.DataFrame) -> Plate:
    figure, axes = panel("", "Weight of the priors")
    positions = np.arange(len(rows))
    for measure, offset in _PRIOR_WEIGHT_OFFSETS.items():
        axes.bar(positions + offset, rows[measure].abs(), width=0.25, label=measure)
    axes.set(xticks=positions, xticklabels=rows["parameter"], title=title)
    _, top = axes.get_ylim()
    axes.set_ylim(0, max(1, top))
    axes.legend()
    return Plate(figure, "Near 0 the data set a parameter. From 0.3 on (0.1 for pressure), the priors do.")


def _hierarchy_plates(study: Study) -> Iterator[Plate]:
    """Parameters with a choice of pooling come first."""
    pooling = study.settings["pooling"]
    table = study.tables["groups"]
    for name in sorted(table["parameter"].unique(), key=lambda name: name not in pooling):
        rows = table[table["parameter"] == name]
        yield _together_and_alone(study.problem.groups, rows, name, pooling.get(name, "free"))


def _together_and_alone(groups: pd.DataFrame, table: pd.DataFrame, name: str, pooling: str) -> Plate:
    """One parameter in every group, from the hierarchical model and from separate fits."""
    together = Interval(table["estimate"].to_numpy(), table["lower"].to_numpy(), table["upper"].to_numpy())
    along = group_axis(groups)
    figure, axes = panel(along.time or "", name)
    if along.time:
        for index, (label, rows) in enumerate(along.series.items()):
            band(axes, along.x[rows], together.take(rows), color=nth_color(index), label=label or "Together")
    else:
        points_with_bars(axes, along.x, together, label="Together")
        label_groups(axes, groups)
    axes.plot(along.x, table["alone"], "x", color=GREY, markersize=4, label="Each alone")
    if len(along.series) <= len(PALETTE):
        axes.legend()
    return Plate(figure, f"{name}, which is {pooling}, with its 95% interval. Crosses are separate fits.")


PLATES: dict[str, Callable[[Study], Iterator[Plate]]] = {
    "comparison": _comparison_plates,
    "scan": _scan_plates,
    "check": _check_plates,
    "influence": _influence_plates,
    "hierarchy": _hierarchy_plates,
    "surface": surface_plates,
}

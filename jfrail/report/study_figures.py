"""The figures of each kind of study."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from jfrail.data.selection import describe_group
from jfrail.report.batch_figures import label_groups, series, time_column
from jfrail.report.page import Plate
from jfrail.report.plotting import BLUE, GREY, INK, ORANGE, PALETTE, WIDE, band, panel
from jfrail.studies.study import Study

_MOST_GROUPS = 3
_INTERVAL = ["estimate", "lower", "upper"]


def _some_groups(study: Study, table: pd.DataFrame, most: int = _MOST_GROUPS) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of a few groups, from the first to the last. A study's tables begin with the columns of `by`."""
    columns = list(table.columns[: study.problem.groups.shape[1]])
    if not columns:
        yield "", table
        return
    parts = list(table.groupby(columns, sort=False))
    for index in np.unique(np.linspace(0, len(parts) - 1, most).round().astype(int)):
        yield describe_group(dict(zip(columns, parts[index][0], strict=True))), parts[index][1]


def _comparison(study: Study) -> Iterator[Plate]:
    for title, rows in _some_groups(study, study.tables["models"].dropna(subset="aic")):
        figure, axes = panel("Distance from the best model", "", (WIDE[0], 1.4 + 0.55 * len(rows)))
        y = np.arange(len(rows))
        axes.plot(rows["delta_aic"], y - 0.2, "o", label="AIC")
        axes.plot(rows["delta_bic"], y, "s", label="BIC")
        if "delta_loo" in rows:
            axes.errorbar(-2 * rows["delta_loo"], y + 0.2, xerr=2 * rows["delta_loo_se"], fmt="D", label="-2 elpd_loo")
        axes.set_xscale("symlog", linthresh=10, linscale=1.5)
        axes.xaxis.set_major_locator(ticker.FixedLocator([0, 2, 5, *(m * 10**k for k in range(1, 9) for m in (1, 3))]))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.set(yticks=y, yticklabels=rows["model"], title=title, ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlim(left=-0.5)
        figure.legend(loc="outside right upper")
        yield Plate(
            figure,
            "A distance below 2 means little, and one above 10 is decisive. Bars show LOO's error. The axis is "
            "logarithmic beyond 10.",
        )


def _scan(study: Study) -> Iterator[Plate]:
    fits = study.tables["fits"]
    fits = fits[fits["status"].isin(["ok", "boundary"])]
    settled = dict(_some_groups(study, study.tables["settled"], len(study.problem.origin)))
    for name in dict.fromkeys(study.tables["settled"]["parameter"]) if len(fits) else ():
        figure, axes = panel("First age fitted", name)
        for color, (title, rows) in zip(PALETTE, _some_groups(study, fits), strict=False):
            curves = rows[[name, f"{name}_lower", f"{name}_upper"]].replace([np.inf, -np.inf], np.nan).to_numpy().T
            band(axes, rows["start"], curves, color, title)
            age = settled[title].set_index("parameter")["settles_at"][name]
            axes.plot(age, np.interp(age, rows["start"], curves[0]), "o", color=color, markersize=8, fillstyle="none")
        low, high = fits[name].min(), fits[name].max()
        reach = 2 * np.nan_to_num((fits[f"{name}_upper"] - fits[f"{name}_lower"]).quantile(0.4), posinf=0) + 1e-12
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - reach), min(top, high + reach))
        if len(settled) > 1:
            axes.legend()
        yield Plate(figure, f"{name} with its 95% interval, by the first age fitted. A circle marks where it settles.")


def _check(study: Study) -> Iterator[Plate]:
    for title, rows in _some_groups(study, study.tables["cells"]):
        figure, axes = panel("Age", "Deaths less expected, in half-widths", WIDE)
        width = np.maximum(rows["upper"] - rows["lower"], 1) / 2
        deaths, lower, upper = ((rows[name] - rows["expected"]) / width for name in ("deaths", "lower", "upper"))
        axes.vlines(rows["age"], lower, upper, color=BLUE, alpha=0.25, linewidth=7)
        axes.scatter(rows["age"], deaths, 14, np.where((deaths < lower) | (deaths > upper), ORANGE, INK), zorder=3)
        axes.set_title(title)
        yield Plate(figure, "Bars hold 95% of the deaths drawn from the fit, and points are the observed deaths.")


def _influence(study: Study) -> Iterator[Plate]:
    captions = {
        "leverage": "How far one standard deviation more deaths at an age would move each estimate.",
        "pull": "How far each age's departure from the fit has moved each estimate.",
    }
    for title, rows in _some_groups(study, study.tables["ages"]) if "ages" in study.tables else ():
        for column, caption in captions.items():
            figure, axes = panel("Age", f"{column.capitalize()}, in standard errors")
            axes.axhline(0, color=GREY, linewidth=0.8)
            for name, own in list(rows.dropna(subset=column).groupby("parameter", sort=False))[: len(PALETTE)]:
                line = own.groupby("age")[column].sum()
                axes.plot(line.index, line, ".-" if column == "leverage" else "o", markersize=3.5, label=name)
            axes.set_title(title)
            figure.legend(loc="outside right upper")
            yield Plate(figure, caption)
    for title, rows in _some_groups(study, study.tables["prior_weight"]) if "prior_weight" in study.tables else ():
        figure, axes = panel("", "Weight of the priors")
        for offset, column in zip((-0.27, 0, 0.27), ("shift", "share", "pressure"), strict=True):
            axes.bar(np.arange(len(rows)) + offset, rows[column].abs(), 0.25, label=column)
        axes.set(xticks=np.arange(len(rows)), xticklabels=rows["parameter"], title=title)
        axes.set_ylim(0, max(1, axes.get_ylim()[1]))
        axes.legend()
        yield Plate(figure, "Near 0 the data set a parameter. From 0.3 on (0.1 for pressure), the priors do.")


def _hierarchy(study: Study) -> Iterator[Plate]:
    groups = study.problem.groups
    time = time_column(groups)
    lines = series(groups, time) if time else {"": np.arange(len(groups))}
    x = groups[time].to_numpy() if time else np.arange(len(groups))
    parts = dict(list(study.tables["groups"].groupby("parameter", sort=False)))
    for name in sorted(parts, key=lambda name: name not in study.settings["pooling"]):
        figure, axes = panel(time or "", name)
        curves = parts[name][_INTERVAL].to_numpy().T
        for color, (label, rows) in zip(PALETTE * len(lines), lines.items(), strict=False):
            if time:
                band(axes, x[rows], curves[:, rows], color, label or "Together")
            else:
                axes.vlines(x, curves[1], curves[2])
                axes.plot(x, curves[0], "o", label="Together")
        axes.plot(x, parts[name]["alone"], "x", color=GREY, markersize=4, label="Each alone")
        if not time:
            label_groups(axes, groups)
        if len(lines) <= len(PALETTE):
            axes.legend()
        yield Plate(
            figure,
            f"{name}, which is {study.settings['pooling'].get(name, 'free')}, with its 95% interval. Crosses are "
            f"separate fits.",
        )


def _surface(study: Study) -> Iterator[Plate]:
    if "cells" not in study.tables:
        return
    cells, progress = study.tables["cells"], study.tables["progress"]
    grids = cells.pivot(index="age", columns="year")
    reach = 100 * max(cells["rho"].abs().quantile(0.99), cells["rho_bar"].abs().quantile(0.99), 1e-4)
    figure = Figure((WIDE[0], 7.4), layout="constrained")
    titles = {
        "rho": "Individuals: rho",
        "rho_bar": "Population, fitted: rho-bar",
        "rho_bar_observed": "Population, observed",
    }
    for axes, (name, title) in zip(figure.subplots(3, sharex=True), titles.items(), strict=True):
        mesh = axes.pcolormesh(
            grids[name].columns, grids.index, 100 * grids[name], cmap="BrBG", vmin=-reach, vmax=reach
        )
        axes.set(title=title, ylabel="Age")
        axes.grid(False)
    figure.colorbar(mesh, ax=figure.axes, label="Yearly fall in mortality, %", extend="both", pad=0.01, aspect=40)
    yield Plate(
        figure,
        "Progress keeps the frail alive, so at old ages the population improves more slowly than its members. The "
        "observed rate compares the five years after a cell with the five before.",
    )

    figure, axes = panel("Year", "Yearly fall in mortality, %")
    oldest = progress[progress["last_age"] == progress["last_age"].max()]
    years = (oldest["first_year"] + oldest["last_year"] + 1) / 2
    band(axes, years, 100 * oldest[["rho", "rho_lower", "rho_upper"]].to_numpy().T, label="Individuals: rho")
    axes.plot(years, 100 * oldest["rho_bar"], color=ORANGE, label="Population, fitted")
    axes.plot(years, 100 * oldest["rho_bar_observed"], "o", color=INK, markersize=4, label="Population, observed")
    axes.legend()
    yield Plate(
        figure,
        f"Progress at ages {oldest['first_age'].min()} to {oldest['last_age'].max()}, with the 95% interval of rho.",
    )

    figure, axes = panel("Year", "Age")
    mesh = axes.pcolormesh(grids["residual"].columns, grids.index, grids["residual"], cmap="RdBu_r", vmin=-4, vmax=4)
    axes.grid(False)
    figure.colorbar(mesh, label="Pearson residual", extend="both", pad=0.01)
    yield Plate(figure, "Columns of one colour are good or bad years, and diagonals are cohorts that the model misses.")


PLATES: dict[str, Callable[[Study], Iterator[Plate]]] = {
    "comparison": _comparison,
    "scan": _scan,
    "check": _check,
    "influence": _influence,
    "hierarchy": _hierarchy,
    "surface": _surface,
}

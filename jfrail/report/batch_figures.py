"""Figures across the groups of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jfrail.law import POSITIVE
from jfrail.report.page import Plate
from jfrail.report.plotting import PALETTE, RED, WIDE, band, log_scale, panel
from jfrail.results.fit import Fit

_MOST_LABELS = 12


def time_column(groups: pd.DataFrame) -> str | None:
    """The numeric column with the most values, along which a line makes sense."""
    numeric = [name for name in groups if groups[name].dtype.kind in "if" and groups[name].nunique() > 3]
    return max(numeric, key=lambda name: groups[name].nunique(), default=None)


def series(groups: pd.DataFrame, time: str) -> dict[str, np.ndarray]:
    """The rows of each line over time."""
    others = [name for name in groups if name != time]
    if not others:
        return {"": np.arange(len(groups))}
    labels = groups[others].astype(str).agg(", ".join, axis=1)
    return {str(label): np.asarray(rows) for label, rows in labels.groupby(labels, sort=False).indices.items()}


def trend_plate(fit: Fit, name: str, statistics: dict[str, np.ndarray], caption: str) -> Plate:
    groups, time = fit.groups, time_column(fit.groups)
    figure, axes = panel(time or "", name)
    shown = np.where(np.array(fit.status) == "failed", np.nan, [statistics[k] for k in ("estimate", "lower", "upper")])
    shown = np.where(np.isfinite(shown), shown, np.nan)
    x = groups[time].to_numpy() if time else np.arange(len(fit))
    if time:
        lines = series(groups, time)
        for index, (label, rows) in enumerate(lines.items()):
            band(axes, x[rows], shown[:, rows], color=PALETTE[index % len(PALETTE)], label=label or None)
        if 1 < len(lines) <= len(PALETTE):
            axes.legend(axes.get_lines(), list(lines))
    else:
        axes.vlines(x, shown[1], shown[2])
        axes.plot(x, shown[0], "o")
        label_groups(axes, groups)
    doubtful = np.array(fit.status) == "unreliable"
    axes.plot(x[doubtful], shown[0, doubtful], "x", color=RED)
    if fit.problem.parameters.ranges[name] == POSITIVE and np.nanmax(shown[0]) > 5 * np.nanmin(shown[0]):
        log_scale(axes)
    return Plate(figure, caption + " Crosses mark unreliable fits." * bool(doubtful.any()))


def label_groups(axes: Axes, groups: pd.DataFrame) -> None:
    rows = np.unique(np.linspace(0, len(groups) - 1, _MOST_LABELS).astype(int))
    labels = [", ".join(map(str, row))[:30] for row in groups.to_numpy(object)[rows]]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
    axes.set_xticks(rows, labels, **slanted)
    axes.set_xlabel(", ".join(groups.columns))
    axes.set_xlim(-0.5, len(groups) - 0.5)


def residual_map_plates(fit: Fit) -> list[Plate]:
    """One map for each line over time, or one for all groups."""
    groups, time = fit.groups, time_column(fit.groups)
    all_ages, all_residuals = fit.residuals_by_age()
    lines = series(groups, time) if time else {}
    if not 0 < len(lines) <= 3:
        time, lines = None, {"": np.arange(len(fit))}
    plates = []
    for label, rows in lines.items():
        ages, residuals = all_ages[rows], all_residuals[rows]
        seen = np.isfinite(residuals)
        levels, level = np.unique(ages[seen], return_inverse=True)
        if len(levels) < 2 or len(rows) < 2:
            continue
        grid = np.full((len(levels), len(rows)), np.nan)
        grid[level, np.nonzero(seen)[0]] = residuals[seen]
        figure, axes = panel(time or "", "Age", WIDE)
        x = groups[time].to_numpy()[rows] if time else rows
        mesh = axes.pcolormesh(x, levels, grid, cmap="RdBu_r", vmin=-4, vmax=4, shading="nearest")
        axes.set_title(label)
        axes.grid(False)
        if not time:
            label_groups(axes, groups)
        figure.colorbar(mesh, label="Pearson residual", extend="both", pad=0.01)
        caption = "Red cells have more deaths than fitted. Rows of one colour are misfit by age"
        plates.append(Plate(figure, caption + ("; diagonals are cohorts." if fit.problem.period else ".")))
    return plates

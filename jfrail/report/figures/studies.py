"""The figures of each kind of study."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from jfrail.data.selection import describe_group
from jfrail.likelihoods.counts import Counts
from jfrail.report.charts import studies as charts
from jfrail.report.charts.groups import together_and_alone
from jfrail.report.charts.records import check_of_records
from jfrail.report.figures.by_likelihood import plates_of_subgroups
from jfrail.report.figures.groups import group_axis
from jfrail.report.figures.surfaces import surface_plates
from jfrail.report.plotting import PALETTE, WIDE, Interval, Plate, Size, evenly_spaced, note_on_first, note_on_some
from jfrail.studies.study import Study

_MOST_GROUPS = 3
_INFLUENCE_CAPTIONS = {
    "leverage": "How far one standard deviation more deaths at an age would move each estimate.",
    "pull": "How far each age's departure from the fit has moved each estimate.",
}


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


def _note_on_groups(study: Study) -> str:
    return note_on_some(_MOST_GROUPS, len(study.problem.origin), "groups")


def _comparison_plates(study: Study) -> Iterator[Plate]:
    caption = "A distance below 2 means little, and one above 10 is decisive. The axis is logarithmic beyond 10."
    fitted_models = study.tables["models"].dropna(subset="aic")
    for title, models in _some_groups(study, fitted_models):
        loo, on_loo = None, ""
        if "delta_loo" in models and models["delta_loo"].notna().any():
            on_loo = " Bars show LOO's error."
            # The factor -2 puts a log density on the scale of AIC.
            loo = -2 * models["delta_loo"].to_numpy(), 2 * models["delta_loo_se"].to_numpy()
        draw = partial(
            charts.comparison,
            title=title,
            models=models["model"].tolist(),
            aic=models["delta_aic"].to_numpy(),
            bic=models["delta_bic"].to_numpy(),
            loo=loo,
        )
        size = Size(WIDE.width, 1.4 + 0.55 * len(models))
        yield Plate(draw, caption + on_loo + _note_on_groups(study), size, has_sidebar=True, name="models")
    if study.problem.parameters.varied and len(study.problem.origin) == 1:
        name, last = list(study.fits.items())[-1]
        for plate in plates_of_subgroups(last):
            yield plate._replace(caption=f"{plate.caption} From the fit '{name}'.")


def _scan_plates(study: Study) -> Iterator[Plate]:
    fits = study.tables["fits"]
    fits = fits[fits["status"].isin(["ok", "boundary"])]
    if fits.empty:
        return
    settled = study.tables["settled"]
    settled_by_title = dict(_some_groups(study, settled, most=len(study.problem.origin)))
    for name in settled["parameter"].unique():
        groups = []
        for title, rows in _some_groups(study, fits):
            columns = rows[[name, f"{name}_lower", f"{name}_upper"]].replace([np.inf, -np.inf], np.nan)
            settling_age = settled_by_title[title].set_index("parameter")["settles_at"][name]
            groups.append(
                charts.Scanned(title, rows["start"].to_numpy(), Interval(*columns.to_numpy().T), settling_age)
            )
        view = _view_of_estimates(fits, name)
        draw = partial(charts.scan, name=name, groups=groups, view=view, has_legend=len(settled_by_title) > 1)
        caption = f"{name} with its 95% interval, by the first age fitted. A circle marks where it settles."
        yield Plate(draw, caption + _note_on_groups(study), name=name)


def _view_of_estimates(fits: pd.DataFrame, name: str) -> tuple[float, float]:
    """Late starts have intervals so wide that they would flatten the rest, so those may run off the figure."""
    widths = fits[f"{name}_upper"] - fits[f"{name}_lower"]
    typical_width = np.nan_to_num(widths.quantile(0.4), posinf=0)
    # The limits must differ even where no interval has a width.
    margin = 2 * typical_width + 1e-12
    return fits[name].min() - margin, fits[name].max() + margin


def _check_plates(study: Study) -> Iterator[Plate]:
    is_of_counts = isinstance(study.problem.likelihood, Counts)
    for title, cells in _some_groups(study, study.tables["cells"]):
        half_width = np.maximum(cells["upper"] - cells["lower"], 1) / 2
        excess = [(cells[column] - cells["expected"]) / half_width for column in ("deaths", "lower", "upper")]
        chart = charts.check if is_of_counts else check_of_records
        draw = partial(chart, title=title, ages=cells["age"].to_numpy(), deaths=Interval(*np.array(excess)))
        caption = "Bars hold 95% of the deaths drawn from the fit, and points are the observed deaths."
        if is_of_counts:
            caption += " Each stands at the start of its age group."
        else:
            caption += " Age groups are narrow where many die, and at both ends."
        yield Plate(draw, caption + _note_on_groups(study), WIDE, name="deaths")


def _influence_plates(study: Study) -> Iterator[Plate]:
    for plate in _influence_plates_by_group(study):
        yield plate._replace(caption=plate.caption + _note_on_groups(study))


def _influence_plates_by_group(study: Study) -> Iterator[Plate]:
    if "ages" in study.tables:
        for title, rows in _some_groups(study, study.tables["ages"]):
            yield _influence_of_ages(title, rows, "leverage", line_style=".-")
            yield _influence_of_ages(title, rows, "pull", line_style="o")
    if "prior_weight" in study.tables:
        for title, rows in _some_groups(study, study.tables["prior_weight"]):
            yield _influence_of_priors(title, rows)


def _influence_of_ages(title: str, rows: pd.DataFrame, measure: str, line_style: str) -> Plate:
    parameters = list(rows.dropna(subset=measure).groupby("parameter", sort=False))
    by_parameter = {}
    for name, cells in parameters[: len(PALETTE)]:
        by_age = cells.groupby("age")[measure].sum()
        by_parameter[str(name)] = by_age.index.to_numpy(), by_age.to_numpy()
    draw = partial(charts.influence_of_ages, title=title, measure=measure, by_parameter=by_parameter, style=line_style)
    caption = _INFLUENCE_CAPTIONS[measure] + note_on_first(len(by_parameter), len(parameters), "parameters")
    return Plate(draw, caption, has_sidebar=True, name=measure)


def _influence_of_priors(title: str, rows: pd.DataFrame) -> Plate:
    weights = {measure: rows[measure].to_numpy() for measure in ("shift", "share", "pressure")}
    draw = partial(charts.influence_of_priors, title=title, parameters=rows["parameter"].tolist(), weights=weights)
    caption = "Near 0 the data set a parameter. Past a share of 0.5 or a pressure of 0.2, the priors do."
    return Plate(draw, caption, name="priors")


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
    alone = table["alone"].to_numpy()
    draw = partial(together_and_alone, along=group_axis(groups), name=name, together=together, alone=alone)
    return Plate(draw, f"{name}, which is {pooling}, with its 95% interval. Crosses are separate fits.", name=name)


PLATES: dict[str, Callable[[Study], Iterator[Plate]]] = {
    "comparison": _comparison_plates,
    "scan": _scan_plates,
    "check": _check_plates,
    "influence": _influence_plates,
    "hierarchy": _hierarchy_plates,
    "surface": surface_plates,
}

"""The kinds of figure of studies, sensitivities and sweeps, and the files of those and of longevity."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jfrail.data.selection import matching_rows
from jfrail.errors import InputError, choices
from jfrail.report.kinds.catalogue import Catalogue, ready_made
from jfrail.report.kinds.saving import figure_files
from jfrail.report.plotting import Plate

if TYPE_CHECKING:
    import xarray as xr

    from jfrail.analysis.sensitivities import Sensitivity
    from jfrail.studies.study import Study


def study_catalogue(study: Study, where: Mapping[str, Any] | None = None) -> Catalogue:
    """`where` picks groups, as in `Fit.select`."""
    # Each kind of result imports only its own figures, to shorten the start of its command.
    from jfrail.report.figures.studies import PLATES

    if where:
        study = _of_groups(study, where)
    caution = "" if study.status == "ok" else "some fits are unreliable"
    return Catalogue(ready_made(PLATES[study.kind](study)), caution=caution)


def _of_groups(study: Study, where: Mapping[str, Any]) -> Study:
    """As far as the figures need: the groups, and the tables that begin with their columns."""
    problem = study.problem
    kept = matching_rows(problem.groups, where, "the study")
    groups = problem.groups[kept].reset_index(drop=True)

    def own_rows(table: pd.DataFrame) -> pd.DataFrame:
        labels = table.iloc[:, : len(groups.columns)]
        if [name.removeprefix("group_") for name in labels] != [name.removeprefix("group_") for name in groups]:
            return table
        return table[pd.MultiIndex.from_frame(labels).isin(pd.MultiIndex.from_frame(groups))]

    return dataclasses.replace(
        study,
        tables={name: own_rows(table) for name, table in study.tables.items()},
        problem=dataclasses.replace(problem, groups=groups, origin=problem.origin[kept]),
        fits={name: fit.select(**where) for name, fit in study.fits.items()},
    )


def sensitivity_outputs(result: Sensitivity) -> list[str]:
    return result.parameters["output"].unique().tolist()


def sensitivity_catalogue(result: Sensitivity, output: str | None) -> Catalogue:
    """For one output, by default the first."""
    from jfrail.report.figures.sensitivities import sensitivity_plates

    output = _chosen(output, sensitivity_outputs(result))
    tables = {name: table[table["output"] == output] for name, table in result.tables().items()}
    missing = {
        "uncertainty_share": "Shares of uncertainty need a fit with intervals.",
        "decomposition": "A decomposition needs another model, as `versus`.",
        "single_ages": "This figure needs single_ages=True, and an output that depends on age.",
    }
    return Catalogue(ready_made(sensitivity_plates(tables)), missing)


def sweep_catalogue(
    dataset: xr.Dataset, output: str | None, x: str | None, y: str | None, at: Mapping[str, Any]
) -> Catalogue:
    """For one output, by default the first. The other arguments are those of `jfrail plot`."""
    from jfrail.report.figures.sweeps import sweep_plates

    output = _chosen(output, sweep_outputs(dataset))
    for name in (x, y, *at):
        if name is not None and name not in dataset.coords:
            raise InputError(f"The store has no parameter '{name}'. {choices(name, dataset.coords)}")
    plates = sweep_plates(dataset, output, x, y, {name: str(value) for name, value in at.items()})
    return Catalogue(
        ready_made(plate._replace(name=name) for name, plate in plates.items()),
        missing={"map": "A map needs a grid with more than six values along each of x and y."},
        caution="" if dataset.attrs.get("complete", True) else "unfinished sweep",
    )


def sweep_outputs(dataset: xr.Dataset) -> list[str]:
    """The outputs, and then the other variables."""
    if "jfrail_format" not in dataset.attrs:
        raise InputError("This dataset is no sweep of jfrail, or has lost its attributes. Open it with load_sweep.")
    outputs = [name for name in dataset.attrs["outputs"] if name in dataset]
    return outputs + [str(name) for name in dataset.data_vars if name not in outputs]


def sensitivity_figure_files(result: Sensitivity, file_format: str) -> dict[str, str | bytes]:
    by_output = {output: sensitivity_catalogue(result, output) for output in sensitivity_outputs(result)}
    return figure_files(_of_all_outputs(by_output), "sensitivity_", file_format)


def sweep_figure_files(
    dataset: xr.Dataset, outputs: list[str], x: str | None, y: str | None, at: Mapping[str, str], file_format: str
) -> dict[str, str | bytes]:
    """They have the names of the PNG files that go with the page."""
    by_output = {output: sweep_catalogue(dataset, output, x, y, at) for output in outputs or dataset.attrs["outputs"]}
    return figure_files(_of_all_outputs(by_output), "", file_format, next(iter(by_output.values())).caution)


def longevity_figure_files(table: pd.DataFrame, file_format: str) -> dict[str, str | bytes]:
    from jfrail.report.figures.longevity import longevity_plates

    return figure_files(longevity_plates(table), "longevity_", file_format)


def _of_all_outputs(by_output: Mapping[str, Catalogue]) -> Iterator[Plate]:
    for output, catalogue in by_output.items():
        yield from (plate._replace(name=f"{output}_{plate.name}") for plate in catalogue.all_plates())


def _chosen(output: str | None, outputs: list[str]) -> str:
    if output is None:
        return outputs[0]
    if output not in outputs:
        raise InputError(f"There is no output '{output}'. {choices(output, outputs)}")
    return output

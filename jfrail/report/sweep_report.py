"""Line plots and heat maps from a sweep's store."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from jfrail.errors import InputError, choices
from jfrail.report.page import Plate, Section, render
from jfrail.report.plotting import log_scale, panel, png, styled

_MOST_VALUES, _MOST_LINES, _MOST_POINTS = 400, 6, 3000


def sweep_files(
    dataset: xr.Dataset, outputs: list[str], x: str | None, y: str | None, at: Mapping[str, str]
) -> dict[str, bytes | str]:
    """A page, and each of its figures. Dimensions that are not drawn are held at `at`, or at their middle."""
    for name, valid, what in [(o, dataset.data_vars, "output") for o in outputs] + [
        (d, dataset.coords, "parameter") for d in (x, y, *at) if d
    ]:
        if name not in valid:
            raise InputError(f"The store has no {what} '{name}'. {choices(name, valid)}")
    sections, images = [], dict[str, bytes]()
    with styled():
        for output in outputs or dataset.attrs["outputs"]:
            array = _held(dataset[output], at)
            plates = _scatter(array, x) if "point" in array.dims else _grid(array, x, y)
            if f"{output}_total_order" in dataset:
                plates["indices"] = _indices(dataset, output, at)
            images |= {f"{output}_{kind}.png": png(plate.figure) for kind, plate in plates.items()}
            sections.append(Section(output.replace("_", " ").capitalize(), plates=list(plates.values())))
        if all(len(section.plates) == 1 for section in sections):
            sections = [Section(plates=[section.plates[0] for section in sections])]
        cautions = [] if dataset.attrs["complete"] else ["The sweep is unfinished. Gaps are points not yet computed."]
        subtitle = f"{dataset.attrs['model']}; origin at age {dataset.attrs['origin']:g}"
        return {"sweep.html": render("A sweep", subtitle, [Section(cautions=cautions), *sections]), **images}


def _held(array: xr.DataArray, at: Mapping[str, str]) -> xr.DataArray:
    for name, value in at.items():
        if name not in array.dims:
            continue
        labels = array[name].to_numpy()
        try:
            position = (
                list(labels).index(value) if labels.dtype.kind in "UO" else np.abs(labels - float(value)).argmin()
            )
        except ValueError:
            raise InputError(f"'{value}' is no value of {name}. {choices(value, labels)}") from None
        array = array.isel({name: position})
    return array


def _keep(array: xr.DataArray, most: Mapping[Any, int]) -> tuple[xr.DataArray, str]:
    """Thin the drawn dimensions, hold the others, and say where."""
    steps = {name: np.unique(np.linspace(0, array.sizes[name] - 1, n).round().astype(int)) for name, n in most.items()}
    array = array.isel(
        {name: steps.get(name, 0 if name in ("age", "variant") else size // 2) for name, size in array.sizes.items()}
    )
    held = [
        f"{name} = {_label(value.item())}"
        for name, value in array.coords.items()
        if not value.ndim and name != "variant"
    ]
    return array.where(np.isfinite(array)), f"At {', '.join(held)}." if held else ""


def _label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _scale(axes: Axes, values: Any, which: str) -> None:
    values = np.asarray(values)
    if values.dtype.kind == "f":
        getattr(axes, f"{which}axis").set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    if values.dtype.kind == "f" and len(values) > 2 and np.nanmin(values) > 0:
        low, middle, high = np.nanquantile(values, [0, 0.5, 1])
        if high > 8 * low and middle < 0.4 * (low + high):
            log_scale(axes, which)


def _grid(array: xr.DataArray, x: str | None, y: str | None) -> dict[str, Plate]:
    varied = [str(name) for name in array.dims if array.sizes[name] > 1] or [str(name) for name in array.dims]
    if not varied or {x, y} - {None, *array.dims} or (x and x == y):
        raise InputError(f"{array.name} needs --x and --y to be two of its free dimensions. {choices(x, array.dims)}")
    x = x or next((name for name in varied if name != y), varied[0])
    y = y if y != x and y else next((name for name in varied if name != x), None)
    figure, axes = panel(x, str(array.name))
    lines, caption = _keep(array, {x: _MOST_VALUES} | ({y: _MOST_LINES} if y else {}))
    labels = [f"{y} = {_label(value)}" for value in lines[y].to_numpy()] if y else [None]
    axes.plot(
        lines[x],
        lines.transpose(x, ...),
        "-o" if lines.sizes[x] < 12 else "-",
        label=labels if len(labels) > 1 else labels[0],
    )
    _scale(axes, lines[x], "x")
    if y:
        axes.legend()
    plates = {"lines": Plate(figure, caption)}
    if y and min(array.sizes[x], array.sizes[y]) > _MOST_LINES and "parameter" not in (x, y):
        figure, axes = panel(x, y)
        surface, caption = _keep(array, {x: _MOST_VALUES, y: _MOST_VALUES})
        surface = surface.sortby([x, y])
        mesh = axes.pcolormesh(surface[x], surface[y], surface.transpose(y, x), shading="nearest")
        figure.colorbar(mesh, label=str(array.name))
        _scale(axes, surface[x], "x")
        _scale(axes, surface[y], "y")
        plates["map"] = Plate(figure, caption)
    return plates


def _scatter(array: xr.DataArray, x: str | None) -> dict[str, Plate]:
    points, caption = _keep(array.isel(point=slice(_MOST_POINTS)), {"point": _MOST_POINTS})
    plates = {}
    for name in (str(name) for name, values in points.coords.items() if values.ndim and x in (None, name)):
        figure, axes = panel(name, str(array.name))
        axes.plot(points[name], points, ".", markersize=2, alpha=0.5)
        _scale(axes, points[name], "x")
        plates[f"by_{name}"] = Plate(figure, f"The first {len(points):,} points. {caption}")
    return plates


def _indices(dataset: xr.Dataset, output: str, at: Mapping[str, str]) -> Plate:
    figure, axes = panel("", "Sobol index")
    positions = np.arange(dataset.sizes["parameter"])
    for offset, kind in ((-0.2, "first_order"), (0.2, "total_order")):
        values, caption = _keep(
            _held(dataset[f"{output}_{kind}"], {k: v for k, v in at.items() if k == "age"}),
            {"parameter": len(positions)},
        )
        axes.bar(positions + offset, values, 0.4, label=kind.replace("_", " "))
    axes.set_xticks(positions, dataset["parameter"].to_numpy())
    axes.legend()
    return Plate(figure, f"Each parameter's share of the variance, alone and with its interactions. {caption}")

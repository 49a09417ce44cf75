"""Line plots, heat maps and scatter plots of one output of a sweep."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from jfrail.errors import InputError, choices
from jfrail.report.page import Plate
from jfrail.report.plotting import evenly_spaced, log_scale, panel

_MOST_VALUES = 400
_MOST_MARKED_VALUES = 11
_MOST_LINES = 6
_MOST_POINTS = 3000
# Where the bar of each Sobol index stands beside its parameter's tick.
_INDEX_OFFSETS = {"first_order": -0.2, "total_order": 0.2}


def sweep_plates(
    dataset: xr.Dataset, output: str, x: str | None, y: str | None, at: Mapping[str, str]
) -> dict[str, Plate]:
    """The figures of one output, each under the ending of its file's name."""
    array = _held_at(dataset[output], at)
    is_sample = "point" in array.dims
    plates = _scatter_plates(array, x) if is_sample else _grid_plates(array, x, y)
    if f"{output}_total_order" in dataset:
        plates["indices"] = _sobol_plate(dataset, output, at)
    return plates


def _grid_plates(array: xr.DataArray, x: str | None, y: str | None) -> dict[str, Plate]:
    x, y = _choose_dimensions(array, x, y)
    plates = {"lines": _lines_plate(array, x, y)}
    # A map adds nothing to lines that show every value, and the names of parameters make no axis.
    if y and min(array.sizes[x], array.sizes[y]) > _MOST_LINES and "parameter" not in (x, y):
        plates["map"] = _map_plate(array, x, y)
    return plates


def _choose_dimensions(array: xr.DataArray, x: str | None, y: str | None) -> tuple[str, str | None]:
    """The user's x and y or, where they are missing, the first other dimensions that vary. There may be no y."""
    dimensions = [str(name) for name in array.dims]
    given = [name for name in (x, y) if name is not None]
    all_known = all(name in dimensions for name in given)
    repeated = len(set(given)) < len(given)
    if not dimensions or not all_known or repeated:
        raise InputError(f"{array.name} needs --x and --y to be two of its free dimensions. {choices(x, array.dims)}")

    candidates = [name for name in dimensions if array.sizes[name] > 1] or dimensions
    if x is None:
        x = next((name for name in candidates if name != y), candidates[0])
    if y is None or y == x:
        y = next((name for name in candidates if name != x), None)
    return x, y


def _lines_plate(array: xr.DataArray, x: str, y: str | None) -> Plate:
    figure, axes = panel(x, str(array.name))
    if y is None:
        lines = _drawn_part(array, {x: _MOST_VALUES})
    else:
        lines = _drawn_part(array, {x: _MOST_VALUES, y: _MOST_LINES})
    style = "-o" if lines.sizes[x] <= _MOST_MARKED_VALUES else "-"
    drawn = axes.plot(lines[x], lines.transpose(x, ...), style)
    _fit_scale(axes, "x", lines[x].to_numpy())
    if y is not None:
        for line, value in zip(drawn, lines[y].to_numpy(), strict=True):
            line.set_label(_equation(y, value))
        axes.legend()
    return Plate(figure, _where_held(lines))


def _map_plate(array: xr.DataArray, x: str, y: str) -> Plate:
    surface = _drawn_part(array, {x: _MOST_VALUES, y: _MOST_VALUES})
    caption = _where_held(surface)
    surface = surface.sortby([x, y])
    figure, axes = panel(x, y)
    mesh = axes.pcolormesh(surface[x], surface[y], surface.transpose(y, x), shading="nearest")
    figure.colorbar(mesh, label=str(array.name))
    _fit_scale(axes, "x", surface[x].to_numpy())
    _fit_scale(axes, "y", surface[y].to_numpy())
    return Plate(figure, caption)


def _scatter_plates(array: xr.DataArray, x: str | None) -> dict[str, Plate]:
    """For a sample of points, the output against x or against each parameter that varies."""
    points = _drawn_part(array.isel(point=slice(_MOST_POINTS)), {"point": _MOST_POINTS})
    caption = f"The first {len(points):,} points. {_where_held(points)}"
    varied = [str(name) for name, values in points.coords.items() if values.ndim > 0]
    plates = {}
    for name in varied:
        if x is not None and name != x:
            continue
        figure, axes = panel(name, str(array.name))
        axes.plot(points[name], points, ".", markersize=2, alpha=0.5)
        _fit_scale(axes, "x", points[name].to_numpy())
        plates[f"by_{name}"] = Plate(figure, caption)
    return plates


def _sobol_plate(dataset: xr.Dataset, output: str, at: Mapping[str, str]) -> Plate:
    at_age = {"age": at["age"]} if "age" in at else {}
    positions = np.arange(dataset.sizes["parameter"])
    figure, axes = panel("", "Sobol index")
    for order, offset in _INDEX_OFFSETS.items():
        indices = _held_at(dataset[f"{output}_{order}"], at_age)
        indices = _drawn_part(indices, {"parameter": len(positions)})
        axes.bar(positions + offset, indices, width=0.4, label=order.replace("_", " "))
    axes.set_xticks(positions, dataset["parameter"].to_numpy())
    axes.legend()
    caption = "Each parameter's share of the variance, alone and with its interactions."
    return Plate(figure, f"{caption} {_where_held(indices)}")


def _held_at(array: xr.DataArray, at: Mapping[str, str]) -> xr.DataArray:
    """Hold those of the user's dimensions that the array has."""
    for name, typed in at.items():
        if name in array.dims:
            array = array.isel({name: _position(name, array[name].to_numpy(), typed)})
    return array


def _position(dimension: str, values: np.ndarray, typed: str) -> int:
    """Where a dimension has the typed label, or the number nearest to the typed one."""
    try:
        if values.dtype.kind in "UO":
            return list(values).index(typed)
        return int(np.abs(values - float(typed)).argmin())
    except ValueError:
        raise InputError(f"'{typed}' is no value of {dimension}. {choices(typed, values)}") from None


def _drawn_part(array: xr.DataArray, most_values: Mapping[str, int]) -> xr.DataArray:
    """Thin the dimensions in `most_values`. Hold the others: ages and variants at their first, the rest midway."""
    positions: dict[Any, np.ndarray | int] = {}
    for name, size in array.sizes.items():
        if name in most_values:
            positions[name] = evenly_spaced(size, most_values[str(name)])
        elif name in ("age", "variant"):
            positions[name] = 0
        else:
            positions[name] = size // 2
    part = array.isel(positions)
    return part.where(np.isfinite(part))


def _where_held(array: xr.DataArray) -> str:
    """A sentence with the values of the dimensions that are held, if any are."""
    held = []
    for name, value in array.coords.items():
        if value.ndim == 0 and name != "variant":
            held.append(_equation(str(name), value.item()))
    return f"At {', '.join(held)}." if held else ""


def _equation(name: str, value: str | float) -> str:
    if isinstance(value, str):
        return f"{name} = {value}"
    return f"{name} = {value:.4g}"


def _fit_scale(axes: Axes, which: Literal["x", "y"], values: np.ndarray) -> None:
    """Give an axis of real numbers few ticks, and a logarithmic scale if its values seem spaced on one."""
    if values.dtype.kind != "f":
        return
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    if len(values) > 2 and np.nanmin(values) > 0:
        low, median, high = np.nanquantile(values, [0, 0.5, 1])
        spans_a_wide_ratio = high > 8 * low
        # Evenly spaced values would have their median at 0.5 (low + high).
        crowds_the_low_end = median < 0.4 * (low + high)
        if spans_a_wide_ratio and crowds_the_low_end:
            log_scale(axes, which)

"""Line plots, heat maps and scatter plots of one output of a sweep."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jfrail.errors import InputError, argument, choices
from jfrail.report.charts import sweeps as charts
from jfrail.report.plotting import Plate, evenly_spaced, note_on_some

_MOST_VALUES = 400
_MOST_LINES = 6
_MOST_POINTS = 3000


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
        both = f"{argument('x')} and {argument('y')}"
        raise InputError(f"{array.name} needs {both} to be two of its free dimensions. {choices(x, array.dims)}")

    candidates = [name for name in dimensions if array.sizes[name] > 1] or dimensions
    if x is None:
        x = next((name for name in candidates if name != y), candidates[0])
    if y is None or y == x:
        y = next((name for name in candidates if name != x), None)
    return x, y


def _lines_plate(array: xr.DataArray, x: str, y: str | None) -> Plate:
    if y is None:
        lines = _drawn_part(array, {x: _MOST_VALUES})
    else:
        lines = _drawn_part(array, {x: _MOST_VALUES, y: _MOST_LINES})
    labels = None if y is None else [_equation(y, value) for value in lines[y].to_numpy()]
    draw = partial(charts.lines, x=_variable(lines[x]), output=_variable(lines.transpose(x, ...)), labels=labels)
    left_out = "" if y is None else note_on_some(lines.sizes[y], array.sizes[y], f"values of {y}")
    return Plate(draw, (_where_held(lines) + left_out).strip())


def _map_plate(array: xr.DataArray, x: str, y: str) -> Plate:
    surface = _drawn_part(array, {x: _MOST_VALUES, y: _MOST_VALUES})
    caption = _where_held(surface)
    surface = surface.sortby([x, y])
    output = _variable(surface.transpose(y, x))
    draw = partial(charts.heat_map, x=_variable(surface[x]), y=_variable(surface[y]), output=output)
    return Plate(draw, caption, has_sidebar=True)


def _scatter_plates(array: xr.DataArray, x: str | None) -> dict[str, Plate]:
    """For a sample of points, the output against x or against each parameter that varies."""
    points = _drawn_part(array.isel(point=slice(_MOST_POINTS)), {"point": _MOST_POINTS})
    caption = f"The first {len(points):,} points. {_where_held(points)}"
    varied = [str(name) for name, values in points.coords.items() if values.ndim > 0]
    plates = {}
    for name in varied:
        if x is not None and name != x:
            continue
        draw = partial(charts.scatter, x=_variable(points[name]), output=_variable(points))
        plates[f"by_{name}"] = Plate(draw, caption)
    return plates


def _sobol_plate(dataset: xr.Dataset, output: str, at: Mapping[str, str]) -> Plate:
    at_age = {"age": at["age"]} if "age" in at else {}
    parameters = dataset["parameter"].to_numpy().tolist()
    by_order = {}
    for order in ("first_order", "total_order"):
        indices = _held_at(dataset[f"{output}_{order}"], at_age)
        indices = _drawn_part(indices, {"parameter": len(parameters)})
        by_order[order] = indices.to_numpy()
    draw = partial(charts.sobol_indices, parameters=parameters, by_order=by_order)
    caption = "Each parameter's share of the variance, alone and with its interactions."
    return Plate(draw, f"{caption} {_where_held(indices)}")


def _variable(array: xr.DataArray) -> charts.Variable:
    return charts.Variable(str(array.name), array.to_numpy())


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

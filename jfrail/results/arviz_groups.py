"""The parts of a saved fit that ArviZ reads, with the names and the dimensions that it expects."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float, Shaped

from jfrail import limits
from jfrail.errors import InputError
from jfrail.estimators.estimates import CHAINS, Draws
from jfrail.likelihoods.problem import Problem
from jfrail.results.fitted import Fitted
from jfrail.results.pointwise import pointwise


def datasets(fit: Fitted, log_likelihood: bool) -> dict[str, xr.Dataset]:
    """By ArviZ's names. A fit without posterior draws has none."""
    draws = fit.estimates.draws
    if draws is None:
        if log_likelihood:
            raise InputError(
                "The pointwise log-likelihood needs posterior draws. Fit with NUTS or importance sampling."
            )
        return {}
    names = fit.problem.target.space.names
    by_parameter = {_variable_name(name): draws[:, index] for index, name in enumerate(names)}
    found = {"posterior": _by_chain(by_parameter, fit)}
    if log_likelihood:
        found["log_likelihood"] = _by_chain({"deaths": _pointwise(fit, draw_count=draws.shape[2])}, fit)
    return found


def read_draws(tree: xr.DataTree, problem: Problem) -> Draws | None:
    """The draws in a file's `posterior`, chain after chain."""
    if "posterior" not in tree:
        return None
    by_parameter = [_by_group(tree["posterior"][_variable_name(name)], problem) for name in problem.target.space.names]
    return np.stack(by_parameter, axis=1)


def group_coordinate(fit: Fitted) -> Shaped[np.ndarray, " groups"]:
    """One label for each group: the value of its `by` column, or those of several joined by spaces."""
    groups = fit.problem.groups
    if len(groups.columns) == 1:
        column = groups.iloc[:, 0]
        is_numeric = column.dtype.kind in "if"
        return column.to_numpy() if is_numeric else column.to_numpy(object)
    joined = [" ".join(map(str, row)) for row in groups.to_numpy(object)]
    return np.array([label or "all" for label in joined], object)


def _variable_name(parameter: str) -> str:
    """netCDF reads a slash as a path."""
    return parameter.replace("/", "|")


def _by_chain(variables: Mapping[str, Shaped[np.ndarray, "groups draws ..."]], fit: Fitted) -> xr.Dataset:
    """With the dimensions `chain`, `draw` and `group` first. A fit with no `by` has no `group`."""
    arrays = {}
    for name, values in variables.items():
        in_chains = values.reshape(len(values), CHAINS, -1, *values.shape[2:])
        arrays[name] = (("group", "chain", "draw", "cell")[: in_chains.ndim], in_chains)
    dataset = xr.Dataset(arrays, {"group": group_coordinate(fit)}).transpose("chain", "draw", ...)
    dataset = dataset.assign_coords(chain=np.arange(CHAINS), draw=np.arange(dataset.sizes["draw"]))
    if fit.problem.groups.columns.empty:
        return dataset.isel(group=0, drop=True)
    return dataset


def _by_group(variable: xr.DataArray | xr.DataTree, problem: Problem) -> Shaped[np.ndarray, "groups draws"]:
    """The inverse of `_by_chain`, for one variable."""
    return variable.to_numpy().reshape(-1, len(problem.origin)).T


def _pointwise(fit: Fitted, draw_count: int) -> Float[np.ndarray, "groups draws observations"]:
    """In the order of the user's table. Where a group has fewer observations than another, the rest is 0."""
    problem = fit.problem
    longest = problem.data.observed().sum(axis=1).max()
    size = len(fit) * draw_count * longest
    limits.require_within(
        size, limits.POINTWISE_VALUES, "pointwise log-likelihoods", "Lower --draws, or fit less data."
    )
    order = problem.data.table_order()[:, :longest]
    draws = fit.draws
    return np.stack([pointwise(problem, draws, row)[:, order[row]] for row in range(len(fit))])

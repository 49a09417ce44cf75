"""Fits as netCDF files, laid out as ArviZ expects. docs/results.md describes the format."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import jfrail
from jfrail import files, limits
from jfrail.errors import InputError
from jfrail.estimators.estimates import CHAINS, Estimates, words
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.registry import Stored, restored, stored
from jfrail.results.fit import Fit
from jfrail.results.pointwise import pointwise

FORMAT = 1
_STATISTICS = ("estimate", "sd", "lower", "upper")


def save_fit(fit: Fit, path: files.PathLike, log_likelihood: bool) -> None:
    path = Path(path)
    if path.exists():
        try:
            load_fit(path)
        except InputError:
            raise InputError(f"{path} exists and is no fit saved by jfrail. Move it, or choose another name.") from None
    files.write_whole({path: netcdf_bytes(fit, log_likelihood)})


def netcdf_bytes(fit: Fit, log_likelihood: bool) -> bytes:
    problem, estimates, likelihood = fit.problem, fit.estimates, fit.problem.likelihood
    names = list(problem.target.space.names)
    kept = stored(likelihood, problem.data)
    description = {
        "model": kept.model,
        "likelihood": likelihood.kind,
        "form": kept.form,
        "options": kept.options,
        "groups": problem.groups.to_dict("list"),
        **{name: getattr(problem, name) for name in ("ages", "span", "fixed", "notes", "period", "title", "labels")},
        "priors": fit.priors,
        "intervals": fit.intervals,
        "seed": int(fit.seed),
    }
    coordinates = {"group": _group_labels(problem.groups)}
    results: dict[str, Any] = {name: (("group", "parameter"), getattr(estimates, name)) for name in _STATISTICS}
    results |= {name: ("group", getattr(estimates, name).astype(object)) for name in ("method", "status")}
    results["origin"] = ("group", problem.origin)
    if estimates.covariance is not None:
        results["covariance"] = (("group", "parameter", "other_parameter"), estimates.covariance)
    data = {name: (_data_dimensions(name, values), values) for name, values in kept.arrays.items()}
    attributes = {
        "jfrail_format": FORMAT,
        "jfrail_version": jfrail.__version__,
        "jfrail": json.dumps(description, default=str),
    }
    tree = {
        "/": xr.Dataset(attrs=attributes),
        "estimates": xr.Dataset(results, coordinates | {"parameter": names}),
        "diagnostics": xr.Dataset({name: ("group", v) for name, v in estimates.diagnostics.items()}, coordinates),
        "constant_data": xr.Dataset(data, coordinates),
    }
    if estimates.draws is not None:
        tree["posterior"] = _by_chain({_variable(name): estimates.draws[:, i] for i, name in enumerate(names)}, fit)
    if log_likelihood:
        tree["log_likelihood"] = _by_chain({"deaths": _pointwise(fit)}, fit)
    return bytes(xr.DataTree.from_dict(tree).to_netcdf(engine="h5netcdf"))


def _variable(name: str) -> str:
    """netCDF reads a slash as a path."""
    return name.replace("/", "|")


def _data_dimensions(name: str, values: np.ndarray) -> tuple[str, ...]:
    return ("group", "cell", *(f"{name}_{axis}" for axis in range(2, values.ndim)))


def _group_labels(groups: pd.DataFrame) -> Any:
    if groups.shape[1] == 1:
        return groups.iloc[:, 0].to_numpy(None if groups.iloc[:, 0].dtype.kind in "if" else object)
    return np.array([" ".join(map(str, row)) or "all" for row in groups.to_numpy(object)], object)


def _by_chain(variables: dict[str, np.ndarray], fit: Fit) -> xr.Dataset:
    """From (group, draws, ...) to (chain, draw, group, ...). A fit with no `by` has no group dimension."""
    arrays = {
        name: (("group", "chain", "draw", "cell")[: v.ndim + 1], v.reshape(len(v), CHAINS, -1, *v.shape[2:]))
        for name, v in variables.items()
    }
    dataset = xr.Dataset(arrays, {"group": _group_labels(fit.groups)}).transpose("chain", "draw", ...)
    dataset = dataset.assign_coords({name: np.arange(dataset.sizes[name]) for name in ("chain", "draw")})
    return dataset if len(fit.groups.columns) else dataset.isel(group=0, drop=True)


def _pointwise(fit: Fit) -> np.ndarray:
    """By group, draw and observation. Where a group has fewer observations than another, the rest is 0."""
    if fit.estimates.draws is None:
        raise InputError("The pointwise log-likelihood needs posterior draws. Fit with NUTS or importance sampling.")
    problem, draws = fit.problem, fit.draws
    length = problem.data.observed().sum(axis=1).max()
    size = fit.estimates.draws[:, 0].size * length
    limits.require_within(
        size, limits.POINTWISE_VALUES, "pointwise log-likelihoods", "Lower --draws, or fit less data."
    )
    order = problem.data.table_order()[:, :length]
    return np.stack([pointwise(problem, draws, row)[:, order[row]] for row in range(len(fit))])


def load_fit(path: files.PathLike) -> Fit:
    """Open a fit written by `Fit.save` or `jfrail fit --out`. `path` is the file, or the folder that holds it."""
    path = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Save a fit with `jfrail fit ... --out DIR`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            if tree.attrs["jfrail_format"] > FORMAT:
                raise InputError(
                    f"{path} has format {tree.attrs['jfrail_format']}, from a later jfrail. Upgrade to open it."
                )
            return _from_tree(tree)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path} is no fit saved by jfrail, or is damaged. Run the fit again.") from None


def _from_tree(tree: xr.DataTree) -> Fit:
    description, results = json.loads(tree.attrs["jfrail"]), tree["estimates"].dataset
    count = results.sizes["group"]
    arrays = {str(name): values.to_numpy() for name, values in tree["constant_data"].data_vars.items()}
    form = description.get("form", "counts")
    likelihood, data = restored(Stored(description["model"], form, description["options"], arrays))
    problem = Problem(
        likelihood=likelihood,
        data=data,
        groups=pd.DataFrame(description["groups"], index=range(count)),
        origin=results["origin"].to_numpy(),
        ages=tuple(description["ages"]),
        **{name: description[name] for name in ("span", "fixed", "notes", "period", "title")},
        labels=description.get("labels", {}),
    )
    draws = None
    if "posterior" in tree:
        by_name = [
            tree["posterior"].dataset[_variable(name)].to_numpy().reshape(-1, count).T
            for name in problem.target.space.names
        ]
        draws = np.stack(by_name, axis=1)
    estimates = Estimates(
        **{name: words(results[name].to_numpy(), count) for name in ("method", "status")},
        **{name: results[name].to_numpy() for name in _STATISTICS},
        diagnostics={str(name): values.to_numpy() for name, values in tree["diagnostics"].data_vars.items()},
        draws=draws,
        covariance=results["covariance"].to_numpy() if "covariance" in results else None,
    )
    return Fit(problem, estimates, description["priors"], description["intervals"], description["seed"])

"""Fits as netCDF files. docs/results.md describes the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import jfrail
from jfrail import files
from jfrail.data.survivors import LifeTable
from jfrail.errors import InputError, worded
from jfrail.estimators.bayes.priors.written import AT_THE_MEAN, Priors, Written
from jfrail.estimators.estimates import Estimates, words
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.registry import Stored, restored, stored
from jfrail.results.fitted import Fitted, Statistics
from jfrail.results.storage import arviz_groups
from jfrail.results.storage.datasets import Arrays, Dataset, Variable, file_bytes, read_arrays, read_attributes

FORMAT = 1
_GROUPS_READ = ("estimates", "diagnostics", "constant_data", "posterior", "sample_stats")

AnyFit = TypeVar("AnyFit", bound=Fitted)


def save_fit(fit: Fitted, path: files.PathLike, log_likelihood: bool) -> None:
    """Write the file whole, and over nothing but another saved fit."""
    path = Path(path)
    if path.exists():
        try:
            read_fit(path, Fitted)
        except InputError:
            raise InputError(f"{path} exists and is no fit saved by jfrail. Move it, or choose another name.") from None
    files.write_whole({path: netcdf_bytes(fit, log_likelihood)})


def netcdf_bytes(fit: Fitted, log_likelihood: bool) -> bytes:
    """The content of the file, with the pointwise log-likelihood if asked."""
    likelihood = stored(fit.problem.likelihood, fit.problem.data)
    attributes = {
        "jfrail_format": FORMAT,
        "jfrail_version": jfrail.__version__,
        "jfrail": json.dumps(_description(fit, likelihood), default=str),
    }
    by_group = {"group": arviz_groups.group_coordinate(fit)}
    diagnostics = {name: Variable(("group",), values) for name, values in fit.estimates.diagnostics.items()}
    cells = fit.problem.data[0].shape[1]
    data = {name: Variable(_data_dimensions(name, values, cells), values) for name, values in likelihood.arrays.items()}
    datasets = {
        "estimates": _estimates_dataset(fit, by_group),
        "diagnostics": Dataset(diagnostics, by_group),
        "constant_data": Dataset(data, by_group),
        **arviz_groups.datasets(fit, log_likelihood),
    }
    return file_bytes(attributes, datasets)


def _description(fit: Fitted, likelihood: Stored) -> dict[str, Any]:
    """All of a fit that is no array."""
    problem = fit.problem
    description = {
        "model": likelihood.model,
        "likelihood": problem.likelihood.kind,
        "form": likelihood.form,
        "options": likelihood.options,
        "groups": problem.groups.to_dict("list"),
        "ages": problem.ages,
        "span": problem.span,
        "fixed": problem.fixed,
        "notes": problem.notes,
        "period": problem.period,
        "title": problem.title,
        "labels": problem.labels,
        "priors": fit.priors,
        "intervals": fit.intervals,
        "seed": int(fit.seed),
    }
    if problem.life_table is not None:
        description["life_table"] = problem.life_table._asdict()
    if fit.chosen_priors is not None:
        description["prior_distributions"] = _plain_distributions(fit.chosen_priors)
        description["priors_at_mean_covariates"] = fit.chosen_priors.at_mean_covariates
    return description


def _plain_distributions(priors: Priors) -> dict[str, Any]:
    """Those priors that can be written down. The file keeps only the text of the others."""
    # NumPyro takes a while to import, and a fit without priors needs none of it.
    from jfrail.estimators.bayes.priors.choosing import write_down

    plain = {}
    for name, prior in priors.distributions.items():
        written = write_down(prior)
        if written is not None:
            plain[name] = written.as_dict()
    return plain


def _estimates_dataset(fit: Fitted, by_group: Mapping[str, np.ndarray]) -> Dataset:
    estimates = fit.estimates
    variables = {name: Variable(("group", "parameter"), getattr(estimates, name)) for name in Statistics._fields}
    variables["method"] = Variable(("group",), estimates.method)
    variables["status"] = Variable(("group",), estimates.status)
    if estimates.reason is not None:
        variables["reason"] = Variable(("group",), estimates.reason)
    variables["origin"] = Variable(("group",), fit.problem.origin)
    if estimates.covariance is not None:
        variables["covariance"] = Variable(("group", "parameter", "other_parameter"), estimates.covariance)
    return Dataset(variables, {**by_group, "parameter": np.array(fit.problem.target.space.names)})


def _data_dimensions(name: str, values: np.ndarray, cells: int) -> tuple[str, ...]:
    further = [f"{name}_{axis}" for axis in range(2, values.ndim)]
    return ("group", "cell" if values.shape[1] == cells else f"{name}_1", *further)


def read_fit(path: Path, fit_class: type[AnyFit]) -> AnyFit:
    """The fit in this file, as an instance of `fit_class`."""
    if not path.is_file():
        saving = worded(python="Fit.save", command_line="`jfrail fit ... --out DIR`")
        raise InputError(f"There is no file {path}. Save a fit with {saving}.")
    try:
        attributes = read_attributes(path)
        version = attributes["jfrail_format"]
        if version > FORMAT:
            raise InputError(f"{path} has format {version}, from a later jfrail. Upgrade to open it.")
        description = json.loads(attributes["jfrail"])
        tree = read_arrays(path, _GROUPS_READ)
        problem = _read_problem(tree, description)
        return fit_class(
            problem=problem,
            estimates=_read_estimates(tree, problem),
            chosen_priors=_read_priors(description),
            intervals=description["intervals"],
            seed=description["seed"],
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError):
        raise InputError(f"{path} is no fit saved by jfrail, or is damaged. Run the fit again.") from None


def _read_problem(tree: Mapping[str, Arrays], description: Mapping[str, Any]) -> Problem:
    # The first files were all of counts. They name no form, and have no labels.
    saved = Stored(
        model=description["model"],
        form=description.get("form", "counts"),
        options=description["options"],
        arrays=tree["constant_data"],
    )
    likelihood, data = restored(saved)
    origin = tree["estimates"]["origin"]
    return Problem(
        likelihood=likelihood,
        data=data,
        groups=pd.DataFrame(description["groups"], index=range(len(origin))),
        origin=origin,
        ages=tuple(description["ages"]),
        span=description["span"],
        fixed=description["fixed"],
        notes=description["notes"],
        period=description["period"],
        title=description["title"],
        labels=description.get("labels", {}),
        life_table=LifeTable(**description["life_table"]) if "life_table" in description else None,
    )


def _read_estimates(tree: Mapping[str, Arrays], problem: Problem) -> Estimates:
    arrays = tree["estimates"]
    groups = len(problem.origin)
    return Estimates(
        method=words(arrays["method"], groups),
        status=words(arrays["status"], groups),
        estimate=arrays["estimate"],
        sd=arrays["sd"],
        lower=arrays["lower"],
        upper=arrays["upper"],
        diagnostics=tree["diagnostics"],
        draws=arviz_groups.read_draws(tree, problem),
        covariance=arrays.get("covariance"),
        reason=arrays["reason"].astype(object) if "reason" in arrays else None,
        diverging=arviz_groups.read_diverging(tree, problem),
    )


def _read_priors(description: Mapping[str, Any]) -> Priors | None:
    texts = dict(description["priors"])
    if not texts:
        return None
    if "prior_distributions" in description:
        plain = dict(description["prior_distributions"])
        distributions = {name: Written.from_dict(prior) for name, prior in plain.items()}
        centred = description["priors_at_mean_covariates"]
    else:
        # An earlier file has only the texts, and reading them takes NumPyro.
        from jfrail.estimators.bayes.priors.choosing import read_back

        distributions = read_back(texts)
        centred = any(text.endswith(AT_THE_MEAN) for text in texts.values())
    return Priors(distributions=distributions, supports={}, texts=texts, at_mean_covariates=centred)

"""A posterior as ArviZ's own object, with no file between."""

from typing import Any

import xarray as xr

import jfrail
from jfrail.errors import InputError, argument
from jfrail.results.fitted import Fitted
from jfrail.results.storage import arviz_groups


def inference_data(fit: Fitted, log_likelihood: bool) -> Any:
    """An `InferenceData` for ArviZ before 1.0. Later releases take xarray's `DataTree` in its place."""
    if fit.estimates.draws is None:
        fit.problem.require_size("A posterior for ArviZ")
        remedy = f"Fit with {argument('method', 'nuts')}, or see `draws` for the normal approximation."
        if fit.problem.parameters.family.is_cox:
            remedy = "The baseline cox has no posterior. See `draws` for the normal approximation."
        raise InputError(f"ArviZ needs a posterior, and this fit has no posterior draws. {remedy}")
    try:
        import arviz
    except ModuleNotFoundError as error:
        if error.name != "arviz":
            raise
        raise ModuleNotFoundError("to_arviz needs ArviZ. Install it with: pip install arviz", name="arviz") from None

    attributes = {"inference_library": "jfrail", "inference_library_version": jfrail.__version__}
    groups: dict[str, Any] = {}
    for name, dataset in arviz_groups.datasets(fit, log_likelihood).items():
        # The copies keep ArviZ and its user from changing the fit.
        variables = {key: (dimensions, values.copy()) for key, (dimensions, values) in dataset.variables.items()}
        groups[name] = xr.Dataset(variables, dict(dataset.coordinates), attributes)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)

"""Global sensitivity from a stored Sobol design, read a block at a time."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jfrail.sweep.designs import FIRST_MIXED, VARIANT_A, VARIANT_B, Sobol
from jfrail.sweep.plan import Plan

ByParameter = Float[np.ndarray, "*ages sampled"]


class _Measures(NamedTuple):
    """The fields end the names of variables in the store."""

    first_order: ByParameter
    total_order: ByParameter
    derivative_measure: ByParameter
    derivative_bound: ByParameter


MEASURES = _Measures._fields


class _Moments(NamedTuple):
    """The terms whose means over the sample give the measures."""

    output: np.ndarray
    squared_output: np.ndarray
    first_order_variance: np.ndarray
    total_order_variance: np.ndarray
    squared_slope: np.ndarray


def global_sensitivity(plan: Plan, dataset: xr.Dataset, block: int) -> dict[str, np.ndarray]:
    """Saltelli's (2010) first-order and Jansen's (1999) total indices, and Sobol and Kucherenko's (2009) measure.

    With f(A) and f(B) the output on the two samples, f(AB) that on A with one parameter from B, V the variance of f,
    and u the parameter's coordinate in the unit cube:

        first order         mean(f(B) (f(AB) - f(A))) / V
        total order         mean((f(AB) - f(A))^2) / (2 V)
        derivative measure  mean((df/du)^2), on A
        derivative bound    the measure / (pi^2 V), which the total index cannot exceed

    One invalid or infinite value makes them NaN, since the rest would be no sample of the stated ranges.

    Returns:
        `OUTPUT_MEASURE` for each output and measure, by scalar parameter. A fixed parameter has 0.
    """
    sobol = plan.sobol
    assert sobol is not None
    sampled = [plan.scalars.index(name) for name in sobol.parameters]
    results = {}
    for output in plan.outputs:
        means = _mean_moments(dataset, output, sobol, sampled, block)
        variance = means.squared_output - means.output**2
        measures = _Measures(
            first_order=means.first_order_variance / variance,
            total_order=means.total_order_variance / variance,
            derivative_measure=means.squared_slope,
            derivative_bound=means.squared_slope / (np.pi**2 * variance),
        )
        for measure, values in zip(MEASURES, measures, strict=True):
            by_scalar = np.zeros((*values.shape[:-1], len(plan.scalars)))
            by_scalar[..., sampled] = values
            results[f"{output}_{measure}"] = by_scalar
    return results


def _mean_moments(dataset: xr.Dataset, output: str, sobol: Sobol, sampled: list[int], block: int) -> _Moments:
    # A rough mean is taken off the output, so that its variance is no difference of large numbers.
    centre = dataset[output][:block, VARIANT_A].to_numpy().mean(axis=0)
    sums = np.zeros(())
    for first in range(0, sobol.samples, block):
        points = dataset.isel(point=slice(first, first + block))
        by_variant = np.moveaxis(points[output].to_numpy().astype(float), 1, -1) - centre[..., None]
        on_a = by_variant[..., VARIANT_A, None]
        on_b = by_variant[..., VARIANT_B, None]
        on_mixed = by_variant[..., FIRST_MIXED:]
        terms = _Moments(
            output=(on_a + on_b) / 2,
            squared_output=(on_a**2 + on_b**2) / 2,
            first_order_variance=on_b * (on_mixed - on_a),
            total_order_variance=(on_mixed - on_a) ** 2 / 2,
            squared_slope=_slopes_on_unit_cube(points, output, sobol, sampled) ** 2,
        )
        sums = sums + np.array([np.broadcast_to(term, on_mixed.shape).sum(axis=0) for term in terms])
    return _Moments(*(sums / sobol.samples))


def _slopes_on_unit_cube(
    points: xr.Dataset, output: str, sobol: Sobol, sampled: list[int]
) -> Float[np.ndarray, "points *ages sampled"]:
    """df/du on the sample A: df/dx times the width of the range, and times x too on a log scale."""
    gradients = points[f"{output}_gradient"][:, VARIANT_A].to_numpy()
    slopes = gradients[..., sampled] * sobol.widths()
    age_axes = tuple(range(1, slopes.ndim - 1))
    for column, name in enumerate(sobol.parameters):
        if sobol.logarithmic[column]:
            values = points[name][:, VARIANT_A].to_numpy()
            slopes[..., column] *= np.expand_dims(values, age_axes)
    return slopes

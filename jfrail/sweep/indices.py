"""Global sensitivity from a stored Sobol design, read a block at a time."""

import numpy as np
import xarray as xr

from jfrail.sweep.plan import Plan
from jfrail.sweep.store import MEASURES


def global_sensitivity(plan: Plan, dataset: xr.Dataset, block: int) -> dict[str, np.ndarray]:
    """Saltelli's (2010) first-order and Jansen's (1999) total indices, and Sobol and Kucherenko's (2009) measure.

    That is the mean squared derivative on the unit cube. Over pi^2 times the variance, it bounds the total index.
    One invalid or infinite value makes them NaN, since the rest would be no sample of the stated ranges.
    """
    sobol, results = plan.sobol, {}
    assert sobol is not None
    columns = [plan.scalars.index(name) for name in sobol.parameters]
    for name in plan.outputs:
        sums, centre = np.zeros(()), dataset[name][:block, 0].to_numpy().mean(axis=0)
        for first in range(0, sobol.samples, block):
            part = dataset.isel(point=slice(first, first + block))
            values = np.moveaxis(part[name].to_numpy().astype(float), 1, -1) - centre[..., None]
            a, b, mixed = values[..., :1], values[..., 1:2], values[..., 2:]
            slopes = part[f"{name}_gradient"][:, 0].to_numpy()[..., columns] * (sobol.ends[1] - sobol.ends[0])
            for k in np.flatnonzero(sobol.logarithmic):
                slopes[..., k] *= part[sobol.parameters[k]][:, 0].to_numpy().reshape(-1, *[1] * (slopes.ndim - 2))
            terms = ((a + b) / 2, (a**2 + b**2) / 2, b * (mixed - a), (mixed - a) ** 2 / 2, slopes**2)
            sums = sums + np.array([np.broadcast_to(term, mixed.shape).sum(axis=0) for term in terms])
        mean, square, first_order, total, squared_slope = sums / sobol.samples
        variance = square - mean**2
        found = (first_order / variance, total / variance, squared_slope, squared_slope / (np.pi**2 * variance))
        for measure, values in zip(MEASURES, found, strict=True):
            results[f"{name}_{measure}"] = np.zeros((*values.shape[:-1], len(plan.scalars)))
            results[f"{name}_{measure}"][..., columns] = values
    return results

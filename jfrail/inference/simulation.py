"""Simulated data from a model."""

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.selection import age_grid
from jfrail.errors import InputError, checked_seed
from jfrail.model import Model
from jfrail.numerics.quadrature import gauss_legendre


def simulate_counts(
    model: Model, ages: object, *, size: int = 100_000, step: float = 1, cohorts: int = 1, seed: int = 0
) -> pd.DataFrame:
    """Follow cohorts of `size` people from the first of `ages` to the last, in age groups of width `step`.

    Deaths are multinomial. Each is given the mean time that those who die in its age group live there.
    """
    if not (1 <= size <= 1e15 and cohorts >= 1):
        raise InputError(f"A simulation needs at least 1 cohort of 1 to 1e15 people, not {cohorts} of {size}.")
    starts = age_grid(ages, step)
    limits.require_within(cohorts * len(starts), limits.ROWS, "rows to simulate", "Ask for fewer cohorts.")
    nodes, weights = gauss_legendre(16)
    log_survival = np.asarray(model.log_survival(starts[:, None] + step * np.r_[0, nodes, 1]))
    if not np.isfinite(log_survival[0, 0]):
        raise InputError(f"No one is alive at age {starts[0]:g} under this model. Start earlier.")
    survival = np.exp(log_survival - log_survival[0, 0])
    dying = np.maximum(survival[:, 0] - survival[:, -1], 0)
    lived = step * (survival[:, 1:-1] - survival[:, -1:]) @ weights
    lived = np.divide(lived, dying, out=np.full(len(starts), step / 2), where=dying > 0)
    shares = np.append(dying, survival[-1, -1])
    deaths = np.random.default_rng(checked_seed(seed)).multinomial(int(size), shares / shares.sum(), cohorts)[:, :-1]
    left = int(size) - deaths.cumsum(axis=1)
    columns = {
        "replicate": np.arange(1, cohorts + 1).repeat(len(starts)),
        "age": np.tile(starts, cohorts),
        "width": step,
        "deaths": deaths.ravel(),
        "exposure": (left * step + deaths * lived).ravel(),
    }
    frame = pd.DataFrame(columns).drop(columns=["replicate"] * (cohorts == 1))
    frame.attrs = {"title": "Simulated cohort", "source": "The simulation"}
    return frame

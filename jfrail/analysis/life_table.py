"""A model's life table."""

import numpy as np
import pandas as pd

from jfrail.errors import InputError
from jfrail.model.model import Ages, Model

_COLUMNS = ("hazard", "survival", "density", "mean_frailty", "aging_rate", "life_expectancy")


def tabulate(model: Model, ages: Ages) -> pd.DataFrame:
    """The population's functions at rising ages. `death_probability` is that of dying before the next age."""
    ages = np.atleast_1d(np.asarray(ages))
    if ages.ndim > 1 or np.any(np.diff(ages) <= 0):
        raise InputError("The ages of a life table are one rising sequence.")
    table = pd.DataFrame({"age": ages, **{name: np.asarray(getattr(model, name)(ages)) for name in _COLUMNS}})
    with np.errstate(invalid="ignore"):
        dying = -np.expm1(np.diff(np.asarray(model.log_survival(ages))))
    table.insert(2, "death_probability", np.append(np.nan_to_num(dying, nan=1.0), 1.0))
    return table


def lifespan(model: Model, left: float = 1e-5) -> float:
    """A round time by which only the share `left` is alive, or 100 if that takes longer than any life."""
    spans = 5 * np.floor(1.1 ** np.arange(100))
    extinct = np.asarray(model.survival(model.origin + spans)) < left
    return float(spans[extinct.argmax()]) if extinct.any() else 100.0

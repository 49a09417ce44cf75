"""A model's life table."""

import numpy as np
import pandas as pd

from jfrail.errors import InputError
from jfrail.model.model import Ages, Model

_COLUMNS = ("hazard", "survival", "density", "mean_frailty", "aging_rate", "life_expectancy")
# Multiples of 5, about a tenth apart.
_ROUND_SPANS = 5 * np.floor(1.1 ** np.arange(100))
_SPAN_IF_ENDLESS = 100.0


def tabulate(model: Model, ages: Ages) -> pd.DataFrame:
    """The life table of a model's population.

    Args:
        model: a model with one value for each parameter.
        ages: rising ages, from the model's origin on.

    Returns:
        A row for each `age`, with `hazard`, `death_probability`, `survival`, `density`, `mean_frailty`, `aging_rate`
        and `life_expectancy`. `death_probability` is that of dying before the next age, and 1 in the last row.

    Example:
        >>> import jfrail
        >>> model = jfrail.Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.1)
        >>> jfrail.tabulate(model, [0, 60, 80])["survival"].round(2).tolist()
        [1.0, 0.67, 0.07]
    """
    ages = np.atleast_1d(np.asarray(ages))
    if ages.ndim > 1 or np.any(np.diff(ages) <= 0):
        raise InputError("The ages of a life table are one rising sequence.")
    columns = {name: np.asarray(getattr(model, name)(ages)) for name in _COLUMNS}
    table = pd.DataFrame({"age": ages, **columns})
    table.insert(2, "death_probability", _death_probabilities(model, ages))
    return table


def _death_probabilities(model: Model, ages: np.ndarray) -> np.ndarray:
    log_survival = np.asarray(model.log_survival(ages))
    # Where log survival is minus infinity its differences are NaN, and death is certain.
    with np.errstate(invalid="ignore"):
        dying = -np.expm1(np.diff(log_survival))
    return np.append(np.nan_to_num(dying, nan=1.0), 1.0)


def lifespan(model: Model, left: float = 1e-5) -> float:
    """A round time by which only the share `left` is alive, or 100 if that takes longer than any life."""
    extinct = np.asarray(model.survival(model.origin + _ROUND_SPANS)) < left
    if not extinct.any():
        return _SPAN_IF_ENDLESS
    return float(_ROUND_SPANS[extinct.argmax()])

"""`tabulate`: the life table of a model or of a fit."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from jfrail.analysis.life_tables.of_model import (
    abridged_ages,
    checked_table_ages,
    lifespan,
    model_groups,
    model_table,
    standard_table,
    table_step,
)
from jfrail.data.selection import Where, age_grid
from jfrail.errors import InputError, argument, suggests_own_arguments
from jfrail.law import shape_of
from jfrail.model.model import Ages, Model

if TYPE_CHECKING:
    from jfrail.results.fit import Fit
    from jfrail.tables.table import Source


@suggests_own_arguments
def tabulate(
    model: "Model | Fit",
    ages: Ages | None = None,
    *,
    standard: bool = False,
    abridged: bool = False,
    observed: "Source | None" = None,
    where: Where | None = None,
) -> pd.DataFrame:
    """The life table of a model's population, or that of a fit with its 95% intervals.

    Each row runs from its age to the next, and the last is an open group. The model's columns are exact integrals.

    Args:
        model: a model with one value for each parameter, or a fit. With covariates, that is taken at covariates of 0.
        ages: rising ages, from the model's origin on. By default a whole life, or the observed and the fitted ages.
        standard: leave out the functions of the population. `abridged` and `observed` imply it.
        abridged: between the first and the last of the ages, take the groups 0, 1-4, 5-9 and so on.
        observed: for a fit, the mortality below its ages: counts or a life table from `read_counts`, or their file.
        where: labels that pick one group of a fit and, with that group's own labels, one schedule of `observed`.

    Returns:
        A row for each `age`. The functions of the population are `hazard`, `death_probability` (before the next age),
        `survival` (from the origin), `density`, `mean_frailty`, `aging_rate` and `life_expectancy`. Then come `width`,
        `mx`, `qx`, `ax`, `lx` (100,000 in the first row), `dx`, `Lx`, `Tx` and `ex`. A fit adds `mx_lower`, `mx_upper`
        and the like for `qx`, `lx` and `ex`. With `observed`, a row's `source` is `observed`, `model` or `both`.
        `attrs` describes the `model`, and holds `notes` on the rules used and on what the intervals include.

    Example:
        >>> import jfrail
        >>> model = jfrail.Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.1)
        >>> jfrail.tabulate(model, [0, 60, 80])["survival"].round(2).tolist()
        [1.0, 0.67, 0.07]
        >>> jfrail.tabulate(model, [0, 10], abridged=True)[["age", "width", "lx"]].round()
           age  width        lx
        0    0    1.0  100000.0
        1    1    4.0   99989.0
        2    5    5.0   99935.0
        3   10    inf   99828.0
    """
    standard = standard or abridged
    if not isinstance(model, Model):
        return _of_fit(model, ages, standard=standard, abridged=abridged, observed=observed, where=where or {})

    if observed is not None or where:
        raise InputError(
            f"{argument('observed')} and {argument('where')} are for a fit, "
            "whose first age is where the model takes over."
        )
    if shape_of(model) != ():
        raise InputError("A life table is that of one model. Give each parameter one value.")
    if ages is None:
        life = lifespan(model)
        ages = age_grid((model.origin, model.origin + life), table_step(life))
    starts = checked_table_ages(ages)
    if abridged:
        starts = abridged_ages(starts)
    table = standard_table(model_groups(model, starts)) if standard else model_table(model, starts)
    table.attrs = {"model": model.describe(), "notes": []}
    return table


def _of_fit(fit: object, ages: Ages | None, **arguments: Any) -> pd.DataFrame:
    # The table of a model need not wait for the estimators to be imported.
    from jfrail.results.fit import Fit
    from jfrail.results.fitted_table import fitted_table

    if not isinstance(fit, Fit):
        raise InputError(f"A life table is made from a Model or a Fit, not from a {type(fit).__name__}.")
    return fitted_table(fit, ages, **arguments)

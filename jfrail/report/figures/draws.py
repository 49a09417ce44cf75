"""The joint distribution of the parameters of one fit."""

from functools import partial

import numpy as np

from jfrail.model.model import Model
from jfrail.report.charts import draws as charts
from jfrail.report.plotting import HALF, Plate, Size, note_on_first
from jfrail.results.fit import Fit

_MOST_PARAMETERS = 6


def pairs_plate(fit: Fit, truth: Model | None) -> Plate:
    """The draws of the first free parameters, alone and in pairs."""
    names = fit.problem.target.space.names[:_MOST_PARAMETERS]
    all_draws = fit.draws
    draws = {name: all_draws[name][0] for name in names}
    true_values = None
    if truth is not None:
        true_values = {name: float(truth.parameters.get(name, np.nan)) for name in names}

    source = "Posterior draws" if fit.intervals == "posterior" else "Draws from the normal approximation"
    caption = f"{source}. A narrow, slanted cloud means that two parameters trade off."
    caption += note_on_first(len(names), len(fit.problem.target.space.names), "parameters")
    if truth is not None:
        caption += " Orange marks the truth."
    size = Size(HALF.width, 0.92 * HALF.width)
    return Plate(partial(charts.pairs, draws=draws, truth=true_values), caption, size, name="draws")

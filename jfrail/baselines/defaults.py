"""Starting values and weak priors that several baselines share.

Priors are scaled by `span`, the time from the origin to the data's last age, so that they suit any unit of time.
"""

import math

import numpy as np

from jfrail.baselines.base import Sketch
from jfrail.law import Parameter


def level_prior(span: float) -> str:
    """For a positive rate: its median adds up to a cumulative hazard of 0.3 over the span."""
    return f"LogNormal({math.log(0.3 / span):.2f}, 3)"


def slope_prior(span: float) -> str:
    """For a slope of the log hazard: one standard deviation changes the log hazard by 10 over the span."""
    return f"Normal(0, {10 / span:.3g})"


def constant_prior(span: float) -> str:
    """For a constant hazard that may be 0: its scale adds up to a cumulative hazard of 1 over the span."""
    return f"HalfNormal({1 / span:.3g})"


def gompertz_guesses(sketch: Sketch) -> list[dict[str, Parameter]]:
    """The sketch's own line, then a lower and steeper one, since frailty and a constant both flatten the rates."""
    steeper = 2 * np.abs(sketch.slope) + 2 / sketch.span
    return [{"a": sketch.level, "b": sketch.slope}, {"a": sketch.level / 4, "b": steeper}]


def constant_guesses(sketch: Sketch) -> list[Parameter]:
    """A constant hazard that explains a small part of the early deaths, then one that explains most of them."""
    small = 0.1 * np.minimum(sketch.level, sketch.first_rate)
    large = 0.7 * np.minimum(sketch.first_rate, sketch.mean_rate)
    return [small, large]

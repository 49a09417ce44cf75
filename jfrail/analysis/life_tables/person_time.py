"""The time that a cohort lives in age groups, for each person at its first age."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jfrail.analysis.life_tables.modelled_groups import closed_groups
from jfrail.errors import InputError
from jfrail.model.model import Model

# Not one of the largest cohort that can be simulated gets this far.
_NO_ONE = 1e-20


class GroupSurvival(NamedTuple):
    """Survival S from the first age, at both ends of each group, and the integral of S(age) - S(end) over the group.

    That integral is the time lived in the group by those who die in it. It is 0 in groups that no one reaches.
    """

    at_starts: Float[np.ndarray, " groups"]
    at_ends: Float[np.ndarray, " groups"]
    lived_by_the_dying: Float[np.ndarray, " groups"]


def survival_in_groups(model: Model, starts: np.ndarray, width: float) -> GroupSurvival:
    """For adjoining groups of one `width`."""
    edges = np.append(starts, starts[-1] + width)
    log_survival = np.asarray(model.log_survival(edges))
    if not np.isfinite(log_survival[0]):
        raise InputError(f"No one is alive at age {starts[0]:g} under this model. Start earlier.")
    survival = np.exp(log_survival - log_survival[0])

    reached = np.count_nonzero(survival[:-1] > _NO_ONE)
    groups = closed_groups(model, edges[: reached + 1])
    lived = np.zeros(len(starts))
    lived[:reached] = survival[:reached] * groups.lived_by_the_dying[:, 0]
    return GroupSurvival(survival[:-1], survival[1:], lived)

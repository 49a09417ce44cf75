"""Which groups' numbers call for care, although their status is good."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jfrail.results.fitted import Fitted

OVERDISPERSED_BELOW = 0.01
# Of many fits, some are below that level by chance.
_MOST_OVERDISPERSED_BY_CHANCE = 3 * OVERDISPERSED_BELOW
_LEAST_WIDENING_THAT_MATTERS = 1.05
# Where more outlive the data, life expectancy rests on the law.
MOST_OUTLIVING = 0.05

Flags = Bool[np.ndarray, " groups"]


class Overdispersion(NamedTuple):
    """What Pearson's check finds.

    Attributes:
        checked: the groups that have the check.
        flagged: those whose deaths stray further than the model allows.
        widening: the factor by which their intervals are typically too narrow.
    """

    checked: Flags
    flagged: Flags
    widening: float

    @property
    def is_overdispersed(self) -> bool:
        """Whether more groups are flagged than chance explains."""
        return bool(self.flagged.sum() > _MOST_OVERDISPERSED_BY_CHANCE * self.checked.sum())

    @property
    def matters(self) -> bool:
        return self.is_overdispersed and self.widening >= _LEAST_WIDENING_THAT_MATTERS


class PriorFlags(NamedTuple):
    """For the frailty law's free parameters and c, the groups where the priors set it, and where they only sway it."""

    set_by_prior: dict[str, Flags]
    swayed: dict[str, Flags]


def is_sound(fit: Fitted) -> Flags:
    """The groups whose numbers are estimates."""
    return np.isin(fit.estimates.status, ("ok", "boundary"))


def overdispersion(diagnostics: Mapping[str, np.ndarray], among: Flags | bool = True) -> Overdispersion:
    """Pearson's check of the groups that have it, or of some of them."""
    ratios = np.asarray(diagnostics.get("dispersion", ()))
    checked = np.isfinite(ratios) & among if ratios.size else np.zeros(0, bool)
    flagged = checked & (np.asarray(diagnostics.get("dispersion_p", ())) < OVERDISPERSED_BELOW)
    widening = math.sqrt(np.median(ratios[flagged])) if flagged.any() else 1.0
    return Overdispersion(checked, flagged, widening)


def prior_flags(fit: Fitted) -> PriorFlags | None:
    """None unless the fit is a posterior of one of those parameters."""
    free = fit.problem.target.space.names
    watched = fit.problem.parameters.elements_of([*fit.problem.likelihood.family.frailty.ranges(), "c", "correlation"])
    columns = {name: free.index(name) for name in watched if name in free}
    if fit.estimates.draws is None or not columns:
        return None
    # NumPyro takes a while to import, and only a posterior needs it.
    from jfrail.results.prior_weight import prior_weights

    weights = prior_weights(fit)
    swayed = weights["sensitive_to_prior"] & ~weights["set_by_prior"]
    return PriorFlags(
        set_by_prior={name: weights["set_by_prior"][:, column] for name, column in columns.items()},
        swayed={name: swayed[:, column] for name, column in columns.items()},
    )

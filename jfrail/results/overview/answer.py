"""The answer that a fit gives, in a few plain sentences."""

import numpy as np

from jfrail.errors import plural
from jfrail.frailties import NoFrailty
from jfrail.results.fitted import Fitted
from jfrail.results.overview import of_many, of_one
from jfrail.results.overview.concerns import Flags, is_sound, overdispersion, prior_flags
from jfrail.results.overview.naming import name_groups
from jfrail.results.overview.phrases import joined, sentence

_MOST_NAMES = 4
_WITHOUT_AN_ANSWER = {
    "unreliable": "The fit is unreliable, so do not quote its numbers. Its checks say why, and what to try.",
    "failed": "The fit failed, so its numbers are no estimates. Its checks say why, and what to try.",
    "no_data": "There are too few data to fit this model.",
}
_LEFT_OUT = {"unreliable": "unreliable", "failed": "failed", "no_data": "without enough data"}


def answer(fit: Fitted, quick: bool = False) -> list[str]:
    """Paragraphs of plain text on aging, covariates, frailty, deceleration and trust, where each has a meaning.

    A `quick` answer leaves out deceleration, which takes a compiled program.
    """
    if not is_sound(fit).any():
        if len(fit) == 1:
            return [_WITHOUT_AN_ANSWER[fit.status[0]]]
        return [f"None of the {len(fit):,} fits can be relied on. Their checks say why, and what to try."]

    of = of_one if len(fit) == 1 else of_many
    topics: list[list[str]] = [
        of.aging(fit),
        of.covariates(fit),
        of.frailty(fit),
        [] if quick else of.deceleration(fit),
    ]
    return [" ".join(sentences) for sentences in (*topics, _trust(fit)) if sentences]


def _trust(fit: Fitted) -> list[str]:
    sentences = [_status(fit), *_fit_to_the_data(fit), *_priors(fit)]
    has_remark = is_sound(fit) & np.array([bool(reason) for reason in fit.reasons])
    if has_remark.any():
        sentences.append(f"The checks have a warning on the optimum{_in_which(fit, has_remark)}.")
    if fit.problem.period and fit.problem.parameters.family.frailty is not NoFrailty:
        sentences.append("These are period data, so frailty describes the bend of a year's curve, and no real cohort.")
    if not fit.has_intervals:
        sentences.append("The life table's size is unknown, so nothing says how precise these numbers are.")
    elif len(fit) == 1:
        sentences.append("Brackets hold 95% intervals.")
    return sentences


def _status(fit: Fitted) -> str:
    if len(fit) == 1:
        edge = ", with a parameter on the edge of its range" if fit.status[0] == "boundary" else ""
        return f"The fit passed its numerical checks{edge}."
    sound = is_sound(fit)
    if sound.all():
        return f"All {len(fit):,} fits passed their numerical checks."
    parts = []
    for status, words in _LEFT_OUT.items():
        rows = np.flatnonzero(fit.estimates.status == status)
        if rows.size:
            parts.append(f"{rows.size:,} {words} ({name_groups(fit.problem.groups, rows, _MOST_NAMES)})")
    passed = f"Of the {len(fit):,} fits, {sound.sum():,} passed the numerical checks"
    return f"{passed}. The sentences above leave out the rest: {joined(parts)}."


def _fit_to_the_data(fit: Fitted) -> list[str]:
    found = overdispersion(fit.diagnostics(), among=is_sound(fit))
    if not found.checked.any():
        return ["Those do not test whether the model suits the data."]
    if not found.is_overdispersed:
        return ["The deaths show no sign of overdispersion."]
    strays = f"the deaths stray from the model more than it allows{_in_which(fit, found.flagged)}"
    if fit.intervals == "robust":
        return [f"But {strays}, which robust intervals allow for only if the cells stray independently."]
    if not found.matters:
        return [sentence(f"{strays}, but too little to matter for the intervals")]
    intervals = "the intervals" if len(fit) == 1 else "those intervals"
    return [f"But {strays}, so {intervals} are too narrow, by a factor of about {found.widening:.1f}."]


def _priors(fit: Fitted) -> list[str]:
    flags = prior_flags(fit)
    if flags is None:
        return []
    sentences = []
    for opening, by_name in (("The priors, not the data, set", flags.set_by_prior), ("The priors sway", flags.swayed)):
        flagged = {name: of_groups & is_sound(fit) for name, of_groups in by_name.items()}
        parts = [name + _in_which(fit, of_groups) for name, of_groups in flagged.items() if of_groups.any()]
        if parts:
            sentences.append(f"{opening} {joined(parts)}.")
    return sentences


def _in_which(fit: Fitted, flags: Flags) -> str:
    if len(fit) == 1:
        return ""
    return f" in {plural(flags.sum(), 'fit')} ({name_groups(fit.problem.groups, np.flatnonzero(flags), _MOST_NAMES)})"

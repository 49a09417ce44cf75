"""Choosing the number and the width of age classes from the model, whatever its unit of time.

The choice comes from trial solutions, not from the model's formulas, so that it holds under dynamics too.
"""

import math

import numpy as np

from jfrail import limits
from jfrail.matrix.cutoffs import MOST_ERROR, Survey
from jfrail.matrix.dynamics import Transitions
from jfrail.matrix.scheme import DEFAULT_AGES, DEFAULT_CLASSES

_EXTINCT = 1e-10
# A chosen step aims at this relative error in the mean and variance of longevity.
_TARGET_ERROR = 1e-4
# Moves come half a step late, which is then 0.1% of a life.
_STEPS_PER_LIFE_WITH_DYNAMICS = 500
_FEWEST_CHOSEN = 500
_MOST_CHOSEN = 20_000
# Up to this length, a life keeps classes of one unit.
_LONGEST_IN_UNITS = 2_000
_MOST_TRIALS = 30
_ZOOM = 8


def round_step(at_most: float) -> float:
    """The largest of 1, 2 or 5 times a power of 10 that is no larger."""
    exponent = math.floor(math.log10(at_most))
    candidates = [float(f"{digit}e{power}") for power in (exponent - 1, exponent) for digit in (1, 2, 5)]
    return max(step for step in candidates if step <= at_most)


def choose_age_classes(usual: Survey, *, free_ages: bool, free_step: bool) -> Survey:
    """Keep the usual classes where they serve. Otherwise change what is free, because the user left it out."""
    scheme = usual.cohort.scheme
    # These are models in discrete time, whose classes are part of their definition.
    if scheme.rule == "start" or isinstance(scheme.dynamics, Transitions):
        return usual
    if usual.ends_too_early():
        return _lengthened(usual, free_step) if free_ages else usual
    if not free_step or not usual.seems_too_coarse():
        return usual

    span = min(time_to_extinction(usual), scheme.ages * usual.step)
    if free_ages:
        return resolved(usual, span)
    # The reciprocal of a round step is round too, so this rounds up.
    covering_step = 1 / round_step(scheme.ages / span)
    return usual.with_age_classes(scheme.ages, covering_step)


def _lengthened(usual: Survey, free_step: bool) -> Survey:
    span = time_to_extinction(usual)
    if math.isinf(span):
        return usual
    if free_step and span > _LONGEST_IN_UNITS:
        return resolved(usual, span)
    longer = usual.with_age_classes(_classes_to_cover(span, usual.step, usual), usual.step)
    if free_step and longer.seems_too_coarse():
        return resolved(longer, span)
    return longer


def time_to_extinction(given: Survey) -> float:
    """Zoom in or out until the cohort dies out well inside the classes. Infinite if some never die."""
    step = given.step
    for _ in range(_MOST_TRIALS):
        extinct = given.with_age_classes(DEFAULT_AGES, step, rule="exact").survival < _EXTINCT
        classes_lived = int(extinct.argmax())
        if not extinct.any():
            step *= _ZOOM
        elif classes_lived * _ZOOM < DEFAULT_AGES:
            step /= _ZOOM
        else:
            return classes_lived * step
    return math.inf


def resolved(given: Survey, span: float) -> Survey:
    """Classes under the exact rule that cover `span`, narrowed until their error is small."""
    step = round_step(span / _FEWEST_CHOSEN)
    for _ in range(_MOST_TRIALS):
        ages = _classes_to_cover(span, step, given)
        trial = given.with_age_classes(ages, step, rule="exact")
        # Once there can be no more classes, narrower ones cut off more of the tail, so a larger error must do.
        is_at_limit = ages == _most_classes(given)
        target = MOST_ERROR / 2 if is_at_limit else _TARGET_ERROR
        error = max(trial.grouping_error(), np.finfo(float).eps)
        needed = step * math.sqrt(target / error)
        if given.cohort.scheme.dynamics is not None and not is_at_limit:
            needed = min(needed, trial.longevity().mean / _STEPS_PER_LIFE_WITH_DYNAMICS)
        if not needed < step:
            break
        step = round_step(max(needed, step / _ZOOM))
    return trial


def _classes_to_cover(span: float, step: float, given: Survey) -> int:
    """A multiple of the usual number, so that similar models share a compiled program."""
    ages = DEFAULT_AGES * math.ceil(span / step / DEFAULT_AGES)
    return min(ages, _most_classes(given))


def _most_classes(given: Survey) -> int:
    frailty_classes = given.cohort.scheme.class_count or DEFAULT_CLASSES
    return min(_MOST_CHOSEN, limits.MATRIX_STATES // frailty_classes)

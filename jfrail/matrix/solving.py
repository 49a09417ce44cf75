"""`solve`, which chooses age classes that suit the model, and warns where the classes lose enough to matter."""

import warnings

import jax

from jfrail.errors import worded
from jfrail.law import Parameter, is_traced
from jfrail.matrix.age_classes import choose_age_classes, resolved, time_to_extinction
from jfrail.matrix.arguments import DynamicsOrMatrices, FrailtyClasses, cohort_of, make_scheme
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.cutoffs import MOST_ERROR, MOST_UNFINISHED, Survey, survey
from jfrail.matrix.dynamics import Transitions
from jfrail.model.model import Model


class CutoffWarning(UserWarning):
    """The width of the age classes, the last of them, or the frailty classes change the statistics of longevity.

    Example:
        >>> import warnings
        >>> from jfrail import Model, matrix
        >>> slow_aging = Model.named("gamma-gompertz", a=1e-5, b=0.05, gamma=0.1)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", matrix.CutoffWarning)
        ...     cohort = matrix.solve(slow_aging, ages=150, step=1)
        >>> print(caught[0].message)
        70.12% of the cohort would outlive the last age class, and dies in it instead. Raise the number of ...
    """


def solve(
    model: Model,
    ages: int | None = None,
    classes: FrailtyClasses | None = None,
    step: Parameter | None = None,
    rule: str = "exact",
    dynamics: DynamicsOrMatrices | None = None,
    *,
    grid: str = "accurate",
) -> Cohort:
    """Follow a cohort through classes of age and frailty.

    By default there are 150 age classes of width 1. Where lives are too short or too long for those, `ages` and `step`
    are chosen from the model, so read the age of each class from `cohort.ages`. A `CutoffWarning` says where the
    classes change the statistics of longevity.

    Under `jax.jit`, `jax.vmap` or `jax.grad` it can neither choose nor warn. Solve a typical model outside first, and
    pass on its `cohort.scheme.ages` and `cohort.scheme.step`.

    Args:
        model: a model with one value for each parameter. Solve many with `jax.vmap`.
        ages: the number of age classes from the model's origin. All who reach the last die in it.
        classes: the number of frailty classes, rising values of frailty, or a `frailties.Discrete`. By default, fixed
            proportional frailty needs none for its marginal outputs, and everything else has 100.
        step: the width of an age class. With the rule `start` or transition matrices it is never chosen.
        rule: `exact` integrates the hazard over each class. `start` takes it at the start, as the paper does.
        dynamics: `Diffusion`, `TwoState`, `LeBras` or transition matrices. In each step all survive, then move.
        grid: `accurate`, or the paper's `log` or `equal` probability.

    Returns:
        A `Cohort`, whose outputs are arrays by age class and are computed when they are read.

    Example:
        >>> from jfrail import Model, matrix
        >>> cohort = matrix.solve(Model.named("gamma-gompertz", a=1e-4, b=0.1, gamma=0.1))
        >>> round(float(cohort.mean[0]), 1)  # life expectancy at birth
        63.9
    """
    cohort = cohort_of(model, make_scheme(ages, classes, step, rule, dynamics, grid=grid))
    if any(is_traced(leaf) for leaf in jax.tree.leaves(cohort)):
        return cohort
    chosen = choose_age_classes(survey(cohort), free_ages=ages is None, free_step=step is None)
    warn_of_cutoffs(chosen)
    return chosen.cohort


def warn_of_cutoffs(found: Survey) -> None:
    """Give a `CutoffWarning` for each loss that matters, at the line that called this function's caller."""
    # The error of the step cannot be told from that of an early end.
    of_ages = _early_end(found) if found.ends_too_early() else _coarse_step(found)
    for message in (of_ages, _coarse_grid(found), _full_highest_class(found)):
        if message is not None:
            warnings.warn(message, CutoffWarning, stacklevel=3)


def _age_classes() -> str:
    return worded(python="the matrix model's `ages`", command_line="--age-classes")


def _early_end(found: Survey) -> str:
    remedy = f"Raise the number of age classes ({_age_classes()}) above {found.cohort.scheme.ages}."
    if found.unfinished > MOST_UNFINISHED:
        return (
            f"{found.unfinished:.2%} of the cohort would outlive the last age class, and dies in it instead. {remedy}"
        )
    return (
        f"The few who would outlive the last age class would add about {found.variance_in_tail():.1%} to the variance "
        f"of longevity, or more if their hazard falls. {remedy}"
    )


def _coarse_step(found: Survey) -> str | None:
    """Where a cheap estimate raises doubt, measure the error against narrower classes."""
    scheme = found.cohort.scheme
    # Given matrices hold for one step, and for no narrower one.
    if isinstance(scheme.dynamics, Transitions) or not found.seems_too_coarse():
        return None
    span = min(time_to_extinction(found), scheme.ages * found.step)
    reference = resolved(found, span)
    errors = found.longevity().errors_from(reference.longevity())
    if not max(errors) > found.most_step_error():
        return None
    width = worded(python="the matrix model's `step`", command_line="--class-width")
    remedy = f"Take {reference.cohort.scheme.ages} classes ({_age_classes()}) of width {reference.step:g} ({width})"
    if scheme.rule == "start":
        remedy += ", and the rule exact"
    return (
        f"Age classes of width {found.step:g} are coarse for this model: the mean of longevity is off by "
        f"{errors.mean:.1%}, and its variance by {errors.variance:.1%}. {remedy}."
    )


def _coarse_grid(found: Survey) -> str | None:
    if not found.grid_error > MOST_ERROR:
        return None
    scheme = found.cohort.scheme
    already_accurate = scheme.grid == "accurate" and scheme.given_classes is None
    remedy = "Raise the number of classes" if already_accurate else "Use the accurate grid"
    return f"The frailty grid changes the mean or variance of longevity by {found.grid_error:.1%}. {remedy}."


def _full_highest_class(found: Survey) -> str | None:
    if not found.in_highest_class > MOST_UNFINISHED:
        return None
    return f"{found.in_highest_class:.2%} of the cohort dies in the highest frailty class. Raise the number of classes."

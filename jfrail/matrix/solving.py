"""`solve`, which warns where the classes cut off enough to matter."""

import dataclasses
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jfrail.law import Parameter, is_traced
from jfrail.matrix.arguments import DynamicsOrMatrices, FrailtyClasses, cohort_of, make_scheme
from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import LeBras
from jfrail.matrix.scheme import DEFAULT_CLASSES
from jfrail.model.model import Model

MOST_UNFINISHED = 1e-4
_MOST_GRID_ERROR = 0.005
# A grid is compared with this many accurate classes, where the Laplace transform does not serve.
_REFERENCE_CLASSES = 300


class CutoffWarning(UserWarning):
    """The last age class or the frailty classes change the statistics of longevity.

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
    ages: int = 150,
    classes: FrailtyClasses | None = None,
    step: Parameter = 1.0,
    rule: str = "exact",
    dynamics: DynamicsOrMatrices | None = None,
    *,
    grid: str = "accurate",
) -> Cohort:
    """Follow a cohort through classes of age and frailty.

    It gives a `CutoffWarning` where the classes change the statistics of longevity. Under `jax.jit` it cannot warn.

    Args:
        model: a model with one value for each parameter. Solve many with `jax.vmap`.
        ages: the number of age classes from the model's origin. All who reach the last die in it.
        classes: the number of frailty classes, rising values of frailty, or a `frailties.Discrete`. By default, fixed
            proportional frailty needs none for its marginal outputs, and everything else has 100.
        step: the width of an age class.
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
    if not any(is_traced(leaf) for leaf in jax.tree.leaves(cohort)):
        warn_of_cutoffs(cohort)
    return cohort


class _Cutoffs(NamedTuple):
    """What the classes lose.

    Attributes:
        unfinished: the share of the cohort that would outlive the last age class.
        grid_error: the relative change that the frailty grid makes to the mean or variance of longevity.
        in_highest_class: the share that dies in the highest frailty class, where the dynamics would lead further.
    """

    unfinished: Scalar
    grid_error: Scalar
    in_highest_class: Scalar


def warn_of_cutoffs(cohort: Cohort) -> None:
    """Give a `CutoffWarning` for each cut-off that matters, at the line that called this function's caller."""
    scheme = cohort.scheme
    cutoffs = jax.device_get(_measure_cutoffs(cohort))
    messages = []
    if cutoffs.unfinished > MOST_UNFINISHED:
        messages.append(
            f"{cutoffs.unfinished:.2%} of the cohort would outlive the last age class, and dies in it instead. "
            f"Raise the number of age classes (ages, or --age-classes) above {scheme.ages}."
        )
    if cutoffs.grid_error > _MOST_GRID_ERROR:
        already_accurate = scheme.grid == "accurate" and scheme.given_classes is None
        remedy = "Raise the number of classes" if already_accurate else "Use the accurate grid"
        messages.append(
            f"The frailty grid changes the mean or variance of longevity by {cutoffs.grid_error:.1%}. {remedy}."
        )
    if cutoffs.in_highest_class > MOST_UNFINISHED:
        messages.append(
            f"{cutoffs.in_highest_class:.2%} of the cohort dies in the highest frailty class. "
            "Raise the number of classes."
        )
    for message in messages:
        warnings.warn(message, CutoffWarning, stacklevel=3)


@jax.jit
def _measure_cutoffs(cohort: Cohort) -> _Cutoffs:
    in_highest_class = jnp.zeros(())
    if isinstance(cohort.scheme.dynamics, LeBras):
        in_highest_class = cohort.frailty_at_death[-1]
    return _Cutoffs(unfinished_share(cohort), _grid_error(cohort), in_highest_class)


def unfinished_share(cohort: Cohort) -> Scalar:
    """The share of the cohort that would outlive the last age class."""
    return cohort.survival[-1] * jnp.exp(-cohort.hazard[-1] * cohort.scheme.step)


def _grid_error(cohort: Cohort) -> Scalar:
    """Compare the frailty grid with a better one. Both go without dynamics, whose meaning depends on the grid."""
    model, scheme = cohort.model, cohort.scheme
    if scheme.needs_no_classes(model) or scheme.has_discrete_frailty(model):
        return jnp.zeros(())

    same_grid = dataclasses.replace(scheme, class_count=scheme.class_count or DEFAULT_CLASSES, dynamics=None)
    better_grid = dataclasses.replace(scheme, class_count=None, given_classes=None, grid="accurate", dynamics=None)
    if not better_grid.needs_no_classes(model):
        better_grid = dataclasses.replace(better_grid, class_count=_REFERENCE_CLASSES)

    coarse = Cohort(model, same_grid)
    fine = Cohort(model, better_grid)
    ratios = jnp.array([coarse.mean[0] / fine.mean[0], coarse.variance[0] / fine.variance[0]])
    return jnp.abs(ratios - 1).max()

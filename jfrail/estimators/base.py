"""What an estimator must offer, and the options that it is given."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from jfrail import limits
from jfrail.errors import InputError, argument, checked_seed
from jfrail.estimators.estimates import CHAINS, Estimates
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem

_LEAST_DRAWS = 400


@dataclasses.dataclass(frozen=True)
class Options:
    """How to fit: the arguments of `fit` that describe neither the data nor the model."""

    priors: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    intervals: str | None = None
    draws: int = 4000
    seed: int = 0
    progress: bool = False

    def __post_init__(self) -> None:
        whole = isinstance(self.draws, int | np.integer)
        if not whole or self.draws < _LEAST_DRAWS or self.draws % CHAINS:
            raise InputError(
                f"{argument('draws')} is {self.draws}, "
                f"but must be at least {_LEAST_DRAWS} and divide among {CHAINS} chains."
            )
        limits.require_within(self.draws, limits.DRAWS, "draws", "Ask for fewer.")
        checked_seed(self.seed)


@dataclasses.dataclass(frozen=True)
class Estimator(abc.ABC):
    """A way from a problem to its estimates. It refuses, when it is built, the options that it cannot use.

    A subclass gives its `name`, its `title` and the two abstract methods. A line in `estimators.registry` makes it a
    value of `method`.
    """

    options: Options = dataclasses.field(default_factory=Options)

    name: ClassVar[str]
    # What a summary calls it.
    title: ClassVar[str]
    # The groups in one task for a cluster's worker: about a second's work.
    groups_in_a_task: ClassVar[int] = 64
    # About how often it evaluates each cell or row, in steps that a GPU can take at once.
    evaluations: ClassVar[int] = 100

    @abc.abstractmethod
    def estimate(self, problem: Problem, data: Data) -> Estimates:
        """Fit each group of `data`, which holds some of the problem's groups, all with enough observations."""

    @abc.abstractmethod
    def intervals(self, problem: Problem) -> str:
        """The kind of its intervals, as results name it."""

    def work(self, problem: Problem, groups: int) -> float:
        """The evaluations of a hazard for this many of the problem's groups, by which the planner chooses a device."""
        return float(groups * problem.cells * self.evaluations)

    def priors(self, problem: Problem) -> Any:
        """The `Priors` that it uses, or None."""
        return None

    def notes(self, estimates: Estimates) -> list[str]:
        """What a user should know of how these estimates came about."""
        return []

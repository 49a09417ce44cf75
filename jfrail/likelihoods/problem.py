"""A likelihood joined to its data: all that an estimator needs."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.data.survivors import LifeTable
from jfrail.errors import InputError, argument
from jfrail.law import Parameter
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.parameters import Named, Parameters
from jfrail.likelihoods.space import Space
from jfrail.likelihoods.varying import effect_unit
from jfrail.numerics.linalg import Vector

# A larger group fills the processor's cache alone.
_MOST_BATCHED_CELLS = 512
# Fewer calls would leave cores idle.
_LEAST_CALLS = 4


@dataclasses.dataclass(frozen=True)
class Target:
    """A likelihood and its free parameters: all that a compiled program takes as static."""

    likelihood: Likelihood
    space: Space

    def values(self, x: Vector, fixed: Named) -> dict[str, Parameter]:
        """The value of every parameter, from the working coordinates of the free ones."""
        return {**self.space.values(x), **fixed}


@dataclasses.dataclass(frozen=True)
class Problem:
    """A batch of groups, ready to fit.

    Attributes:
        likelihood: its form, which all groups share.
        data: its `Observations`.
        groups: the values of the `by` columns, one row for each group.
        origin: the age from which each group's times count.
        ages: the first and the last age in the data.
        span: the length of time that the data cover, which scales the default priors.
        fixed: the parameters that are not estimated.
        notes: what was left out or assumed on the way here.
        period: whether the data are calendar years taken as if they were cohorts.
        title: what the data say of themselves.
        labels: plain values that name the clusters and strata, and say how covariates were coded.
        life_table: what the data were made from, if that is a published life table.
    """

    likelihood: Likelihood
    data: Data
    groups: pd.DataFrame
    origin: Float[np.ndarray, " groups"]
    ages: tuple[float, float]
    span: float
    fixed: dict[str, float] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    period: bool = False
    title: str = ""
    labels: dict[str, Any] = dataclasses.field(default_factory=dict)
    life_table: LifeTable | None = None

    @property
    def has_size(self) -> bool:
        """Whether the data count people. Those of a life table without `size` are only weights."""
        return self.life_table is None or self.life_table.size is not None

    def require_size(self, what: str) -> None:
        """Refuse to do `what` with a life table whose size is unknown."""
        if not self.has_size:
            raise InputError(
                f"{what} needs to know how many people the life table stands for. "
                f"Give the number at the first fitted age as {argument('size')}, where the table is fitted."
            )

    @property
    def parameters(self) -> Parameters:
        return self.likelihood.parameters

    @property
    def cells(self) -> int:
        """The cells or rows of one group, with its padding."""
        return math.prod(self.data[0].shape[1:])

    @property
    def target(self) -> Target:
        free = {name: allowed for name, allowed in self.parameters.ranges.items() if name not in self.fixed}
        return Target(self.likelihood, Space(names=tuple(free), ranges=tuple(free.values())))

    @property
    def spreads(self) -> dict[str, float]:
        """The standard deviation of each coefficient's covariate. A varied parameter's is divided by its `effect_unit`.

        So a coefficient times its spread is always comparable to a log hazard ratio.
        """
        parameters = self.parameters
        spreads = dict(zip(parameters.coefficients, self.labels.get("covariates", {}).get("spread", []), strict=True))
        for name, _ in parameters.varied:
            unit = effect_unit(parameters, name, self.span)
            spreads |= {coefficient: spreads[coefficient] / unit for coefficient in parameters.coefficients_of(name)}
        return spreads

    def batch_size(self, usual: int, of_many: int | None = None) -> int:
        """How many groups one call of a program takes. Calls cost time too, so thousands may go `of_many` at once."""
        if len(self.origin) == 1 or self.cells > _MOST_BATCHED_CELLS:
            return 1
        if of_many and len(self.origin) >= _LEAST_CALLS * of_many:
            return of_many
        return usual


def group_count(data: Data) -> int:
    return len(jax.tree.leaves(data)[0])

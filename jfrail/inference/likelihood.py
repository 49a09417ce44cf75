"""What the optimiser and the samplers need of a likelihood, and the problem that joins one to data."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.baselines.base import Sketch
from jfrail.family import Family
from jfrail.inference.space import Space
from jfrail.law import Parameter, Range
from jfrail.model import Model, population_of
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic, exact_quadratic
from jfrail.population import Population

Named = Mapping[str, Parameter]
# A named tuple of arrays. On the host its first axis runs over groups; compiled code sees one group.
Data = Any


@dataclasses.dataclass(frozen=True)
class Likelihood(abc.ABC):
    """The form of a likelihood. It is hashable and holds no data, so programs are shared between data sets."""

    family: Family

    kind: ClassVar[str]
    data_type: ClassVar[type]

    @property
    def ranges(self) -> dict[str, Range]:
        return self.family.ranges

    def model(self, values: Named, origin: Parameter = 0.0) -> Model:
        return Model(*self.family.parts({name: values[name] for name in self.family.ranges}), origin=origin)

    def population(self, values: Named) -> Population:
        return population_of(self.model(values))

    @abc.abstractmethod
    def pointwise(self, values: Named, data: Data) -> Float[Array, " observations"]:
        """The log-likelihood of each independent observation, with all constants. Padding gives 0."""

    def total(self, values: Named, data: Data) -> Scalar:
        return self.pointwise(values, data).sum()

    def scoring(self, values_at: Callable[[Vector], Named], x: Vector, data: Data) -> Quadratic:
        """The negative log-likelihood near x, with whatever curvature is best far from the optimum."""
        return exact_quadratic(lambda x: -self.total(values_at(x), data), x)

    def checks(self, values: Named, data: Data) -> dict[str, Scalar]:
        """Measures of fit, for the diagnostics."""
        return {}

    @abc.abstractmethod
    def describe(self) -> str:
        """One line for the summary."""

    @abc.abstractmethod
    def observed(self, data: Data) -> Bool[np.ndarray, "groups observations"]:
        """Which observations are no padding."""

    @abc.abstractmethod
    def enough(self, data: Data, parameters: int) -> Bool[np.ndarray, " groups"]:
        """Which groups have the data to fit this many parameters."""

    @abc.abstractmethod
    def sketch(self, data: Data) -> Sketch:
        """A rough view of each group, for starting values."""

    def guesses(self, sketch: Sketch) -> list[dict[str, Parameter]]:
        """Each part's first guesses together, then their second, and so on."""
        floor = np.minimum(sketch.level, sketch.first_rate)
        makeham = [{"c": 0.1 * floor}, {"c": 0.7 * np.minimum(sketch.first_rate, sketch.mean_rate)}]
        parts = [self.family.baseline.guesses(sketch), self.family.frailty.guesses(), makeham]
        return [
            {name: value for part in parts for name, value in part[index % len(part)].items()}
            for index in range(max(map(len, parts)))
        ]

    def default_priors(self, span: float) -> dict[str, str]:
        laws = {**self.family.baseline.default_priors(span), **self.family.frailty.default_priors(span)}
        return {"c": f"HalfNormal({1 / span:.3g})"} | laws


@dataclasses.dataclass(frozen=True)
class Target:
    """A likelihood and its free parameters: all that a compiled program takes as static."""

    likelihood: Likelihood
    space: Space

    def values(self, x: Vector, fixed: Named) -> dict[str, Parameter]:
        return {**self.space.values(x), **fixed}


@dataclasses.dataclass(frozen=True)
class Problem:
    """A batch of groups, ready to fit."""

    likelihood: Likelihood
    data: Data
    groups: pd.DataFrame
    origin: Float[np.ndarray, " groups"]
    ages: tuple[float, float]
    span: float
    fixed: dict[str, float]
    notes: list[str]
    period: bool
    title: str

    @property
    def target(self) -> Target:
        free = {name: allowed for name, allowed in self.likelihood.ranges.items() if name not in self.fixed}
        return Target(self.likelihood, Space(tuple(free), tuple(free.values())))

    def starts(self, data: Data) -> Float[np.ndarray, "groups starts free"]:
        """Starting points for the groups of `data`, in working coordinates."""
        space, sketch = self.target.space, self.likelihood.sketch(data)
        natural = [
            [
                np.broadcast_to(guess.get(name, allowed.typical()), sketch.level.shape)
                for name, allowed in zip(space.names, space.ranges, strict=True)
            ]
            for guess in self.likelihood.guesses(sketch)
        ]
        return space.working(np.array(natural, float).transpose(2, 0, 1))

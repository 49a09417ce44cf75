"""What the optimiser and the samplers need of a likelihood, and the problem that joins one to data."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Scalar

from jfrail.baselines.base import Sketch
from jfrail.baselines.exponentials import constant_guesses, constant_prior
from jfrail.family import Family
from jfrail.inference.space import Space
from jfrail.law import Parameter, Range, is_traced
from jfrail.model import Model, population_of
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic, exact_quadratic
from jfrail.population import Transformed

Named = Mapping[str, Parameter]
# A named tuple of arrays. On the host its first axis runs over groups; compiled code sees one group.
Data = Any


@dataclasses.dataclass(frozen=True)
class Likelihood(abc.ABC):
    """The form of a likelihood. It is hashable and holds no data, so programs are shared between data sets."""

    family: Family
    # The length of each vector parameter. Fits name its elements `rates[0]`, `rates[1]` and so on.
    sizes: tuple[tuple[str, int], ...] = ()

    kind: ClassVar[str]
    data_type: ClassVar[type]

    def elements(self, name: str) -> list[str]:
        sizes = dict(self.sizes)
        return [f"{name}[{index}]" for index in range(sizes[name])] if name in sizes else [name]

    @property
    def ranges(self) -> dict[str, Range]:
        fitted = self.family.ranges | self.family.baseline.ranges("fitted") | self.family.frailty.ranges("fitted")
        return {element: allowed for name, allowed in fitted.items() for element in self.elements(name)}

    def model(self, values: Named, origin: Parameter = 0.0) -> Model:
        whole = {name: values[name] for name in self.family.ranges if name in values}
        for name, _ in self.sizes:
            parts = [values[element] for element in self.elements(name)]
            xp = jnp if any(map(is_traced, parts)) else np
            whole[name] = xp.stack(xp.broadcast_arrays(*parts), axis=-1) if parts else np.zeros(0)
        return Model(*self.family.parts(whole), origin=origin)

    def population(self, values: Named) -> Transformed:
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
        makeham = [{"c": c} for c in constant_guesses(sketch)]
        parts = [makeham, self.family.baseline.guesses(sketch), self.family.frailty.guesses()]
        return [
            {
                element: value(position) if callable(value) else value
                for part in parts
                for name, value in part[index % len(part)].items()
                for position, element in enumerate(self.elements(name))
            }
            for index in range(max(map(len, parts)))
        ]

    def default_priors(self, span: float) -> dict[str, str]:
        laws = {**self.family.baseline.default_priors(span), **self.family.frailty.default_priors(span)}
        return {
            element: text
            for name, text in ({"c": constant_prior(span)} | laws).items()
            for element in self.elements(name)
        }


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

"""What the optimiser and the samplers need of a likelihood, and the problem that joins one to data."""

import abc
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, Scalar

from jfrail.baselines.base import Sketch
from jfrail.baselines.exponentials import constant_guesses, constant_prior
from jfrail.baselines.multiplied import Multiplied
from jfrail.errors import InputError
from jfrail.law import REAL, Parameter, Range, is_traced
from jfrail.likelihoods.space import Space
from jfrail.model.family import Family
from jfrail.model.model import Model, population_of
from jfrail.model.population import Transformed
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic, exact_quadratic

Named = Mapping[str, Parameter]
# A named tuple of arrays. On the host its first axis runs over groups; compiled code sees one group.
Data = Any

# Up to this many, a sum of products fuses with the formulas around it, and beats a matrix product.
_FUSED_COEFFICIENTS = 6
_MOST_BATCHED_CELLS = 512


@dataclasses.dataclass(frozen=True)
class Likelihood(abc.ABC):
    """The form of a likelihood. It is hashable and holds no data, so programs are shared between data sets."""

    family: Family
    # The length of each vector parameter. Fits name its elements `rates[0]`, `rates[1]` and so on.
    sizes: tuple[tuple[str, int], ...] = ()

    covariates: tuple[str, ...] = ()
    # Each stratum has its own baseline, with parameters named `a[female]`, `a[male]` and so on.
    strata: tuple[str, ...] = ()

    # The name under which saved fits know the class.
    form: ClassVar[str]
    data_type: ClassVar[type]
    # Whether `scoring` differs from `exact`.
    scores: ClassVar[bool] = True
    # A Hessian costs a gradient for each parameter. Past this many, L-BFGS does most of the way.
    most_for_newton: ClassVar[int] = 30

    @property
    @abc.abstractmethod
    def kind(self) -> str:
        """The likelihood's name in results."""

    def elements(self, name: str) -> list[str]:
        sizes = dict(self.sizes)
        if name in sizes:
            return [f"{name}[{index}]" for index in range(sizes[name])]
        if self.strata and name in self.family.baseline.ranges():
            return [f"{name}[{label}]" for label in self.strata]
        return self.coefficients if name == "beta" and self.covariates and name not in self.family.ranges else [name]

    @property
    def coefficients(self) -> list[str]:
        return [f"beta[{name}]" for name in self.covariates]

    @property
    def levels(self) -> list[str]:
        """The parameters that change when the baseline is multiplied by a constant."""
        return [element for name in self.family.baseline.levels for element in self.elements(name)]

    @property
    def ranges(self) -> dict[str, Range]:
        fitted = self.family.ranges | self.family.baseline.ranges("fitted") | self.family.frailty.ranges("fitted")
        laws = {element: allowed for name, allowed in fitted.items() for element in self.elements(name)}
        return laws | dict.fromkeys(self.coefficients, REAL)

    def model(self, values: Named, origin: Parameter = 0.0, log_risk: Parameter = None, stratum: Any = None) -> Model:
        """With no `log_risk`, the model of those whose covariates are all 0."""
        whole = {}
        for name in self.family.ranges:
            if self.elements(name) == [name]:
                whole[name] = values[name]
                continue
            parts = [values[element] for element in self.elements(name)]
            xp = jnp if any(map(is_traced, [*parts, stratum])) else np
            whole[name] = xp.stack(xp.broadcast_arrays(*parts), axis=-1) if parts else np.zeros(0)
            if name not in dict(self.sizes):
                if stratum is None:
                    raise InputError("Each stratum has a model of its own. Use predict, or fit with --by.")
                whole[name] = whole[name][..., stratum]
        baseline, frailty, c = self.family.parts(whole)
        return Model(baseline if log_risk is None else Multiplied(baseline, log_risk), frailty, c, origin)

    def population(self, values: Named, log_risk: Parameter = None, stratum: Any = None) -> Transformed:
        return population_of(self.model(values, 0.0, log_risk, stratum))

    def log_risk(self, values: Named, design: Float[Any, "coefficients rows"] | None) -> Float[Array, " rows"] | None:
        if design is None:
            return None
        if len(design) <= _FUSED_COEFFICIENTS:
            return jnp.asarray(sum(values[name] * x for name, x in zip(self.coefficients, design, strict=True)))
        return jnp.stack([values[name] for name in self.coefficients]) @ design

    def multiplied(self, values: Named, log_factor: Parameter) -> dict[str, Parameter]:
        """The values with the baseline multiplied by a constant."""
        law, changed = self.family.baseline, dict(values)
        for name in law.levels:
            for element in self.elements(name):
                label = element.removeprefix(name)
                siblings = {other: values.get(other + label, values.get(other)) for other in law.ranges()}
                changed[element] = values[element] * np.exp(log_factor * law.level_power(siblings))
        return changed

    @abc.abstractmethod
    def pointwise(self, values: Named, data: Data) -> Float[Array, " observations"]:
        """The log-likelihood of each independent observation, with all constants. Padding gives 0."""

    def terms(self, values: Named, data: Data) -> Float[Array, " terms"]:
        """Parts that add up to the log-likelihood, and are few enough to keep for many draws."""
        return self.pointwise(values, data)

    def total(self, values: Named, data: Data) -> Scalar:
        return self.terms(values, data).sum()

    def exact(self, values_at: Callable[[Vector], Named], x: Vector, data: Data) -> Quadratic:
        """The negative log-likelihood near x."""
        return exact_quadratic(lambda x: -self.total(values_at(x), data), x)

    def scoring(self, values_at: Callable[[Vector], Named], x: Vector, data: Data) -> Quadratic:
        """`exact`, with whatever curvature is best far from the optimum."""
        return self.exact(values_at, x, data)

    def checks(self, values: Named, data: Data) -> dict[str, Scalar]:
        """Measures of fit, for the diagnostics."""
        return {}

    @abc.abstractmethod
    def describe(self, data: Data) -> str:
        """One line for the summary."""

    @abc.abstractmethod
    def observed(self, data: Data) -> Bool[np.ndarray, "groups observations"]:
        """Which observations are no padding."""

    @abc.abstractmethod
    def enough(self, data: Data, parameters: int) -> Bool[np.ndarray, " groups"]:
        """Which groups have the data to fit this many parameters."""

    def sample_size(self, data: Data) -> Float[np.ndarray, " groups"]:
        """The number of independent observations, for BIC."""
        return self.observed(data).sum(axis=1)

    def data_order(self, data: Data) -> Int[np.ndarray, "groups observations"]:
        """The observations in the order of the user's table, and then the padding."""
        return np.argsort(~self.observed(data), axis=1, kind="stable")

    @abc.abstractmethod
    def mean_covariates(self, data: Data) -> Float[np.ndarray, "groups coefficients"]: ...

    @abc.abstractmethod
    def centred(self, data: Data) -> Data:
        """The data with `mean_covariates` taken from the covariates."""

    def sample_of(self, data: Data) -> Data | None:
        """A small part of large data, on which `exact` finds the optimum roughly."""
        return None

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
    # Plain values that name the clusters and strata, and say how covariates were coded.
    labels: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def cells(self) -> int:
        return math.prod(self.data[0].shape[1:])

    @property
    def target(self) -> Target:
        free = {name: allowed for name, allowed in self.likelihood.ranges.items() if name not in self.fixed}
        return Target(self.likelihood, Space(tuple(free), tuple(free.values())))

    @property
    def spreads(self) -> dict[str, float]:
        """The standard deviation of each coefficient's covariate."""
        return dict(zip(self.likelihood.coefficients, self.labels.get("covariates", {}).get("spread", []), strict=True))

    def batch_size(self, usual: int) -> int:
        """How many groups one call of a program takes. Large groups fill the processor's cache alone."""
        return 1 if len(self.origin) == 1 or self.cells > _MOST_BATCHED_CELLS else usual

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


def sketch_rates(
    t: Float[np.ndarray, "groups cells"],
    deaths: Float[np.ndarray, "groups cells"],
    exposure: Float[np.ndarray, "groups cells"],
) -> Sketch:
    """A line through the log rates, weighted by deaths."""
    span = np.max(t * (exposure > 0), axis=1)
    total = deaths.sum(axis=1)
    log_rate = np.log(np.divide(deaths, exposure, out=np.ones_like(deaths), where=deaths > 0))
    centre = (deaths * t).sum(axis=1) / total
    centred = t - centre[:, None]
    weighted = deaths * centred
    slope = (weighted * log_rate).sum(axis=1) / ((weighted * centred).sum(axis=1) + 1e-6 * total * span**2)
    level = total / (exposure * np.exp(slope[:, None] * t)).sum(axis=1)
    first_rate = (deaths[:, :2].sum(axis=1) + 0.5) / np.maximum(exposure[:, :2].sum(axis=1), 1e-300)
    return Sketch(level, slope, span, centre, total / exposure.sum(axis=1), first_rate)

"""What a likelihood and its data must offer, so that every estimator can fit them."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jfrail.baselines.base import Sketch
from jfrail.likelihoods.parameters import Named, Parameters
from jfrail.model.family import Family
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic, exact_quadratic

# An `Observations`. On the host its first axis runs over groups; compiled code sees one group.
Data = Any
# From a point in working coordinates to the value of every parameter.
ValuesAt = Callable[[Vector], Named]


class Observations:
    """What estimators ask of data. Mix it into a named tuple of arrays, whose first axis runs over groups.

    Groups are padded to one length, so that one compiled program serves many data sets. Only `observed` is required,
    and with covariates `mean_covariates` and `centred`.
    """

    __slots__ = ()

    def observed(self) -> Bool[np.ndarray, "groups observations"]:
        """Which independent observations are no padding."""
        raise NotImplementedError

    def enough_for(self, parameters: int) -> Bool[np.ndarray, " groups"]:
        """Which groups have the data to fit this many parameters."""
        return self.observed().sum(axis=1) >= parameters

    def sample_size(self) -> Float[np.ndarray, " groups"]:
        """The number of independent observations, for BIC."""
        return self.observed().sum(axis=1)

    def table_order(self) -> Int[np.ndarray, "groups observations"]:
        """The observations in the order of the user's table, and then the padding."""
        return np.argsort(~self.observed(), axis=1, kind="stable")

    def mean_covariates(self) -> Float[np.ndarray, "groups coefficients"]:
        raise NotImplementedError

    def centred(self) -> Self:
        """The data with `mean_covariates` taken from the covariates."""
        raise NotImplementedError

    def subsample(self, parameters: int) -> Self | None:
        """A small part of large data, enough to find the optimum of this many parameters roughly."""
        return None


@dataclasses.dataclass(frozen=True)
class Likelihood(abc.ABC):
    """The form of a likelihood. It is hashable and holds no data, so programs are shared between data sets.

    A subclass gives its `name`, its `data_type` and the three abstract methods. It overrides the others only for speed
    or for more diagnostics. A line in `likelihoods.registry` lets its fits be saved and opened.
    """

    parameters: Parameters

    name: ClassVar[str]
    data_type: ClassVar[type]
    # Whether the log-likelihood of the frailty law is usually too skewed for Wald intervals.
    skewed_in_frailty: ClassVar[bool] = False

    @abc.abstractmethod
    def pointwise(self, values: Named, data: Data) -> Float[Array, " observations"]:
        """The log-likelihood of each independent observation of one group, with all constants. Padding gives 0."""

    @abc.abstractmethod
    def sketch(self, data: Data) -> Sketch:
        """A rough view of each group's hazard, for starting values."""

    @abc.abstractmethod
    def describe(self, data: Data) -> str:
        """One line for the summary."""

    @property
    def family(self) -> Family:
        return self.parameters.family

    @property
    def kind(self) -> str:
        """What results call this likelihood. It is for readers: no code should branch on it."""
        return self.name

    def terms(self, values: Named, data: Data) -> Float[Array, " terms"]:
        """Parts that add up to the log-likelihood, and are few enough to keep for many draws."""
        return self.pointwise(values, data)

    def total(self, values: Named, data: Data) -> Scalar:
        return self.terms(values, data).sum()

    def exact(self, values_at: ValuesAt, x: Vector, data: Data) -> Quadratic:
        """The negative log-likelihood at x, with its gradient and its Hessian."""
        return exact_quadratic(lambda x: -self.total(values_at(x), data), x)

    def scoring(self, values_at: ValuesAt, x: Vector, data: Data) -> Quadratic:
        """`exact`, but with Fisher's expected information for the Hessian, where the likelihood knows it."""
        return self.exact(values_at, x, data)

    @property
    def has_expected_information(self) -> bool:
        return type(self).scoring is not Likelihood.scoring

    def checks(self, values: Named, data: Data) -> dict[str, Scalar]:
        """Measures of fit, for the diagnostics."""
        return {}

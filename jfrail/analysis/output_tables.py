"""The sensitivity tables of one output, which is treated as a function of one vector of all parameters."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.analysis import derivatives
from jfrail.analysis.derivatives import Layout, Output, quantity_of
from jfrail.analysis.quantities import System, require_suited
from jfrail.analysis.shapley import coalitions, shapley_values
from jfrail.analysis.single_ages import by_single_age
from jfrail.analysis.uncertainty import uncertainty_shares
from jfrail.errors import InputError
from jfrail.model.model import Model, checked_ages
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.runtime.compiling import Program


class _Linearised(NamedTuple):
    """The output at several points. The first is the model's own, and any others are draws."""

    points: Float[np.ndarray, "points entries"]
    values: Float[np.ndarray, "points ages"]
    gradients: Float[np.ndarray, "points ages entries"]


class OutputTables:
    """The tables of one output at these ages. `drawn` holds the draws of a fit, if there is one."""

    def __init__(self, system: System, output: Output, ages: np.ndarray, drawn: Model | None) -> None:
        self.system = system
        self.model = system.model
        self.ages = ages
        self.drawn = drawn
        self.output = output
        self.name = getattr(output, "__name__", "output") if callable(output) else output
        self.quantity = quantity_of(output)
        self.layout = Layout(system.parameters)
        self.point = self.layout.to_vector(system.parameters)
        # A matrix output is NaN where no class starts. Only then is it worth compiling the search for that age.
        if not callable(output) and (not self.quantity.of_matrix or np.isnan(self._value).any()):
            require_suited(output, system, jax.device_put(ages))

    def parameters(self) -> pd.DataFrame:
        """Gradients and elasticities, and for a fit their uncertainty."""
        points, values, gradients = self._linearised
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticities = gradients * points[:, None, :] / values[..., None]
        columns = {"value": values[0, :, None], "gradient": gradients[0], "elasticity": elasticities[0]}
        if self.drawn is not None:
            _, _, lower, upper = summarise_draws(np.moveaxis(elasticities[1:], 0, -1))
            columns["elasticity_lower"] = lower
            columns["elasticity_upper"] = upper
            columns["uncertainty_share"] = uncertainty_shares(points[1:], gradients[0], self.layout.owners)
        return self._table({"parameter": self.layout.labels}, **columns)

    def hessian(self) -> pd.DataFrame:
        """Second derivatives."""
        [second] = self._at_points(derivatives.HESSIANS, self.point[None])
        second = np.where(np.isfinite(self._value)[:, None, None], second, np.nan)
        labels = {"parameter": self.layout.labels, "other_parameter": self.layout.labels}
        return self._table(labels, second_derivative=second)

    def single_ages(self) -> pd.DataFrame:
        """The response to a change of the baseline hazard in each age group alone."""
        found = by_single_age(self.system, self.output, self.ages)
        value = self._value[:, None]
        sensitivity = np.where(np.isfinite(value), found.by_addition, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticity = np.where(np.isfinite(value), found.by_proportion / value, np.nan)
        return self._table({"hazard_age": list(found.starts)}, sensitivity=sensitivity, elasticity=elasticity)

    def decomposition(self, other: System) -> pd.DataFrame:
        """Shapley values of the change to another model. A coalition's members take that model's values."""
        if any(np.shape(other.parameters[name]) != np.shape(value) for name, value in self.model.parameters.items()):
            raise InputError("The two models' vectors differ in length, so they cannot be split into parameters.")
        checked_ages(other.model, self.ages)

        players = list(self.layout.values)
        origin_differs = bool(other.model.origin != self.model.origin)
        if origin_differs:
            players.append("origin")
        members = coalitions(len(players))
        vectors = np.where(members[:, self.layout.owners], self.layout.to_vector(other.parameters), self.point)
        origins = np.full(len(members), self.model.origin)
        if origin_differs:
            origins[members[:, -1]] = other.model.origin

        # The first coalition is empty, and the last has every player.
        worth = self._at_points(derivatives.VALUES, vectors, origins)
        with np.errstate(invalid="ignore"):
            difference = worth[-1] - worth[0]
            contribution = shapley_values(worth).T
        return self._table({"parameter": players}, difference=difference[:, None], contribution=contribution)

    def _at_points(self, program: Program, vectors: np.ndarray, origins: np.ndarray | None = None) -> Any:
        if origins is None:
            origins = np.full(len(vectors), self.model.origin)
        return derivatives.at_points(program, self.system, self.output, vectors, origins, self.ages)

    @functools.cached_property
    def _linearised(self) -> _Linearised:
        """The draws go with the model's own point, so that one program serves all."""
        points = self.point[None]
        if self.drawn is not None:
            draws = self.drawn.parameters
            count = len(next(iter(draws.values())))
            points = np.vstack([points, self.layout.to_vector(draws, batch=(count,))])

        gradients, values = self._at_points(derivatives.GRADIENTS_AND_VALUES, points)
        gradients = np.where(np.isfinite(values)[..., None], gradients, np.nan)
        return _Linearised(points, values, gradients)

    @property
    def _value(self) -> Float[np.ndarray, " ages"]:
        return self._linearised.values[0]

    def _table(self, labels: Mapping[str, Sequence[Any]], **columns: np.ndarray) -> pd.DataFrame:
        """A long table. Each column is given with an axis for age, and then one for each label."""
        shape = np.broadcast_shapes(*(np.shape(column) for column in columns.values()))
        has_row_for_each_age = self.quantity.by_age and shape[0] == len(self.ages)
        ages = self.ages if has_row_for_each_age else np.full(shape[0], np.nan)
        rows = pd.MultiIndex.from_product([[self.name], ages, *labels.values()], names=["output", "age", *labels])
        table = rows.to_frame(index=False)
        for name, column in columns.items():
            table[name] = np.broadcast_to(column, shape).ravel()
        return table

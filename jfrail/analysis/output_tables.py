"""The sensitivity tables of one output, which is treated as a function of one vector of all parameters."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.analysis.quantities import System, of_model, quantity, require_suited
from jfrail.analysis.shapley import coalitions, shapley_values
from jfrail.analysis.single_ages import by_single_age
from jfrail.analysis.uncertainty import uncertainty_shares
from jfrail.errors import InputError
from jfrail.law import Parameter
from jfrail.model.model import Model, checked_ages
from jfrail.numerics.elementary import Values
from jfrail.numerics.intervals import summarise_draws

Output = str | Callable[[Model, Values], Values]


class _Layout:
    """Where each parameter lies in the vector of all. One that is itself a vector has several entries.

    Attributes:
        values: the parameters by name.
        labels: the name of each entry, such as `a` or `levels[2]`.
        owners: for each entry, the position of its parameter in `values`.
    """

    def __init__(self, values: Mapping[str, Parameter]) -> None:
        self.values = values
        self.labels = []
        for name, value in values.items():
            if np.ndim(value) == 0:
                self.labels.append(name)
            else:
                self.labels.extend(f"{name}[{entry}]" for entry in range(np.size(value)))
        sizes = [np.size(value) for value in values.values()]
        self.owners = np.repeat(np.arange(len(values)), sizes)

    def to_vector(self, given: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Float[np.ndarray, "*batch entries"]:
        """What `given` lacks, the parameters of the dynamics, is taken from `values`."""
        pieces = []
        for name, own in self.values.items():
            value = given.get(name, np.broadcast_to(own, (*batch, *np.shape(own))))
            pieces.append(np.reshape(value, (*batch, -1)))
        return np.concatenate(pieces, axis=-1)

    def from_vector(self, vector: Values) -> dict[str, Values]:
        named = {}
        for position, (name, own) in enumerate(self.values.items()):
            named[name] = vector[self.owners == position].reshape(np.shape(own))
        return named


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
        if callable(output):
            self.name = getattr(output, "__name__", "output")
            self.quantity = of_model(output)
        else:
            require_suited(output, system, jnp.asarray(ages))
            self.name = output
            self.quantity = quantity(output)
        self.layout = _Layout(system.parameters)
        self.point = self.layout.to_vector(system.parameters)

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
        second = np.asarray(jax.jit(jax.jacfwd(jax.jacfwd(self._output_at)))(self.point))
        second = np.where(np.isfinite(self._value)[:, None, None], second, np.nan)
        labels = {"parameter": self.layout.labels, "other_parameter": self.layout.labels}
        return self._table(labels, second_derivative=second)

    def single_ages(self) -> pd.DataFrame:
        """The response to a change of the baseline hazard in each age group alone."""
        found = by_single_age(self._output_of, self.model, self.ages.max())
        value = self._value[:, None]
        sensitivity = np.where(np.isfinite(value), found.by_addition, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticity = np.where(np.isfinite(value), found.by_proportion / value, np.nan)
        return self._table({"hazard_age": list(found.starts)}, sensitivity=sensitivity, elasticity=elasticity)

    def decomposition(self, other: Model) -> pd.DataFrame:
        """Shapley values of the change to another model. A coalition's members take that model's values."""
        if any(np.shape(other.parameters[name]) != np.shape(value) for name, value in self.model.parameters.items()):
            raise InputError("The two models' vectors differ in length, so they cannot be split into parameters.")
        checked_ages(other, self.ages)

        players = list(self.layout.values)
        origin_differs = bool(other.origin != self.model.origin)
        if origin_differs:
            players.append("origin")
        members = coalitions(len(players))
        vectors = np.where(members[:, self.layout.owners], self.layout.to_vector(other.parameters), self.point)
        origins = np.full(len(members), self.model.origin)
        if origin_differs:
            origins[members[:, -1]] = other.origin

        # The first coalition is empty, and the last has every player.
        worth = np.asarray(jax.jit(jax.vmap(self._output_at))(vectors, origins))
        with np.errstate(invalid="ignore"):
            difference = worth[-1] - worth[0]
            contribution = shapley_values(worth).T
        return self._table({"parameter": players}, difference=difference[:, None], contribution=contribution)

    def _output_at(self, vector: Values, origin: Parameter | None = None) -> Values:
        if origin is None:
            origin = self.model.origin
        system = self.system.replace(**self.layout.from_vector(vector), origin=origin)
        return jnp.ravel(self.quantity.function(system, jnp.asarray(self.ages)))

    def _output_of(self, model: Model) -> Values:
        system = System(model, self.system.scheme)
        return jnp.ravel(self.quantity.function(system, jnp.asarray(self.ages)))

    @functools.cached_property
    def _linearised(self) -> _Linearised:
        """The draws go with the model's own point, so that one program serves all."""
        points = self.point[None]
        if self.drawn is not None:
            draws = self.drawn.parameters
            count = len(next(iter(draws.values())))
            points = np.vstack([points, self.layout.to_vector(draws, batch=(count,))])

        def output_twice(vector: Values) -> tuple[Values, Values]:
            """`jacfwd` differentiates the first copy, and hands back the second."""
            output = self._output_at(vector)
            return output, output

        gradients, values = jax.device_get(jax.jit(jax.vmap(jax.jacfwd(output_twice, has_aux=True)))(points))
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

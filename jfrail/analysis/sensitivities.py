"""Sensitivity reports as tables."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.analysis.life_table import lifespan
from jfrail.analysis.quantities import System, of_model, quantity, require_suited
from jfrail.analysis.single_ages import by_single_age
from jfrail.errors import InputError
from jfrail.files import records
from jfrail.matrix.solving import make_scheme, warn_of_cutoffs
from jfrail.model.model import Ages, Model, checked_ages
from jfrail.numerics.elementary import Values
from jfrail.numerics.intervals import summarise_draws
from jfrail.numerics.shapley import coalitions, shapley_values

_DRAWS = 500
_MOST_SINGLE_AGES = 250

Output = str | Callable[[Model, Values], Values]


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """Tables with a row for each output, age and parameter. One that was not asked for is None.

    Attributes:
        parameters: the output's `value`, `gradient` and `elasticity`. For a fit also `elasticity_lower`,
            `elasticity_upper` and `uncertainty_share`.
        hessian: second derivatives, by `parameter` and `other_parameter`.
        single_ages: the `sensitivity` and `elasticity` to the baseline hazard from `hazard_age` to the next.
        decomposition: each parameter's `contribution` to the `difference` of the other model from this one.
    """

    model: Model
    parameters: pd.DataFrame
    hessian: pd.DataFrame | None = None
    single_ages: pd.DataFrame | None = None
    decomposition: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}

    def as_dict(self) -> dict[str, Any]:
        values = {name: np.asarray(value).tolist() for name, value in self.model.parameters.items()}
        heading = {"format": 1, "model": self.model.name, "origin": float(self.model.origin), "values": values}
        return heading | {name: records(table) for name, table in self.tables().items()}

    def __repr__(self) -> str:
        return repr(self.parameters)


def sensitivity(
    source: Any,
    outputs: Output | Sequence[Output] = "life_expectancy",
    ages: Ages | None = None,
    *,
    hessian: bool = False,
    single_ages: bool = False,
    versus: Model | None = None,
    matrix: Mapping[str, Any] | None = None,
) -> Sensitivity:
    """How outputs of a `Model`, or of a `Fit` of one group, depend on its parameters.

    Args:
        outputs: names, or JAX functions of the model and the ages.
        ages: by default the origin.
        hessian: also give second derivatives.
        single_ages: also give the sensitivity to the baseline hazard at each age.
        versus: a model of the same laws, whose difference from this one is split into parameters.
        matrix: arguments of `matrix.solve`, for outputs such as `matrix_mean`.
    """
    model = source if isinstance(source, Model) else source.model
    drawn = None if isinstance(source, Model) else source.drawn_models(_DRAWS)
    ages = np.ravel(np.asarray(checked_ages(model, model.origin if ages is None else ages)))
    if versus is not None and (versus.name, versus.action) != (model.name, model.action):
        raise InputError(f"Only models of the same laws split into parameters, not {model.name} and {versus.name}.")
    system = System(model, make_scheme(**matrix or {}))
    tables: dict[str, list[pd.DataFrame]] = {}
    for output in [outputs] if isinstance(outputs, str) or callable(outputs) else outputs:
        study = _Study(system, output, ages)
        if study.quantity.of_matrix:
            warn_of_cutoffs(system.cohort)
        found = {"parameters": study.parameters(drawn)}
        found |= {"hessian": study.hessian()} if hessian else {}
        found |= {"single_ages": study.single_ages()} if single_ages and study.quantity.by_age else {}
        found |= {"decomposition": study.decomposition(versus)} if versus is not None else {}
        for name, table in found.items():
            tables.setdefault(name, []).append(table)
    if not tables:
        raise InputError("Name at least one output, such as life_expectancy.")
    return Sensitivity(model, **{name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()})


class _Study:
    """One output as a function of the vector of all parameters."""

    def __init__(self, system: System, output: Output, ages: np.ndarray) -> None:
        self.system, self.model, self.ages = system, system.model, ages
        if isinstance(output, str):
            require_suited(output, system, jnp.asarray(ages))
        self.name = output if isinstance(output, str) else getattr(output, "__name__", "output")
        self.quantity = of_model(output) if callable(output) else quantity(output)
        self.values = system.parameters
        self.names = [
            f"{name}[{k}]" if np.ndim(value) else name
            for name, value in self.values.items()
            for k in range(np.size(value))
        ]
        self.owners = np.repeat(np.arange(len(self.values)), [np.size(value) for value in self.values.values()])
        self.point = self._vector(self.values)

    def _vector(self, values: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Float[np.ndarray, "*batch parameters"]:
        """What `values` lacks, the parameters of the dynamics, is taken from the system."""
        whole = {
            name: np.broadcast_to(value, (*batch, *np.shape(value))) for name, value in self.values.items()
        } | dict(values)
        return np.concatenate([np.reshape(value, (*batch, -1)) for value in whole.values()], axis=-1)

    def _of_model(self, model: Model) -> Values:
        return jnp.ravel(self.quantity.function(System(model, self.system.scheme), jnp.asarray(self.ages)))

    def _at(self, vector: Values, origin: Any = None) -> Values:
        values = {
            name: vector[self.owners == k].reshape(np.shape(v)) for k, (name, v) in enumerate(self.values.items())
        }
        system = self.system.replace(**values, origin=self.model.origin if origin is None else origin)
        return jnp.ravel(self.quantity.function(system, jnp.asarray(self.ages)))

    @functools.cached_property
    def _with_gradient(self) -> Callable[[Any], tuple[Values, Values]]:
        return jax.jit(jax.vmap(jax.jacfwd(lambda vector: (self._at(vector),) * 2, has_aux=True)))

    def _table(self, labels: Mapping[str, Sequence[Any]], **columns: Any) -> pd.DataFrame:
        """Each column has an axis for age, and then one for each label."""
        shape = np.broadcast_shapes(*(np.shape(column) for column in columns.values()))
        ages = self.ages if self.quantity.by_age and shape[0] == len(self.ages) else np.full(shape[0], np.nan)
        frame = pd.MultiIndex.from_product([[self.name], ages, *labels.values()], names=["output", "age", *labels])
        return frame.to_frame(index=False).assign(**{k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})

    def parameters(self, drawn: Model | None) -> pd.DataFrame:
        points = self.point[None]
        if drawn is not None:
            count = len(jax.tree.leaves(drawn.parameters)[0])
            points = np.vstack([points, self._vector(drawn.parameters, (count,))])
        gradient, value = map(np.asarray, self._with_gradient(points))
        self.value = value[0]
        gradient = np.where(np.isfinite(value)[..., None], gradient, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticity = gradient * points[:, None, :] / value[..., None]
        columns = {"value": value[0, :, None], "gradient": gradient[0], "elasticity": elasticity[0]}
        if drawn is not None:
            lower, upper = summarise_draws(np.moveaxis(elasticity[1:], 0, -1))[2:]
            shares = _uncertainty_shares(points[1:], gradient[0], self.owners)
            columns |= {"elasticity_lower": lower, "elasticity_upper": upper, "uncertainty_share": shares}
        return self._table({"parameter": self.names}, **columns)

    def hessian(self) -> pd.DataFrame:
        second = np.asarray(jax.jit(jax.jacfwd(jax.jacfwd(self._at)))(self.point))
        second = np.where(np.isfinite(self.value)[:, None, None], second, np.nan)
        return self._table({"parameter": self.names, "other_parameter": self.names}, second_derivative=second)

    def single_ages(self) -> pd.DataFrame:
        span = max(lifespan(self.model), self.ages.max() + 1 - self.model.origin)
        step = np.ceil(span / _MOST_SINGLE_AGES)
        edges = self.model.origin + step * np.arange(np.ceil(span / step) + 1)
        derivative = np.asarray(by_single_age(self._of_model, self.model, jnp.asarray(edges)))
        derivative = np.where(np.isfinite(self.value)[:, None], derivative, np.nan)
        mean_hazard = -np.diff(Model(self.model.baseline, origin=self.model.origin).log_survival(edges)) / step
        with np.errstate(divide="ignore", invalid="ignore"):
            elasticity = derivative * mean_hazard / self.value[:, None]
        return self._table({"hazard_age": list(edges[:-1])}, sensitivity=derivative, elasticity=elasticity)

    def decomposition(self, other: Model) -> pd.DataFrame:
        if any(np.shape(other.parameters[name]) != np.shape(value) for name, value in self.model.parameters.items()):
            raise InputError("The two models' vectors differ in length, so they cannot be split into parameters.")
        checked_ages(other, self.ages)
        names = [*self.values, *["origin"] * bool(other.origin != self.model.origin)]
        members = coalitions(len(names))
        vectors = np.where(members[:, self.owners], self._vector(other.parameters), self.point)
        origins = np.where(members[:, -1] & (names[-1] == "origin"), other.origin, self.model.origin)
        worth = np.asarray(jax.jit(jax.vmap(self._at))(vectors, origins))
        with np.errstate(invalid="ignore"):
            difference, contribution = (worth[-1] - worth[0])[:, None], shapley_values(worth).T
        return self._table({"parameter": names}, difference=difference, contribution=contribution)


def _uncertainty_shares(
    draws: Float[np.ndarray, "draws parameters"], gradient: Float[np.ndarray, "ages parameters"], owners: np.ndarray
) -> Float[np.ndarray, "ages parameters"]:
    """Shapley effects of the linearised output. Unlike terms of the delta method, they stay within 0 and 1."""
    players = np.arange(len(owners)) if len(owners) <= 12 else owners
    centred = np.where(np.ptp(draws, axis=0) > 0, draws - draws.mean(axis=0), 0.0)
    scaled = centred / np.maximum(centred.std(axis=0), 1e-300)
    output = centred @ np.nan_to_num(gradient).T
    explained = [
        (scaled[:, known] @ np.linalg.lstsq(scaled[:, known], output)[0]).var(axis=0)
        for known in coalitions(players.max() + 1)[:, players]
    ]
    with np.errstate(invalid="ignore"):
        shares = shapley_values(np.array(explained)) / output.var(axis=0)
    return (shares[players] / np.bincount(players)[players, None]).T

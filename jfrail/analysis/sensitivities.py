"""`sensitivity`: how outputs depend on the parameters, as tables."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from jfrail.analysis import showing
from jfrail.analysis.derivatives import Output
from jfrail.analysis.output_tables import OutputTables
from jfrail.analysis.quantities import System, quantity
from jfrail.errors import InputError, worded
from jfrail.files import records
from jfrail.matrix.age_classes import choose_age_classes
from jfrail.matrix.arguments import make_scheme
from jfrail.matrix.cutoffs import survey
from jfrail.matrix.dynamics import Dynamics
from jfrail.matrix.solving import warn_of_cutoffs
from jfrail.model.model import Ages, Model, checked_ages

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 500


class Fitted(Protocol):
    """What is needed of a `Fit`, which lies in a higher layer."""

    @property
    def model(self) -> Model: ...

    @property
    def has_intervals(self) -> bool: ...

    def drawn_models(self, draws: int) -> Model: ...


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """Tables with a row for each output, age and parameter. One that was not asked for is None.

    Attributes:
        model: the model at which the derivatives are taken.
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
        """Collect the tables that were asked for.

        Returns:
            Each table under the name of its attribute.
        """
        return {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}

    def as_dict(self) -> dict[str, Any]:
        """Give the content of the command's JSON.

        Returns:
            The model's name, origin and values, and each table as a list of rows.
        """
        values = {name: np.asarray(value).tolist() for name, value in self.model.parameters.items()}
        heading = {"format": 1, "model": self.model.name, "origin": float(self.model.origin), "values": values}
        return heading | {name: records(table) for name, table in self.tables().items()}

    @property
    def plot_kinds(self) -> list[str]:
        """The kinds that `plot` takes for the first output."""
        return showing.plots().kinds_of_sensitivity(self)

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, *, output: str | None = None) -> "Axes":
        """Draw one figure of one output.

        Args:
            kind: `elasticity`, which is the default, `uncertainty_share`, `decomposition` or `single_ages`.
            ax: the axes to draw on. By default those of a new figure.
            output: by default the first.

        Returns:
            Matplotlib's axes. Their `get_label()` is the caption.
        """
        return showing.plots().plot_sensitivity(self, kind, ax, output)

    def __repr__(self) -> str:
        return repr(self.parameters)

    def _repr_html_(self) -> str:
        return showing.summaries().sensitivity_html(self)


def sensitivity(
    source: Model | Fitted,
    outputs: Output | Sequence[Output] = "life_expectancy",
    ages: Ages | None = None,
    *,
    hessian: bool = False,
    single_ages: bool = False,
    versus: Model | None = None,
    versus_dynamics: Dynamics | None = None,
    matrix: Mapping[str, Any] | None = None,
) -> Sensitivity:
    """How outputs depend on a model's parameters.

    An elasticity is the percentage change in the output for a 1% rise in the parameter.

    Args:
        source: a `Model`, or a `Fit` of one group, which adds intervals and shares of uncertainty. A fit with
            covariates or varied parameters is taken at its reference group, whose covariates are 0.
        outputs: names, or JAX functions of the model and the ages.
        ages: the ages at which the outputs are taken. By default the origin.
        hessian: also give second derivatives.
        single_ages: also give the sensitivity to the baseline hazard at each age.
        versus: a model of the same laws, whose difference from this one is split into parameters.
        versus_dynamics: the other model's dynamics of frailty, if their rates differ from those in `matrix`.
        matrix: arguments of `matrix.solve`, for outputs such as `matrix_mean`. Age classes are chosen as there.

    Returns:
        The table `parameters`, and those asked for of `hessian`, `single_ages` and `decomposition`, as attributes.

    Example:
        >>> import jfrail
        >>> model = jfrail.Model.named("gompertz", a=1e-4, b=0.1)
        >>> table = jfrail.sensitivity(model, "hazard", ages=[50]).parameters
        >>> table.set_index("parameter")["elasticity"].round(3).to_dict()
        {'a': 1.0, 'b': 5.0}
    """
    if isinstance(source, Model):
        model, drawn = source, None
    else:
        model = source.model
        drawn = source.drawn_models(_DRAWS) if source.has_intervals else None
    if ages is None:
        ages = model.origin
    ages = np.ravel(np.asarray(checked_ages(model, ages)))
    if versus is not None and (versus.name, versus.action) != (model.name, model.action):
        raise InputError(f"Only models of the same laws split into parameters, not {model.name} and {versus.name}.")
    if isinstance(outputs, str) or callable(outputs):
        outputs = [outputs]
    outputs = list(outputs)

    matrix = matrix or {}
    system = System(model, make_scheme(**matrix))
    if versus_dynamics is not None:
        _require_same_dynamics(system.scheme.dynamics, versus_dynamics)
        versus = model if versus is None else versus
    if any(not callable(output) and quantity(output).of_matrix for output in outputs):
        free_ages, free_step = matrix.get("ages") is None, matrix.get("step") is None
        chosen = choose_age_classes(survey(system.cohort), free_ages=free_ages, free_step=free_step)
        system = System(model, chosen.cohort.scheme)
        warn_of_cutoffs(chosen)
        if versus is not None:
            warn_of_cutoffs(survey(_other_system(system, versus, versus_dynamics).cohort))

    parts = defaultdict(list)
    for output in outputs:
        tables = OutputTables(system, output, ages, drawn)
        parts["parameters"].append(tables.parameters())
        if hessian:
            parts["hessian"].append(tables.hessian())
        if single_ages and tables.quantity.by_age:
            parts["single_ages"].append(tables.single_ages())
        if versus is not None:
            parts["decomposition"].append(tables.decomposition(_other_system(system, versus, versus_dynamics)))
    if not parts:
        raise InputError("Name at least one output, such as life_expectancy.")
    joined = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    return Sensitivity(model, **joined)


def _require_same_dynamics(own: Dynamics | None, other: Dynamics) -> None:
    if not other.parameters:
        raise InputError(f"{type(other).__name__} has no rates to split a difference into. Leave it out.")
    if type(own) is not type(other):
        where = worded(python="in `matrix`", command_line="among its parameters")
        raise InputError(
            f"Only the other model has {' and '.join(other.parameters)}, so the difference does not split into "
            f"parameters. Give the first model that too, {where}. A rate may be 0."
        )


def _other_system(system: System, model: Model, dynamics: Dynamics | None) -> System:
    if dynamics is None:
        return System(model, system.scheme)
    return System(model, dataclasses.replace(system.scheme, dynamics=dynamics))

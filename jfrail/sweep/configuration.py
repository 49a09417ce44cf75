"""A sweep's configuration, checked and turned into a plan. docs/sweeps.md describes the keys."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jfrail import limits
from jfrail.analysis.quantities import (
    DYNAMICS_PARAMETERS,
    System,
    quantity,
    require_suited,
    scheme_from,
    split_dynamics,
)
from jfrail.errors import InputError, choices
from jfrail.files import PathLike
from jfrail.law import Range
from jfrail.model.family import Family
from jfrail.model.model import Model, checked_ages
from jfrail.sweep import designs
from jfrail.sweep.designs import Design, Listed, Sobol
from jfrail.sweep.plan import Plan
from jfrail.tables.config import read_config, require_keys

_KEYS = (
    "model",
    "origin",
    "action",
    "outputs",
    "gradients",
    "ages",
    "precision",
    "parameters",
    "design",
    "matrix",
    "title",
)
_KINDS = ("grid", "sobol", "table", "draws")


class _ChosenModel(NamedTuple):
    name: str
    # `origin` and `action`, where they are set.
    options: dict[str, Any]
    # Each parameter's draws, where the model is a saved fit's.
    draws: dict[str, np.ndarray]


def make_plan(config: PathLike | Mapping[str, Any]) -> Plan:
    """The plan of a TOML file, or of its content as a mapping."""
    # Settings pass through JSON, since that is how the store keeps and compares them.
    if isinstance(config, Mapping):
        settings = json.loads(json.dumps(config, default=_as_json_value))
        return _plan_from(settings, folder=Path(), owner="The configuration")
    path = Path(config)
    settings = json.loads(json.dumps(read_config(path), default=str))
    try:
        return _plan_from(settings, folder=path.parent, owner="The file")
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def _as_json_value(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _plan_from(settings: dict[str, Any], folder: Path, owner: str) -> Plan:
    require_keys(settings, _KEYS, owner)
    for key in ("parameters", "design"):
        if not isinstance(settings.get(key, {}), dict):
            raise InputError(f"'{key}' must be a table headed [{key}].")
    kind = settings.get("design", {}).get("kind", "grid")
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is no kind of design. {choices(kind, _KINDS)}")

    model = _choose_model(settings, kind, folder)
    family = Family.named(model.name)
    family.require_known(name for name in settings.get("parameters", {}) if name not in DYNAMICS_PARAMETERS)
    chosen_designs = _choose_designs(settings, kind, folder, family, model.draws)
    system = _build_system(settings, model, family, chosen_designs)
    ages = _read_ages(settings, system.model)

    has_sobol_indices = any(isinstance(design, Sobol) and design.variants for design in chosen_designs)
    outputs, gradients = _read_outputs(settings)
    if has_sobol_indices:
        # The derivative measure needs the gradient of every output.
        gradients = outputs
    for output in outputs:
        require_suited(output, system, jnp.asarray(ages))

    plan = Plan(settings, system, tuple(chosen_designs), ages, outputs, gradients, _read_precision(settings))
    limits.require_within(plan.points, limits.SWEEP_POINTS, "points in the sweep", "Lower a count.")
    if has_sobol_indices and len(chosen_designs) > 1:
        raise InputError("Sobol indices need every varied parameter to be sampled. Give the others one value.")
    return plan


def _choose_model(settings: Mapping[str, Any], kind: str, folder: Path) -> _ChosenModel:
    """The model that the settings name, or that of the saved fit in a design of draws."""
    name = settings.get("model")
    options = {key: settings[key] for key in ("origin", "action") if key in settings}
    if kind == "draws":
        fitted, draws = _read_draws(settings["design"], folder)
        if name not in (None, fitted.name) or options:
            raise InputError(
                f"The saved fit is of {fitted.name}, with its own origin. Leave out model, origin and action."
            )
        return _ChosenModel(fitted.name, {"origin": fitted.origin}, draws)
    if name is None:
        raise InputError("The key 'model' is missing. Add, for example, model = \"gamma-gompertz-makeham\".")
    return _ChosenModel(name, options, draws={})


def _read_draws(design: Mapping[str, Any], folder: Path) -> tuple[Model, dict[str, np.ndarray]]:
    """A saved fit's model, and the draws of its parameters."""
    from jfrail.results.store import load_fit

    require_keys(design, ("kind", "file", "where"), "A design of draws")
    where = design.get("where", {})
    if not isinstance(where, dict):
        raise InputError("'where' picks a group, as in where = { year = 1950 }.")
    fit = load_fit(designs.named_file(design, folder)).select(**where)
    if len(fit) > 1:
        raise InputError(f"The saved fit has {len(fit)} groups. Pick one in [design], as in where = {{ year = 1950 }}.")
    draws = fit.drawn_models(limits.DRAWS).parameters
    if any(np.ndim(values) > 1 for values in draws.values()):
        raise InputError("Draws of a polynomial, piecewise or discrete law cannot be swept. Use Fit.interval.")
    return fit.model, draws


def _choose_designs(
    settings: Mapping[str, Any], kind: str, folder: Path, family: Family, draws: Mapping[str, np.ndarray]
) -> list[Design]:
    """The design of `[design]`, if it is no grid, and then a grid for each other parameter with several values.

    What `[parameters]` gives overrides a table's column and a fit's draws.
    """
    given = settings.get("parameters", {})
    design = settings.get("design", {})
    vectors = [name for law in family.laws for name in law.vectors()]
    chosen: list[Design] = []
    sampled = {}
    if kind == "grid":
        require_keys(design, ("kind",), "A grid design")
    elif kind == "draws":
        columns = {name: values for name, values in draws.items() if name not in given}
        if columns:
            chosen.append(Listed("point", columns))
    elif kind == "table":
        wanted = [name for name in _ranges(family) if name not in vectors and name not in given]
        chosen.append(designs.table(design, folder, wanted))
    else:
        sampled = {name: value for name, value in given.items() if isinstance(value, dict) and "count" not in value}
        chosen.append(designs.sobol(sampled, design))

    for name, value in given.items():
        # A vector parameter's list is its one value.
        if isinstance(value, list | dict) and name not in vectors and name not in sampled:
            chosen.append(Listed(name, {name: designs.grid_values(name, value)}))
    if not chosen:
        raise InputError("No parameter varies. Give one a list of values, or { from = ..., to = ..., count = ... }.")
    return chosen


def _ranges(family: Family) -> dict[str, Range]:
    """The range of every parameter that a sweep can set, those of dynamic frailty included."""
    of_dynamics = {name: law.ranges()[name] for name, law in DYNAMICS_PARAMETERS.items()}
    return family.ranges | of_dynamics


def _build_system(
    settings: Mapping[str, Any], model: _ChosenModel, family: Family, chosen_designs: list[Design]
) -> System:
    """The model and its matrix scheme, with a typical value standing in for each varied parameter."""
    ranges = _ranges(family)
    stand_ins = {name: ranges[name].typical() for design in chosen_designs for name in design.names()}
    fixed = {name: value for name, value in settings.get("parameters", {}).items() if name not in stand_ins}
    values, dynamics = split_dynamics(fixed | stand_ins)
    named_model = Model.named(model.name, **model.options, **values)
    scheme = scheme_from(settings.get("matrix", {}), dynamics, "the file")
    return System(named_model, scheme)


def _read_ages(settings: Mapping[str, Any], model: Model) -> np.ndarray:
    given = settings["ages"] if "ages" in settings else checked_ages(model, model.origin)
    ages = designs.grid_values("ages", given)
    checked_ages(model, ages)
    return ages


def _read_outputs(settings: Mapping[str, Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The outputs, and those of them that have gradients. A name under `gradients` is an output too."""
    outputs = settings.get("outputs")
    gradients = settings.get("gradients", False)
    if not isinstance(outputs, list) or not outputs:
        raise InputError("The key 'outputs' needs a list, such as outputs = [\"life_expectancy\"].")
    if not isinstance(gradients, list | bool):
        raise InputError(f"'gradients' is true, false or a list of outputs, not {gradients!r}.")
    if isinstance(gradients, bool):
        gradients = outputs if gradients else []
    for name in outputs + gradients:
        quantity(name)  # refuses an unknown name
    without_repeats = tuple(dict.fromkeys(outputs + gradients))
    return without_repeats, tuple(name for name in without_repeats if name in gradients)


def _read_precision(settings: Mapping[str, Any]) -> np.dtype:
    most_bits = 8 * jax.dtypes.canonicalize_dtype(float).itemsize
    bits = settings.get("precision", most_bits)
    if bits not in (32, 64) or bits > most_bits:
        raise InputError(f"The precision is {bits!r}, but must be 32, or 64 with JAX's 64-bit floats on.")
    return np.dtype(f"float{int(bits)}")

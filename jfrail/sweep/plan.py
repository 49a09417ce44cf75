"""A sweep's configuration, checked and turned into a plan."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
from jfrail.model.family import Family
from jfrail.model.model import Model, checked_ages
from jfrail.sweep import designs
from jfrail.sweep.designs import Design, Listed, Sobol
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


@dataclasses.dataclass(frozen=True)
class Plan:
    settings: dict[str, Any]
    # Holds the fixed parameters, and stand-ins for the varied ones.
    system: System
    designs: tuple[Design, ...]
    ages: np.ndarray
    outputs: tuple[str, ...]
    gradients: tuple[str, ...]
    dtype: np.dtype

    @property
    def sizes(self) -> dict[str, int]:
        return {name: size for design in self.designs for name, size in design.sizes().items()}

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def sobol(self) -> Sobol | None:
        return next((design for design in self.designs if isinstance(design, Sobol)), None)

    @property
    def scalars(self) -> tuple[str, ...]:
        """The parameters that gradients are taken by."""
        return tuple(name for name, value in self.system.parameters.items() if not np.ndim(value))

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        """What is stored for each point, with its further dimensions."""
        outputs = {name: {"age": len(self.ages)} if quantity(name).by_age else {} for name in self.outputs}
        gradients = {f"{name}_gradient": outputs[name] | {"parameter": len(self.scalars)} for name in self.gradients}
        return outputs | gradients | {name: {} for name in (self.sobol.parameters if self.sobol else ())}

    @property
    def bytes_per_point(self) -> int:
        return self.dtype.itemsize * sum(math.prod(sizes.values()) for sizes in self.variables.values())

    @property
    def fingerprint(self) -> str:
        """Of everything that decides the results, the content of a design's file included."""
        digest = hashlib.sha256(
            json.dumps({k: v for k, v in self.settings.items() if k != "title"}, sort_keys=True).encode()
        )
        digest.update(repr((self.sizes, self.system.model.name, float(self.system.model.origin))).encode())
        for leaf in jax.tree.leaves(self.designs):
            digest.update(np.asarray(leaf, np.float32).tobytes() if leaf.ndim == 2 else _rounded(leaf))
        return digest.hexdigest()


def _rounded(values: np.ndarray) -> bytes:
    """Machines may differ in the last digit of a logarithmic grid."""
    mantissa, exponent = np.frexp(values)
    return np.round(mantissa, 11).tobytes() + exponent.astype(np.int32).tobytes()


def make_plan(config: PathLike | Mapping[str, Any]) -> Plan:
    if isinstance(config, Mapping):
        return _plan(json.loads(json.dumps(config, default=_plain)), Path(), "The configuration")
    settings = json.loads(json.dumps(read_config(Path(config)), default=str))
    try:
        return _plan(settings, Path(config).parent, "The file")
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _plan(settings: dict[str, Any], folder: Path, owner: str) -> Plan:
    require_keys(settings, _KEYS, owner)
    for key in ("parameters", "design"):
        if not isinstance(settings.get(key, {}), dict):
            raise InputError(f"'{key}' must be a table headed [{key}].")
    given, design = dict(settings.get("parameters", {})), settings.get("design", {})
    kind, placement = (
        design.get("kind", "grid"),
        {key: settings[key] for key in ("origin", "action") if key in settings},
    )
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is no kind of design. {choices(kind, _KINDS)}")
    name, chosen = settings.get("model"), list[Design]()
    if kind == "draws":
        fitted, drawn = _draws(design, folder)
        if name not in (None, fitted.name) or placement:
            raise InputError(
                f"The saved fit is of {fitted.name}, with its own origin. Leave out model, origin and action."
            )
        name, placement = fitted.name, {"origin": fitted.origin}
        chosen = (
            [Listed("point", {k: v for k, v in drawn.items() if k not in given})] if set(drawn) - set(given) else []
        )
    if name is None:
        raise InputError("The key 'model' is missing. Add, for example, model = \"gamma-gompertz-makeham\".")
    family = Family.named(name)
    family.require_known(key for key in given if key not in DYNAMICS_PARAMETERS)
    ranges = family.ranges | {key: law.ranges()[key] for key, law in DYNAMICS_PARAMETERS.items()}
    vectors = [key for law in family.laws for key in law.vectors()]
    if kind == "grid":
        require_keys(design, ("kind",), "A grid design")
    elif kind == "table":
        chosen = [designs.table(design, folder, [key for key in ranges if key not in (*vectors, *given)])]
    elif kind == "sobol":
        sampled = [key for key, value in given.items() if isinstance(value, dict) and "count" not in value]
        chosen = [designs.sobol({key: given.pop(key) for key in sampled}, design)]
    for key in [key for key, value in given.items() if isinstance(value, list | dict) and key not in vectors]:
        chosen.append(Listed(key, {key: designs.grid_values(key, given.pop(key))}))
    if not chosen:
        raise InputError("No parameter varies. Give one a list of values, or { from = ..., to = ..., count = ... }.")

    values, dynamics = split_dynamics(given | {key: ranges[key].typical() for each in chosen for key in each.names()})
    system = System(
        Model.named(name, **placement, **values), scheme_from(settings.get("matrix", {}), dynamics, "the file")
    )
    ages = designs.grid_values(
        "ages", checked_ages(system.model, system.model.origin) if "ages" not in settings else settings["ages"]
    )
    checked_ages(system.model, ages)
    outputs, gradients = _outputs(settings, any(isinstance(each, Sobol) and each.variants for each in chosen))
    for output in outputs:
        require_suited(output, system, jnp.asarray(ages))
    precision = settings.get("precision", 8 * jax.dtypes.canonicalize_dtype(float).itemsize)
    if precision not in (32, 64) or precision > 8 * jax.dtypes.canonicalize_dtype(float).itemsize:
        raise InputError(f"The precision is {precision!r}, but must be 32, or 64 with JAX's 64-bit floats on.")
    plan = Plan(settings, system, tuple(chosen), ages, outputs, gradients, np.dtype(f"float{int(precision)}"))
    limits.require_within(plan.points, limits.SWEEP_POINTS, "points in the sweep", "Lower a count.")
    if plan.sobol and plan.sobol.variants and len(chosen) > 1:
        raise InputError("Sobol indices need every varied parameter to be sampled. Give the others one value.")
    return plan


def _outputs(settings: Mapping[str, Any], all_gradients: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    outputs, gradients = settings.get("outputs"), settings.get("gradients", False)
    if not isinstance(outputs, list) or not outputs:
        raise InputError("The key 'outputs' needs a list, such as outputs = [\"life_expectancy\"].")
    if not isinstance(gradients, list | bool):
        raise InputError(f"'gradients' is true, false or a list of outputs, not {gradients!r}.")
    listed = gradients if isinstance(gradients, list) else []
    for name in (*outputs, *listed):
        quantity(name)
    names = tuple(dict.fromkeys([*outputs, *listed]))
    return names, tuple(name for name in names if gradients is True or all_gradients or name in listed)


def _draws(settings: Mapping[str, Any], folder: Path) -> tuple[Model, dict[str, np.ndarray]]:
    from jfrail.results.store import load_fit

    require_keys(settings, ("kind", "file", "where"), "A design of draws")
    if not isinstance(settings.get("where", {}), dict):
        raise InputError("'where' picks a group, as in where = { year = 1950 }.")
    fit = load_fit(designs.named_file(settings, folder)).select(**settings.get("where", {}))
    if len(fit) > 1:
        raise InputError(f"The saved fit has {len(fit)} groups. Pick one in [design], as in where = {{ year = 1950 }}.")
    drawn = fit.drawn_models(limits.DRAWS).parameters
    if any(np.ndim(values) > 1 for values in drawn.values()):
        raise InputError("Draws of a polynomial, piecewise or discrete law cannot be swept. Use Fit.interval.")
    return fit.model, drawn

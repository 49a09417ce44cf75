"""A model from the command line: NAME=VALUE pairs, a TOML file or a saved fit."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import jfrail
from jfrail.analysis.life_table import lifespan
from jfrail.analysis.quantities import scheme_from, split_dynamics
from jfrail.cli import options as o
from jfrail.cli import terminal
from jfrail.data.selection import age_grid, parse_range
from jfrail.errors import InputError
from jfrail.law import POSITIVE
from jfrail.matrix.dynamics import Dynamics
from jfrail.model.model import Model
from jfrail.results.fit import Fit
from jfrail.tables.config import read_config, require_keys

_KEYS = ("model", "origin", "action", "parameters", "ages", "step", "matrix", "title")


class Specified(NamedTuple):
    model: Model
    # Set where the model is a saved fit's estimate, unchanged.
    fit: Fit | None
    settings: dict[str, Any]
    dynamics: Dynamics | None

    def matrix(self, **flags: Any) -> dict[str, Any]:
        """The arguments of `matrix.solve`: flags, then the file's, then age classes enough for a whole life."""
        from_file = self.settings.get("matrix", {})
        scheme_from(from_file, None, "the file")
        chosen = from_file | {name: value for name, value in flags.items() if value is not None}
        if "ages" not in chosen:
            step = POSITIVE.checked("step", chosen.get("step", 1.0))
            chosen["ages"] = math.ceil(max(lifespan(self.model, 1e-10), 150 - self.model.origin) / step)
        return chosen | {"dynamics": self.dynamics}

    def age_range(self, given: str | None) -> object:
        """The flag, the file's range, or from the origin to where a cohort is as good as extinct."""
        if given or "ages" in self.settings:
            return given or self.settings["ages"]
        return self.model.origin, self.model.origin + lifespan(self.model)

    def step(self, given: float | None) -> float:
        step = self.settings.get("step", 1) if given is None else given
        if not isinstance(step, int | float):
            raise InputError(f"The step must be a number, not {step!r}.")
        return step

    def ages(self, given: str | None, step: float | None, rows: int | None = None) -> Any:
        """With no step chosen, `rows` asks for a round one that gives at most about that many."""
        chosen = step is not None or "step" in self.settings or not rows
        return round_ages(self.age_range(given), self.step(step) if chosen else None, rows or 1)


def round_ages(ages: object, step: float | None, rows: int) -> Any:
    if step is None:
        low, high = parse_range(ages, "The range of ages")
        step = next((s for s in (1, 2, 5, 10, 20, 50, 100, 500) if (high - low) / s <= rows), 1000)
    return age_grid(ages, step)


def specify(
    items: list[str], name: str | None, origin: float | None, where: list[str] | None = None, moving: bool = False
) -> Specified:
    """Parameters of dynamics are allowed only for a command that has `moving` frailty."""
    split = split_dynamics if moving else lambda values: (values, None)
    paths = [Path(item) for item in items if _is_path(item)]
    values = o.values([item for item in items if Path(item) not in paths], "A parameter")
    if len(paths) > 1:
        raise InputError(f"'{paths[0]}' and '{paths[1]}' are both read as files. Give one, and parameters as a=1e-5.")
    if origin is not None:
        values["origin"] = origin
    if paths and (paths[0].is_dir() or paths[0].suffix == ".nc"):
        if name or "origin" in values:
            raise InputError("A saved fit has its own model and origin. Leave out --model and --origin.")
        fit = saved_fit(paths[0], where)
        if fit.problem.parameters.covariates:
            terminal.notes(["This is the model at covariates of 0. `jfrail predict` takes others."])
        values, dynamics = split(values)
        ages = (max(fit.problem.ages[0], fit.model.origin), fit.problem.ages[1])
        return Specified(fit.model.replace(**values), None if values else fit, {"ages": ages}, dynamics)
    if where:
        raise InputError("--where picks a group of a saved fit, and none is given.")
    settings = read_config(paths[0]) if paths else {}
    require_keys(settings, _KEYS, str(paths[0]) if paths else "")
    if not isinstance(settings.get("parameters", {}), dict):
        raise InputError(f"In {paths[0]}, the parameters belong in a table headed [parameters].")
    values = {
        **{key: settings[key] for key in ("origin", "action") if key in settings},
        **settings.get("parameters", {}),
        **values,
    }
    values, dynamics = split(values)
    model = Model.named(name or settings.get("model", o.DEFAULT_MODEL), **values)
    if model.hazard(model.origin).ndim:
        raise InputError("Give each parameter one value. `jfrail sweep` runs over many.")
    return Specified(model, None, settings, dynamics)


def other_model(given: Specified, items: list[str], where: list[str] | None, versus: list[str]) -> Model:
    """Another file, another group of the same saved fit, or the given model with other values."""
    known = (*given.model.parameters, "origin")
    paths = [item for item in versus if _is_path(item)]
    changes = [item for item in versus if item not in paths and item.partition("=")[0].strip() in known]
    groups = [item for item in versus if item not in paths and item not in changes]
    if not paths and not groups:
        return given.model.replace(**o.values(changes, "--versus"))
    chosen = ({} if paths else o.pairs(where, "--where")) | o.pairs(groups, "--versus")
    paths = paths or [item for item in items if _is_path(item)]
    if not paths:
        given.model.replace(**chosen)
    return specify(paths + changes, None, None, [f"{name}={value}" for name, value in chosen.items()], True).model


def _is_path(item: str) -> bool:
    return "=" not in item or os.path.exists(item)


def saved_fit(path: Path, where: list[str] | None) -> Fit:
    """One group of a saved fit."""
    fit = jfrail.load_fit(path).select(**o.pairs(where, "--where"))
    if len(fit) > 1:
        example = " ".join(f"--where {name}={value}" for name, value in fit.group_labels()[-1].items())
        raise InputError(f"The file holds {len(fit)} fits. Pick one, as in {example}.")
    if fit.status == ["unreliable"]:
        terminal.notes(["This fit is unreliable, and so is all that follows from it."])
    return fit

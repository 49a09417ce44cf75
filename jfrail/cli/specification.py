"""A model from the command line: NAME=VALUE pairs, a TOML file or a saved fit."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jfrail
from jfrail.analysis.life_tables.of_model import lifespan, table_step
from jfrail.cli import options, terminal
from jfrail.cli.parsing import parse_pairs, parse_values, split_pair
from jfrail.data.selection import age_grid, parse_range
from jfrail.errors import InputError
from jfrail.law import POSITIVE, shape_of
from jfrail.model.model import Model
from jfrail.tables.config import read_config, require_keys

if TYPE_CHECKING:
    from jfrail.matrix.dynamics import Dynamics
    from jfrail.results.fit import Fit

_KEYS = ("model", "origin", "action", "parameters", "ages", "step", "matrix", "title")
_ROUND_STEPS = (1, 2, 5, 10, 20, 50, 100, 500, 1000)
# The most steps in a table that is meant to be read on the terminal.
_STEPS_IN_BRIEF = 12
# By default the matrix model runs until this share is left alive, and at least to this age.
_NEGLIGIBLE_SHARE = 1e-10
_LEAST_LAST_AGE = 150


class Specified(NamedTuple):
    """A model, and what came with it. The methods settle each choice between a flag, the file and a default."""

    model: Model
    # Set where the model is a saved fit's estimate, unchanged.
    fit: "Fit | None"
    # The TOML file's content, or a saved fit's range of ages.
    settings: dict[str, Any]
    dynamics: "Dynamics | None"
    # What the terminal has been told of the model.
    notes: tuple[str, ...] = ()

    def matrix_arguments(self, **flags: Any) -> dict[str, Any]:
        """The arguments of `matrix.solve`: flags, then the file's, then age classes enough for a whole life."""
        from jfrail.analysis.quantities import scheme_from

        from_file = self.settings.get("matrix", {})
        scheme_from(from_file, None, "the file")  # refuses a wrong [matrix], even where a flag overrides it
        from_flags = {name: value for name, value in flags.items() if value is not None}
        arguments = from_file | from_flags
        if "ages" not in arguments:
            step = POSITIVE.checked("step", arguments.get("step", 1.0))
            life = lifespan(self.model, _NEGLIGIBLE_SHARE)
            # For very short or long lives the solver chooses, which it does not under the rule `start`.
            if table_step(life) == 1 or arguments.get("rule") == "start":
                arguments["ages"] = math.ceil(max(life, _LEAST_LAST_AGE - self.model.origin) / step)
        arguments["dynamics"] = self.dynamics
        return arguments

    def age_range(self, flag: str | None) -> object:
        """The flag, the file's range, or from the origin to where a cohort is as good as extinct."""
        if flag:
            return flag
        if "ages" in self.settings:
            return self.settings["ages"]
        return self.model.origin, self.model.origin + lifespan(self.model)

    def step(self, flag: float | None, ages: str | None) -> float:
        """The flag, the file's step, or 1. With no range of ages either, one that suits the length of life."""
        step = self.settings.get("step") if flag is None else flag
        if step is None:
            range_given = ages or "ages" in self.settings
            return 1 if range_given else table_step(lifespan(self.model))
        if not isinstance(step, int | float):
            raise InputError(f"The step must be a number, not {step!r}.")
        return step

    def ages(self, ages: str | None, step: float | None) -> Any:
        """The ages that `--ages` and `--step` ask for."""
        return age_grid(self.age_range(ages), self.step(step, ages))

    def brief_ages(self, ages: str | None, step: float | None) -> Any:
        """The same, but only about a dozen where neither the flag nor the file gives a step."""
        from jfrail.matrix.age_classes import round_step

        if step is not None or "step" in self.settings:
            return self.ages(ages, step)
        if self.step(None, ages) != 1:
            # Rounding down may double the steps.
            step = round_step(2 * lifespan(self.model) / _STEPS_IN_BRIEF)
        return round_ages(self.age_range(ages), step)


def round_ages(age_range: object, step: float | None) -> Any:
    """The ages in a range. With no `step`, a round one is taken that gives at most about a dozen."""
    if step is None:
        first, last = parse_range(age_range, "The range of ages")
        wide_enough = [width for width in _ROUND_STEPS if (last - first) / width <= _STEPS_IN_BRIEF]
        step = min(wide_enough, default=_ROUND_STEPS[-1])
    return age_grid(age_range, step)


def specify(
    items: list[str],
    name: str | None = None,
    origin: float | None = None,
    where: list[str] | None = None,
    *,
    allow_dynamics: bool = False,
    with_observed: bool = False,
) -> Specified:
    """The model that a command's arguments describe.

    Args:
        items: NAME=VALUE pairs and at most one file, which the pairs override.
        name: `--model`.
        origin: `--origin`.
        where: `--where`, which picks a group of a saved fit.
        allow_dynamics: whether the command takes the parameters of dynamic frailty, such as `diffusion`.
        with_observed: whether observed rates are given, which take the conditions that a fit has no labels for.
    """
    paths = [Path(item) for item in items if _is_path(item)]
    values = parse_values([item for item in items if not _is_path(item)], "A parameter")
    if len(paths) > 1:
        remedy = "Put --observed before each file of rates" if with_observed else "Give one, and parameters as a=1e-5"
        raise InputError(f"'{paths[0]}' and '{paths[1]}' are both read as files. {remedy}.")
    path = paths[0] if paths else None
    if origin is not None:
        values["origin"] = origin

    if path is not None and _is_saved_fit(path):
        if name or "origin" in values:
            raise InputError("A saved fit has its own model and origin. Leave out --model and --origin.")
        return _from_fit(saved_fit(path, where, with_observed), values, allow_dynamics)
    if where:
        raise InputError("--where picks a group of a saved fit, and none is given.")
    settings = {} if path is None else _read_settings(path)
    return _from_settings(settings, name, values, allow_dynamics)


def _from_fit(fit: "Fit", changes: dict[str, Any], allow_dynamics: bool) -> Specified:
    from jfrail.results.subgroups.splitting import note_on_reference

    notes = tuple(note_on_reference(fit.problem))
    terminal.notes(notes)
    changes, dynamics = _without_dynamics(changes, allow_dynamics)
    first_age, last_age = fit.problem.ages
    return Specified(
        model=fit.model.replace(**changes),
        fit=None if changes else fit,
        settings={"ages": (max(first_age, fit.model.origin), last_age)},
        dynamics=dynamics,
        notes=notes,
    )


def _without_dynamics(values: dict[str, Any], allow_dynamics: bool) -> tuple[dict[str, Any], "Dynamics | None"]:
    if not allow_dynamics:
        return values, None
    from jfrail.analysis.quantities import split_dynamics

    return split_dynamics(values)


def _read_settings(path: Path) -> dict[str, Any]:
    settings = read_config(path)
    require_keys(settings, _KEYS, str(path))
    if not isinstance(settings.get("parameters", {}), dict):
        raise InputError(f"In {path}, the parameters belong in a table headed [parameters].")
    return settings


def _from_settings(
    settings: dict[str, Any], name: str | None, overrides: dict[str, Any], allow_dynamics: bool
) -> Specified:
    values: dict[str, Any] = {key: settings[key] for key in ("origin", "action") if key in settings}
    values.update(settings.get("parameters", {}))
    values.update(overrides)
    values, dynamics = _without_dynamics(values, allow_dynamics)
    model = Model.named(name or settings.get("model", options.DEFAULT_MODEL), **values)
    is_batch = shape_of(model) != ()
    if is_batch:
        raise InputError("Give each parameter one value. `jfrail sweep` runs over many.")
    return Specified(model=model, fit=None, settings=settings, dynamics=dynamics)


def other_model(
    given: Specified, items: list[str], where: list[str] | None, versus: list[str]
) -> tuple[Model, "Dynamics | None"]:
    """The model of `--versus`: another file, another group of the same saved fit, or the given one with other values.

    `items` and `where` are the arguments that `given` came from. The dynamics are None where they are unchanged.
    """
    from jfrail.analysis.quantities import DYNAMICS_PARAMETERS, split_dynamics

    parameters = (*given.model.parameters, "origin")
    paths, changes, rates, labels = [], [], [], []
    for item in versus:
        name, _ = split_pair(item)
        if _is_path(item):
            paths.append(item)
        elif name in parameters:
            changes.append(item)
        elif name in DYNAMICS_PARAMETERS:
            rates.append(item)
        else:
            labels.append(item)

    def with_rates(dynamics: "Dynamics | None") -> "Dynamics | None":
        if not rates:
            return dynamics
        earlier = dynamics or given.dynamics
        return split_dynamics((earlier.parameters if earlier else {}) | parse_values(rates, "--versus"))[1]

    if not paths and not labels:
        return given.model.replace(**parse_values(changes, "--versus")), with_rates(None)

    if paths:
        group = parse_pairs(labels, "--versus")
    else:
        group = parse_pairs(where, "--where") | parse_pairs(labels, "--versus")
        paths = [item for item in items if _is_path(item)]
    if not paths:
        # With no file to pick a group from, the labels are misspelt parameters, and the model refuses them by name.
        given.model.replace(**group)
    other_where = [f"{column}={label}" for column, label in group.items()]
    other = specify(paths + changes, where=other_where, allow_dynamics=True)
    return other.model, with_rates(other.dynamics)


def _is_path(item: str) -> bool:
    return "=" not in item or os.path.exists(item)


def _is_saved_fit(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".nc"


def saved_fit(path: Path, where: list[str] | None, with_observed: bool = False) -> "Fit":
    """One group of a saved fit."""
    fit = jfrail.load_fit(path)
    conditions = parse_pairs(where, "--where")
    if with_observed:
        from jfrail.data.observed_rates import split_conditions

        conditions, _ = split_conditions(conditions, fit.groups)
    fit = fit.select(**conditions)
    if len(fit) > 1:
        last_group = fit.group_labels()[-1]
        example = " ".join(f"--where {name}={value}" for name, value in last_group.items())
        raise InputError(f"The file holds {len(fit)} fits. Pick one, as in {example}.")
    if fit.status == ["unreliable"]:
        terminal.notes(["This fit is unreliable, and so is all that follows from it."])
    return fit

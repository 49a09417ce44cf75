"""A model from the command line: NAME=VALUE pairs, a TOML file or a saved fit."""

from pathlib import Path
from typing import Any, NamedTuple

import jfrail
from jfrail.cli import options as o
from jfrail.data.config import read_config, require_keys
from jfrail.data.selection import age_grid
from jfrail.errors import InputError
from jfrail.inference.results import Fit
from jfrail.model import Model

_KEYS = ("model", "origin", "parameters", "ages", "step", "title")


class Specified(NamedTuple):
    model: Model
    # Set where the model is a saved fit's estimate, unchanged.
    fit: Fit | None
    settings: dict[str, Any]

    def age_range(self, given: str | None) -> object:
        """The flag, the file's range, or from the origin to where a cohort is as good as extinct."""
        if given or "ages" in self.settings:
            return given or self.settings["ages"]
        origin = float(self.model.origin)
        spans = [5 * 1.15**power // 5 * 5 for power in range(65)]
        alive = self.model.survival([origin + span for span in spans]).tolist()
        return origin, origin + next((span for span, share in zip(spans, alive, strict=True) if share < 1e-5), 100)

    def step(self, given: float | None) -> float:
        step = self.settings.get("step", 1) if given is None else given
        if not isinstance(step, int | float):
            raise InputError(f"The step must be a number, not {step!r}.")
        return step

    def ages(self, given: str | None, step: float | None) -> Any:
        return age_grid(self.age_range(given), self.step(step))


def specify(items: list[str], name: str | None, origin: float | None, where: list[str] | None = None) -> Specified:
    paths = [Path(item) for item in items if "=" not in item or Path(item).exists()]
    values = {k: _numbers(v) for k, v in o.pairs([i for i in items if Path(i) not in paths], "A parameter").items()}
    if len(paths) > 1:
        raise InputError(f"'{paths[0]}' and '{paths[1]}' are both read as files. Give one, and parameters as a=1e-5.")
    if origin is not None:
        values["origin"] = origin
    if paths and (paths[0].is_dir() or paths[0].suffix == ".nc"):
        if name or "origin" in values:
            raise InputError("A saved fit has its own model and origin. Leave out --model and --origin.")
        fit = _one_group(jfrail.load_fit(paths[0]).select(**o.pairs(where, "--where")))
        return Specified(fit.model.replace(**values), None if values else fit, {"ages": fit._problem.ages})
    if where:
        raise InputError("--where picks a group of a saved fit, and none is given.")
    settings = read_config(paths[0]) if paths else {}
    require_keys(settings, _KEYS, str(paths[0]) if paths else "")
    if not isinstance(settings.get("parameters", {}), dict):
        raise InputError(f"In {paths[0]}, the parameters belong in a table headed [parameters].")
    values = {"origin": settings.get("origin", 0.0), **settings.get("parameters", {}), **values}
    model = Model.named(name or settings.get("model", o.DEFAULT_MODEL), **values)
    if model.hazard(model.origin).ndim:
        raise InputError("Give each parameter one value. `jfrail sweep` runs over many.")
    return Specified(model, None, settings)


def _numbers(text: str) -> Any:
    return text.strip("[]").split(",") if "," in text else text


def _one_group(fit: Fit) -> Fit:
    if len(fit) > 1:
        example = " ".join(f"--where {name}={value}" for name, value in fit._records()[-1].items())
        raise InputError(f"The file holds {len(fit)} fits. Pick one, as in {example}.")
    if fit.status == ["unreliable"]:
        from jfrail.cli.terminal import notes

        notes(["This fit is unreliable, and so is all that follows from it."])
    return fit

"""Sets of flags that the commands which fit data take together."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jfrail
from jfrail.cli import options as o
from jfrail.errors import InputError


@dataclasses.dataclass
class Selection:
    ages: o.Ages = None
    where: o.Where = None
    origin: o.Origin = None
    fix: o.Fix = None
    likelihood: o.Likelihood = None

    def arguments(self) -> dict[str, Any]:
        chosen = {"where": o.pairs(self.where, "--where"), "fixed": o.values(self.fix, "--fix")}
        return chosen | {"ages": self.ages, "origin": self.origin, "likelihood": self.likelihood}


@dataclasses.dataclass
class Sampling:
    prior: o.Prior = None
    draws: o.Draws = 4000
    seed: o.Seed = 0

    def arguments(self) -> dict[str, Any]:
        return {"priors": o.pairs(self.prior, "--prior"), "draws": self.draws, "seed": self.seed, "progress": True}


@dataclasses.dataclass
class Records:
    covariates: o.Covariates = None
    time: o.Time = None
    event: o.Event = None
    entry: o.Entry = None
    lower: o.Lower = None
    right_truncation: o.RightTruncation = None
    weights: o.Weights = None
    cluster: o.Cluster = None
    recurrent: o.Recurrent = False
    strata: o.Strata = None


@dataclasses.dataclass
class Reading:
    age_column: o.Column = None
    deaths_column: o.Column = None
    exposure_column: o.Column = None
    rate_column: o.Column = None
    alive_column: o.Column = None
    decimal: o.Decimal = None
    encoding: o.Encoding = None
    sheet: o.Sheet = None

    def read(self, paths: list[Path], records: Records | None = None) -> Any:
        dialect: dict[str, Any] = {"decimal": self.decimal, "encoding": self.encoding, "sheet": self.sheet}
        columns = {flag[:-7]: name for flag, name in vars(self).items() if flag.endswith("_column") and name}
        if records is None or records.time is None:
            if len(paths) > 2:
                raise InputError(f"Give one file or two, not {len(paths)}.")
            for flag in (flag for flag, value in vars(records or Records()).items() if value and flag != "covariates"):
                raise InputError(f"--{flag.replace('_', '-')} is for individual records, which need --time.")
            return jfrail.read_counts(*paths, columns=columns, **dialect)
        if len(paths) > 1 or columns:
            raise InputError("Individual records come in one file, whose columns --time, --event and so on name.")
        from jfrail.data.lifetimes import Roles, read_records
        from jfrail.tables.table import Dialect

        roles = Roles(**{role: getattr(records, role) for role in vars(Roles())})
        return read_records(paths[0], roles, records.covariates, Dialect(**dialect))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each argument that is a set of flags spread into those flags."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**flags: Any) -> None:
        sets = {
            name: kind(**{f.name: flags.pop(f.name) for f in dataclasses.fields(kind)}) for name, kind in groups.items()
        }
        command(**flags, **sets)

    spread.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread

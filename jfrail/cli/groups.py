"""Sets of flags that the commands which fit data take together."""

import contextlib
import dataclasses
import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jfrail.cli import options
from jfrail.cli.parsing import parse_names, parse_pairs, parse_values
from jfrail.errors import InputError, wording_for

if TYPE_CHECKING:
    from jfrail.data.counts import reading as counts
    from jfrail.tables.table import Dialect, Source


@dataclasses.dataclass
class Selection:
    """Which data are fitted, and what is held fixed."""

    ages: options.Ages = None
    where: options.Where = None
    origin: options.Origin = None
    fix: options.Fix = None
    likelihood: options.Likelihood = None
    size: options.Size = None

    def arguments(self) -> dict[str, Any]:
        return {
            "ages": self.ages,
            "where": parse_pairs(self.where, "--where"),
            "origin": self.origin,
            "fixed": parse_values(self.fix, "--fix"),
            "likelihood": self.likelihood,
            "size": self.size,
        }


@dataclasses.dataclass
class Sampling:
    """How a posterior is drawn."""

    prior: options.Prior = None
    draws: options.Draws = 4000
    seed: options.Seed = 0

    def arguments(self) -> dict[str, Any]:
        priors = parse_pairs(self.prior, "--prior")
        return {"priors": priors, "draws": self.draws, "seed": self.seed, "progress": True}


@dataclasses.dataclass
class Computing:
    """Where a command computes."""

    device: options.Device = "auto"
    memory: options.Memory = None

    def arguments(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @contextlib.contextmanager
    def for_the_command(self) -> Iterator[None]:
        """Hold for all that the command computes, its report too. Only the job itself insists on a GPU."""
        if self.device == "cpu" and "jax" not in sys.modules:
            # Else JAX would reserve most of a GPU's memory, and never use it.
            os.environ["JAX_PLATFORMS"] = "cpu"
        from jfrail.runtime import planning

        with planning.requested("auto" if self.device == "gpu" else self.device, self.memory):
            yield


@dataclasses.dataclass
class Records:
    """What the columns of individual records mean. Counts take only `covariates` and `vary`."""

    covariates: options.Covariates = None
    vary: options.Vary = None
    time: options.Time = None
    event: options.Event = None
    censored: options.Censored = None
    birth: options.Birth = None
    time_unit: options.TimeUnit = None
    date_order: options.DateOrder = None
    whole_units: options.WholeUnits = False
    entry: options.Entry = None
    lower: options.Lower = None
    right_truncation: options.RightTruncation = None
    weights: options.Weights = None
    cluster: options.Cluster = None
    recurrent: options.Recurrent = False
    correlated: options.Correlated = False
    relation: options.Relation = None
    strata: options.Strata = None

    def arguments(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def flags_only_for_records(self) -> list[str]:
        """Those of the given flags that counts cannot take."""
        given = [name for name, value in self.arguments().items() if value and name not in ("covariates", "vary")]
        return ["--" + name.replace("_", "-") for name in given]


@dataclasses.dataclass
class Reading:
    """How files are read."""

    age_column: options.Column = None
    width_column: options.Column = None
    deaths_column: options.Column = None
    exposure_column: options.Column = None
    rate_column: options.Column = None
    alive_column: options.Column = None
    population_column: options.Column = None
    qx_column: options.Column = None
    lx_column: options.Column = None
    rate_per: options.RatePer = None
    populations: options.Populations = None
    triangles: options.Triangles = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None
    sheet: options.Sheet = None
    member: options.Member = None

    def follow(self, where: list[str] | None, by: list[str] | None) -> None:
        """Sum Lexis triangles by year or by cohort, whichever the rows are selected or grouped by."""
        from jfrail.data.counts import view_asked_by

        self.triangles = self.triangles or view_asked_by([*parse_pairs(where, "--where"), *(parse_names(by) or [])])

    def read(self, paths: list[Path], records: Records | None = None) -> Any:
        """The counts in one file or two. A command that takes `records` may also get those, or a tally."""
        if records is None:
            return self.read_counts(paths).counts
        if records.time is not None:
            return self._read_records(paths, records)
        from jfrail.data.checks import find_tally
        from jfrail.data.counts.reading import read_source

        sources: list[Any] = list(paths)
        if len(paths) == 1 and self.rate_per is None and not self.populations:
            sources = [read_source(paths[0], self._dialect(), filter(None, [records.censored]))]
            if find_tally(sources[0], records.censored):
                return sources[0]
        misplaced = records.flags_only_for_records()
        if misplaced:
            raise InputError(f"{misplaced[0]} is for individual records, which need --time.")
        return self.read_counts(sources).counts

    def read_counts(self, paths: Sequence["Source"]) -> "counts.Reading":
        """The counts in one file or two, and what became of each column."""
        if len(paths) > 2:
            raise InputError(f"Give one file or two, not {len(paths)}.")
        from jfrail.data.counts.reading import Stated, read_sources

        return read_sources(list(paths), self._dialect(), Stated(self.rate_per, self.populations, self.triangles))

    def _read_records(self, paths: list[Path], records: Records) -> Any:
        if len(paths) > 1 or self._count_columns():
            raise InputError("Individual records come in one file, whose columns --time, --event and so on name.")
        if self.rate_per is not None or self.populations:
            raise InputError("--rate-per and --populations are for counts, and --time is for individual records.")
        from jfrail.data.formulas import formulas_of
        from jfrail.data.records.lifetimes import Roles, read_records

        columns = {role.name: getattr(records, role.name) for role in dataclasses.fields(Roles)}
        return read_records(paths[0], Roles(**columns), formulas_of(records.covariates, records.vary), self._dialect())

    def _count_columns(self) -> dict[str, str]:
        """The column of each role that a flag such as `--age-column` names."""
        return {
            flag.removesuffix("_column"): column
            for flag, column in dataclasses.asdict(self).items()
            if flag.endswith("_column") and column
        }

    def _dialect(self) -> "Dialect":
        from jfrail.tables.table import Dialect

        return Dialect(self._count_columns(), self.decimal, self.encoding, self.sheet, self.member)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each argument that is a set of flags spread into those flags.

    Typer makes one flag of each argument in a signature. So it is shown a signature in which a dataclass's fields
    stand in its place, and their values are gathered again before the command is called. While it runs, messages name
    flags in place of arguments.
    """
    parameters: list[inspect.Parameter] = []
    group_classes: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            group_classes[name] = parameter.annotation
            parameters.extend(inspect.signature(group_classes[name]).parameters.values())
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**flags: Any) -> None:
        groups = {}
        for name, group_class in group_classes.items():
            members = {field.name: flags.pop(field.name) for field in dataclasses.fields(group_class)}
            groups[name] = group_class(**members)
        with contextlib.ExitStack() as stack:
            stack.enter_context(wording_for(command_line=True))
            if "reading" in groups:
                where = groups["selection"].where if "selection" in groups else flags.get("where")
                groups["reading"].follow(where, flags.get("by"))
            if "computing" in groups:
                stack.enter_context(groups["computing"].for_the_command())
            command(**flags, **groups)

    keyword_only = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    spread.__signature__ = inspect.Signature(keyword_only)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread

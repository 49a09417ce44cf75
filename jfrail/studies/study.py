"""What every study returns, and the steps that several studies share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
import pandas as pd

from jfrail import files
from jfrail.analysis import showing
from jfrail.errors import InputError, choices, printable
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.problem import Problem
from jfrail.results.fit import JSON_FORMAT, Fit, plain
from jfrail.results.summary import labelled_lines, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Arguments = ParamSpec("Arguments")

# A reader works these out at a glance from the other columns.
_DERIVED_COLUMNS = ["delta_aic", "delta_bic", "p_loo"]
_ROWS_IN_REPR = 40


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of a comparison, a scan, a check, an influence analysis, or a hierarchical or surface fit.

    Attributes:
        kind: `comparison`, `scan`, `check`, `influence`, `hierarchy` or `surface`.
        tables: its numbers, by name.
        problem: the data and the model that were studied.
        facts: the labelled lines that go before the tables.
        findings: the labelled lines that go after them.
        long_tables: the tables that are too long to print.
        settings: further keys of its JSON.
        status: `ok`, or `unreliable` if a fit behind it failed or cannot be trusted.
        notes: what was left out or assumed.
        fits: the fits that the tables came from, by model, in a comparison or a scan.
        draws: the posterior draws of a hierarchical model, by parameter.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gompertz", a=0.01, b=0.1, origin=60)
        >>> study = jfrail.scan_ages(jfrail.simulate_counts(truth, (60, 89), seed=1), "gompertz")
        >>> study.kind, study.status, list(study.tables)
        ('scan', 'ok', ['settled', 'fits'])
        >>> study.as_dict()["ages"]
        [60, 89]
    """

    kind: str
    tables: dict[str, pd.DataFrame]
    problem: Problem
    facts: dict[str, str]
    findings: dict[str, str]
    long_tables: tuple[str, ...] = ()
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    status: str = "ok"
    notes: list[str] = dataclasses.field(default_factory=list)
    fits: dict[str, Fit] = dataclasses.field(default_factory=dict)
    draws: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Returns:
            Plain values: each table as a list of rows, with None for anything that is not finite.
        """
        origins = [plain(origin, whole=True) for origin in self.problem.origin]
        return {
            "format": JSON_FORMAT,
            "study": self.kind,
            "status": self.status,
            "likelihood": self.problem.likelihood.kind,
            "ages": [plain(age, whole=True) for age in self.problem.ages],
            "origin": origins[0] if len(set(origins)) == 1 else origins,
            **self.settings,
            "tables": {name: files.records(table) for name, table in self.tables.items()},
        }

    def summary(self, rows: int | None = None) -> str:
        """The study as text.

        Args:
            rows: the most rows to show of each table. By default, all.

        Returns:
            The facts, the tables that are not long, and the findings.
        """
        tables = [
            for_reading(table).to_string(index=False, max_rows=rows, float_format=rounded, na_rep="-")
            for name, table in self.tables.items()
            if name not in self.long_tables and len(table)
        ]
        parts = [self.problem.title, labelled_lines(self.facts), *tables, labelled_lines(self.findings)]
        return printable("\n\n".join(part for part in parts if part))

    @property
    def plot_kinds(self) -> list[str]:
        """The kinds that `plot` takes for this study."""
        return showing.plots().kinds_of_study(self)

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, **where: Any) -> "Axes":
        """Draw one figure of the study's report.

        Args:
            kind: one of `plot_kinds`. By default the first.
            ax: the axes to draw on. By default those of a new figure.
            **where: the groups to draw, as in `Fit.select`. A figure that holds one group takes the first.

        Returns:
            Matplotlib's axes. Their `get_label()` is the caption.
        """
        return showing.plots().plot_study(self, kind, ax, where)

    def __repr__(self) -> str:
        return self.summary(rows=_ROWS_IN_REPR)

    def _repr_html_(self) -> str:
        return showing.summaries().study_html(self)


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """The table without its empty and its derived columns."""
    return table.dropna(axis=1, how="all").drop(columns=_DERIVED_COLUMNS, errors="ignore")


def rounded(value: float) -> str:
    """A number for a table. Likelihoods and their criteria are large, and differ in their decimals."""
    if abs(value) < 1e9:
        if value % 1 == 0:
            return f"{value:.0f}"
        if abs(value) >= 100:
            return f"{value:.2f}"
    return number(value)


def refuses_unknown_arguments(study: Callable[Arguments, Study]) -> Callable[Arguments, Study]:
    """A study takes only some of the arguments of `fit`. Refuse any other with a list of those that it takes."""
    known = inspect.signature(study).parameters

    @functools.wraps(study)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Study:
        unknown = [name for name in named if name not in known]
        if unknown:
            raise InputError(f"'{unknown[0]}' is no argument of {study.__name__}. {choices(unknown[0], known)}")
        return study(*positional, **named)

    return checked


def by_group(groups: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A long table from arrays that broadcast to (groups, ...), led by each row's group."""
    arrays = np.broadcast_arrays(*columns.values())
    table = pd.DataFrame({name: values.ravel() for name, values in zip(columns, arrays, strict=True)})
    rows_in_a_group = len(table) // len(groups)
    labels = groups.loc[groups.index.repeat(rows_in_a_group)].reset_index(drop=True)
    clashing = {name: f"group_{name}" for name in labels if name in table}
    return pd.concat([labels.rename(columns=clashing), table], axis=1)


def status_of(*fits: Fit) -> str:
    """A study is only as sound as the worst group of its fits."""
    statuses = {status for fit in fits for status in fit.status}
    return "unreliable" if statuses & {"failed", "unreliable"} else "ok"


def counts_of(problem: Problem, what: str) -> Counts:
    """The problem's likelihood, which must be one of counts for `what` to be done."""
    if not isinstance(problem.likelihood, Counts):
        raise InputError(f"{what} needs counts by age, not individual records.")
    return problem.likelihood


def fitted_groups(fit: Fit) -> Fit:
    """The groups that have estimates, and draws around them."""
    if not isinstance(fit, Fit):
        raise InputError(f"This takes the result of jfrail.fit or jfrail.load_fit, not a {type(fit).__name__}.")
    fit.problem.require_size("A study of a fit")
    ranges = fit.problem.parameters.ranges
    usable = ~np.isin(fit.status, ("failed", "no_data"))
    for name, drawn in fit.draws.items():
        usable &= np.asarray(ranges[name].contains(drawn)).all(axis=1)
    if not usable.any():
        raise InputError(f"The fit is {fit.status[0]}, so there is nothing to examine. Try a simpler model.")
    return fit if usable.all() else fit[usable]

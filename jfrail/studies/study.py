"""What every study returns."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jfrail import files
from jfrail.errors import InputError, printable
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.problem import Problem
from jfrail.results.fit import JSON_FORMAT, Fit, plain
from jfrail.results.summary import labelled_lines, number


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of a comparison, a scan, a check, an influence analysis, or a hierarchical or surface fit.

    `tables` holds its numbers, and `fits` and `draws` what they came from, where there are any.
    """

    kind: str
    tables: dict[str, pd.DataFrame]
    problem: Problem
    # Sentences that go before and after the tables, and the tables that are too long to print.
    facts: dict[str, str]
    findings: dict[str, str]
    long_tables: tuple[str, ...] = ()
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    status: str = "ok"
    notes: list[str] = dataclasses.field(default_factory=list)
    fits: dict[str, Fit] = dataclasses.field(default_factory=dict)
    draws: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints: each table as a list of rows, with None for anything that is not finite."""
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
        """The study as text, with at most this many rows of each table."""
        tables = [
            for_reading(table).to_string(index=False, max_rows=rows, float_format=rounded, na_rep="-")
            for name, table in self.tables.items()
            if name not in self.long_tables and len(table)
        ]
        parts = [self.problem.title, labelled_lines(self.facts), *tables, labelled_lines(self.findings)]
        return printable("\n\n".join(filter(None, parts)))

    def __repr__(self) -> str:
        return self.summary(rows=40)


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that are empty, or that a reader works out at a glance."""
    return table.dropna(axis=1, how="all").drop(columns=["delta_aic", "delta_bic", "p_loo"], errors="ignore")


def rounded(value: float) -> str:
    """Likelihoods and their criteria are large, and differ in their decimals."""
    return (
        f"{value:.0f}"
        if value % 1 == 0 and abs(value) < 1e9
        else f"{value:.2f}"
        if 100 <= abs(value) < 1e9
        else number(value)
    )


def by_group(groups: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A long table from arrays that broadcast to (groups, ...), led by each row's group."""
    arrays = np.broadcast_arrays(*columns.values())
    frame = pd.DataFrame({name: values.ravel() for name, values in zip(columns, arrays, strict=True)})
    labels = groups.loc[groups.index.repeat(len(frame) // len(groups))].reset_index(drop=True)
    return pd.concat([labels.rename(columns=lambda name: f"group_{name}" if name in frame else name), frame], axis=1)


def status_of(*fits: Fit) -> str:
    return "unreliable" if any(status in ("failed", "unreliable") for fit in fits for status in fit.status) else "ok"


def counts_of(problem: Problem, what: str) -> Counts:
    if not isinstance(problem.likelihood, Counts):
        raise InputError(f"{what} needs counts by age, not individual records.")
    return problem.likelihood


def fitted_groups(fit: Fit) -> Fit:
    """The groups that have estimates, and draws around them."""
    if not isinstance(fit, Fit):
        raise InputError(f"This takes the result of jfrail.fit or jfrail.load_fit, not a {type(fit).__name__}.")
    ranges = fit.problem.parameters.ranges
    usable = np.all([ranges[name].contains(drawn).all(axis=1) for name, drawn in fit.draws.items()], axis=0)
    usable &= ~np.isin(fit.status, ("failed", "no_data"))
    if not usable.any():
        raise InputError(f"The fit is {fit.status[0]}, so there is nothing to examine. Try a simpler model.")
    return fit if usable.all() else fit[usable]

"""The one observed schedule that a life table takes below the ages of a fit."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jfrail.data.counts import label_columns, read_counts
from jfrail.data.selection import Where, describe_group, matching_rows
from jfrail.errors import InputError, argument, listing
from jfrail.tables.layout import folded, header_key
from jfrail.tables.table import Source

# Fractional ages and widths add up with rounding errors, which are neither a gap nor an overlap.
_AGE_DECIMALS = 9
_SEXES = {"female": ("f", "female", "females", "woman", "women"), "male": ("m", "male", "males", "man", "men")}

ByAge = Float[np.ndarray, " ages"]


class Observed(NamedTuple):
    """One schedule, in order of age.

    Attributes:
        starts, widths: its age groups.
        measure: whether the `values` are death rates or probabilities of dying.
        values: NaN where they are unknown.
        deaths: those behind each value, or None for a life table, which counts no real people.
        sex: `female`, `male`, or None for both or unknown.
        name: the source and the selection, in words.
        notes: what the reader guessed or left out.
    """

    starts: ByAge
    widths: ByAge
    measure: Literal["rate", "qx"]
    values: ByAge
    deaths: ByAge | None
    sex: str | None
    name: str
    notes: list[str]

    @property
    def ends(self) -> ByAge:
        return rounded_ages(self.starts + self.widths)

    def between(self, first: float, join: float) -> "Observed":
        """The groups from the age `first` up to the age `join`, which they must cover exactly once."""
        inside = (self.ends > first) & (self.starts < join)
        part = self._replace(
            starts=self.starts[inside],
            widths=self.widths[inside],
            values=self.values[inside],
            deaths=None if self.deaths is None else self.deaths[inside],
        )
        _require_cover(part, first, join)
        _require_values(part)
        return part


def rounded_ages(ages: Any) -> ByAge:
    return np.round(np.asarray(ages, float), _AGE_DECIMALS)


def split_conditions(where: Where, groups: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """The conditions on the labels of a fit's `groups`, and the others, which are left for the observed rates."""
    labels = {header_key(column) for column in groups}
    of_fit = {name: value for name, value in where.items() if header_key(name) in labels}
    return of_fit, {name: value for name, value in where.items() if name not in of_fit}


def select_observed(source: Source, group: Mapping[str, Any], where: Where, title: str) -> Observed:
    """The rows that have the labels of a fit's `group`, as far as the source has such columns, and meet `where`.

    The fit's `title` reminds a user who must choose of what was fitted.
    """
    counts = source if _was_read(source) else read_counts(source)
    assert isinstance(counts, pd.DataFrame)
    name = counts.attrs["source"]
    labels = [column for column in label_columns(counts) if column != "qx"]
    shared = {column: value for column, value in group.items() if header_key(column) in map(header_key, labels)}
    conditions = {**shared, **where}
    rows = counts[matching_rows(counts, conditions, name)].sort_values("age", kind="stable")
    _require_one_schedule(rows, labels, name, title)

    measure, values, deaths = _mortality_of(rows)
    return Observed(
        starts=rounded_ages(rows["age"]),
        widths=rows["width"].to_numpy(float),
        measure=measure,
        values=values,
        deaths=deaths,
        sex=_sex_of({**group, **rows[labels].iloc[0]} if labels else group),
        name=f"{name} ({describe_group(conditions)})" if conditions else name,
        notes=list(counts.attrs.get("notes", [])),
    )


def _was_read(source: Source) -> bool:
    return isinstance(source, pd.DataFrame) and "source" in source.attrs and {"age", "width"} <= set(source.columns)


def _require_one_schedule(rows: pd.DataFrame, labels: list[str], name: str, title: str) -> None:
    repeated = rows[rows["age"].duplicated(keep=False)]
    if repeated.empty:
        return
    age = repeated["age"].iloc[0]
    rivals = repeated[repeated["age"] == age]
    differing = [column for column in labels if rivals[column].nunique(dropna=False) > 1]
    if not differing:
        raise InputError(f"{name} has two rows for age {age:g}, and no column separates them. Remove one.")
    example = argument("where", {column: rivals[column].iloc[0] for column in differing})
    fitted = f" ({title})" if title else ""
    raise InputError(
        f"There are several schedules in {name}, which differ in {listing(differing)}. "
        f"Pick the one that was fitted{fitted}, in the form {example}."
    )


def _mortality_of(rows: pd.DataFrame) -> tuple[Literal["rate", "qx"], ByAge, ByAge | None]:
    """The measure, its values, and the deaths behind them."""
    if "qx" in rows:
        return "qx", rows["qx"].to_numpy(float), None
    if "rate" in rows:
        return "rate", rows["rate"].to_numpy(float), None
    if "deaths" in rows:
        deaths = rows["deaths"]
    else:
        has_next = np.isclose(rows["age"] + rows["width"], rows["age"].shift(-1))
        deaths = (rows["alive"] - rows["alive"].shift(-1)).where(has_next)
    if "exposure" in rows:
        # Where a file gives a rate of 0 beside the deaths, the reader cannot find the exposure.
        rates = (deaths / rows["exposure"]).mask((deaths == 0) & rows["exposure"].isna(), 0.0)
        return "rate", rates.to_numpy(float), deaths.to_numpy(float)
    return "qx", (deaths / rows["alive"]).to_numpy(float), deaths.to_numpy(float)


def _sex_of(labels: Mapping[str, Any]) -> str | None:
    given = {folded(column): folded(value) for column, value in labels.items()}.get("sex")
    for sex, words in _SEXES.items():
        if given in words:
            return sex
    return None


def _require_cover(part: Observed, first: float, join: float) -> None:
    ends = np.append(first, part.ends)
    next_starts = np.append(part.starts, join)
    faults = np.flatnonzero(ends != next_starts)
    if not faults.size:
        return
    fault = faults[0]
    end, next_start = ends[fault], next_starts[fault]
    if end < next_start:
        raise InputError(
            f"There are no rates from age {end:g} to {next_start:g} in {part.name}, and the model takes over at "
            f"{join:g}. Add them, or start the table at {next_start:g} with {argument('ages')}."
        )
    if fault == 0:
        raise InputError(f"Age {first:g} lies inside an age group of {part.name}. Start the table at {next_start:g}.")
    start = part.starts[fault - 1]
    if fault == len(part.starts):
        raise InputError(
            f"In {part.name} the age group that starts at {start:g} overlaps the fitted ages, which start at {join:g}. "
            f"Fit from age {start:g}."
        )
    raise InputError(
        f"In {part.name} the age groups that start at {start:g} and {next_start:g} overlap. Keep one kind of group."
    )


def _require_values(part: Observed) -> None:
    unusable = ~np.isfinite(part.values) | (part.values < 0)
    if unusable.any():
        ages = listing(f"{age:g}" for age in part.starts[unusable])
        raise InputError(
            f"There is no death rate at age {ages} in {part.name}: a value is missing or negative, or no one was at "
            f"risk. Correct it, or start the table at {part.ends[unusable][-1]:g} with {argument('ages')}."
        )

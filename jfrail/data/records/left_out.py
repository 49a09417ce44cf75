"""The records that a fit cannot use, and notes that say why and how many deaths go with them."""

from collections.abc import Mapping

import numpy as np

from jfrail.data.records.events import Events
from jfrail.data.records.rows import Rows
from jfrail.errors import argument, listing, plural


def usable_rows(
    rows: Rows, lacking: Mapping[str, np.ndarray], events: Events, origin: float
) -> tuple[np.ndarray, list[str]]:
    """Which rows bear on the fit, and notes on the others.

    Args:
        rows: With times since birth.
        lacking: For each column, the rows that have no value in it.
        events: How the rows' ends were read.
        origin: The time from which the model counts.
    """
    assert rows.entry is not None and rows.lower is not None
    ends_on_entry = (rows.time == rows.entry) & (rows.time >= origin)
    reasons = {f"with no {column}": missing for column, missing in lacking.items()} | {
        "with no time at risk": ends_on_entry,
        f"ending by the origin, {origin:g}": rows.time <= origin,
        f"whose interval starts before the origin, {origin:g}": rows.lower < origin,
        "with the weight 0": rows.weight == 0,
    }
    used = np.ones(len(rows.time), bool)
    counted = {}
    for reason, applies in reasons.items():
        # A row is counted under its first reason only.
        counted[reason] = applies & used
        used &= ~applies
    if used.all():
        return used, []

    parts = [f"{mask.sum():,} {reason}{_with_deaths(rows, mask)}" for reason, mask in counted.items() if mask.any()]
    notes = [f"Left out {np.sum(~used):,} of {plural(len(used), 'row')}: {listing(parts)}."]
    if events.column in lacking and counted[f"with no {events.column}"].any():
        notes.append(f"Warning: rows with no {events.column} were left out. {events.if_blank}")
    lost_deaths = deaths_in(rows, counted["with no time at risk"])
    if lost_deaths and np.all(rows.time[used] % 1 == 0):
        notes.append(
            f"Warning: {_count(lost_deaths, 'death')} at the very time of entry could not be used. "
            f"If the times are completed years or days, give {argument('whole_units', True)}."
        )
    return used, notes


def deaths_in(rows: Rows, mask: np.ndarray) -> float:
    return float(np.nansum(rows.weight[mask & (rows.event == 1)]))


def _with_deaths(rows: Rows, mask: np.ndarray) -> str:
    """Nothing is said where the events are unknown."""
    if not mask.any() or np.isnan(rows.event[mask]).all() or np.isnan(rows.weight[mask]).all():
        return ""
    return f" ({_count(deaths_in(rows, mask), 'death')})"


def _count(number: float, noun: str) -> str:
    """Weights need not be whole."""
    return plural(int(number) if number.is_integer() else round(number, 2), noun)


def describe_ends(rows: Rows, events: Events) -> str:
    """How many deaths and censored rows are fitted, and by which codes."""
    everyone = np.ones(len(rows.time), bool)
    deaths = deaths_in(rows, everyone)
    censored = float(rows.weight.sum() - deaths)
    counts = [_count(deaths, "death"), f"{censored:,.10g} censored"]
    codes = [events.death_codes, events.censoring_codes]
    return " and ".join(f"{count} ({code})" if code else count for count, code in zip(counts, codes, strict=True))

"""Events less those expected, by age, for records whose times are exact. These are sums of martingale residuals."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jfrail.data.records.rows import Rows
from jfrail.results.fitted import Fitted
from jfrail.results.prediction import CURVES, compiled_curves
from jfrail.runtime.spreading import map_chunks, take

_FEWEST_PERIODS, _MOST_PERIODS = 3, 20
_EVENTS_IN_A_PERIOD = 15
_ROWS_IN_A_CHUNK = 4096

ByRow = Float[np.ndarray, " rows"]
ByPeriod = Float[np.ndarray, " periods"]
# The population's cumulative hazard under each row's covariates, at a time for each row.
CumulativeHazard = Callable[[Rows, ByRow], ByRow]


def parametric_cumulative_hazard(fit: Fitted) -> CumulativeHazard:
    """For a fit of one group, at its central values."""
    values = fit.central_values()

    def survival(cases: tuple[np.ndarray, ...]) -> ByRow:
        curves = compiled_curves(values, *cases, likelihood=fit.problem.likelihood)
        return np.asarray(curves)[:, CURVES.index("survival"), 0]

    def cumulative_hazard(rows: Rows, t: ByRow) -> ByRow:
        design = np.zeros((len(t), 0)) if rows.design is None else rows.design
        stratum = np.zeros(len(t), int) if rows.stratum is None else rows.stratum
        return -np.log(map_chunks(survival, (design, stratum, t), _ROWS_IN_A_CHUNK))

    return cumulative_hazard


def period_ends(rows: Rows) -> ByPeriod:
    """Times of events that cut the rows' events into about equal parts. The last is that of the last event."""
    events = take(rows, rows.event > 0)
    periods = int(np.clip(events.weight.sum() // _EVENTS_IN_A_PERIOD, _FEWEST_PERIODS, _MOST_PERIODS))
    levels = np.arange(1, periods + 1) / periods
    return np.unique(np.quantile(events.time, levels, weights=events.weight, method="inverted_cdf"))


def residuals_by_period(rows: Rows, cumulative_hazard: CumulativeHazard) -> tuple[ByPeriod, ByPeriod]:
    """The mean time of each period's events, and their excess in units of a Poisson standard deviation."""
    ends = period_ends(rows)
    period = np.searchsorted(ends[:-1], rows.time)
    events = rows.weight * rows.event
    observed = np.bincount(period, events, len(ends))
    mean_times = np.bincount(period, events * rows.time, len(ends)) / observed

    def expected_by(end: float) -> float:
        lived_through = cumulative_hazard(rows, np.minimum(rows.time, end))
        if rows.entry is not None:
            lived_through -= cumulative_hazard(rows, np.minimum(rows.entry, end))
        return rows.weight @ lived_through

    # The last period runs on for as long as anyone is at risk.
    expected = np.diff([expected_by(end) for end in (*ends[:-1], np.inf)], prepend=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return mean_times, (observed - expected) / np.sqrt(expected)

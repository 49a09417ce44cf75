"""What a cox fit of one group expects of its own records."""

import numpy as np
from jaxtyping import Float

from jfrail.data.records.rows import Rows
from jfrail.errors import InputError
from jfrail.results import curves
from jfrail.results.cox.baseline import likelihood_of, steps_of
from jfrail.results.fitted import Fitted
from jfrail.runtime.spreading import map_chunks, take

_ROWS_IN_A_CHUNK = 4096
# A curve is averaged over at most about this many rows.
_AVERAGED_ROWS = 2000

ByRow = Float[np.ndarray, " rows"]
Times = Float[np.ndarray, " times"]


def signed_rows(fit: Fitted) -> Rows:
    """The fit's points as rows that all start at the origin.

    The data do not link an exit to its entry. So a late entry is a censored row of negative weight, which cancels
    the time before it in every sum over those at risk.
    """
    data = take(fit.problem.data, 0)
    if data.died is None:
        raise InputError("This saved fit does not say which of its rows ended in an event. Run the fit again.")
    weight = np.where(data.count > 0, data.count, -np.abs(data.weight))
    design = None if data.design is None else data.design.T
    rows = Rows(data.time, data.died.astype(float), weight, stratum=data.stratum, design=design)
    return rows.take(weight != 0)


def first_time(rows: Rows) -> float:
    """As `curves.first_time`, for signed rows."""
    exits, late = rows.take(rows.weight > 0), rows.take(rows.weight < 0)
    entries = np.r_[np.zeros(len(exits.time) - len(late.time)), late.time]
    return curves.first_time(exits._replace(entry=entries))


def _strata_of(rows: Rows) -> np.ndarray:
    return np.zeros(len(rows.time), int) if rows.stratum is None else rows.stratum


class Expected:
    """The fitted curves of signed rows, at the estimate."""

    def __init__(self, fit: Fitted) -> None:
        likelihood = likelihood_of(fit)
        values = take(fit.central_values(), 0)
        self._data = take(fit.problem.data, 0)
        self._steps = steps_of(fit)
        self._frailty = likelihood.parameters.frailty(values)
        self._beta = np.array([values[name] for name in likelihood.parameters.of_hazard])
        self._is_recurrent = likelihood.recurrent

    def baseline(self, stratum: int, t: Times) -> Times:
        """The cumulative hazard at frailty 1 and the centre of the covariates."""
        own = take(self._steps, self._steps.stratum == stratum)
        return np.r_[0, own.cumulative][np.searchsorted(own.time, t, side="right")]

    def marginal(self, conditional: np.ndarray) -> np.ndarray:
        """The population's cumulative hazard, from that of a frailty of 1."""
        if self._is_recurrent:
            # Events select no one, so the mean frailty stays that of the origin.
            with np.errstate(invalid="ignore"):
                return conditional * -float(self._frailty.laplace(0.0, order=1))
        surviving = map_chunks(self._frailty.laplace, conditional.ravel(), _ROWS_IN_A_CHUNK)
        with np.errstate(divide="ignore"):
            return -np.log(surviving).reshape(conditional.shape)

    def log_risk(self, rows: Rows) -> ByRow:
        if rows.design is None:
            return np.zeros(len(rows.time))
        return (rows.design - self._data.centre) @ self._beta

    def cumulative_hazard(self, rows: Rows, t: Float[np.ndarray, "*times rows"]) -> Float[np.ndarray, "*times rows"]:
        """The population's, under each row's covariates."""
        strata = _strata_of(rows)
        baseline = np.zeros(t.shape)
        for stratum in np.unique(strata):
            baseline[..., strata == stratum] = self.baseline(stratum, t[..., strata == stratum])
        return self.marginal(baseline * np.exp(self.log_risk(rows)))

    def mean_curve(self, rows: Rows, times: Times) -> Times:
        """Survival from the first of `times`, or the mean number of recurrent events, over the rows' covariates."""
        # A row that entered late stands also for those like it who died before.
        weight = np.maximum(rows.weight, 0)
        is_entry = rows.weight < 0
        if is_entry.any() and not self._is_recurrent:
            entries = rows.take(is_entry)
            weight[is_entry] = -entries.weight * np.expm1(self.cumulative_hazard(entries, entries.time))

        # Rows at even steps of the weight, in the order of their risk, stand for all.
        order = np.lexsort((self.log_risk(rows), _strata_of(rows)))
        levels = (np.arange(_AVERAGED_ROWS) + 0.5) / _AVERAGED_ROWS
        sample = rows.take(order[np.searchsorted(np.cumsum(weight[order]), levels * weight.sum())])
        hazards = self.cumulative_hazard(sample, np.repeat(times[:, None], _AVERAGED_ROWS, axis=1))
        with np.errstate(invalid="ignore"):
            if self._is_recurrent:
                return (hazards - hazards[0]).mean(axis=1)
            surviving = np.exp(-hazards).mean(axis=1)
            return surviving / surviving[0]

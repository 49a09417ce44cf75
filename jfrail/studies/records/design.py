"""The design of a study: all that its replicates keep, while their deaths are drawn anew."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jfrail import limits
from jfrail.data.records.lifetimes import Rows
from jfrail.data.records.packing import pack, unpack
from jfrail.errors import InputError, argument
from jfrail.likelihoods.building import room_for_events
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.marginal import Clustered
from jfrail.likelihoods.individuals.records import Lifetimes, RecordData
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.runtime.spreading import take
from jfrail.studies.records.censoring import Censoring
from jfrail.studies.records.inspections import Inspections, common_checks
from jfrail.studies.records.lifetimes import draw_deaths

# The rows of the replicates that are drawn at once.
_ROWS_AT_ONCE = 1_000_000
# With more combinations of covariates and strata in a group, all its rows are of one kind.
_MOST_KINDS = 16
# Some may never die. So a replicate ends at this many times the last time in the data.
_LONGEST_FOLLOW_UP = 3

Members = Int[np.ndarray, " members"]


class Design(NamedTuple):
    """Records with a row for each individual, and the way in which they were observed.

    Attributes:
        far: when a replicate ends.
        outlasted: for each row, the cumulative hazard of censoring up to its death.
        inspections: None where the times of death are exact.
        schedule: each row's position among the schedules of checks.
    """

    data: RecordData
    far: float
    censoring: Censoring
    outlasted: Float[np.ndarray, "groups blocks rows"]
    inspections: Inspections | None
    schedule: Int[np.ndarray, "groups blocks rows"]

    @property
    def rows(self) -> int:
        """Of one group, with its padding."""
        return self.data.time[0].size

    @property
    def replicates_at_once(self) -> int:
        return max(1, _ROWS_AT_ONCE // self.rows)

    def replicates(
        self, likelihood: Lifetimes, values: Named, groups: Int[np.ndarray, " replicates"], random: np.random.Generator
    ) -> RecordData:
        """A replicate of each of these groups, under the parameters in the same place of `values`."""
        data = take(self.data, groups)
        end = np.minimum(self.censoring.draw(self.outlasted[groups], random), self.far)
        end = np.where(data.event > 0, end, data.time)
        if data.horizon is not None:
            end = np.where(np.isfinite(data.horizon), data.horizon, end)

        death = draw_deaths(likelihood, values, data._replace(time=end), random)
        died = np.isfinite(death) & (data.weight > 0)
        lower, upper = death, death
        if self.inspections is not None:
            before, after = self.inspections.around(death, self.schedule[groups])
            lower = before if data.entry is None else np.maximum(before, data.entry)
            upper = np.minimum(after, end)

        # Padding keeps its times, at which every formula is finite.
        survived = np.where(data.weight > 0, end, data.time)
        replicates = data._replace(time=np.where(died, upper, survived), event=died.astype(data.event.dtype))
        return replicates if data.lower is None else replicates._replace(lower=np.where(died, lower, survived))


def design_of(problem: Problem, what: str) -> Design:
    """The design of these records, or a refusal to do `what` with them."""
    _require_a_model_of_the_rows(problem, what)
    data = _individuals(problem.data, what)
    rows = unpack(data)
    is_real = data.weight > 0
    kinds_by_group = [_kinds(rows, members) for members in _split(np.nonzero(is_real)[0])]
    far = _LONGEST_FOLLOW_UP * float(rows.time.max())

    outlasted = np.zeros(is_real.shape)
    censoring, outlasted[is_real] = Censoring.estimated(rows, [kind for kinds in kinds_by_group for kind in kinds])
    inspections = None
    schedule = np.zeros(is_real.shape, int)
    if rows.lower is not None:
        inspections, schedule[is_real] = _inspections(rows, kinds_by_group, far, what)
    return Design(data, far, censoring, outlasted, inspections, schedule)


def for_replicates(problem: Problem, design: Design) -> Problem:
    """The problem of fitting replicates, in which every member of a cluster may die."""
    likelihood = problem.likelihood
    if isinstance(likelihood, SharedFrailty):
        slot = design.data.slot
        assert slot is not None
        block = np.arange(design.data.live.size).reshape(*design.data.live.shape, 1)
        largest = np.bincount((block * design.data.unit.shape[-1] + slot)[design.data.weight > 0]).max()
        likelihood = dataclasses.replace(likelihood, most_events=room_for_events(int(largest), likelihood.family))
    return dataclasses.replace(problem, likelihood=likelihood, data=design.data)


def _require_a_model_of_the_rows(problem: Problem, what: str) -> None:
    likelihood = problem.likelihood
    if isinstance(likelihood, SharedFrailty) and likelihood.recurrent:
        raise InputError(
            f"{what} cannot simulate recurrent events, since the data do not say when a person would have been at "
            f"risk after other events. Compare models without {argument('bootstrap')}."
        )
    if problem.parameters.correlations:
        raise InputError(
            f"{what} cannot simulate the pairs of {argument('correlated')}. Compare models without "
            f"{argument('bootstrap')}, or check each member's law in a fit without {argument('cluster')}."
        )
    if isinstance(likelihood, Clustered):
        raise InputError(
            f"{what} cannot simulate clusters that only robust intervals allow for, since the fit does not say how "
            f"alike their members are. Fit a shared frailty, or leave out {argument('cluster')}."
        )


def _individuals(data: RecordData, what: str) -> RecordData:
    """Each row as often as its weight says. The rows of a shared frailty are so already."""
    if np.isin(data.weight, (0, 1)).all():
        return data
    if np.any(data.weight % 1):
        raise InputError(f"{what} simulates individuals, so it needs whole weights. Round them, or leave them out.")
    limits.require_within(data.weight.sum(), limits.ROWS, "individuals to simulate", "Fit them as counts by age.")
    rows = unpack(data)
    member = np.nonzero(data.weight > 0)[0]
    copies = np.repeat(np.arange(len(member)), rows.weight.astype(int))
    individuals = rows.take(copies)._replace(weight=np.ones(len(copies)))
    return RecordData(*pack(individuals, member[copies], groups=len(data.weight)))


def _split(labels: Int[np.ndarray, " rows"]) -> list[Members]:
    """The positions that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _kinds(rows: Rows, members: Members) -> list[Members]:
    """One group's rows by their stratum and covariates, such as the arms of an experiment."""
    columns = [] if rows.design is None else list(rows.design[members].T)
    if rows.stratum is not None:
        columns.append(rows.stratum[members])
    kind = np.zeros(len(members), int)
    for column in columns:
        codes, distinct = pd.factorize(column)
        kind, combinations = pd.factorize(kind * len(distinct) + codes)
        if len(combinations) > _MOST_KINDS:
            return [members]
    return [members[positions] for positions in _split(kind)]


def _inspections(
    rows: Rows, kinds_by_group: list[list[Members]], far: float, what: str
) -> tuple[Inspections, Int[np.ndarray, " rows"]]:
    """A schedule for each group or, where its rows share none, for each kind. And each row's schedule."""
    schedules: list[np.ndarray] = []
    schedule = np.zeros(len(rows.time), int)
    for kinds in kinds_by_group:
        of_group = common_checks(rows.take(np.concatenate(kinds)), far)
        for members in kinds:
            checks = common_checks(rows.take(members), far) if of_group is None else of_group
            if checks is None:
                raise InputError(
                    f"{what} needs the times at which each row would have been checked, "
                    "but the deaths' intervals overlap, or mix with exact times. "
                    f"Keep series with other check days apart, by {argument('by')} or {argument('strata')}."
                )
            schedule[members] = len(schedules)
            schedules.append(checks)
    return Inspections.joined(schedules, far), schedule

"""From a user's arguments to a problem that is ready to fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.checks import find_tally, is_also_counts
from jfrail.data.counts import is_life_table, view_asked_by
from jfrail.data.counts.reading import Stated, read_source, read_sources, was_read_before
from jfrail.data.diagonals import log_survivorship, require_squares
from jfrail.data.formulas import Formulas, formulas_of
from jfrail.data.records.lifetimes import Clock, Roles, Rows, select_lifetimes
from jfrail.data.records.lifetimes import Lifetimes as Selected
from jfrail.data.records.packing import pack, rounded_up
from jfrail.data.records.pairs import correlation_names, require_pairs
from jfrail.data.schedules import select_schedules
from jfrail.data.survivors import LifeTable
from jfrail.errors import InputError, argument, choices
from jfrail.frailties import Gamma, NoFrailty
from jfrail.law import NON_NEGATIVE, REAL
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.count_distributions import COUNT_DISTRIBUTIONS
from jfrail.likelihoods.counts import CentralRates, CountData, Counts
from jfrail.likelihoods.cox import refusals as cox
from jfrail.likelihoods.cox.likelihood import CoxLikelihood
from jfrail.likelihoods.cox.points import as_points
from jfrail.likelihoods.fixing import checked_fixed, lay_out_vectors
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.marginal import Clustered
from jfrail.likelihoods.individuals.pairs import CorrelatedFrailty
from jfrail.likelihoods.individuals.records import Lifetimes, RecordData
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.likelihoods.parameters import Parameters
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.varying import require_can_vary
from jfrail.model.family import Family
from jfrail.tables.table import Dialect, Source, Table

# The terms of the sum over background deaths that one block may hold in memory.
_BACKGROUND_TERMS = 1_000_000
# The people that a life table may stand for. With more, rounding would hide the likelihood's maximum.
_MOST_PEOPLE = 1e10
# Of the arguments for records, those that a tally can take.
_ARGUMENTS_OF_TALLIES = ("censored", "cluster", "strata")


@dataclasses.dataclass(frozen=True)
class Choice:
    """What to fit: the arguments of `fit` that describe the data and the model."""

    ages: object = None
    where: Mapping[str, Any] | None = None
    by: str | Sequence[str] | None = None
    origin: float | None = None
    fixed: Mapping[str, Any] | None = None
    terms: int | None = None
    likelihood: str | None = None
    covariates: str | Sequence[str] | None = None
    vary: str | Sequence[str] | None = None
    roles: Roles = dataclasses.field(default_factory=Roles)
    recurrent: bool = False
    cohort_selection: bool = False
    size: float | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    dialect: Dialect = dataclasses.field(default_factory=Dialect)
    robust: bool = False
    correlated: bool = False
    # In a comparison, a model without frailty takes the same pairs as the correlated ones.
    compared_with_gamma: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns whose values each get a fit."""
        if isinstance(self.by, str):
            return [self.by]
        return list(self.by or [])

    @property
    def formula(self) -> Formulas | None:
        return formulas_of(self.covariates, self.vary)

    def shares_frailty(self, family: Family) -> bool:
        """Whether clusters enter the likelihood. For robust intervals without frailty they only group the rows."""
        only_grouping = self.robust and family.frailty is NoFrailty and not self.recurrent
        return self.roles.cluster is not None and not only_grouping

    def only_for_records(self) -> list[str]:
        """The arguments given that mean nothing for counts."""
        given = [*self.roles.named, *self.clock.given]
        if self.recurrent:
            given.append("recurrent")
        if self.correlated:
            given.append("correlated")
        return given


def build_problem(data: Source, model: str, choice: Choice) -> Problem:
    """Read and select the data, and choose the likelihood that suits them."""
    require_64_bits()
    if choice.roles.time is not None:
        return _record_problem(data, Family.named(model), choice)

    cox.require_records(Family.named(model), has_records=False)
    if not was_read_before(data):
        data = read_source(data, choice.dialect, choice.roles.named.values())
        if _is_fitted_as_tally(data, choice):
            return _record_problem(data, Family.named(model), choice)

    if given := choice.only_for_records():
        message = f"{argument(given[0])} is for individual records, which need {argument('time')}."
        if given[0] == "strata":
            message += f" For counts, use {argument('by')} or {argument('covariates')}."
        raise InputError(message)
    triangles = view_asked_by([*(choice.where or {}), *choice.columns])
    counts = read_sources([data], choice.dialect, Stated(triangles=triangles)).counts
    if choice.cohort_selection:
        return _cohort_selection_problem(counts, Family.named(model), choice)
    return count_problem(counts, Family.named(model), choice)


def _is_fitted_as_tally(table: Table, choice: Choice) -> bool:
    """A tally with none censored is also a cohort's counts, and is fitted as those if an argument asks for them."""
    tally = find_tally(table, choice.roles.censored)
    if tally is None:
        return False
    asks_for_counts = choice.ages is not None or choice.likelihood is not None
    if asks_for_counts and is_also_counts(table, tally):
        return False
    _require_supported_for_tallies(table, choice)
    return True


def _require_supported_for_tallies(table: Table, choice: Choice) -> None:
    for_counts = {"ages": choice.ages, "likelihood": choice.likelihood, "size": choice.size}
    refused = [name for name, value in for_counts.items() if value is not None]
    refused += [name for name in choice.only_for_records() if name not in _ARGUMENTS_OF_TALLIES]
    if refused:
        remedy = f"Use {argument('origin')} to start later." if refused[0] == "ages" else "Leave it out."
        raise InputError(f"{table.name} is a tally, which takes no {argument(refused[0])}. {remedy}")


def require_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "Fits need 64-bit floats: in 32 bits, the rounding of a log-likelihood exceeds the differences "
            "that locate its maximum. Unset JAX_ENABLE_X64, or set it to 1."
        )


def count_problem(
    counts: pd.DataFrame,
    family: Family,
    choice: Choice,
    *,
    apart: Sequence[str] = (),
    carried: Mapping[str, Any] | None = None,
) -> Problem:
    """The problem of a table that `read_counts` gave.

    Args:
        counts: the table.
        family: the laws.
        choice: which cells to fit, and how to group them.
        apart: columns in which the rows of one age may differ within a group.
        carried: further fields of `CountData`, each with a value for every row of the table.
    """
    cox.require_records(family, has_records=False)
    life_table = _life_table(counts, choice.size)
    distribution_name = _distribution_name(counts, choice, life_table)
    distribution = COUNT_DISTRIBUTIONS[distribution_name]
    schedules = select_schedules(
        counts,
        ages=choice.ages,
        where=choice.where or {},
        by=choice.columns,
        origin=choice.origin,
        human_ages=family.baseline.human_ages,
        formula=choice.formula,
        survivors=distribution.of_survivors,
        life_table=life_table,
        apart=apart,
        carried=carried or {},
    )
    cells = schedules.cells
    data = CountData(
        **cells._asdict(), **schedules.carried, constant=distribution.constant(cells.deaths, cells.exposure)
    )

    vectors = lay_out_vectors(family, choice.fixed or {}, choice.terms, schedules.span)
    form = CentralRates if life_table and life_table.measure == "mx" else Counts
    likelihood = form(
        Parameters(family, vectors.sizes, schedules.covariates, varied=_varied(schedules.labels)),
        grouped=bool((cells.width > 1).any()),
        distribution_name=distribution_name,
    )
    require_can_vary(likelihood.parameters, vectors.fixed)
    return Problem(
        likelihood=likelihood,
        data=data,
        groups=schedules.groups,
        origin=schedules.origin,
        ages=schedules.ages,
        span=schedules.span,
        fixed=checked_fixed(likelihood.parameters, vectors.fixed),
        notes=schedules.notes,
        period=schedules.period,
        title=schedules.title,
        labels=schedules.labels,
        life_table=life_table,
    )


def _varied(labels: Mapping[str, Any]) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Each varied parameter, with the names of its columns in the design."""
    recipes = labels.get("covariates", {}).get("varied", {})
    return tuple((name, tuple(recipe["names"])) for name, recipe in recipes.items())


def _life_table(counts: pd.DataFrame, size: float | None) -> LifeTable | None:
    """What kind of life table this is, if it is one."""
    if not is_life_table(counts):
        if size is not None:
            raise InputError(
                f"{argument('size')} is for life tables, but {counts.attrs['source']} counts its people. Leave it out."
            )
        return None
    if size is not None:
        people = REAL.checked("size", size)
        if np.ndim(people) or not 1 <= people <= _MOST_PEOPLE:
            raise InputError(
                f"{argument('size')} is {size}, but must be one number of people, from 1 to {_MOST_PEOPLE:,.0f}."
            )
        size = float(people)
    return LifeTable("qx" if "qx" in counts else "mx", size)


def _distribution_name(counts: pd.DataFrame, choice: Choice, life_table: LifeTable | None) -> str:
    usual = "poisson" if "exposure" in counts or "rate" in counts else "binomial"
    if not choice.likelihood:
        return usual
    name = choice.likelihood.replace("-", "_")
    if name not in COUNT_DISTRIBUTIONS:
        raise InputError(f"'{name}' is no likelihood. {choices(name, COUNT_DISTRIBUTIONS)}")
    if life_table and COUNT_DISTRIBUTIONS[name].of_survivors != COUNT_DISTRIBUTIONS[usual].of_survivors:
        raise InputError(
            f"A life table's {life_table.measure} has no {name} likelihood. Leave out {argument('likelihood')}."
        )
    return name


def _cohort_selection_problem(counts: pd.DataFrame, family: Family, choice: Choice) -> Problem:
    """Survivorship comes from the whole table, since a chosen year's cohorts lived through the years before it."""
    if is_life_table(counts):
        raise InputError(
            f"{argument('cohort_selection')} needs deaths and exposures, and not a life table. Leave it out."
        )
    require_squares(counts, argument("cohort_selection"), ("year",))
    if family.frailty not in (Gamma, NoFrailty) or choice.likelihood == "binomial":
        raise InputError(
            f"{argument('cohort_selection')} holds for gamma frailty only, "
            "with a poisson or negative_binomial likelihood."
        )
    origin = float(count_problem(counts, family, choice).origin.min())
    youngest = counts["age"].min()
    if origin % 1 or origin < youngest:
        raise InputError(
            f"{argument('cohort_selection')} needs the rates from the origin on. Give a whole age from {youngest} up."
        )

    problem = count_problem(
        counts,
        family,
        dataclasses.replace(choice, origin=origin),
        carried={"log_survivorship": log_survivorship(counts, origin)},
    )
    return dataclasses.replace(problem, likelihood=ObservedSelection(**vars(problem.likelihood)), period=False)


def _record_problem(source: Source, family: Family, choice: Choice) -> Problem:
    if family.is_cox:
        if choice.correlated:
            raise cox.refusal(family, f"takes no {argument('correlated')}")
        asked = {"has_covariates": bool(choice.covariates), "varies": bool(choice.vary), "robust": choice.robust}
        cox.require_supported(family, choice.roles, choice.clock, **asked)
    _require_supported_for_pairs(family, choice)
    _require_supported_for_records(family, choice)
    origin = float(NON_NEGATIVE.checked("origin", choice.origin or 0))
    selected = select_lifetimes(
        source,
        choice.roles,
        formula=choice.formula,
        where=choice.where or {},
        by=choice.columns,
        origin=origin,
        recurrent=choice.recurrent,
        shares_frailty=choice.shares_frailty(family),
        clock=choice.clock,
        dialect=choice.dialect,
    )
    rows = selected.rows
    span = float(rows.time.max())
    first_entry = 0.0 if rows.entry is None else float(rows.entry.min())

    strata = tuple(str(label) for label in selected.labels.get("strata", {}).get("values", ()))
    of_strata = len(strata) * len(family.baseline.ranges())
    limits.require_within(of_strata, limits.COEFFICIENTS, "parameters of strata", f"Use {argument('by')}.")
    vectors = lay_out_vectors(family, choice.fixed or {}, choice.terms, span)
    parameters = Parameters(family, vectors.sizes, selected.covariates, strata, varied=_varied(selected.labels))
    if choice.correlated and family.frailty is Gamma:
        require_pairs(rows, selected.member, selected.labels)
        parameters = dataclasses.replace(parameters, correlations=correlation_names(selected.labels))
    require_can_vary(parameters, vectors.fixed)

    build = _with_unspecified_baseline if family.is_cox else _with_parametric_baseline
    likelihood, data = build(parameters, selected, choice)
    return Problem(
        likelihood=likelihood,
        data=data,
        groups=selected.groups,
        origin=np.full(len(selected.groups), origin),
        ages=(origin + first_entry, origin + span),
        span=span,
        fixed=checked_fixed(parameters, vectors.fixed),
        notes=selected.notes,
        title=selected.title,
        labels=selected.labels,
    )


def _with_parametric_baseline(parameters: Parameters, selected: Selected, choice: Choice) -> tuple[Likelihood, Data]:
    family, rows = parameters.family, selected.rows
    likelihood = Lifetimes(parameters) if rows.cluster is None else Clustered(parameters)
    clusters_in_a_block = None
    if choice.shares_frailty(family):
        _require_one_frailty_law_in_a_cluster(rows, selected.member, parameters, selected.labels["cluster"])
        most_events = _most_events(rows, family)
        likelihood = SharedFrailty(parameters, most_events=most_events, recurrent=choice.recurrent)
        if parameters.correlations:
            likelihood = CorrelatedFrailty(parameters)
        elif family.makeham:
            clusters_in_a_block = max(1, _BACKGROUND_TERMS // most_events**2)

    records = pack(rows, selected.member, len(selected.groups), clusters_in_a_block)
    return likelihood, RecordData(**records._asdict())


def _with_unspecified_baseline(parameters: Parameters, selected: Selected, choice: Choice) -> tuple[Likelihood, Data]:
    family, rows = parameters.family, selected.rows
    cox.require_shared(family, rows, selected.member)
    likelihood = CoxLikelihood(parameters, clustered=rows.cluster is not None, recurrent=choice.recurrent)
    has_frailty = family.frailty is not NoFrailty
    if has_frailty:
        likelihood = dataclasses.replace(likelihood, most_events=_most_events(rows, family))
    entries_select = has_frailty and not choice.recurrent
    return likelihood, as_points(rows, selected.member, len(selected.groups), entries_select=entries_select)


def _require_supported_for_pairs(family: Family, choice: Choice) -> None:
    roles = choice.roles
    if not choice.correlated:
        if roles.relation:
            raise InputError(
                f"{argument('relation')} gives each kind of pair its own correlation, "
                f"so it needs {argument('correlated', True)}."
            )
        return
    if not roles.cluster:
        combination = f"without {argument('cluster')}. Name the column of each pair"
    elif family.frailty is not Gamma and not (choice.compared_with_gamma and family.frailty is NoFrailty):
        with_gamma = Family(family.baseline, Gamma, family.makeham)
        combination = f"with {family.name}. It needs gamma frailty, as in {with_gamma.name}"
    elif choice.recurrent:
        combination = f"with {argument('recurrent')}. Leave out one"
    elif roles.weights:
        combination = (
            f"with {argument('weights')}, which would repeat a member within its pair. Give each pair its own rows"
        )
    elif np.array_equal((choice.fixed or {}).get("gamma", np.nan), 0):
        combination = "with gamma fixed at 0, where no frailty is left to correlate. Leave out one"
    else:
        return
    raise InputError(f"jfrail does not support {argument('correlated')} {combination}.")


def _require_supported_for_records(family: Family, choice: Choice) -> None:
    roles = choice.roles
    shared = choice.shares_frailty(family)
    sharing = (
        f"with shared frailty ({argument('cluster')}). "
        "For intervals that allow for the clusters, fit a model without frailty"
    )
    sharing += f", such as {family.baseline.name}, with {argument('intervals', 'robust')}"
    if choice.correlated:
        sharing = f"with {argument('correlated')}. Give exact times of death, and no right truncation"
    if choice.recurrent:
        sharing = "with recurrent events. Leave out one"
    if choice.ages is not None:
        combination = (
            f"{argument('ages')} with {argument('time')}. "
            f"Use {argument('entry')} or {argument('origin')} to start later"
        )
    elif choice.likelihood is not None:
        combination = f"{argument('likelihood')} with {argument('time')}. It chooses among the likelihoods of counts"
    elif choice.size is not None:
        combination = (
            f"{argument('size')} with {argument('time')}. It is for life tables, and records have {argument('weights')}"
        )
    elif choice.cohort_selection:
        combination = f"{argument('cohort_selection')} with {argument('time')}. Records carry their own selection"
    elif choice.recurrent and not roles.cluster:
        combination = f"{argument('recurrent')} without {argument('cluster')}. Name the column of each person"
    elif shared and roles.time is None:
        combination = f"a tally, whose deaths lie in intervals, {sharing}"
    elif shared and choice.clock.whole_units:
        combination = f"{argument('whole_units')}, which puts deaths in intervals, {sharing}"
    elif shared and roles.lower:
        combination = f"interval censoring ({argument('lower')}) {sharing}"
    elif shared and roles.right_truncation:
        combination = f"{argument('right_truncation')} {sharing}"
    elif roles.strata and family.baseline.vectors():
        combination = f"{argument('strata')} with a {family.baseline.name} baseline. Use {argument('by')}"
    else:
        return
    raise InputError(f"jfrail does not support {combination}.")


def _require_one_frailty_law_in_a_cluster(
    rows: Rows, member: np.ndarray, parameters: Parameters, clusters: Mapping[str, Any]
) -> None:
    for name, columns in parameters.varied_columns.items():
        if name not in parameters.of_frailty:
            continue
        assert rows.cluster is not None and rows.design is not None
        by_cluster = pd.DataFrame(rows.design[:, columns]).groupby([member, rows.cluster])
        differs = (by_cluster.max() > by_cluster.min()).any(axis=1)
        if differs.any():
            _group, cluster = differs.index[differs.argmax()]
            raise InputError(
                f"A cluster has one frailty, but the covariates of {name} differ within {clusters['column']} "
                f"{clusters['values'][cluster]}. Let {name} vary only with what a cluster's rows share."
            )


def _most_events(rows: Rows, family: Family) -> int:
    assert rows.cluster is not None
    return room_for_events(int(np.bincount(rows.cluster, rows.event).max()), family)


def room_for_events(most: int, family: Family) -> int:
    """The events of the largest cluster, rounded up so that similar data share one compiled program."""
    # Only the gamma law, without a Makeham term, has moments that cost less than their order squared.
    cheap = family.frailty in (Gamma, NoFrailty) and not family.makeham
    limit = limits.CLUSTER_EVENTS if cheap else limits.COSTLY_CLUSTER_EVENTS
    limits.require_within(most, limit, f"events in one cluster for {family.name}", "Make the cluster a covariate.")
    return rounded_up(max(most, 4), 2)

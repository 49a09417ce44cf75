"""The problem of individual records, or of a tally."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.records.lifetimes import Lifetimes as Selected
from jfrail.data.records.lifetimes import Rows, select_lifetimes
from jfrail.data.records.packing import pack, rounded_up
from jfrail.data.records.pairs import correlation_names, require_pairs
from jfrail.errors import InputError, argument
from jfrail.frailties import Gamma, NoFrailty
from jfrail.law import NON_NEGATIVE
from jfrail.likelihoods.base import Data, Likelihood
from jfrail.likelihoods.building.choice import Choice
from jfrail.likelihoods.building.unsupported import require_supported_for_pairs, require_supported_for_records
from jfrail.likelihoods.cox import refusals as cox
from jfrail.likelihoods.cox.likelihood import CoxLikelihood
from jfrail.likelihoods.cox.points import as_points
from jfrail.likelihoods.fixing import checked_fixed, lay_out_vectors
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.marginal import Clustered
from jfrail.likelihoods.individuals.pairs import CorrelatedFrailty
from jfrail.likelihoods.individuals.records import Lifetimes, RecordData
from jfrail.likelihoods.parameters import Parameters
from jfrail.likelihoods.problem import Problem
from jfrail.likelihoods.varying import require_can_vary, varied_in
from jfrail.model.family import Family
from jfrail.tables.table import Source

# The terms of the sum over background deaths that one block may hold in memory.
_BACKGROUND_TERMS = 1_000_000


def record_problem(source: Source, family: Family, choice: Choice) -> Problem:
    if family.is_cox:
        if choice.correlated:
            raise cox.refusal(family, f"takes no {argument('correlated')}")
        asked = {"has_covariates": bool(choice.covariates), "varies": bool(choice.vary), "robust": choice.robust}
        cox.require_supported(family, choice.roles, choice.clock, **asked)
    require_supported_for_pairs(family, choice)
    require_supported_for_records(family, choice)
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
    parameters = Parameters(family, vectors.sizes, selected.covariates, strata, varied=varied_in(selected.labels))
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

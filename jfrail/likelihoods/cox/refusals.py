"""What cannot be fitted with an unspecified baseline, and what comes nearest."""

import dataclasses

import numpy as np

from jfrail.baselines.free_form import Piecewise
from jfrail.data.records.lifetimes import Clock, Roles, Rows
from jfrail.errors import InputError, argument
from jfrail.frailties import NoFrailty
from jfrail.model.family import Family


def refusal(family: Family, what: str, remedy: str = "") -> InputError:
    """By default the remedy is the parametric model that assumes least."""
    nearest = dataclasses.replace(family, baseline=Piecewise).name
    return InputError(f"The baseline cox {what}. {remedy or f'Use a parametric baseline, as in {nearest}.'}")


def require_records(family: Family, *, has_records: bool) -> None:
    if family.is_cox and not has_records:
        raise refusal(
            family, f"needs individual records with {argument('time')}, and takes no counts, life tables or tallies"
        )


def require_supported(
    family: Family, roles: Roles, clock: Clock, *, has_covariates: bool, varies: bool, robust: bool
) -> None:
    has_frailty = family.frailty is not NoFrailty
    require_records(family, has_records=roles.time is not None)
    if family.makeham:
        raise refusal(family, "takes no Makeham term, since its hazard lies all at the times of events")
    if roles.lower:
        raise refusal(family, f"needs the order of the events, so it takes no interval censoring ({argument('lower')})")
    if clock.whole_units:
        raise refusal(
            family, f"takes no {argument('whole_units')}", "Leave it out: events in one unit then count as ties."
        )
    if roles.right_truncation:
        raise refusal(family, f"takes no {argument('right_truncation')}")
    if varies:
        raise refusal(
            family,
            f"takes no {argument('vary')}",
            f"Use {argument('strata')} for a baseline in each category, or {argument('by')}.",
        )
    if robust:
        raise refusal(
            family,
            f"has no {argument('intervals', 'robust')}",
            "Model the clusters with gamma-cox, or use piecewise for robust intervals.",
        )
    if has_frailty and not roles.cluster:
        raise refusal(
            family,
            f"can mimic any frailty that is not shared, so a frailty law needs {argument('cluster')}",
            "Name the clusters, fit cox alone, or use a parametric baseline such as gompertz.",
        )
    if not (has_frailty or has_covariates):
        raise refusal(
            family,
            "alone has no parameter to estimate",
            f"Add {argument('covariates')}, or a frailty, as in gamma-cox.",
        )


def require_shared(family: Family, rows: Rows, member: np.ndarray) -> None:
    """Every group with events needs a cluster of two rows or more."""
    if family.frailty is NoFrailty or rows.cluster is None:
        return
    clusters = rows.cluster.max() + 1
    keys = np.sort(member * clusters + rows.cluster)
    sharing = keys[1:][np.diff(keys) == 0] // clusters
    lacking = (np.bincount(member, rows.event) > 0) & (np.bincount(sharing, minlength=member.max() + 1) == 0)
    if lacking.any():
        where = " in one of the groups" if len(lacking) > 1 else ""
        raise refusal(
            family,
            f"can mimic any frailty that is not shared, and each cluster has only one row{where}",
            "Fit cox alone, or use a parametric baseline such as gompertz.",
        )

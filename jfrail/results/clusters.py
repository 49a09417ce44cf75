"""What a fit with a shared frailty says of its clusters."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jfrail import theory
from jfrail.baselines import Exponential
from jfrail.errors import InputError, argument
from jfrail.likelihoods.individuals.clusters import SharedFrailty
from jfrail.likelihoods.individuals.records import RecordData
from jfrail.likelihoods.parameters import Named, Parameters
from jfrail.model.model import Model
from jfrail.results.fitted import ByGroup, Fitted, once_per_fit
from jfrail.runtime import planning
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks

_DRAWS_FOR_TAU = 400
_TAUS_IN_A_CHUNK = 16


def frailties(fit: Fitted) -> pd.DataFrame:
    """The mean and the standard deviation of each cluster's frailty, given its data and the central values."""
    problem = fit.problem
    if problem.parameters.correlations:
        raise InputError(
            f"With {argument('correlated')} a pair has no single frailty to predict. "
            "Leave it out to predict a shared frailty."
        )
    if not problem.likelihood.has_clusters:
        raise InputError(f"Only a fit with {argument('cluster')} has clusters whose frailty it can predict.")

    def of_chunk(chunk: tuple[Named, RecordData]) -> Array:
        return _frailty_moments(*chunk, likelihood=problem.likelihood)

    with planning.planned(work=len(fit) * problem.cells):
        moments = map_chunks(of_chunk, (fit.central_values(), problem.data), size=1)
    mean, mean_square = moments.swapaxes(0, 1)
    # A positive stable frailty that was never at risk keeps its infinite mean.
    with np.errstate(invalid="ignore"):
        sd = np.sqrt(np.maximum(mean_square - mean**2, 0))

    # Packing has reordered the clusters. Each slot knows the position of its cluster's label, and padding has -1.
    label_position = problem.data.unit.reshape(len(fit), -1)
    group, slot = np.nonzero(label_position >= 0)
    by_group_and_label = np.lexsort((label_position[group, slot], group))
    group, slot = group[by_group_and_label], slot[by_group_and_label]

    labels = problem.labels["cluster"]
    columns = {
        labels["column"]: pd.Series(labels["values"]).to_numpy()[label_position[group, slot]],
        "frailty": mean[group, slot],
        "frailty_sd": sd[group, slot],
    }
    return fit.groups.iloc[group].reset_index(drop=True).assign(**columns)


def frailty_moments(values: Named, data: RecordData, *, likelihood: SharedFrailty) -> Float[Array, "groups 2 clusters"]:
    return jax.vmap(likelihood.frailty_moments)(values, data)


_frailty_moments = Program(frailty_moments)


@once_per_fit
def kendall_tau(fit: Fitted) -> dict[str, ByGroup] | None:
    """The `estimate`, `lower` and `upper` of Kendall's tau between two members of a cluster.

    A fit whose clusters share no frailty, or only a part of it, has none.
    """
    likelihood = fit.problem.likelihood
    if not (likelihood.has_clusters and likelihood.family.frailty.ranges()):
        return None
    parameters = likelihood.parameters
    if parameters.correlations:
        return None

    def tau_at(values: Named) -> Float[np.ndarray, "groups points"]:
        of_frailty = {name: np.ravel(values[name]) for name in parameters.of_frailty}
        taus = map_chunks(lambda chunk: _taus(chunk, parameters=parameters), of_frailty, _TAUS_IN_A_CHUNK)
        return taus.reshape(len(fit), -1)

    free = [name for name in parameters.of_frailty if name not in fit.problem.fixed]
    if fit.is_posterior or len(free) > 1:
        found = fit.statistics_of(tau_at(fit.estimate_and_draws(_DRAWS_FOR_TAU)))
        return {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}

    # Tau is monotone in a single parameter, so that parameter's interval carries over.
    statistics = fit.statistics()
    points = {}
    for name in parameters.of_frailty:
        points[name] = np.column_stack([statistics[name][kind] for kind in ("estimate", "lower", "upper")])
    at_points = tau_at(points).T
    estimate, ends = at_points[0], at_points[1:]
    if np.isfinite(ends).all():
        ends = np.sort(ends, axis=0)
    return {"estimate": estimate, "lower": ends[0], "upper": ends[1]}


def taus(of_frailty: Named, *, parameters: Parameters) -> Float[Array, " points"]:
    def tau(values: Named) -> Array:
        # Tau depends on the frailty law alone, so any baseline will do.
        return theory.kendall_tau(Model(Exponential(1.0), parameters.frailty(values)))

    return jax.vmap(tau)(of_frailty)


_taus = Program(taus, quick_to_compile=True)

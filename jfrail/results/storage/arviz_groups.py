"""The parts of a saved fit that ArviZ reads, with the names and the dimensions that it expects."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int, Shaped

from jfrail import limits
from jfrail.errors import InputError, argument, worded
from jfrail.estimators.estimates import CHAINS, Diverging, Draws
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.individuals.records import RecordData
from jfrail.likelihoods.problem import Problem
from jfrail.results.fitted import Fitted
from jfrail.results.pointwise import pointwise
from jfrail.results.storage.datasets import Arrays, Dataset, Variable


def datasets(fit: Fitted, log_likelihood: bool) -> dict[str, Dataset]:
    """By ArviZ's names. A fit without posterior draws has none."""
    draws = fit.estimates.draws
    if draws is None:
        if log_likelihood:
            fit.problem.require_size("The pointwise log-likelihood")
            raise InputError(
                "The pointwise log-likelihood needs posterior draws. Fit with NUTS, HMC or importance sampling."
            )
        return {}
    names = fit.problem.target.space.names
    by_parameter = {_variable_name(name): draws[:, index] for index, name in enumerate(names)}
    found = {"posterior": _by_chain(by_parameter, fit)}
    if fit.estimates.diverging is not None:
        # A group without data has NaN, which is no divergence.
        found["sample_stats"] = _by_chain({"diverging": fit.estimates.diverging == 1}, fit)
    deaths = _deaths(fit.problem)
    if deaths is not None:
        found["observed_data"] = _by_observation(deaths, fit)
    if log_likelihood:
        by_chain = _by_observation(_pointwise(fit, draw_count=draws.shape[2]), fit, first=("chain", "draw"))
        found["log_likelihood"] = _with_chain_coordinates(by_chain)
    return found


def read_draws(tree: Mapping[str, Arrays], problem: Problem) -> Draws | None:
    """The draws in a file's `posterior`, chain after chain."""
    if "posterior" not in tree:
        return None
    by_parameter = [_by_group(tree["posterior"][_variable_name(name)], problem) for name in problem.target.space.names]
    return np.stack(by_parameter, axis=1)


def read_diverging(tree: Mapping[str, Arrays], problem: Problem) -> Diverging | None:
    """Which of those draws followed a divergence. Earlier files do not say."""
    if "sample_stats" not in tree:
        return None
    return _by_group(tree["sample_stats"]["diverging"], problem)


def group_coordinate(fit: Fitted) -> Shaped[np.ndarray, " groups"]:
    """One label for each group: the value of its `by` column, or those of several joined by spaces."""
    groups = fit.problem.groups
    if len(groups.columns) == 1:
        column = groups.iloc[:, 0]
        is_numeric = column.dtype.kind in "if"
        return column.to_numpy() if is_numeric else column.to_numpy(object)
    joined = [" ".join(map(str, row)) for row in groups.to_numpy(object)]
    return np.array([label or "all" for label in joined], object)


def _variable_name(parameter: str) -> str:
    """netCDF reads a slash as a path."""
    return parameter.replace("/", "|")


def _by_chain(variables: Mapping[str, Shaped[np.ndarray, "groups draws"]], fit: Fitted) -> Dataset:
    """With the dimensions `chain`, `draw` and `group`."""
    arrays = {}
    for name, values in variables.items():
        arrays[name] = Variable(("chain", "draw", "group"), values.T.reshape(CHAINS, -1, len(fit)))
    dataset = Dataset(arrays, {"group": group_coordinate(fit)})
    return _without_lone_group(_with_chain_coordinates(dataset), fit)


def _by_group(values: np.ndarray, problem: Problem) -> Shaped[np.ndarray, "groups draws"]:
    """The inverse of `_by_chain`, for one variable."""
    return values.reshape(-1, len(problem.origin)).T


def _with_chain_coordinates(dataset: Dataset) -> Dataset:
    """For variables whose first dimensions are `chain` and `draw`."""
    chains, draws = next(iter(dataset.variables.values())).values.shape[:2]
    return Dataset(dataset.variables, {**dataset.coordinates, "chain": np.arange(chains), "draw": np.arange(draws)})


def _without_lone_group(dataset: Dataset, fit: Fitted) -> Dataset:
    """A fit with no `by` has no dimension `group`."""
    if fit.problem.groups.columns.empty:
        return dataset.without("group")
    return dataset


def _by_observation(
    values: Float[np.ndarray, "... groups observations"], fit: Fitted, first: tuple[str, ...] = ()
) -> Dataset:
    """The variable `deaths`, without padding, since ArviZ takes every element for an observation.

    Groups of one size keep the dimensions `group` and `cell`. Otherwise the observations of the groups that have a
    posterior follow each other along `group`, whose labels then repeat. With a dimension of any other name, ArviZ's
    `sel(group=...)` would pass over this dataset in silence, and give all groups' LOO as that of one.
    """
    labels = group_coordinate(fit)
    sizes = fit.problem.data.observed().sum(axis=1)
    has_posterior = np.isfinite(fit.estimates.estimate).all(axis=1)
    counted = (np.arange(values.shape[-1]) < sizes[:, None]) & has_posterior[:, None]
    if counted.all():
        dataset = Dataset({"deaths": Variable((*first, "group", "cell"), values)}, {"group": labels})
        return _without_lone_group(dataset, fit)
    repeated_labels = np.repeat(labels, counted.sum(axis=1))
    return Dataset({"deaths": Variable((*first, "group"), values[..., counted])}, {"group": repeated_labels})


def _table_order(problem: Problem) -> Int[np.ndarray, "groups observations"]:
    """The observations in the order of the user's table, padded only to the size of the largest group."""
    largest = problem.data.observed().sum(axis=1).max()
    return problem.data.table_order()[:, :largest]


def _deaths(problem: Problem) -> Float[np.ndarray, "groups observations"] | None:
    """The deaths in each cell, record or cluster, in the table's order. Other kinds of data may have none."""
    data = problem.data
    if isinstance(data, CountData):
        deaths = data.deaths
    elif isinstance(data, RecordData):
        deaths = _events_by_unit(data).reshape(len(problem.origin), -1)
    else:
        return None
    return np.take_along_axis(deaths, _table_order(problem), axis=1)


def _events_by_unit(data: RecordData) -> Float[np.ndarray, "groups blocks units"]:
    by_row = data.event * data.weight
    if data.slot is None:
        return by_row
    by_cluster = np.zeros(data.unit.shape)
    group, block, row = np.nonzero(by_row)
    np.add.at(by_cluster, (group, block, data.slot[group, block, row]), by_row[group, block, row])
    return by_cluster


def _pointwise(fit: Fitted, draw_count: int) -> Float[np.ndarray, "chains length groups observations"]:
    """The log-likelihood of each observation under each draw, in the table's order."""
    order = _table_order(fit.problem)
    size = order.size * draw_count
    without = worded(python="pass log_likelihood=False", command_line="leave out --log-likelihood")
    remedy = f"Lower {argument('draws')}, take fewer groups, or {without}."
    limits.require_within(size, limits.POINTWISE_VALUES, "pointwise log-likelihoods", remedy)
    draws = fit.draws
    by_group = [pointwise(fit.problem, draws, row)[:, order[row]] for row in range(len(fit))]
    return np.stack(by_group, axis=1).reshape(CHAINS, -1, *order.shape)

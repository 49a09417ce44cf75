"""The rows of a life table as integrals of a model's survival, for one model or for many draws at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfrail.analysis.life_tables.age_groups import AgeGroups, ByRow, Starts
from jfrail.law import shape_of
from jfrail.model.model import Model
from jfrail.numerics.integration.quadrature import lobatto

_NODES = 9
# A panel's two highest Legendre coefficients, relative to the integral over its whole group.
_TOLERANCE = 1e-8
_MOST_HALVINGS = 60
# So many rough panels in a group are noise, which halving cannot remove.
_MOST_PANELS_IN_A_GROUP = 512
# The error of log survival, in units of its last digit.
_ROUNDING = 100
# With a larger cumulative hazard, hardly anyone outlives a group, and the deaths may be too early for any panel.
_SUDDEN = 50.0
# Calls of this size share the one cached program of a model's function.
_ELEMENTS_IN_A_CALL = 16_384

OfAges = Callable[[Model, np.ndarray], Any]


def modelled_groups(model: Model, starts: Starts, log_survival: OfAges = Model.log_survival) -> AgeGroups:
    """The groups from each age to the next, and an open one from the last.

    Args:
        model: each of its parameters has one value, or one for each version of the table.
        starts: rising ages.
        log_survival: a caller may have a program for this that is compiled already.
    """
    closed = closed_groups(model, starts, log_survival)
    # No one survives the open group, so the time lived in it is the life expectancy at its start.
    lived = _at_ages(Model.life_expectancy, model, starts[-1:]).astype(float)
    return closed.followed_by(AgeGroups(starts[-1:], np.full_like(lived, np.inf), lived))


def closed_groups(model: Model, edges: Starts, log_survival: OfAges = Model.log_survival) -> AgeGroups:
    """The groups from each of these rising ages to the next."""

    def log_survival_at(ages: np.ndarray) -> np.ndarray:
        return _at_ages(log_survival, model, ages)

    at_edges = log_survival_at(edges)
    precision = np.finfo(at_edges.dtype).eps
    at_edges = at_edges.astype(float)
    with np.errstate(invalid="ignore"):
        hazard = np.maximum(at_edges[:-1] - at_edges[1:], 0)
    hazard[np.isneginf(at_edges[:-1])] = np.inf

    # Where hardly anyone survives a group, the time lived in it is the life expectancy at its start.
    is_final = hazard > _SUDDEN
    lived = np.zeros_like(hazard)
    with_final = is_final.any(axis=1)
    if with_final.any():
        lived[with_final] = _at_ages(Model.life_expectancy, model, edges[:-1][with_final])
    # But if that is infinite, the few survivors do count.
    needs_integral = ~is_final | (np.isinf(lived) & np.isfinite(hazard))

    rounding = _ROUNDING * precision * np.abs(at_edges[:-1])
    integrals = _lived_by_the_dying(log_survival_at, edges, at_edges, needs_integral, rounding + precision)
    # Deaths that are lost in rounding have no age of their own.
    widths = np.diff(edges)[:, None]
    integrals = np.where(hazard > _ROUNDING * rounding, integrals, -np.expm1(-hazard) * widths / 2)
    return AgeGroups(edges[:-1], hazard, np.where(needs_integral, integrals, lived))


def _at_ages(function: OfAges, model: Model, ages: np.ndarray) -> Float[np.ndarray, "*ages versions"]:
    versions = math.prod(shape_of(model))
    column = ages.reshape(-1, 1).astype(float)
    ages_in_a_call = max(1, _ELEMENTS_IN_A_CALL // versions)
    chunks = np.split(column, range(ages_in_a_call, len(column), ages_in_a_call))
    values = np.concatenate([np.asarray(function(model, chunk)) for chunk in chunks])
    return values.reshape(*ages.shape, versions)


def _lived_by_the_dying(
    log_survival_at: Callable[[np.ndarray], np.ndarray],
    starts: Starts,
    at_starts: ByRow,
    needed: Bool[np.ndarray, "closed versions"],
    noise: Float[np.ndarray, "closed versions"],
) -> Float[np.ndarray, "closed versions"]:
    """The integral of `(S(age) - S(end)) / S(start)` over each closed group, where it is `needed`.

    At first each group is one panel. A panel that is too rough for the rule, in any version, is halved.
    """
    nodes, to_coefficients = lobatto(_NODES)
    lived = np.zeros(needed.shape)
    group = np.flatnonzero(needed.any(axis=1))
    panel_starts = starts[group].astype(float)
    widths = np.diff(starts)[group].astype(float)

    for halvings in range(_MOST_HALVINGS + 1):
        if not group.size:
            break
        at_nodes = log_survival_at(panel_starts + np.outer(nodes, widths))
        with np.errstate(invalid="ignore", over="ignore"):
            alive = np.exp(at_nodes - at_starts[group])
            yet_to_die = np.where(needed[group], -alive * np.expm1(at_starts[group + 1] - at_nodes), 0.0)
        mean, highest, next_highest = np.einsum("cn,npv->cpv", to_coefficients, yet_to_die)
        areas = widths[:, None] * mean
        misfit = np.abs(highest) + np.abs(next_highest)

        whole = lived.copy()
        np.add.at(whole, group, areas)
        is_rough = ((widths[:, None] * misfit > _TOLERANCE * whole[group]) & (misfit > noise[group])).any(axis=1)
        is_rough &= np.bincount(group)[group] < _MOST_PANELS_IN_A_GROUP
        is_rough &= halvings < _MOST_HALVINGS
        np.add.at(lived, group[~is_rough], areas[~is_rough])

        halves = widths[is_rough] / 2
        group = np.tile(group[is_rough], 2)
        panel_starts = np.concatenate([panel_starts[is_rough], panel_starts[is_rough] + halves])
        widths = np.tile(halves, 2)
    return lived

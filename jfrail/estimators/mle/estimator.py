"""Maximum likelihood for a batch of groups."""

from collections.abc import Callable, Collection

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from jfrail.estimators.estimates import Estimates, words
from jfrail.estimators.mle.search import climb, search
from jfrail.likelihoods.base import Data, Problem
from jfrail.numerics.intervals import TAILS
from jfrail.numerics.optimise import Box, Minimum
from jfrail.runtime.devices import take

_Z = special.ndtri(TAILS[1])
# With a variance inflated this much by correlation, the data do not separate a parameter from the others.
_MOST_INFLATION = 1e8


def fit_mle(problem: Problem, data: Data, profiled: Collection[str], advance: Callable[[int], None]) -> Estimates:
    """The parameters named in `profiled` get profile-likelihood intervals, and the others Wald's."""
    space = problem.target.space
    box = space.box()
    optimum, expected = search(problem, data, advance)
    x, (_, gradient, observed) = np.asarray(optimum.x), jax.tree.map(np.asarray, optimum.near)
    on_wall = (x <= box.lower) | (x >= box.upper)

    # Standard errors hold a parameter on its wall fixed. Intervals let it leave the wall.
    inner = _inverse(np.where(on_wall[:, :, None] | on_wall[:, None, :], np.eye(x.shape[1]), observed))
    covariance = inner.copy()
    touching = on_wall.any(axis=1)
    covariance[touching] = _inverse(expected[touching])
    variance = np.einsum("gii->gi", inner)
    slope = np.exp(space.log_slope(x))
    sd = np.where(on_wall, np.nan, np.sqrt(variance) * slope)
    down, up = _wald_reach(covariance, inner, np.where(on_wall, gradient, 0.0), on_wall)
    lower, upper = np.maximum(x - down, box.lower), np.minimum(x + up, box.upper)

    inflation = np.where(on_wall, 1.0, variance * np.einsum("gii->gi", observed))
    # A parameter in logarithms that is this vague has run off towards an end that it cannot reach.
    adrift = ~on_wall & (space.log_slope(np.ones_like(x)) != 0) & (variance > 100**2)
    if problem.likelihood.covariates:
        # A level at covariates of 0 is as vague as 0 is far from the data. The coefficients show what has run off.
        spreads = np.array([problem.spreads.get(name, 0.0) for name in space.names])
        adrift = (adrift & ~np.isin(space.names, problem.likelihood.levels)) | (variance * spreads**2 > 10**2)
    vague = ~(inflation < _MOST_INFLATION) | adrift
    limiting = vague & np.isin(
        space.names,
        [
            e
            for law in problem.likelihood.family.laws
            for name in law.drifting
            for e in problem.likelihood.elements(name)
        ],
    )
    sd, lower, upper = (
        np.where(limiting, np.nan, sd),
        np.where(limiting, box.lower, lower),
        np.where(limiting, box.upper, upper),
    )
    conditions = [~np.asarray(optimum.converged), (vague & ~limiting).any(axis=1), touching | limiting.any(axis=1)]
    status = np.select(conditions, ["failed", "unreliable", "boundary"], "ok")
    if profiled:
        wanted = (status != "failed")[:, None] & np.isin(space.names, list(profiled)) & ~limiting
        lower, upper = (np.where(wanted, _profile(problem, data, optimum, end, wanted), end) for end in (lower, upper))
    failed = (status == "failed")[:, None]
    estimate = np.where(np.isfinite(optimum.near.value)[:, None], space.natural(x), np.nan)
    sd, lower, upper = (np.where(failed, np.nan, v) for v in (sd, space.natural(lower), space.natural(upper)))
    covariance = np.where(failed[:, :, None], np.nan, covariance)
    return Estimates(words("mle", len(x)), words(status, len(x)), estimate, sd, lower, upper, {}, None, covariance)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Inverses, with a huge variance along any direction in which a matrix is not positive."""
    usable = np.isfinite(matrices).all(axis=(1, 2))[:, None, None]
    matrices = np.where(usable, matrices, np.eye(matrices.shape[1]))
    scale = np.sqrt(np.abs(np.einsum("gii->gi", matrices)) + 1e-200)
    scales = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(matrices / scales)
    inverses = (vectors / np.maximum(values, 1e-14)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return np.where(usable, inverses / scales, np.nan)


def _wald_reach(
    covariance: np.ndarray, inner: np.ndarray, push: np.ndarray, on_wall: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each parameter moves down and up before the quadratic approximation loses z^2 / 2.

    Leaving a wall also costs the gradient that pushes against it, which shortens the interval.
    """
    variance = np.einsum("gii->gi", covariance)
    pressed = np.abs(push) * variance
    away = _Z**2 * variance / (np.sqrt(pressed**2 + _Z**2 * variance) + pressed)
    held = np.where(on_wall, 0.0, np.einsum("gii->gi", inner))
    # As one parameter leaves its wall the others follow it, by their regression on it.
    leaving = np.where(on_wall, np.where(push >= 0, away, -away), 0.0)
    follow = covariance * (leaving / variance)[:, None, :]
    down, up = (np.hypot(_Z * np.sqrt(held), np.maximum(sign * follow, 0).max(axis=2)) for sign in (-1, 1))
    return np.where(on_wall, away, down), np.where(on_wall, away, up)


def _profile(problem: Problem, data: Data, optimum: Minimum, guess: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Where each parameter's profile likelihood has fallen by z^2 / 2, on the side of `guess`.

    All ends are found together, by Newton steps on the root of the deviance inside a shrinking bracket.
    """
    box, best = problem.target.space.box(), np.asarray(optimum.x)
    ends = np.where(guess == best, guess, np.nan)
    group, which = np.nonzero(usable & (guess != best) & np.isfinite(guess))
    centre, side = best[group, which], np.sign(guess - best)[group, which]
    wall = np.where(side > 0, np.asarray(box.upper)[which], np.asarray(box.lower)[which])
    reach = first_reach = np.abs(guess - best)[group, which]
    near, far, x = np.zeros_like(reach), np.full_like(reach, np.inf), best[group]
    # A large likelihood is close to a quadratic, so the last point is the only start that it needs.
    starts = problem.starts(data)[group, : None if problem.likelihood.sample_of(data) is None else 1]
    todo = np.arange(len(group))
    for _ in range(40):
        if not todo.size:
            break
        at_wall = reach >= np.abs(wall - centre)
        reach = np.minimum(reach, np.abs(wall - centre))
        value = np.where(at_wall, wall, centre + side * reach)
        pinned = np.eye(best.shape[1], dtype=bool)[which[todo]]
        boxes = Box(*(np.where(pinned, value[todo, None], end) for end in box))  # type: ignore[arg-type]
        starts[:, 0], starts[:, -1] = best[group], x
        found = climb(problem, starts[todo], take(data, group[todo]), boxes)[0]
        x[todo] = found.x
        root = np.sqrt(2 * np.maximum(found.near.value - np.asarray(optimum.near.value)[group[todo]], 0))
        inside = root < _Z
        near[todo], far[todo] = (np.where(inside, reach[todo], near[todo]), np.where(inside, far[todo], reach[todo]))
        unbounded = inside & (at_wall[todo] | (reach[todo] > 1e3 * first_reach[todo]))
        done = unbounded | (np.abs(root - _Z) < 1e-4)
        ends[group[todo], which[todo]] = np.where(unbounded, wall[todo], np.where(done, value[todo], np.nan))
        with np.errstate(divide="ignore", invalid="ignore"):
            step = reach[todo] + (_Z - root) * root / (side[todo] * np.asarray(found.near.gradient)[pinned])
        sound = (step > near[todo]) & (step < np.minimum(far[todo], 4 * reach[todo]))
        reach = reach.copy()
        reach[todo] = np.where(sound, step, np.minimum((near[todo] + far[todo]) / 2, 4 * reach[todo]))
        todo = todo[~done]
    return ends


def normal_draws(
    problem: Problem, estimates: Estimates, count: int, seed: int
) -> Float[np.ndarray, "groups free draws"]:
    """Draws from the estimator's large-sample distribution: a normal, projected onto the walls."""
    space = problem.target.space
    assert estimates.covariance is not None
    known = np.isfinite(estimates.covariance).all(axis=(1, 2))[:, None, None]
    covariance = np.where(known, estimates.covariance, np.eye(len(space.names)))
    scale = np.sqrt(np.einsum("gii->gi", covariance))
    values, vectors = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    root = scale[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    noise = np.random.default_rng(seed).standard_normal((count, len(space.names)))
    x = space.working(estimates.estimate)[:, None, :] + noise @ root.transpose(0, 2, 1)
    lower, upper = map(np.asarray, space.box())
    for index in 3 * list(np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))):
        excess = x[:, :, index] - np.clip(x[:, :, index], lower[index], upper[index])
        x -= excess[:, :, None] * (covariance[:, index] / covariance[:, index, index, None])[:, None, :]
    return np.where(known, space.natural(np.clip(x, lower, upper)), np.nan).transpose(0, 2, 1)

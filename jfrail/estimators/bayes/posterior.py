"""The posterior, written once as a NumPyro model, and the approximation from which both samplers start."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float, Scalar
from numpyro.infer.util import log_density

from jfrail.estimators.bayes.priors import Priors, choose_priors, distribution
from jfrail.law import Parameter
from jfrail.likelihoods.base import Data, Likelihood, Named, Problem, Target
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.model.model import Model
from jfrail.numerics.elementary import derivative
from jfrail.numerics.linalg import Matrix, Vector, inverse
from jfrail.numerics.optimise import Box, Minimum, Quadratic, best_of_starts, minimise
from jfrail.runtime.devices import take
from jfrail.tables.table import Source


def numpyro_model(likelihood: Likelihood, priors: Mapping[str, Any], fixed: Named, data: Data) -> dict[str, Parameter]:
    """One sample site for each free parameter, and the factor `deaths`."""
    values = {name: numpyro.sample(name, distribution(prior)) for name, prior in priors.items()} | dict(fixed)
    numpyro.factor("deaths", likelihood.terms(values, data))
    return values


def count_model(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    origin: float | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    likelihood: str | None = None,
) -> Callable[[], Model]:
    """The NumPyro model that `fit` samples, for one schedule. The arguments are those of `fit`.

    Calling it samples the parameters, observes the deaths and returns the `Model`, so a model of your own
    can call it and go on from there.
    """
    problem = build_problem(
        counts, model, Choice(ages=ages, where=where, origin=origin, fixed=fixed, likelihood=likelihood)
    )
    distributions = choose_priors(problem, priors or {}).distributions
    observed = problem.likelihood.observed(problem.data)[0]
    data = take(take(problem.data, 0), observed)

    def schedule() -> Model:
        values = numpyro_model(problem.likelihood, distributions, problem.fixed, data)
        return problem.likelihood.model(values, problem.origin[0])

    return schedule


class Setting(NamedTuple):
    """The arrays that all groups of a posterior share."""

    priors: dict[str, Any]
    fixed: Named
    box: Box


def setting_of(problem: Problem, priors: Priors) -> Setting:
    return Setting(priors.distributions, problem.fixed, problem.target.space.box(priors.supports))


def interior_starts(problem: Problem, data: Data, box: Box) -> Float[np.ndarray, "groups starts free"]:
    """The likelihood's starting points, moved inside the priors' supports."""
    starts, (lower, upper) = problem.starts(data), map(np.asarray, box)
    nudge = np.minimum((upper - lower) / 4, 0.1 * np.abs(np.clip(starts, lower, upper)) + 1e-9)
    return np.where(starts <= lower, lower + nudge, np.where(starts >= upper, upper - nudge, starts))


def log_posterior(values: Named, data: Data, setting: Setting, target: Target) -> Scalar:
    """The NumPyro model's log density at natural values of the free parameters."""
    arguments = (target.likelihood, setting.priors, setting.fixed, data)
    return log_density(numpyro_model, arguments, {}, dict(values))[0]


def posterior_quadratic(x: Vector, data: Data, setting: Setting, target: Target) -> Quadratic:
    """The negative log posterior near x, in working coordinates, with the curvature of `scoring`."""

    def prior_loss(x: Vector) -> Vector:
        values = target.space.values(x)
        densities = [distribution(setting.priors[name]).log_prob(value) for name, value in values.items()]
        return -jnp.stack(densities) - target.space.log_slope(x)

    near = target.likelihood.scoring(lambda x: target.values(x, setting.fixed), x, data)
    # Each prior depends on its own coordinate alone, so one pass gives all their derivatives.
    slope, bend = jax.jvp(lambda x: derivative(prior_loss, x), (x,), (jnp.ones_like(x),))
    flat = 12 / (setting.box.upper - setting.box.lower) ** 2
    curvature = near.curvature + jnp.diag(jnp.abs(bend) + flat)
    return Quadratic(near.value + prior_loss(x).sum(), near.gradient + slope, curvature)


def modes(starts: Float[Array, "groups starts free"], data: Data, setting: Setting, *, target: Target) -> Minimum:
    def search(start: Vector, data: Data) -> Minimum:
        return minimise(lambda x: posterior_quadratic(x, data, setting, target), start, setting.box, 1e-3, 60)

    return best_of_starts(search, starts, data)


def laplace(
    starts: Float[Array, "groups starts free"], data: Data, setting: Setting, *, target: Target
) -> tuple[Float[Array, "groups free"], Float[Array, "groups free free"]]:
    """The mode in working coordinates, and a covariance around it."""

    def covariance(mode: Minimum) -> Matrix:
        # Against a wall the density falls exponentially, at the rate of the gradient.
        on_wall = (mode.x <= setting.box.lower) | (mode.x >= setting.box.upper)
        curvature = mode.near.curvature
        if not target.likelihood.scores:
            # There an exact Hessian may also be indefinite, through its couplings with the bounded parameters.
            apart = jnp.where(on_wall[:, None] | on_wall[None, :], jnp.diag(jnp.abs(jnp.diag(curvature))), curvature)
            curvature = jnp.where(jnp.isfinite(inverse(curvature)).all(), curvature, apart)
        return inverse(curvature + jnp.diag(jnp.where(on_wall, mode.near.gradient**2 / 2, 0.0)))

    found = modes(starts, data, setting, target=target)
    return found.x, jax.vmap(covariance)(found)

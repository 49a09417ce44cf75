"""How posterior means respond to the priors, from covariances over the draws that a fit already has."""

import contextlib
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Array, Float

from jfrail.errors import InputError
from jfrail.estimators import centring
from jfrail.estimators.bayes.priors import AT_THE_MEAN, Written, distribution, parse_prior
from jfrail.likelihoods.space import Space
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks

if TYPE_CHECKING:
    from jfrail.results.fit import Fit

# With no data at all, a half-normal prior has the shift 0.66, a normal one the share 1, and a uniform one the
# pressure 0.29.
_MOST = {"shift": 0.3, "share": 0.3, "pressure": 0.1}

Draws = Float[Array, "free draws"]


def read_back(texts: Mapping[str, str]) -> dict[str, Written]:
    """The priors that their printed form describes, with each argument under its name."""
    priors = {}
    for name, text in texts.items():
        with contextlib.suppress(InputError):
            prior = parse_prior(name, text.partition(")")[0] + ")")
            keywords = inspect.signature(getattr(dist, prior.name)).parameters
            priors[name] = Written(prior.name, [], dict(zip(keywords, prior.arguments, strict=False)) | prior.keywords)
    return priors


def prior_weights(fit: "Fit") -> dict[str, np.ndarray]:
    """By group and parameter, three measures of the priors' hold, and whether one is so large that they set it.

    When all priors are raised to a power (Kallioinen and others, 2024), `shift` is the derivative of the mean in
    standard deviations, and `share` is minus that of the log variance. `pressure` is the posterior density at the
    ends of the parameter's own prior, times its standard deviation.
    """
    found = _over_groups(_weigh, fit)
    measures = {name: found[name] for name in _MOST}
    return measures | {"set_by_prior": np.any([np.abs(measures[name]) > most for name, most in _MOST.items()], axis=0)}


def prior_gradients(fit: "Fit") -> tuple[pd.DataFrame, Float[np.ndarray, "groups free arguments"]]:
    """The priors' arguments, and the derivative of each posterior mean by each."""
    found = _over_groups(_differentiate, fit)
    rows = [(name, *pair) for name, prior in read_back(fit.priors).items() for pair in prior.keywords.items()]
    gradients = np.array([found[name][argument] for name, argument, _ in rows])
    table = pd.DataFrame(rows, columns=["prior", "argument", "value"])
    return table, np.moveaxis(gradients.reshape(len(rows), *fit.estimates.estimate.shape), 0, -1)


def _over_groups(program: Program, fit: "Fit") -> dict:
    problem, draws, priors = fit.problem, fit.estimates.draws, read_back(fit.priors)
    assert draws is not None
    centred = any(text.endswith(AT_THE_MEAN) for text in fit.priors.values())
    with np.errstate(invalid="ignore"):
        given = centring.at_mean_covariates(problem, problem.data, draws) if centred else draws
    size = problem.batch_size(8)
    return map_chunks(lambda chunk: program(*chunk, priors, space=problem.target.space), (draws, given), size)


def _beyond_ends(prior: Written, own: Float[Array, " draws"], space: Space, index: int) -> list[tuple[Array, Array]]:
    """For each end that the prior has inside the range: its outward position, and weights that give the density there.

    The kernel is the local linear one, which is unbiased for a sloping density.
    """
    support, allowed, ends = distribution(prior).support, space.ranges[index], []
    width = own.std() / 2
    for name, side, wall in (("lower_bound", -1, allowed.lower), ("upper_bound", 1, allowed.upper)):
        if hasattr(support, name):
            end = side * jnp.asarray(getattr(support, name), float)
            depth = jax.lax.stop_gradient(end - side * own) / width
            ends.append((end, jnp.where((depth < 1) & (end < side * wall), (4 - 6 * depth) / width, 0.0)))
    return ends


def weigh(draws: Array, given: Array, priors: dict[str, Written], *, space: Space) -> dict[str, Array]:
    def one(draws: Draws, given: Draws) -> dict[str, Array]:
        # In working coordinates a vague prior is flat, and so has no weight at any power.
        log_slope = space.log_slope(space.working(given.T))
        density, pressure = jnp.zeros(draws.shape[1]), jnp.zeros(len(draws))
        for name, prior in priors.items():
            index = space.names.index(name)
            density += distribution(prior).log_prob(given[index]) + log_slope[:, index]
            for _, kernel in _beyond_ends(prior, given[index], space, index):
                pressure = pressure.at[index].max(kernel.mean() * given[index].std())
        standard = (draws - draws.mean(axis=1, keepdims=True)) / draws.std(axis=1, keepdims=True)
        weights = (density - density.mean()) / len(density)
        return {"shift": standard @ weights, "share": -(standard**2) @ weights, "pressure": pressure}

    return jax.vmap(one)(draws, given)


def differentiate(draws: Array, given: Array, priors: dict[str, Written], *, space: Space) -> dict[str, dict]:
    def one(draws: Draws, given: Draws) -> dict[str, dict]:
        def covariance(priors: dict[str, Written]) -> Float[Array, " free"]:
            density = jnp.zeros(draws.shape[1])
            for name, prior in priors.items():
                index = space.names.index(name)
                density += distribution(prior).log_prob(given[index])
                # An end that moves outwards lets in the mass beyond it.
                density += sum(end * kernel for end, kernel in _beyond_ends(prior, given[index], space, index))
            return (draws - draws.mean(axis=1, keepdims=True)) @ density / len(density)

        return {name: prior.keywords for name, prior in jax.jacfwd(covariance)(priors).items()}

    return jax.vmap(one)(draws, given)


_weigh, _differentiate = Program(weigh, quick_to_compile=True), Program(differentiate, quick_to_compile=True)

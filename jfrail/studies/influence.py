"""What drives an estimate: the deaths at each age, and the priors. Nothing is fitted again."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Scalar

from jfrail.likelihoods.counts import CountData, Counts
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Target
from jfrail.numerics.linalg import Vector
from jfrail.results import summary
from jfrail.results.fit import Fit
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks
from jfrail.studies.study import Study, by_group, counts_of, fitted_groups, status_of


def influence(fit: Fit) -> Study:
    """The derivatives of each estimate by each cell's deaths and, for a posterior, by the arguments of each prior."""
    fit = fitted_groups(fit)
    problem, names = fit.problem, np.array(fit.problem.target.space.names)
    tables, findings, notes = {}, {}, []
    if isinstance(problem.likelihood, Counts) or not fit.priors:
        counts_of(problem, "The influence of ages")
        tables["ages"] = _by_age(fit)
        pulls = tables["ages"].dropna(subset="pull")
        strongest = (
            pulls["pull"]
            .abs()
            .groupby([pulls[c] for c in [*pulls.columns[: fit.groups.shape[1]], "parameter"]], sort=False)
        )
        tables["strongest"] = pulls.loc[strongest.idxmax()].reset_index(drop=True)
        findings["Ages"] = (
            "The table gives the age that pulls hardest on each parameter. gradient is the estimate's change for one "
            "more death. leverage and pull are in standard errors: the change for one standard deviation more deaths, "
            "and for the deaths by which the cell exceeds the fit."
        )
    if fit.priors:
        from jfrail.results.prior_weight import prior_gradients, read_back

        weights, (labels, gradients) = fit.prior_weights, prior_gradients(fit)
        tables["prior_weight"] = by_group(problem.groups, {"parameter": names[None], **weights})
        arguments = {column: labels[column].to_numpy()[None, None] for column in labels}
        tables["priors"] = by_group(
            problem.groups, {"parameter": names[None, :, None], **arguments, "gradient": gradients}
        )
        findings["Priors"] = summary.prior_line(fit).get(
            "Prior weight", "The priors set no parameter of the frailty law, and no Makeham term."
        )
        notes = [
            f"The prior of {name} cannot be read from its text, and is left out."
            for name in fit.priors
            if name not in read_back(fit.priors)
        ]
    settings = {"model": problem.likelihood.family.name}
    return Study(
        "influence", tables, problem, summary.facts(fit), findings, ("ages", "priors"), settings, status_of(fit), notes
    )


def _by_age(fit: Fit) -> pd.DataFrame:
    problem, space, found = fit.problem, fit.problem.target.space, fit.estimates
    if found.draws is None:
        x, box = space.working(found.estimate), space.box()
        batch, program = (x, (x > box.lower) & (x < box.upper), problem.data), _of_optimum
    else:
        batch, program = (found.draws, problem.data), _of_mean  # type: ignore[assignment]
    gradient = map_chunks(lambda chunk: program(*chunk, problem.fixed, target=problem.target), batch, 1)
    likelihood, data = counts_of(problem, "The influence of ages"), problem.data
    observed, expected = data.observed(), fit.expected_deaths()[0]
    values = {name: value[:, None] for name, value in fit.central_values().items()}
    sd = np.sqrt(
        expected
        * likelihood.distribution.inflation(expected / np.where(observed, data.exposure, 1), data.exposure, values)
    )
    scaled = gradient / found.sd[:, :, None]
    columns = {
        "parameter": np.array(space.names)[None, :, None],
        "age": (problem.origin[:, None] + data.start)[:, None],
        "deaths": data.deaths[:, None],
        "expected": expected[:, None],
        "gradient": gradient,
        "leverage": scaled * sd[:, None],
        "pull": scaled * (data.deaths - expected)[:, None],
    }
    return by_group(problem.groups, columns)[np.broadcast_to(observed[:, None], gradient.shape).ravel()].reset_index(
        drop=True
    )


def of_optimum(
    x: Float[Array, "groups free"], inside: Array, data: CountData, fixed: Named, *, target: Target
) -> Float[Array, "groups free cells"]:
    """The implicit function theorem. A parameter on its wall stays there."""

    def one(x: Vector, inside: Array, data: CountData) -> Float[Array, "free cells"]:
        def height(x: Vector, deaths: Array) -> Scalar:
            return target.likelihood.total(target.values(x, fixed), data._replace(deaths=deaths))

        hessian, mixed = jax.jacfwd(jax.grad(height, (0, 1)))(x, data.deaths)
        hessian = jnp.where(inside[:, None] & inside[None, :], hessian, jnp.eye(len(x)))
        moved = -jnp.linalg.solve(hessian, jnp.where(inside[:, None], mixed.T, 0.0))
        return moved * jnp.exp(target.space.log_slope(x))[:, None]

    return jax.vmap(one)(x, inside, data)


def of_mean(
    draws: Float[Array, "groups free draws"], data: CountData, fixed: Named, *, target: Target
) -> Float[Array, "groups free cells"]:
    """A posterior mean moves by its covariance with the change in the log density (Giordano and others, 2018)."""

    def one(draws: Float[Array, "free draws"], data: CountData) -> Float[Array, "free cells"]:
        def score(point: Vector) -> Float[Array, " cells"]:
            values = {**dict(zip(target.space.names, point, strict=True)), **fixed}
            return jax.grad(lambda deaths: target.likelihood.total(values, data._replace(deaths=deaths)))(data.deaths)

        return (draws - draws.mean(axis=1, keepdims=True)) @ jax.vmap(score, 1)(draws) / draws.shape[1]

    return jax.vmap(one)(draws, data)


_of_optimum, _of_mean = Program(of_optimum, quick_to_compile=True), Program(of_mean, quick_to_compile=True)

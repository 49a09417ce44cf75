"""What a fit says of new covariates, and of the clusters in its data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jfrail import limits, theory
from jfrail.data.covariates import design_for
from jfrail.errors import InputError, choices
from jfrail.law import REAL
from jfrail.likelihoods.base import Likelihood
from jfrail.likelihoods.clusters import SharedFrailty
from jfrail.likelihoods.parameters import Named
from jfrail.model.model import Ages
from jfrail.numerics.intervals import summarise_draws
from jfrail.runtime.compiling import Program
from jfrail.runtime.devices import map_chunks, take
from jfrail.tables.layout import folded
from jfrail.tables.table import Table, read_table

if TYPE_CHECKING:
    from jfrail.results.fit import Fit

CURVES = ("survival", "conditional_survival", "hazard", "conditional_hazard")
_DRAWS = 500


def curves(
    values: Named,
    design: Float[Array, " coefficients"],
    stratum: Array,
    t: Float[Array, " times"],
    *,
    likelihood: Likelihood,
) -> Float[Array, "curves times draws"]:
    def one(values: Named, t: Array) -> Array:
        log_risk = likelihood.parameters.log_risk(values, design if likelihood.parameters.covariates else None)
        population, z = likelihood.parameters.population(values, log_risk, stratum), jnp.ones(())
        survival = jnp.exp(population.individual_log_survival(t, z))
        return jnp.stack([population.survival(t), survival, population.hazard(t), population.individual_hazard(t, z)])

    return jax.vmap(jax.vmap(one, (0, None), -1), (None, 0), 1)(values, t)


_curves = Program(curves, quick_to_compile=True)


def curves_of(
    fit: "Fit", design: np.ndarray, stratum: np.ndarray, t: np.ndarray
) -> Float[np.ndarray, "4 rows curves times"]:
    """Each of `CURVES` at the estimate or as a posterior mean, the ends of its interval, and its central value."""
    values, likelihood = take(fit.estimate_and_draws(_DRAWS), 0), fit.problem.likelihood

    def summarise(row: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        found = np.asarray(_curves(values, row[0][0], row[1][0], t, likelihood=likelihood))
        mean, _, lower, upper = summarise_draws(found[..., 1:])
        return np.stack([mean if fit.intervals == "posterior" else found[..., 0], lower, upper, found[..., 0]])[None]

    return map_chunks(summarise, (design, stratum), 1).swapaxes(0, 1)


def predict(fit: "Fit", ages: Ages, covariates: pd.DataFrame | Mapping[str, Any] | None) -> pd.DataFrame:
    fit.require_model()
    problem, ages = fit.problem, np.ravel(REAL.checked("age", ages))
    if ages.min(initial=np.inf) < problem.origin[0]:
        raise InputError(f"Age {ages.min():g} lies before the fit's origin, {problem.origin[0]:g}. Start later.")
    if isinstance(covariates, pd.DataFrame):
        new = covariates.reset_index(drop=True)
    else:
        new = pd.DataFrame(
            dict(
                zip(
                    covariates or {}, np.broadcast_arrays(*map(np.atleast_1d, (covariates or {}).values())), strict=True
                )
            )
        )
    new = new if len(new.columns) else pd.DataFrame(index=range(1))
    limits.require_within(
        max(len(new), _DRAWS // 10) * len(ages), limits.AGES, "predictions", "Ask for fewer ages or rows."
    )
    design, stratum = np.zeros((len(new), 0)), np.zeros(len(new), int)
    if {"covariates", "strata"} & set(problem.labels):
        if new.columns.empty:
            raise InputError("This fit has covariates or strata. Give their values, as in female=1.")
        table = read_table(new, ())
        table.name = "The table of new covariates"
        design = design_for(table, problem.labels["covariates"]) if "covariates" in problem.labels else design
        stratum = _strata(table, problem.labels["strata"]) if "strata" in problem.labels else stratum
    elif len(new.columns):
        raise InputError("This fit has no covariates. Leave them out.")
    found = curves_of(fit, design, stratum, ages - problem.origin[0])
    columns = {"age": np.tile(ages, len(new))} | {
        name + end: found[kind, :, index].ravel()
        for index, name in enumerate(CURVES)
        for kind, end in enumerate(("", "_lower", "_upper"))
    }
    given = new.rename(columns=lambda name: f"covariate_{name}" if name in columns else name)
    return pd.concat([given.loc[given.index.repeat(len(ages))].reset_index(drop=True), pd.DataFrame(columns)], axis=1)


def _strata(table: Table, labels: dict[str, Any]) -> np.ndarray:
    column, known = table.column(labels["column"]), [folded(label) for label in labels["values"]]
    given = table.labels(column).map(folded)
    table.refuse_where(~given.isin(known), column, f"which is no stratum of the fit. {choices('', labels['values'])}")
    return given.map(known.index).to_numpy(int)


def cluster_frailties(fit: "Fit") -> pd.DataFrame:
    problem = fit.problem
    if not isinstance(problem.likelihood, SharedFrailty):
        raise InputError("Only a fit with --cluster has clusters whose frailty it can predict.")
    batch = (fit.central_values(), problem.data)
    evaluate = jax.jit(jax.vmap(problem.likelihood.frailty_moments))
    mean, square = map_chunks(lambda chunk: evaluate(*chunk), batch, 1).swapaxes(0, 1)
    unit = problem.data.unit.reshape(len(fit), -1)
    group, slot = np.nonzero(unit >= 0)
    order = np.lexsort((unit[group, slot], group))
    at, labels = (group[order], slot[order]), problem.labels["cluster"]
    columns = {
        labels["column"]: pd.Series(labels["values"]).to_numpy()[unit[at]],
        "frailty": mean[at],
        "frailty_sd": np.sqrt(np.maximum(square - mean**2, 0))[at],
    }
    return fit.groups.iloc[at[0]].reset_index(drop=True).assign(**columns)


def kendall_tau(fit: "Fit") -> dict[str, np.ndarray]:
    """With one free frailty parameter tau is monotone in it, so its interval carries over."""
    likelihood, statistics = fit.problem.likelihood, fit.statistics()
    names = [e for name in likelihood.family.frailty.ranges() for e in likelihood.parameters.elements(name)]
    typical = {name: allowed.typical() for name, allowed in likelihood.parameters.ranges.items()} | fit.problem.fixed

    def tau(values: Named, _: object = None) -> Array:
        return theory.kendall_tau(
            likelihood.parameters.model(typical | {name: values[name] for name in names}, stratum=0)
        )

    if fit.intervals == "posterior" or len(set(names) - set(fit.problem.fixed)) > 1:
        estimate, _, lower, upper = fit.summarise(tau, 400)
    else:
        points = {name: np.stack([statistics[name][kind] for kind in ("estimate", "lower", "upper")]) for name in names}
        estimate, *ends = np.asarray(jax.jit(tau)(points))
        lower, upper = np.sort(ends, axis=0) if np.isfinite(ends).all() else ends
    return {"estimate": estimate, "lower": lower, "upper": upper}

"""A finished fit, and what follows from it."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from jfrail.data.selection import matching_rows
from jfrail.errors import InputError
from jfrail.estimators import centring
from jfrail.estimators.estimates import Estimates
from jfrail.estimators.mle.wald import normal_draws
from jfrail.likelihoods.parameters import Named
from jfrail.likelihoods.problem import Problem
from jfrail.model.model import Ages, Model
from jfrail.numerics.intervals import summarise_draws
from jfrail.results import prediction
from jfrail.runtime.devices import map_chunks, take

JSON_FORMAT = 1
_STATISTICS = ("estimate", "sd", "lower", "upper")
_DIAGNOSTICS = ("min_ess", "max_rhat", "divergences", "pareto_k")
_NORMAL_DRAWS = 2000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The fits of one model to one or many groups. Indexing or `select` picks groups."""

    problem: Problem
    estimates: Estimates
    priors: dict[str, str]
    intervals: str
    seed: int

    @property
    def groups(self) -> pd.DataFrame:
        """The values of the `by` columns, one row for each fit."""
        return self.problem.groups.copy()

    @property
    def status(self) -> list[str]:
        """For each group `ok`, `boundary`, `unreliable`, `failed` or `no_data`."""
        return self.estimates.status.tolist()

    @property
    def notes(self) -> list[str]:
        """What was left out, assumed or done again on the way."""
        return list(self.problem.notes)

    @property
    def model(self) -> Model:
        """The model at the estimate, for a fit of one group. With covariates, it is that of covariates of 0."""
        self.require_model()
        return self.problem.parameters.model(take(self._named(self.estimates.estimate), 0), self.problem.origin[0])

    @property
    def draws(self) -> dict[str, Float[np.ndarray, "groups draws"]]:
        """Posterior draws or, for maximum likelihood, draws from its normal approximation."""
        draws, count = self.estimates.draws, _NORMAL_DRAWS
        if self.estimates.covariance is not None:
            draws = normal_draws(self.problem, self.estimates, count, self.seed)
        elif draws is None:
            draws = np.full((*self.estimates.estimate.shape, count), np.nan)
        return self._named(draws)

    def drawn_models(self, draws: int = 1000) -> Model:
        """For a fit of one group, a `Model` whose parameters are arrays of about this many draws."""
        origin = self.model.origin
        return self.problem.parameters.model(take(self.thinned_draws(draws), 0), origin)

    def __len__(self) -> int:
        return len(self.problem.origin)

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        rows, problem = np.atleast_1d(np.arange(len(self))[index]), self.problem
        groups = problem.groups.iloc[rows].reset_index(drop=True)
        problem = dataclasses.replace(
            problem, data=take(problem.data, rows), groups=groups, origin=problem.origin[rows]
        )
        return dataclasses.replace(self, problem=problem, estimates=take(self.estimates, rows))

    def select(self, **where: Any) -> Self:
        """The groups that match, as in `select(year=1950)` or `select(year=(1950, 1959))`."""
        return self[matching_rows(self.problem.groups, where, "the fit")]

    def interval(self, function: Callable[[Model], ArrayLike], *, draws: int = 1000) -> pd.DataFrame:
        """The estimate, sd and 95% interval of any JAX function of the model, from about this many draws.

        There is a row for each group and, where the function gives an array, for each `element` of it.
        """
        summaries = self.summarise(
            lambda values, origin: function(self.problem.parameters.model(values, origin)), draws
        )
        elements = summaries[0][0].size
        frame = self.problem.groups.loc[self.problem.groups.index.repeat(elements)].reset_index(drop=True)
        if summaries[0].ndim > 1:
            frame["element"] = np.tile(np.arange(elements), len(self))
        return frame.assign(**{name: values.ravel() for name, values in zip(_STATISTICS, summaries, strict=True)})

    def summarise(self, function: Callable[[Named, Array], ArrayLike], draws: int) -> tuple[np.ndarray, ...]:
        """The four statistics of a function of the parameters and the origin, each with a row for each group."""
        values = self.estimate_and_draws(draws)
        evaluate = jax.jit(jax.vmap(jax.vmap(lambda *given: jnp.asarray(function(*given), float), (0, None), -1)))

        def summarise(chunk: tuple[Named, np.ndarray]) -> tuple[np.ndarray, ...]:
            results = np.asarray(evaluate(*chunk))
            mean, *spread = summarise_draws(results[..., 1:])
            return mean if self.intervals == "posterior" else results[..., 0], *spread

        return map_chunks(summarise, (values, self.problem.origin), 1)

    def predict(self, ages: Ages, covariates: pd.DataFrame | Mapping[str, Any] | None = None) -> pd.DataFrame:
        """For each row of covariates and each age, survival from the origin and the hazard, with 95% intervals.

        `survival` and `hazard` are the population's. The `conditional_` ones are those of an individual with frailty 1.
        """
        return prediction.predict(self, ages, covariates)

    def frailties(self) -> pd.DataFrame:
        """The mean and sd of each cluster's frailty, given its data and the estimates."""
        return prediction.cluster_frailties(self)

    def to_frame(self) -> pd.DataFrame:
        """One row for each group, with the columns `gamma`, `gamma_sd`, `gamma_lower`, `gamma_upper` and so on."""
        columns = {"origin": self.problem.origin, "method": self.estimates.method, "status": self.estimates.status}
        for name, statistics in self.statistics().items():
            columns |= {name if kind == "estimate" else f"{name}_{kind}": v for kind, v in statistics.items()}
        columns |= self.diagnostics()
        groups = self.problem.groups.rename(columns=lambda name: f"group_{name}" if name in columns else name)
        return pd.concat([groups, pd.DataFrame(columns)], axis=1)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain Python values, with None for anything that is not finite."""
        statistics, diagnostics = self.statistics(), self.diagnostics()
        log_likelihood = diagnostics.pop("log_likelihood")
        ratios, tau = self.hazard_ratios(), self.kendall_tau

        def at(row: int, kinds: Mapping[str, np.ndarray]) -> dict[str, Any]:
            return {kind: plain(values[row]) for kind, values in kinds.items()}

        fits = [
            {
                "group": group,
                "origin": plain(self.problem.origin[row], whole=True),
                "method": str(self.estimates.method[row]),
                "status": str(self.estimates.status[row]),
                "log_likelihood": plain(log_likelihood[row]),
                "parameters": {name: at(row, each) for name, each in statistics.items()},
                **({"hazard_ratios": {name: at(row, each) for name, each in ratios.items()}} if ratios else {}),
                **({"kendall_tau": at(row, tau)} if tau else {}),
                "diagnostics": {name: plain(v[row], whole=name == "divergences") for name, v in diagnostics.items()},
            }
            for row, group in enumerate(self.group_labels())
        ]
        return {
            "format": JSON_FORMAT,
            "model": self.problem.likelihood.family.name,
            "likelihood": self.problem.likelihood.kind,
            "ages": [plain(age, whole=True) for age in self.problem.ages],
            "intervals": self.intervals,
            "priors": dict(self.priors),
            "fixed": {name: float(value) for name, value in self.problem.fixed.items()},
            "fits": fits,
        }

    def summary(self, rows: int | None = None) -> str:
        """The model, the estimates and their checks, as text, with at most this many rows of groups."""
        from jfrail.results.summary import summary

        return summary(self, rows)

    def save(self, path: str | os.PathLike[str], *, log_likelihood: bool = False) -> None:
        """Write a netCDF file that `load_fit` and ArviZ open, with the pointwise log-likelihood if asked."""
        from jfrail.results.store import save_fit

        save_fit(self, path, log_likelihood)

    def __repr__(self) -> str:
        return self.summary(rows=20)

    def require_model(self) -> None:
        if len(self) > 1:
            example = ", ".join(f"{name}={value!r}" for name, value in self.group_labels()[0].items())
            raise InputError(f"There are {len(self)} fits. Pick one first, as in fit.select({example}).")
        if self.status[0] in ("no_data", "failed"):
            raise InputError(f"The fit has the status {self.status[0]}, so it has no model.")

    def central_values(self) -> dict[str, np.ndarray]:
        return self._named(centring.central(self.problem, self.problem.data, self.estimates))

    def estimate_and_draws(self, draws: int) -> dict[str, np.ndarray]:
        at_estimate = self.central_values()
        return {name: np.column_stack([at_estimate[name], drawn]) for name, drawn in self.thinned_draws(draws).items()}

    def hazard_ratios(self) -> dict[str, dict[str, np.ndarray]]:
        """The exponential of each coefficient's estimate and interval."""
        statistics = self.statistics()
        with np.errstate(over="ignore"):
            return {
                name: {kind: np.exp(statistics[f"beta[{name}]"][kind]) for kind in ("estimate", "lower", "upper")}
                for name in self.problem.parameters.covariates
            }

    @functools.cached_property
    def kendall_tau(self) -> dict[str, np.ndarray] | None:
        likelihood = self.problem.likelihood
        shared = likelihood.kind in ("shared", "recurrent") and likelihood.family.frailty.ranges()
        return prediction.kendall_tau(self) if shared else None

    @functools.cached_property
    def prior_weights(self) -> dict[str, np.ndarray]:
        from jfrail.results.prior_weight import prior_weights

        return prior_weights(self)

    def thinned_draws(self, draws: int) -> dict[str, np.ndarray]:
        return {name: drawn[:, :: max(1, drawn.shape[1] // max(draws, 2))] for name, drawn in self.draws.items()}

    def has_valid_draws(self) -> bool:
        """Whether every draw is a valid model, which a normal approximation adrift does not give."""
        ranges = self.problem.parameters.ranges
        return all(ranges[name].contains(drawn).all() for name, drawn in self.draws.items())

    def expected_deaths(self) -> tuple[np.ndarray, np.ndarray]:
        """The expected deaths and the Pearson residual of each group's cells."""
        residuals = jax.jit(jax.vmap(self.problem.likelihood.residuals))  # type: ignore[attr-defined]
        return jax.device_get(residuals(self.central_values(), self.problem.data))

    def residuals_by_age(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle age and the Pearson residual of each group's cells."""
        data = self.problem.data
        return self.problem.origin[:, None] + data.start + data.width / 2, self.expected_deaths()[1]

    def group_labels(self) -> list[dict[str, Any]]:
        groups = self.problem.groups
        return groups.to_dict("records") if len(groups.columns) else [{} for _ in range(len(self))]

    def _named(self, free: Float[np.ndarray, "groups free ..."], fixed: float | None = None) -> dict[str, np.ndarray]:
        """Values of the free parameters by name, with the fixed ones (or `fixed` in their place) among them."""
        names, fitted = self.problem.target.space.names, np.isfinite(self.estimates.estimate[:, 0])
        blank = np.where(fitted.reshape(-1, *[1] * (free.ndim - 2)), np.zeros_like(free[:, 0]), np.nan)
        return {
            name: free[:, names.index(name)]
            if name in names
            else blank + (self.problem.fixed[name] if fixed is None else fixed)
            for name in self.problem.parameters.ranges
        }

    def statistics(self) -> dict[str, dict[str, np.ndarray]]:
        by_kind = {
            kind: self._named(getattr(self.estimates, kind), 0.0 if kind == "sd" else None) for kind in _STATISTICS
        }
        return {name: {kind: by_kind[kind][name] for kind in _STATISTICS} for name in self.problem.parameters.ranges}

    def diagnostics(self) -> dict[str, np.ndarray]:
        missing = {name: np.full(len(self), np.nan) for name in ("log_likelihood", *_DIAGNOSTICS)}
        return missing | self.estimates.diagnostics


def plain(value: float, whole: bool = False) -> float | int | None:
    """A number for strict JSON."""
    value = float(value)
    return None if not math.isfinite(value) else int(value) if whole and value.is_integer() else value

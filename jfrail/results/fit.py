"""`Fit`: what a user can ask of a finished fit."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from jfrail.analysis import showing
from jfrail.data.selection import matching_rows
from jfrail.likelihoods.parameters import Named
from jfrail.model.model import Ages, Model
from jfrail.results import clusters, prediction, summary, twins
from jfrail.results.averaging.means import predict_average
from jfrail.results.cox import prediction as cox_prediction
from jfrail.results.cox.baseline import baseline_table
from jfrail.results.fitted import ByGroup, Fitted
from jfrail.results.subgroups.contrasts import contrasts
from jfrail.runtime.spreading import take

if TYPE_CHECKING:
    from matplotlib.axes import Axes

JSON_FORMAT = 1
_ROWS_IN_REPR = 20


class Fit(Fitted):
    """The fits of one model to one or many groups, as `jfrail.fit` and `load_fit` return them.

    Look at `status` before the numbers. `summary`, `to_frame` and `as_dict` give the estimates as text, as a table and
    as plain values, and `plot` draws them. Indexing, iterating and `select` pick groups, and give a `Fit` again.

    Attributes:
        groups: the values of the `by` columns, one row for each group.
        status: for each group `ok`, `boundary`, `unreliable`, `failed` or `no_data`.
        reasons: for each group, why maximum likelihood is `failed` or `unreliable` and which model to use instead, or
            which other peak is about as good. It is empty where there is nothing to say.
        notes: what was left out, assumed or done again on the way.
        priors: the prior of each free parameter, as text.
        draws: for each parameter, an array of groups by draws.
        has_intervals: false for a life table that was fitted without `size`. Every `sd`, `lower` and `upper` is then
            NaN, and there are no draws.
        model: for a fit of one group, the `Model` at the estimate.

    Example:
        >>> import jfrail
        >>> truth = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)
        >>> counts = jfrail.simulate_counts(truth, (60, 104), cohorts=5, seed=1)
        >>> fit = jfrail.fit(counts, by="replicate", method="mle")
        >>> fit.status
        ['ok', 'ok', 'ok', 'ok', 'ok']
        >>> fit.to_frame()["b"].round(1).tolist()
        [0.1, 0.1, 0.1, 0.1, 0.1]
        >>> first = fit.select(replicate=1)
        >>> round(float(first.model.parameters["b"]), 2)
        0.12
        >>> first.interval(lambda model: model.plateau()).columns.tolist()
        ['replicate', 'estimate', 'sd', 'lower', 'upper']
    """

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        problem = dataclasses.replace(
            self.problem,
            data=take(self.problem.data, rows),
            groups=self.problem.groups.iloc[rows].reset_index(drop=True),
            origin=self.problem.origin[rows],
        )
        return dataclasses.replace(self, problem=problem, estimates=take(self.estimates, rows))

    def __repr__(self) -> str:
        return self.summary(rows=_ROWS_IN_REPR)

    def _repr_html_(self) -> str:
        return showing.summaries().fit_html(self)

    def select(self, **where: Any) -> Self:
        """The groups that match, as in `select(year=1950)` or `select(year=(1950, 1959))`.

        Args:
            **where: for each `by` column a value, a list of values, or a range `(first, last)`.

        Returns:
            A `Fit` of those groups.
        """
        return self[matching_rows(self.problem.groups, where, "the fit")]

    @property
    def model(self) -> Model:
        """The model at the estimate, for a fit of one group.

        With `covariates` or `vary` it is that of the reference group: first categories, and numbers of 0. So are
        `drawn_models` and the models of `interval`. `predict` and `contrasts` give the other groups.
        """
        self.require_model()
        values = take(self.by_name(self.estimates.estimate), 0)
        return self.problem.parameters.model(values, self.problem.origin[0])

    def drawn_models(self, draws: int = 1000) -> Model:
        """The models of the draws, for a fit of one group.

        Args:
            draws: about how many to take.

        Returns:
            One `Model` whose parameters are arrays, with an element for each draw.
        """
        origin = self.model.origin
        values = take(self.thinned_draws(draws), 0)
        return self.problem.parameters.model(values, origin)

    def interval(self, function: Callable[[Model], ArrayLike], *, draws: int = 1000) -> pd.DataFrame:
        """The estimate, standard deviation and 95% interval of any function of the model.

        Args:
            function: from a `Model` to a number or an array. JAX must be able to trace it.
            draws: about how many draws to evaluate it at.

        Returns:
            The `by` columns, `estimate`, `sd`, `lower` and `upper`. There is a row for each group and, where the
            function gives an array, for each `element` of it.
        """

        def of_values(values: Named, origin: Array) -> ArrayLike:
            return function(self.problem.parameters.model(values, origin))

        statistics = self.summarise(of_values, draws)
        elements = statistics.estimate[0].size
        groups = self.problem.groups
        frame = groups.loc[groups.index.repeat(elements)].reset_index(drop=True)
        if statistics.estimate.ndim > 1:
            frame["element"] = np.tile(np.arange(elements), len(self))
        for kind, values in statistics._asdict().items():
            frame[kind] = values.ravel()
        return frame

    def predict(
        self, ages: Ages, covariates: pd.DataFrame | Mapping[str, Any] | None = None, *, average: bool = False
    ) -> pd.DataFrame:
        """Survival from the origin and the hazard, with 95% intervals, for a fit of one group.

        Args:
            ages: one age or several, none of them before the origin.
            covariates: the values of the covariates and the stratum, if the fit has any: a DataFrame, or a mapping
                such as `{"female": [0, 1], "site": "south"}`. Categories match in any case.
            average: for records, take the mean over the fitted rows. The named covariates are set in all of them, and
                the others keep each row's own values.

        Returns:
            A row for each row of covariates and each age. `survival` and `hazard` are the population's, and the
            `conditional_` ones those of an individual with frailty 1. Each has a `_lower` and an `_upper` column.
            The baseline `cox` gives `cumulative_hazard` in place of `hazard`, and NaN past the last observed time.
        """
        if self.problem.parameters.family.is_cox:
            return cox_prediction.predict(self, ages, covariates, average)
        if average:
            return predict_average(self, ages, covariates)
        return prediction.predict(self, ages, covariates)

    def contrasts(self, age: float | None = None) -> pd.DataFrame:
        """How the groups of a fit with `vary` differ, and which parameters give their gain in life expectancy.

        The groups are the combinations of the varied parameters' categories, and the first is the reference. Other
        categories are held at their first, and other numbers at their mean. The table's `attrs` say so in words.

        Args:
            age: that of the life expectancies. By default the first in the data.

        Returns:
            A row for each `group` and `quantity`, with its `estimate`, `sd`, `lower` and `upper`. The quantities are
            the varied parameters, `life_expectancy`, the `gain` over the reference, and where several parameters
            differ `gain_from_a` and the like. Those are Shapley values, which add up to the gain.
        """
        return contrasts(self, age).table

    def baseline(self) -> pd.DataFrame:
        """The steps of the baseline `cox`. `predict` gives their intervals.

        Returns:
            A row for each time of an event, with the `by` columns, the stratum, the `age`, and the
            `cumulative_hazard` at frailty 1 and covariates of 0.
        """
        return baseline_table(self)

    def frailties(self) -> pd.DataFrame:
        """Each cluster's frailty, given its data and the estimates.

        Returns:
            A row for each cluster, with its label, its mean `frailty` and `frailty_sd`.
        """
        return clusters.frailties(self)

    @property
    def kendall_tau(self) -> dict[str, ByGroup] | None:
        """The `estimate`, `lower` and `upper` of Kendall's tau within clusters, or None without a shared frailty."""
        return clusters.kendall_tau(self)

    @property
    def variance_shares(self) -> dict[str, dict[str, ByGroup]] | None:
        """The `additive`, `shared` and `unique` shares of frailty's variance, or None without MZ and DZ pairs."""
        return twins.variance_shares(self)

    @property
    def prior_weights(self) -> dict[str, np.ndarray]:
        """For a posterior, the priors' `shift`, `share` and `pressure`, each an array of groups by free parameters.

        The verdicts `set_by_prior` and `sensitive_to_prior` follow from them.
        """
        # NumPyro takes a while to import.
        from jfrail.results.prior_weight import prior_weights

        return prior_weights(self)

    def summary(self, rows: int | None = None) -> str:
        """The model, the estimates and their checks.

        Args:
            rows: the most rows of groups to show. By default all.

        Returns:
            The text that `jfrail fit` prints.
        """
        return summary.summary(self, rows)

    @property
    def plot_kinds(self) -> list[str]:
        """The kinds that `plot` takes for this fit."""
        return showing.plots().kinds_of_fit(self)

    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one figure.

        Args:
            kind: `hazard`, `survival`, `aging_rate`, `residuals`, or another of `plot_kinds`. By default the first.
                A batch overlays the curves of a few groups, and has the trends of all `parameters`, or of one by its
                name.
            ax: the axes to draw on. By default those of a new figure.

        Returns:
            Matplotlib's axes. Their `get_label()` is the caption.

        Example:
            >>> import jfrail
            >>> truth = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)
            >>> fit = jfrail.fit(jfrail.simulate_counts(truth, (60, 104), seed=1), method="mle")
            >>> fit.plot_kinds
            ['hazard', 'survival', 'aging_rate', 'residuals', 'draws']
            >>> fit.plot("hazard").figure.savefig("hazard.pdf")
        """
        return showing.plots().plot_fit(self, kind, ax)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The posterior as ArviZ takes it, with the groups that `save` writes for ArviZ.

        Args:
            log_likelihood: also compute the log-likelihood of each observation under each draw, which `arviz.loo`
                needs. Each of those values takes 8 bytes.

        Returns:
            An `InferenceData`, or from ArviZ 1.0 on a `DataTree`. A batch has the dimension `group`.
        """
        # xarray takes a while to import.
        from jfrail.results.storage.inference_data import inference_data

        return inference_data(self, log_likelihood)

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns:
            A row for each group: the `by` columns, `origin`, `method` and `status`, then `gamma`, `gamma_sd`,
            `gamma_lower`, `gamma_upper` and the like for each parameter, and then the diagnostics.
        """
        columns = {"origin": self.problem.origin, "method": self.estimates.method, "status": self.estimates.status}
        for name, statistics in self.statistics().items():
            columns[name] = statistics["estimate"]
            for kind in ("sd", "lower", "upper"):
                columns[f"{name}_{kind}"] = statistics[kind]
        columns |= self.diagnostics()

        groups = self.problem.groups
        clashes = {name: f"group_{name}" for name in groups if name in columns}
        return pd.concat([groups.rename(columns=clashes), pd.DataFrame(columns)], axis=1)

    def as_dict(self) -> dict[str, Any]:
        """The fit as plain Python values.

        Returns:
            What `--json` prints, with None for anything that is not finite.
        """
        life_table = self.problem.life_table
        return {
            "format": JSON_FORMAT,
            "model": self.problem.likelihood.family.name,
            "likelihood": self.problem.likelihood.kind,
            **({"life_table": life_table._asdict()} if life_table else {}),
            "ages": [plain(age, whole=True) for age in self.problem.ages],
            "intervals": self.intervals,
            "priors": self.priors,
            "fixed": {name: float(value) for name, value in self.problem.fixed.items()},
            "fits": _plain_groups(self),
        }

    def save(self, path: str | os.PathLike[str], *, log_likelihood: bool = False) -> None:
        """Write a netCDF file that `load_fit` and ArviZ open. It holds the fitted data too.

        Args:
            path: the file. One that exists is replaced only if it is a saved fit.
            log_likelihood: for a posterior, also store the log-likelihood of each observation under each draw.
        """
        # HDF5 takes a while to import.
        from jfrail.results.storage.netcdf import save_fit

        save_fit(self, path, log_likelihood)


def _plain_groups(fit: Fit) -> list[dict[str, Any]]:
    """The entry of each group in the JSON."""
    statistics = fit.statistics()
    ratios = fit.hazard_ratios()
    tau = fit.kendall_tau
    shares = fit.variance_shares
    reasons = fit.reasons
    diagnostics = fit.diagnostics()
    log_likelihood = diagnostics.pop("log_likelihood")

    entries = []
    for row, group in enumerate(fit.group_labels()):
        entry = {
            "group": group,
            "origin": plain(fit.problem.origin[row], whole=True),
            "method": str(fit.estimates.method[row]),
            "status": str(fit.estimates.status[row]),
            "reason": reasons[row] or None,
            "log_likelihood": plain(log_likelihood[row]),
            "parameters": {name: _plain_row(each, row) for name, each in statistics.items()},
        }
        if ratios:
            entry["hazard_ratios"] = {name: _plain_row(each, row) for name, each in ratios.items()}
        if tau:
            entry["kendall_tau"] = _plain_row(tau, row)
        if shares:
            entry["variance_shares"] = {name: _plain_row(each, row) for name, each in shares.items()}
        entry["diagnostics"] = _plain_row(diagnostics, row)
        entries.append(entry)
    return entries


def _plain_row(columns: Mapping[str, ByGroup], row: int) -> dict[str, float | int | None]:
    return {name: plain(values[row], whole=name == "divergences") for name, values in columns.items()}


def plain(value: float, whole: bool = False) -> float | int | None:
    """A number for strict JSON. With `whole`, one that has no fraction becomes an integer."""
    value = float(value)
    if not math.isfinite(value):
        return None
    if whole and value.is_integer():
        return int(value)
    return value

"""The life table of a fit: with intervals from its draws, and with observed rates below its ages."""

import dataclasses

import numpy as np
import pandas as pd

from jfrail.analysis.life_tables.age_groups import AgeGroups, ByRow, standard_columns
from jfrail.analysis.life_tables.modelled_groups import modelled_groups
from jfrail.analysis.life_tables.observed_groups import describe_rules, observed_groups, sampling_noise
from jfrail.analysis.life_tables.of_model import (
    abridged_ages,
    checked_table_ages,
    model_groups,
    model_table,
    standard_table,
    table_step,
)
from jfrail.data.observed_rates import Observed, rounded_ages, select_observed, split_conditions
from jfrail.data.selection import Where, age_grid
from jfrail.errors import InputError, argument, worded
from jfrail.likelihoods.counts import Counts
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.model.model import Ages, Model
from jfrail.numerics.sampling.intervals import summarise_draws
from jfrail.results.fit import Fit
from jfrail.results.subgroups.splitting import note_on_reference
from jfrail.runtime.spreading import take
from jfrail.tables.table import Source, whole_if_possible

_WITH_INTERVALS = ("mx", "qx", "lx", "ex")
_DRAWS = 1000
_MOST_ROWS_WITH_INTERVALS = 2000
# Ages are taken for a human's in years if the last one in the data lies between these.
_HUMAN_LAST_AGES = (70, 130)
# A life table's values are rounded, and still the same data.
_SAME_DATA_TOLERANCE = 2e-3


@dataclasses.dataclass(frozen=True)
class _Layout:
    """The ages of a table's rows, and the `observed` groups, if any, that lie below the model's."""

    starts: np.ndarray
    observed: Observed | None = None
    is_human: bool = False

    @property
    def model_starts(self) -> np.ndarray:
        if self.observed is None:
            return self.starts
        join = self.observed.ends[-1]
        return np.append(join, self.starts[self.starts > join])

    def groups(self, modelled: AgeGroups, seed: int | None = None) -> AgeGroups:
        """The whole table, from the model's rows. With a `seed`, each version draws its observed deaths anew."""
        if self.observed is None:
            return modelled
        versions = modelled.cumulative_hazard.shape[1]
        if seed is None:
            factors = np.ones((len(self.observed.starts), versions))
        else:
            factors = sampling_noise(self.observed, versions, seed)
        young = observed_groups(self.observed, self.is_human, factors)

        # A row of the table may reach across the join, so the model's first row is merged along with the observed.
        up_to_join = young.followed_by(modelled.rows(slice(1)))
        merged = up_to_join.merged(self.starts[self.starts <= modelled.starts[0]])
        return merged.followed_by(modelled.rows(slice(1, None)))

    def sources(self) -> np.ndarray:
        join = self.model_starts[0]
        ends = np.append(self.starts[1:], np.inf)
        return np.select([self.starts >= join, ends <= join], ["model", "observed"], default="both")


def fitted_table(
    fit: Fit, ages: Ages | None, *, standard: bool, abridged: bool, observed: Source | None, where: Where
) -> pd.DataFrame:
    """See `tabulate`."""
    of_fit, of_observed = (where, {}) if observed is None else split_conditions(where, fit.groups)
    fit = fit.select(**of_fit)
    fit.require_model()
    schedule = None
    if observed is not None:
        schedule = select_observed(observed, fit.group_labels()[0], of_observed, fit.problem.title)
    starts = _default_ages(fit, schedule) if ages is None else checked_table_ages(ages)
    if schedule is None and starts[0] < fit.problem.origin[0]:
        raise InputError(
            f"Age {starts[0]:g} lies before the model's origin, {fit.problem.origin[0]:g}. "
            f"Start there, or give the rates of the younger ages with {argument('observed')}."
        )
    if abridged:
        starts = abridged_ages(starts)
    layout, notes = (_Layout(starts), []) if schedule is None else _joined_layout(fit, starts, schedule)

    def table_of(model: Model) -> pd.DataFrame:
        if schedule is None and not standard:
            return model_table(model, starts)
        return standard_table(layout.groups(model_groups(model, layout.model_starts)))

    model = fit.model
    table = table_of(model)
    if reason := _why_no_intervals(fit, len(starts)):
        notes.append(f"The table has no intervals, because {reason}")
    else:
        ends = _interval_ends(fit, layout)
        if fit.is_posterior and _strays(table, ends):
            model = fit.problem.parameters.model(take(fit.central_values(), 0), model.origin)
            table = table_of(model)
            notes.append(
                "The posterior means of the parameters, taken together, give rates outside the intervals. "
                "So the table is that of a central point, where a parameter such as a has its geometric mean."
            )
        table = table.assign(**ends)
        notes.append(_describe_intervals(fit, layout.observed))

    if schedule is not None:
        table["age"] = whole_if_possible(table["age"].astype(float))
        table["source"] = layout.sources()
    table.attrs = {"model": model.describe(), "notes": note_on_reference(fit.problem) + notes}
    return table


def _first_fitted_age(fit: Fit) -> float:
    return float(rounded_ages(max(fit.problem.ages[0], fit.problem.origin[0])))


def _default_ages(fit: Fit, schedule: Observed | None) -> np.ndarray:
    """The observed groups as they are, and then the fitted ages."""
    first, last = _first_fitted_age(fit), fit.problem.ages[1]
    is_short = last - first < 1
    fitted = age_grid((first, last), table_step(last - first) if is_short and last > first else 1)
    if schedule is None:
        return fitted
    if not (schedule.starts < first).any():
        raise InputError(
            f"The fit starts at {first:g}, and there is no earlier age in {schedule.name}. Give the younger ages, "
            "or fit from a later age."
        )
    return np.append(schedule.starts[schedule.starts < first], fitted)


def _joined_layout(fit: Fit, starts: np.ndarray, schedule: Observed) -> tuple[_Layout, list[str]]:
    """Join at the first fitted age, with notes that say how."""
    join = _first_fitted_age(fit)
    starts = rounded_ages(starts)
    if starts[0] >= join:
        return _Layout(starts), [f"No observed rate is used, since the table has no age below {join:g}."]

    young = schedule.between(starts[0], join)
    splitting = np.setdiff1d(starts[starts < join], young.starts)
    if splitting.size:
        of_ages = worded(python="`ages`", command_line="--ages and --step")
        raise InputError(
            f"Age {splitting[0]:g} lies inside an age group of {schedule.name}, which cannot be split. "
            f"Choose ages at which its groups start, as {argument('abridged', True)} may, or leave out {of_ages}."
        )
    youngest_last, oldest_last = _HUMAN_LAST_AGES
    is_human = bool(youngest_last <= max(schedule.starts[-1], fit.problem.ages[1]) <= oldest_last)

    notes = [
        *schedule.notes,
        f"Below age {join:g} the rates are those observed in {schedule.name}. From there on they are the model's.",
        *describe_rules(young, is_human),
    ]
    if _differs_from_fitted_data(fit, schedule):
        fitted = f" ({fit.problem.title})" if fit.problem.title else ""
        notes.append(
            f"Warning: at the fitted ages, the observed rates differ from those that were fitted{fitted}. "
            "Check that both are of one population."
        )
    if isinstance(fit.problem.likelihood, ObservedSelection):
        notes.append("Warning: with cohort selection, the model's rows are a cohort's, not the rates of the period.")
    return _Layout(starts, young, is_human), notes


def _differs_from_fitted_data(fit: Fit, schedule: Observed) -> bool:
    """Whether an age group that both have, in the same measure, shows that they are not the same data."""
    likelihood = fit.problem.likelihood
    if not isinstance(likelihood, Counts) or fit.problem.parameters.coefficients:
        return False
    if likelihood.distribution.of_survivors != (schedule.measure == "qx"):
        return False
    cells = take(fit.problem.data, 0)
    cells = take(cells, cells.exposure > 0)
    fitted_starts = rounded_ages(fit.problem.origin[0] + cells.start)
    _, in_fit, in_schedule = np.intersect1d(fitted_starts, schedule.starts, return_indices=True)
    same_group = np.isclose(cells.width[in_fit], schedule.widths[in_schedule])
    fitted = (cells.deaths / cells.exposure)[in_fit]
    differs = np.abs(schedule.values[in_schedule] - fitted) > _SAME_DATA_TOLERANCE * fitted
    return bool((same_group & differs).any())


def _why_no_intervals(fit: Fit, rows: int) -> str | None:
    statistics = fit.statistics()
    if all(np.isnan(statistics[name]["sd"][0]) for name in fit.problem.target.space.names):
        return f"the fit has no standard errors. A fit to a life table has them only with {argument('size')}."
    if not fit.has_valid_draws():
        return "the fit is so uncertain that some of its draws are no valid model. Try a simpler model."
    if rows > _MOST_ROWS_WITH_INTERVALS:
        return f"it has over {_MOST_ROWS_WITH_INTERVALS:,} rows. Take a wider step."
    return None


def _interval_ends(fit: Fit, layout: _Layout) -> dict[str, np.ndarray]:
    """Quantiles over the tables of the draws."""
    modelled = modelled_groups(fit.drawn_models(_DRAWS), layout.model_starts)
    drawn: dict[str, ByRow] = standard_columns(layout.groups(modelled, seed=fit.seed))

    # An observed rate is a datum, and gets no interval of its own.
    is_observed = layout.sources() == "observed"
    drawn["mx"][is_observed] = np.nan
    drawn["qx"][is_observed] = np.nan

    ends = {}
    for name in _WITH_INTERVALS:
        summary = summarise_draws(drawn[name])
        ends[f"{name}_lower"] = summary.lower
        ends[f"{name}_upper"] = summary.upper
    return ends


def _strays(table: pd.DataFrame, ends: dict[str, np.ndarray]) -> bool:
    """Whether a rate lies outside its interval, by more than rounding."""
    rates = table["mx"].to_numpy()
    return bool(((rates < ends["mx_lower"] * (1 - 1e-6)) | (rates > ends["mx_upper"] * (1 + 1e-6))).any())


def _describe_intervals(fit: Fit, observed: Observed | None) -> str:
    origin = "posterior" if fit.is_posterior else "normal approximation"
    included = f"The 95% intervals hold the uncertainty of the parameters, from the fit's {origin}"
    left_out = "They do not allow for a wrong model or for errors in the data."
    if observed is None:
        return f"{included}. {left_out}"
    if observed.deaths is None:
        return f"{included}. The observed rates come without counts, and are taken as exact. {left_out}"
    return f"{included}, and the Poisson noise of the observed deaths. {left_out}"

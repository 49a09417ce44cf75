"""From a user's arguments to a problem that is ready to fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jfrail import limits
from jfrail.data.counts import read_counts
from jfrail.data.diagonals import log_survivorship, require_squares
from jfrail.data.formulas import formula_text
from jfrail.data.lifetimes import Roles, select_lifetimes
from jfrail.data.packing import pack, rounded_up
from jfrail.data.schedules import select_schedules
from jfrail.errors import InputError, choices
from jfrail.frailties import Gamma, NoFrailty
from jfrail.law import NON_NEGATIVE
from jfrail.likelihoods.base import Likelihood, Problem
from jfrail.likelihoods.count_distributions import COUNT_DISTRIBUTIONS
from jfrail.likelihoods.counts import CountData, Counts
from jfrail.likelihoods.lexis import ObservedSelection
from jfrail.likelihoods.records import Individual
from jfrail.model.family import Family
from jfrail.tables.table import Source

# The terms of the sum over background deaths that one block may hold in memory.
_BACKGROUND_TERMS = 1_000_000
_SURVIVORSHIP = "log survivorship"


@dataclasses.dataclass(frozen=True)
class Choice:
    """What to fit: the arguments of `fit` that describe the data and the model."""

    ages: object = None
    where: Mapping[str, Any] | None = None
    by: str | Sequence[str] | None = None
    origin: float | None = None
    fixed: Mapping[str, Any] | None = None
    terms: int | None = None
    likelihood: str | None = None
    covariates: str | Sequence[str] | None = None
    roles: Roles = dataclasses.field(default_factory=Roles)
    recurrent: bool = False
    cohort_selection: bool = False

    @classmethod
    def of(cls, **arguments: Any) -> "Choice":
        """From keyword arguments as `fit` names them."""
        roles = {role: arguments.pop(role, None) for role in vars(Roles())}
        valid = [*(field.name for field in dataclasses.fields(cls) if field.name != "roles"), *roles]
        for name in set(arguments) - set(valid):
            raise InputError(f"'{name}' is no argument here. {choices(name, valid)}")
        return cls(**arguments, roles=Roles(**roles))

    @property
    def columns(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by or [])

    @property
    def formula(self) -> str | None:
        return formula_text(self.covariates) if self.covariates else None


def build_problem(data: Source, model: str, choice: Choice) -> Problem:
    require_64_bits()
    if choice.roles.time is not None:
        return _lifetime_problem(data, Family.named(model), choice)
    for role in [*choice.roles.named, *["recurrent"] * choice.recurrent][:1]:
        other = " For counts, use --by or --covariates." * (role == "strata")
        raise InputError(f"--{role.replace('_', '-')} is for individual records, which need --time.{other}")
    return (_selected_problem if choice.cohort_selection else count_problem)(
        read_counts(data), Family.named(model), choice
    )


def _selected_problem(counts: pd.DataFrame, family: Family, choice: Choice) -> Problem:
    """Survivorship comes from the whole table, since a chosen year's cohorts lived through the years before it."""
    require_squares(counts, "--cohort-selection", ("year",))
    if family.frailty not in (Gamma, NoFrailty) or choice.likelihood == "binomial":
        raise InputError(
            "--cohort-selection holds for gamma frailty only, with a poisson or negative_binomial likelihood."
        )
    origin = float(count_problem(counts, family, choice).origin.min())
    if origin % 1 or origin < counts["age"].min():
        raise InputError(
            f"--cohort-selection needs the rates from the origin on. Give a whole age from {counts['age'].min()} up."
        )
    counts[_SURVIVORSHIP] = log_survivorship(counts, origin)
    problem = count_problem(counts, family, dataclasses.replace(choice, origin=origin), history=_SURVIVORSHIP)
    return dataclasses.replace(problem, likelihood=ObservedSelection(**vars(problem.likelihood)), period=False)


def count_problem(counts: pd.DataFrame, family: Family, choice: Choice, **selection: Any) -> Problem:
    """From a table that `read_counts` gave. `selection` holds further arguments of `select_schedules`."""
    noise = (choice.likelihood or ("poisson" if "exposure" in counts else "binomial")).replace("-", "_")
    if noise not in COUNT_DISTRIBUTIONS:
        raise InputError(f"'{noise}' is no likelihood. {choices(noise, COUNT_DISTRIBUTIONS)}")
    schedules = select_schedules(
        counts,
        ages=choice.ages,
        where=choice.where or {},
        by=choice.columns,
        origin=choice.origin,
        human_ages=family.baseline.human_ages,
        formula=choice.formula,
        survivors=noise == "binomial",
        **selection,
    )
    cells = schedules.cells
    sizes, held = lay_out(family, choice.fixed or {}, choice.terms, schedules.span)
    likelihood = Counts(family, sizes, schedules.covariates, grouped=bool((cells.width > 1).any()), noise_name=noise)
    return Problem(
        likelihood,
        CountData(**cells._asdict(), constant=likelihood.distribution.constant(cells.deaths, cells.exposure)),
        schedules.groups,
        schedules.origin,
        schedules.ages,
        schedules.span,
        checked_fixed(likelihood, held),
        schedules.notes,
        schedules.period,
        schedules.title,
        schedules.labels,
    )


def _lifetime_problem(data: Source, family: Family, choice: Choice) -> Problem:
    roles = choice.roles
    unsupported = {
        "--ages with --time. Use --entry or --origin to start later": choice.ages is not None,
        "--likelihood with --time. It chooses among the likelihoods of counts": choice.likelihood is not None,
        "--cohort-selection with --time. Records carry their own selection": choice.cohort_selection,
        "--recurrent without --cluster. Name the column of each person": choice.recurrent and not roles.cluster,
        "interval censoring (--lower) with shared frailty (--cluster). Leave out one": roles.cluster and roles.lower,
        "--right-truncation with shared frailty (--cluster). Leave out one": roles.cluster and roles.right_truncation,
        f"--strata with a {family.baseline.name} baseline. Use --by": roles.strata and family.baseline.vectors(),
    }
    for combination in filter(unsupported.get, unsupported):
        raise InputError(f"jfrail does not support {combination}.")
    origin = float(NON_NEGATIVE.checked("origin", choice.origin or 0))
    found = select_lifetimes(
        data,
        roles,
        formula=choice.formula,
        where=choice.where or {},
        by=choice.columns,
        origin=origin,
        recurrent=choice.recurrent,
    )
    rows, most_events, most_units = found.rows, 0, None
    if rows.cluster is not None:
        most = int(np.bincount(rows.cluster, rows.event).max())
        # Only the gamma law, without a Makeham term, has moments that cost less than their order squared.
        cheap = family.frailty in (Gamma, NoFrailty) and not family.makeham
        limit = limits.CLUSTER_EVENTS if cheap else limits.COSTLY_CLUSTER_EVENTS
        limits.require_within(most, limit, f"events in one cluster for {family.name}", "Make the cluster a covariate.")
        most_events = rounded_up(max(most, 4), 2)
        most_units = max(1, _BACKGROUND_TERMS // most_events**2) if family.makeham else None
    span = float(rows.time.max())
    strata = tuple(map(str, found.labels.get("strata", {}).get("values", ())))
    limits.require_within(
        len(strata) * len(family.baseline.ranges()), limits.COEFFICIENTS, "parameters of strata", "Use --by."
    )
    sizes, held = lay_out(family, choice.fixed or {}, choice.terms, span)
    likelihood = Individual(family, sizes, found.covariates, strata, most_events, choice.recurrent)
    return Problem(
        likelihood,
        pack(rows, found.member, len(found.groups), most_units),
        found.groups,
        np.full(len(found.groups), origin),
        (origin + (0.0 if rows.entry is None else float(rows.entry.min())), origin + span),
        span,
        checked_fixed(likelihood, held),
        found.notes,
        False,
        found.title,
        found.labels,
    )


def require_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "Fits need 64-bit floats: in 32 bits, the rounding of a log-likelihood exceeds the differences "
            "that locate its maximum. Unset JAX_ENABLE_X64, or set it to 1."
        )


def lay_out(
    family: Family, fixed: Mapping[str, Any], terms: int | None, span: float
) -> tuple[tuple[tuple[str, int], ...], dict[str, Any]]:
    """The length of each vector parameter, and all that is held fixed, element by element."""
    if terms is not None and not (any(law.vectors() for law in family.laws) and 1 <= terms <= 100):
        raise InputError(
            f"--terms is from 1 to 100, and only for polynomial, piecewise and discrete laws, not {terms}."
        )
    sizes, held = {}, dict(fixed)
    for law in family.laws:
        given = {
            name: np.atleast_1d(law.ranges()[name].checked(name, held.pop(name)))
            for name in law.vectors()
            if name in held
        }
        if "breaks" in given:
            given["breaks"] = given["breaks"][given["breaks"] > 0]
        count = next((len(values) + (name == "breaks") for name, values in given.items()), terms)
        layout: dict[str, Any] = {**law.layout(count, span), **given}
        for name, elements in layout.items():
            sizes[name] = len(elements)
            held = {f"{name}[{k}]": value for k, value in enumerate(elements) if value is not None} | held
    return tuple(sizes.items()), held


def checked_fixed(likelihood: Likelihood, fixed: Mapping[str, float]) -> dict[str, float]:
    ranges = likelihood.ranges
    fixed = {element: value for name, value in fixed.items() for element in likelihood.elements(name)}
    for name in fixed:
        if name not in ranges:
            raise InputError(f"{likelihood.family.name} has no parameter '{name}' to fix. {choices(name, ranges)}")
    if len(fixed) == len(ranges):
        raise InputError("Every parameter is fixed, so there is nothing to fit. Leave at least one free.")
    allowed = {name: likelihood.family.ranges.get(name.partition("[")[0], ranges[name]) for name in fixed}
    values = {name: allowed[name].checked(name, value) for name, value in fixed.items()}
    for name, value in values.items():
        if value.ndim:
            raise InputError(f"{name} is one number, so it cannot be fixed at {value.tolist()}.")
    likelihood.model({name: each.typical() for name, each in ranges.items()} | values, stratum=0)
    return values

"""From a user's arguments to a problem that is ready to fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jfrail.data.counts import read_counts
from jfrail.data.schedules import select_schedules
from jfrail.data.table import Source
from jfrail.errors import InputError, choices
from jfrail.family import Family
from jfrail.inference.counts import Poisson, count_data
from jfrail.inference.likelihood import Likelihood, Problem


def count_problem(
    counts: Source,
    model: str,
    *,
    ages: object,
    where: Mapping[str, Any] | None,
    by: str | Sequence[str] | None,
    origin: float | None,
    fixed: Mapping[str, Any] | None,
    terms: int | None = None,
) -> Problem:
    require_64_bits()
    family = Family.named(model)
    schedules = select_schedules(
        read_counts(counts),
        ages=ages,
        where=where or {},
        by=[by] if isinstance(by, str) else list(by or []),
        origin=origin,
        human_ages=family.baseline.human_ages,
    )
    sizes, held = lay_out(family, fixed or {}, terms, schedules.span)
    likelihood = Poisson(family, sizes, grouped=bool((schedules.cells.width > 1).any()))
    return Problem(
        likelihood,
        count_data(schedules.cells),
        schedules.groups,
        schedules.origin,
        schedules.ages,
        schedules.span,
        checked_fixed(likelihood, held),
        schedules.notes,
        schedules.period,
        schedules.title,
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
    likelihood.model({name: each.typical() for name, each in ranges.items()} | values)
    return values

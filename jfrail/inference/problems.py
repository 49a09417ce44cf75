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
    fixed: Mapping[str, float] | None,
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
    likelihood = Poisson(family, grouped=bool((schedules.cells.width > 1).any()))
    return Problem(
        likelihood,
        count_data(schedules.cells),
        schedules.groups,
        schedules.origin,
        schedules.ages,
        schedules.span,
        checked_fixed(likelihood, fixed or {}),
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


def checked_fixed(likelihood: Likelihood, fixed: Mapping[str, float]) -> dict[str, float]:
    ranges = likelihood.ranges
    for name in fixed:
        if name not in ranges:
            raise InputError(f"{likelihood.family.name} has no parameter '{name}' to fix. {choices(name, ranges)}")
    if len(fixed) == len(ranges):
        raise InputError("Every parameter is fixed, so there is nothing to fit. Leave at least one free.")
    return {name: ranges[name].checked(name, value) for name, value in fixed.items()}

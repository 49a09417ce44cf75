"""What the user says of the columns of records."""

import dataclasses

from jfrail.errors import InputError, argument, choices

# The Julian year, as in R's survival package.
DAYS_IN_A_UNIT = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
DATE_ORDERS = ("day-first", "month-first")


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns that the user named. `event` and `censored` may add values, as in `status=dead`."""

    time: str | None = None
    event: str | None = None
    entry: str | None = None
    lower: str | None = None
    right_truncation: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    censored: str | None = None
    birth: str | None = None
    relation: str | None = None

    @property
    def named(self) -> dict[str, str]:
        """The column of each role that has one."""
        return {role: column for role, column in vars(self).items() if column is not None}


@dataclasses.dataclass(frozen=True)
class Clock:
    """How the columns of times are read. `fit` describes the fields."""

    time_unit: str | None = None
    whole_units: bool = False
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit not in (None, *DAYS_IN_A_UNIT):
            raise InputError(
                f"{argument('time_unit')} is '{self.time_unit}'. {choices(self.time_unit, DAYS_IN_A_UNIT)}"
            )
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(
                f"{argument('date_order')} is '{self.date_order}'. {choices(self.date_order, DATE_ORDERS)}"
            )

    @property
    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value]

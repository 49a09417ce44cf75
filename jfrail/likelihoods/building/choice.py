"""What a user chose to fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jfrail.data.formulas import Formulas, formulas_of
from jfrail.data.records.lifetimes import Clock, Roles
from jfrail.frailties import NoFrailty
from jfrail.model.family import Family
from jfrail.tables.table import Dialect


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
    vary: str | Sequence[str] | None = None
    roles: Roles = dataclasses.field(default_factory=Roles)
    recurrent: bool = False
    cohort_selection: bool = False
    size: float | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    dialect: Dialect = dataclasses.field(default_factory=Dialect)
    robust: bool = False
    correlated: bool = False
    # In a comparison, a model without frailty takes the same pairs as the correlated ones.
    compared_with_gamma: bool = False

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Choice":
        """Gather the arguments of `fit`, or of a study that has some of them. Any others are passed over."""

        def fields_of(kind: type) -> dict[str, Any]:
            return {field.name: arguments[field.name] for field in dataclasses.fields(kind) if field.name in arguments}

        return cls(
            **fields_of(cls),
            roles=Roles(**fields_of(Roles)),
            clock=Clock(**fields_of(Clock)),
            dialect=Dialect(**fields_of(Dialect)),
            robust=arguments.get("intervals") == "robust",
        )

    @property
    def columns(self) -> list[str]:
        """The columns whose values each get a fit."""
        if isinstance(self.by, str):
            return [self.by]
        return list(self.by or [])

    @property
    def formula(self) -> Formulas | None:
        return formulas_of(self.covariates, self.vary)

    def shares_frailty(self, family: Family) -> bool:
        """Whether clusters enter the likelihood. For robust intervals without frailty they only group the rows."""
        only_grouping = self.robust and family.frailty is NoFrailty and not self.recurrent
        return self.roles.cluster is not None and not only_grouping

    def only_for_records(self) -> list[str]:
        """The arguments given that mean nothing for counts."""
        given = [*self.roles.named, *self.clock.given]
        if self.recurrent:
            given.append("recurrent")
        if self.correlated:
            given.append("correlated")
        return given

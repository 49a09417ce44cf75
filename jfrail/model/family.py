"""A model's name and parameters, without their values."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self

from jfrail.baselines.base import BASELINES, Baseline
from jfrail.errors import InputError, choices
from jfrail.frailties.base import FRAILTIES, Frailty
from jfrail.frailties.discrete import NoFrailty
from jfrail.law import NON_NEGATIVE, Parameter, Range


@dataclasses.dataclass(frozen=True)
class Family:
    """What `[FRAILTY-]BASELINE[-makeham]` names. It is hashable, so compiled code takes it as static."""

    baseline: type[Baseline]
    frailty: type[Frailty]
    makeham: bool

    def __post_init__(self) -> None:
        names = [*self.baseline.ranges(), *self.frailty.ranges(), *["c"] * self.makeham]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two parts of {self.name} have a parameter '{name}'. Leave one part out.")

    @classmethod
    def named(cls, name: str) -> Self:
        parts = str(name).strip().lower().split("-")
        makeham = len(parts) > 1 and parts[-1] == "makeham"
        *frailty, baseline = parts[:-1] if makeham else parts
        problem = f"'{name}' is no model. A name is [FRAILTY-]BASELINE[-makeham], as in gamma-gompertz-makeham."
        if len(frailty) > 1:
            raise InputError(f"{problem} {choices(parts[-1], ['makeham'])}")
        if baseline not in BASELINES:
            raise InputError(f"{problem} '{baseline}' is no baseline. {choices(baseline, BASELINES)}")
        if frailty and frailty[0] not in FRAILTIES:
            raise InputError(f"{problem} '{frailty[0]}' is no frailty law. {choices(frailty[0], FRAILTIES)}")
        return cls(BASELINES[baseline], FRAILTIES[frailty[0]] if frailty else NoFrailty, makeham)

    @property
    def name(self) -> str:
        laws = [self.baseline] if self.frailty is NoFrailty else [self.frailty, self.baseline]
        return "-".join([*(getattr(law, "name", law.__name__) for law in laws), *["makeham"] * self.makeham])

    @property
    def ranges(self) -> dict[str, Range]:
        return self.baseline.ranges() | self.frailty.ranges() | ({"c": NON_NEGATIVE} if self.makeham else {})

    @property
    def laws(self) -> tuple[type[Baseline], type[Frailty]]:
        return self.baseline, self.frailty

    @property
    def formula(self) -> str:
        """An individual's hazard, in words and symbols."""
        hazard = self.baseline.formula
        if self.frailty is NoFrailty:
            return hazard + " + c" * self.makeham
        hazard = f"({hazard})" if " + " in hazard and " / " not in hazard else hazard
        law = f"{self.frailty.name}({', '.join(self.frailty.ranges())})"
        return f"z {hazard}{' + c' * self.makeham}, with frailty z ~ {law}"

    def require_known(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.ranges:
                hint = " Add -makeham to the model's name to give it one." if name == "c" else ""
                raise InputError(f"{self.name} has no parameter '{name}'.{hint} {choices(name, self.ranges)}")

    def parts(self, values: Mapping[str, Parameter]) -> tuple[Baseline, Frailty, Parameter | None]:
        """The baseline, the frailty law and the Makeham term with these values."""
        self.require_known(values)
        missing = [name for name in self.ranges if name not in values]
        if missing:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}.")
        baseline = self.baseline(**{name: values[name] for name in self.baseline.ranges()})
        frailty = self.frailty(**{name: values[name] for name in self.frailty.ranges()})
        return baseline, frailty, values["c"] if self.makeham else None

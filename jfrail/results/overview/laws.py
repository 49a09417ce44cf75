"""What the parameters of the built-in laws mean. A subclass may mean something else, and does not count."""

from jfrail import baselines, frailties
from jfrail.model.family import Family

_AGING_PARAMETERS: dict[type, str] = {
    baselines.Gompertz: "b",
    baselines.FrailMakeham: "b",
    baselines.Siler: "b2",
    baselines.Kannisto: "b",
    baselines.LogQuadratic: "b",
}
_WITH_THE_VARIANCE_GAMMA = (
    frailties.Gamma,
    frailties.ShiftedGamma,
    frailties.LogNormal,
    frailties.InverseGaussian,
    frailties.PowerVariance,
)


def aging_parameter(family: Family) -> str | None:
    """The name of the individual rate of aging, if the baseline has one."""
    return _AGING_PARAMETERS.get(family.baseline)


def has_variance(law: type[frailties.Frailty]) -> bool:
    """Whether the law has the mean 1, and the variance `gamma`."""
    return law in _WITH_THE_VARIANCE_GAMMA


def what_doubles(family: Family) -> str:
    """The thing that grows at the rate of aging, as the subject of a sentence."""
    hazard = "the hazard" if family.frailty is frailties.NoFrailty else "an individual's hazard"
    if family.makeham or family.baseline in (baselines.FrailMakeham, baselines.Siler):
        hazard = f"the senescent part of {hazard}"
    if family.baseline is baselines.Kannisto:
        return "h / (1 - h), where h is the baseline hazard,"
    if family.baseline is baselines.LogQuadratic:
        return f"at that pace {hazard}"
    return hazard


def why_deceleration_has_no_start(family: Family) -> list[str]:
    """A sentence, where the laws themselves make a positive aging rate fall from the origin on."""
    reasons: dict[type, str] = {
        baselines.Gompertz: "Without a Makeham term, any frailty gives that.",
        baselines.Weibull: "A rising Weibull hazard does that even without frailty.",
        baselines.Kannisto: "Kannisto's law does that even without frailty.",
    }
    if family.makeham or family.baseline not in reasons:
        return []
    return [reasons[family.baseline]]

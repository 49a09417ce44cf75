"""Frailty laws: how frailty is distributed at the origin."""

from jfrail.frailties.base import Frailty
from jfrail.frailties.discrete import Discrete, NoFrailty
from jfrail.frailties.gamma import Gamma, ShiftedGamma
from jfrail.frailties.log_normal import LogNormal
from jfrail.frailties.power_at_zero import Beta, Weibull
from jfrail.frailties.power_variance import InverseGaussian, PowerVariance
from jfrail.frailties.stable import PositiveStable

__all__ = [
    "Beta",
    "Discrete",
    "Frailty",
    "Gamma",
    "InverseGaussian",
    "LogNormal",
    "NoFrailty",
    "PositiveStable",
    "PowerVariance",
    "ShiftedGamma",
    "Weibull",
]

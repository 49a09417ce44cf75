"""Frailty laws: how frailty is distributed at the origin."""

from jfrail.frailties.base import Frailty
from jfrail.frailties.discrete import Discrete, NoFrailty
from jfrail.frailties.gamma import Gamma, ShiftedGamma
from jfrail.frailties.integrated import Beta, LogNormal, Weibull
from jfrail.frailties.stable import InverseGaussian, PositiveStable, PowerVariance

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

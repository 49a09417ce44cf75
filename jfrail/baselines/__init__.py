"""Baseline hazards: the hazard of an individual with frailty 1."""

from jfrail.baselines.base import Baseline, Sketch
from jfrail.baselines.curved import Kannisto, LogQuadratic
from jfrail.baselines.exponentials import Exponential, FrailMakeham, Gompertz, Siler
from jfrail.baselines.free_form import Piecewise, Polynomial
from jfrail.baselines.log_time import LogLogistic, LogNormal, Weibull

__all__ = [
    "Baseline",
    "Exponential",
    "FrailMakeham",
    "Gompertz",
    "Kannisto",
    "LogLogistic",
    "LogNormal",
    "LogQuadratic",
    "Piecewise",
    "Polynomial",
    "Siler",
    "Sketch",
    "Weibull",
]

"""Baseline hazards: the hazard of an individual with frailty 1."""

from jfrail.baselines.base import Baseline
from jfrail.baselines.gompertz import Gompertz

__all__ = ["Baseline", "Gompertz"]

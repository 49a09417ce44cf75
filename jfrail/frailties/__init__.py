"""Frailty laws: how frailty is distributed at the origin."""

from jfrail.frailties.base import Frailty, NoFrailty
from jfrail.frailties.gamma import Gamma

__all__ = ["Frailty", "Gamma", "NoFrailty"]

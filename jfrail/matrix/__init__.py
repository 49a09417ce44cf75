"""Caswell's (2014) matrix model of age and frailty, solved by recursions over age."""

from jfrail.matrix.cohort import Cohort
from jfrail.matrix.dynamics import Diffusion, LeBras, Transitions, TwoState
from jfrail.matrix.solving import CutoffWarning, solve

__all__ = ["Cohort", "CutoffWarning", "Diffusion", "LeBras", "Transitions", "TwoState", "solve"]

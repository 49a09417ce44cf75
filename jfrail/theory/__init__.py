"""What follows from a model with fixed frailty. docs/theory.md leads from each paper's equations to these functions."""

from jfrail.theory.ages import (
    convergence_age,
    crossover_age,
    deceleration_age,
    individual_modal_age,
    inflection_age,
    modal_age,
    quantile,
)
from jfrail.theory.plateaus import (
    aging_rate_fall_time,
    heterogeneity_for_fall_time,
    inverse_gompertz,
    lower_tail_power,
    modal_age_shift,
    rare_frailty,
)
from jfrail.theory.selection import (
    doubling_time,
    frailty_cv,
    frailty_density,
    frailty_variance,
    hazard_change,
    hazard_slope,
    hazard_variance,
    longevity_variance,
    mean_frailty_of_dead,
    recover_individual_hazard,
    subgroup_survival,
)

__all__ = [
    "aging_rate_fall_time",
    "convergence_age",
    "crossover_age",
    "deceleration_age",
    "doubling_time",
    "frailty_cv",
    "frailty_density",
    "frailty_variance",
    "hazard_change",
    "hazard_slope",
    "hazard_variance",
    "heterogeneity_for_fall_time",
    "individual_modal_age",
    "inflection_age",
    "inverse_gompertz",
    "longevity_variance",
    "lower_tail_power",
    "mean_frailty_of_dead",
    "modal_age",
    "modal_age_shift",
    "quantile",
    "rare_frailty",
    "recover_individual_hazard",
    "subgroup_survival",
]

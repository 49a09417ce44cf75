"""The statistics of longevity by age."""

from functools import partial

import pandas as pd

from jfrail.report.charts import longevity as charts
from jfrail.report.plotting import Interval, Plate

# For each column that is drawn, the label of its axis and its caption.
_PLOTTED = {
    "mean": ("Life expectancy", "The mean of remaining life."),
    "sd": ("Standard deviation of longevity", "The spread of remaining life."),
    "cv": ("Coefficient of variation", "That spread relative to the mean."),
    "skewness": ("Skewness of longevity", "Negative where early deaths form the longer tail."),
    "heterogeneity_share": (
        "Share of variance",
        "The share of the variance that would vanish if all had the mean frailty.",
    ),
    "hazard": ("Hazard", "The death rate of the survivors."),
    "mean_frailty": ("Mean frailty", "Selection lowers the survivors' frailty."),
    "age_at_death": ("Share of deaths", "The distribution of the age at death."),
}
# Figures stop where no one is left, well before the last age class distorts the statistics.
_LEAST_SURVIVAL = 1e-6
# Beyond these, a share of variance is rounding.
SHARE_DECIMALS = 10


def lived_part(table: pd.DataFrame) -> pd.DataFrame:
    """The age classes that have survivors, and at least the two that a line needs."""
    return table[: max(int((table["survival"] > _LEAST_SURVIVAL).sum()), 2)]


def longevity_plates(table: pd.DataFrame) -> list[Plate]:
    table = lived_part(table)
    plates = []
    has_frailty = bool((table["heterogeneity_share"].abs() > 10.0**-SHARE_DECIMALS).any())
    for name, (label, caption) in _PLOTTED.items():
        if name in ("heterogeneity_share", "mean_frailty") and not has_frailty:
            continue
        # Only a table that comes from a fit has intervals.
        estimate = table[name]
        lower = table.get(f"{name}_lower", estimate)
        upper = table.get(f"{name}_upper", estimate)

        interval = Interval(estimate.to_numpy(), lower.to_numpy(), upper.to_numpy())
        is_log = name == "hazard" and bool((estimate > 0).any())
        draw = partial(charts.statistic, ages=table["age"].to_numpy(), label=label, interval=interval, is_log=is_log)
        plates.append(Plate(draw, caption, name=name))
    return plates

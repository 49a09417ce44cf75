"""The example data, simulated on demand. docs/examples.md states the same parameters."""

import numpy as np
import pandas as pd

from jfrail.analysis.simulation import simulate_counts, simulate_lifetimes
from jfrail.errors import InputError
from jfrail.model.model import Model


def example(name: str) -> pd.DataFrame:
    """Simulated data to try jfrail on. They are no real observations, and each call gives the same table.

    Args:
        name: `"cohorts"` for deaths and exposures by `cohort` and age; `"lifespans"` for the tally sheet of an
            experiment with three values of `treatment`; `"litters"` for individual records, clustered by `litter`;
            or `"twins"` for individual records of MZ and DZ pairs.

    Returns:
        A table that `fit` reads. `attrs["description"]` says how it was simulated, with the true parameters.

    Example:
        >>> import jfrail
        >>> cohorts = jfrail.example("cohorts")
        >>> list(cohorts)
        ['cohort', 'age', 'deaths', 'exposure']
        >>> cohorts.attrs["title"]
        'Simulated cohorts'
    """
    if not isinstance(name, str) or name not in _SIMULATIONS:
        raise InputError(f"There is no example {name!r}. Choose one of: {', '.join(_SIMULATIONS)}.")
    frame, description = _SIMULATIONS[name]()
    frame.attrs = {"title": f"Simulated {name}", "description": description}
    return frame


def _cohorts() -> tuple[pd.DataFrame, str]:
    first, last, size = 1850, 1910, 50_000
    first_level, progress = 0.015, 0.01
    model = Model.named("gamma-gompertz-makeham", a=first_level, b=0.11, gamma=0.15, c=0.003, origin=60)

    cohorts = []
    for cohort in range(first, last + 1):
        level = first_level * np.exp(-progress * (cohort - first))
        counts = simulate_counts(model.replace(a=level), (60, 104), size=size, seed=cohort)
        cohorts.append(counts.assign(cohort=cohort))
    frame = pd.concat(cohorts, ignore_index=True).astype({"age": int}).round({"exposure": 2})

    description = (
        f"Simulated: the cohorts born in {first} to {last}, each of {size:,} people at age 60. The first follows "
        f"{model.describe()}. From each cohort to the next, ln a falls by {progress}."
    )
    return frame[["cohort", "age", "deaths", "exposure"]], description


def _lifespans() -> tuple[pd.DataFrame, str]:
    treatments = {"control": (0.002, 0.26), "diet": (0.002, 0.19), "drug": (0.0006, 0.26)}
    plates_each, worms_each = 10, 40
    checks = np.arange(2, 61, 2)

    plates: list[pd.DataFrame] = []
    for treatment, (a, b) in treatments.items():
        model = Model.named("gompertz", a=a, b=b)
        for _ in range(plates_each):
            plate = len(plates) + 1
            worms = simulate_lifetimes(model, worms_each, censoring=(0, 200), seed=plate)
            plates.append(_tally(worms, checks).assign(treatment=treatment, plate=plate))
    frame = pd.concat(plates, ignore_index=True)

    truths = "; ".join(f"{treatment}: a = {a}, b = {b}" for treatment, (a, b) in treatments.items())
    description = (
        f"Simulated: {plates_each} plates of {worms_each} worms for each treatment, checked every second day. "
        f"The hazard is a exp(b day), with {truths}."
    )
    return frame[["treatment", "plate", "day", "dead", "censored"]], description


def _tally(worms: pd.DataFrame, checks: np.ndarray) -> pd.DataFrame:
    """A plate's sheet. A death is found at the next check, and a lost worm is censored at the last that saw it."""
    next_check = np.searchsorted(checks, worms["time"])
    died = worms["event"].to_numpy() == 1
    seen_before_lost = ~died & (next_check > 0)
    dead = np.bincount(next_check[died], minlength=len(checks))
    censored = np.bincount(next_check[seen_before_lost] - 1, minlength=len(checks))
    sheet = pd.DataFrame({"day": checks, "dead": dead, "censored": censored})
    last_check = np.flatnonzero(dead + censored)[-1]
    return sheet.iloc[: last_check + 1]


def _litters() -> tuple[pd.DataFrame, str]:
    litters, litter_size = 150, 4
    beta = {"drug": -0.7, "male": 0.4}
    model = Model.named("gamma-weibull", shape=3, scale=80, gamma=0.5)

    # Each litter has a female and a male with the drug, and one of each without.
    design = pd.DataFrame({"drug": [0, 0, 1, 1] * litters, "male": [0, 1, 0, 1] * litters})
    rats = simulate_lifetimes(
        model, len(design), cluster_size=litter_size, covariates=design, beta=beta, censoring=(80, 140), seed=1
    )
    frame = rats.rename(columns={"cluster": "litter"}).round({"time": 2})

    description = (
        f"Simulated: {litters} litters of {litter_size} rats that share a frailty, with times in weeks, from "
        f"{model.describe()}. The log hazard ratios are {beta['drug']} for drug and {beta['male']} for male."
    )
    return frame, description


def _twins() -> tuple[pd.DataFrame, str]:
    pairs = 4000
    correlation = {"MZ": 0.6, "DZ": 0.4}
    model = Model.named("gamma-gompertz", a=1e-5, b=0.12, gamma=1)

    people = simulate_lifetimes(model, 2 * pairs, correlation=correlation, censoring=(75, 130), seed=1)
    frame = people.rename(columns={"cluster": "pair", "relation": "zygosity"}).round({"time": 2})

    description = (
        f"Simulated: {pairs:,} pairs of twins, with times in years from birth, from {model.describe()}. Frailty has "
        f"the correlation {correlation['MZ']} in MZ pairs and {correlation['DZ']} in DZ pairs."
    )
    return frame, description


_SIMULATIONS = {"cohorts": _cohorts, "lifespans": _lifespans, "litters": _litters, "twins": _twins}

"""How often does a scan settle late, under a true model and with an early excess? All data are simulated."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

import jfrail

AGES = (60, 104)
_FADED_AT = 70


class Case(NamedTuple):
    """A cohort's size at 60, its Makeham term, the sd of its good and bad years, and its relative excess at 60."""

    size: int = 100_000
    c: float = 0.003
    shocks: float = 0.0
    excess: float = 0.0
    likelihood: str = "poisson"


CASES = [
    Case(),
    Case(c=0),
    Case(size=1000),
    Case(size=1_000_000),
    Case(shocks=0.02),
    Case(shocks=0.02, likelihood="negative_binomial"),
    Case(c=0, shocks=0.02, likelihood="negative_binomial"),
    Case(size=30_000, excess=0.3),
    Case(excess=0.3),
    Case(size=1_000_000, excess=0.3),
    Case(shocks=0.02, excess=0.3, likelihood="negative_binomial"),
    Case(excess=0.6),
]


def simulated_counts(case: Case, data_sets: int, seed: int) -> pd.DataFrame:
    truth = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=case.c, origin=AGES[0])
    ages = np.arange(AGES[0], AGES[1] + 1)
    exposure = case.size * np.asarray(truth.survival(ages + 0.5))
    excess = case.excess * np.maximum(_FADED_AT - ages, 0) / (_FADED_AT - AGES[0])
    expected = exposure * np.asarray(truth.hazard(ages + 0.5)) * (1 + excess)

    random = np.random.default_rng(seed)
    deaths = random.poisson(expected * random.lognormal(0, case.shocks, (data_sets, len(ages))))
    cells = pd.MultiIndex.from_product([range(data_sets), ages], names=["replicate", "age"])
    return cells.to_frame(index=False).assign(deaths=deaths.ravel(), exposure=np.tile(exposure, data_sets))


def late_settling(case: Case, data_sets: int, seed: int = 1, last_start: int = _FADED_AT) -> pd.Series:
    """For each parameter, and for any, the share of data sets in which it settles after the first age or never."""
    counts = simulated_counts(case, data_sets, seed)
    study = jfrail.scan_ages(counts, ages=AGES, by="replicate", likelihood=case.likelihood, last_start=last_start)
    late = study.tables["settled"].pivot(index="replicate", columns="parameter", values="settles_at") != AGES[0]
    return late.assign(any=late.any(axis=1)).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=500)
    data_sets = parser.parse_args().data_sets
    shares = pd.DataFrame([late_settling(case, data_sets, seed) for seed, case in enumerate(CASES)])
    print(pd.concat([pd.DataFrame(CASES), shares.map("{:.1%}".format, na_action="ignore")], axis=1).to_string())

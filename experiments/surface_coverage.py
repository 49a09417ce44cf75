"""How often do a surface's 95% intervals cover the truth, with and without shocks? All data are simulated."""

import argparse
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import linalg

import jfrail

TRUTH = {"a": 0.006, "b": 0.125, "gamma": 0.15, "b_drift": 0.0, "rho": 0.02}
FIRST_YEAR = 1980
_SIZE = 50_000


class Case(NamedTuple):
    """The sd and the autocorrelation of the years' level, of their tilt for ten years of age, and of the cohorts."""

    level: tuple[float, float] = (0, 0)
    tilt: tuple[float, float] = (0, 0)
    cohort: tuple[float, float] = (0, 0)
    c: float = 0.002
    years: int = 40


CASES = {
    "no shocks": Case(),
    "2% years": Case(level=(0.02, 0)),
    "2% years, c = 0": Case(level=(0.02, 0), c=0),
    "persistent years and cohorts": Case(level=(0.02, 0.3), tilt=(0.01, 0.5), cohort=(0.01, 0.7)),
}


def expected_counts(case: Case) -> pd.DataFrame:
    """From `Surface`, which integrates each cohort's past in another way than the fit."""
    middle_year = FIRST_YEAR + case.years / 2

    def baseline(age: jnp.ndarray, year: jnp.ndarray) -> jnp.ndarray:
        return TRUTH["a"] * jnp.exp(TRUTH["b"] * (age - 60) - TRUTH["rho"] * (year - middle_year))

    surface = jfrail.Surface(baseline, jfrail.frailties.Gamma(TRUTH["gamma"]), c=case.c, origin=60)
    grid = pd.MultiIndex.from_product([FIRST_YEAR + np.arange(case.years), range(60, 105)], names=["year", "age"])
    cells = grid.to_frame(index=False)
    middles = (cells["age"].to_numpy() + 0.5, cells["year"].to_numpy() + 0.5)
    exposure = _SIZE * np.asarray(surface.survival(*middles))
    return cells.assign(deaths=exposure * np.asarray(surface.hazard(*middles)), exposure=exposure)


def simulated_counts(expected: pd.DataFrame, case: Case, random: np.random.Generator) -> pd.DataFrame:
    def shocks(times: pd.Series, sd: float, autocorrelation: float) -> np.ndarray:
        position = (times - times.min()).to_numpy()
        correlation = linalg.toeplitz(autocorrelation ** np.arange(position.max() + 1))
        return sd * (np.linalg.cholesky(correlation) @ random.standard_normal(len(correlation)))[position]

    year, age = expected["year"], expected["age"]
    log_shock = (
        shocks(year, *case.level) + shocks(year, *case.tilt) * (age - 80) / 10 + shocks(year - age, *case.cohort)
    )
    return expected.assign(deaths=random.poisson(expected["deaths"] * np.exp(log_shock)))


def coverage(case: Case, data_sets: int, seed: int = 1) -> pd.Series:
    """By parameter, over all knots. `progress` is for the rho of that table."""
    expected = expected_counts(case)
    random = np.random.default_rng(seed)
    truth = TRUTH | {"c": case.c, "progress": TRUTH["rho"]}
    tables = []
    for _ in range(data_sets):
        study = jfrail.fit_surface(simulated_counts(expected, case, random))
        progress = study.tables["progress"].rename(columns={"rho_lower": "lower", "rho_upper": "upper"})
        tables += [study.tables["parameters"].query("parameter != 'phi'"), progress.assign(parameter="progress")]
    intervals = pd.concat(tables, ignore_index=True)
    names = intervals["parameter"].str.partition("[")[0]
    return names.map(truth).between(intervals["lower"], intervals["upper"]).groupby(names, sort=False).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=150)
    data_sets = parser.parse_args().data_sets
    for seed, (name, case) in enumerate(CASES.items()):
        shares = coverage(case, data_sets, seed)
        print(f"{name}:", ", ".join(f"{parameter} {share:.1%}" for parameter, share in shares.items()), flush=True)

"""Real schedules, cut to several ranges of ages and thinned to several sizes of population."""

from pathlib import Path

import numpy as np
import pandas as pd

AGES = ((30, 95), (60, 104), (80, 104), (90, 110))
SIZES = {"national": 1.0, "1/100": 0.01, "1/1,000": 0.001}
LAWS = ("gamma", "inverse_gaussian", "power_variance")

SWEDISH_YEARS = (1780, 1810, 1852, 1875, 1904, 1934, 1950, 1969, 1995, 2019)


def national(data: Path) -> pd.DataFrame:
    """Ten Swedish years, of women and of men in turn, from the files of the Human Mortality Database."""
    columns = {}
    for name, file in {"deaths": "SWE.Deaths_1x1.txt", "exposure": "SWE.Exposures_1x1.txt"}.items():
        table = pd.read_csv(data / "hmd" / file, sep=r"\s+", skiprows=2, na_values=".")
        closed = table[table["Age"] != "110+"].astype({"Age": int})
        columns[name] = closed.set_index(["Year", "Age"])

    schedules = []
    for position, year in enumerate(SWEDISH_YEARS):
        sex = "Male" if position % 2 else "Female"
        schedule = pd.DataFrame({name: table.loc[year, sex] for name, table in columns.items()})
        schedules.append(schedule.rename_axis("age").reset_index().assign(schedule=f"{sex.lower()} {year}"))
    return pd.concat(schedules, ignore_index=True).query("exposure > 0")


def thinned(counts: pd.DataFrame, share: float) -> pd.DataFrame:
    """A simulated sample of the population: each death is kept with this probability, and exposures shrink with it."""
    if share == 1:
        return counts
    random = np.random.default_rng(round(1 / share))
    deaths = random.binomial(counts["deaths"].round().astype(int), share)
    return counts.assign(deaths=deaths.astype(float), exposure=counts["exposure"] * share)


def cases(data: Path, ages: tuple[int, int]) -> pd.DataFrame:
    """Every schedule at every size, at these ages. Those with no death, or with fewer than five ages, are left out."""
    whole = national(data)
    sizes = pd.concat([thinned(whole, share).assign(size=size) for size, share in SIZES.items()], ignore_index=True)
    inside = sizes[sizes["age"].between(*ages)]
    deaths = inside.groupby(["size", "schedule"])["deaths"]
    return inside[(deaths.transform("sum") > 0) & (deaths.transform("size") >= 5)].reset_index(drop=True)

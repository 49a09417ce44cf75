"""Exposures from populations on one day."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jfrail import InputError, read_counts
from tests.made_up_tables import csv

YEARS = np.arange(2000, 2005)


def growing(seed):
    """Made-up populations that change at a steady rate, so that a year's exposure is the population at its middle."""
    random = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([["north", "south"], YEARS, range(80, 84)], names=["region", "year", "age"])
    table = cells.to_frame(index=False)
    level, slope = (np.broadcast_to(random.integers(*ends, (2, 1, 4)), (2, 5, 4)).ravel() for ends in RANGES)

    def after(part_of_year):
        return level + slope * (table["year"] - 2000 + part_of_year)

    return table.assign(deaths=random.integers(1, 90, len(table)), exposure=after(0.5)), after


RANGES = [(5000, 9000), (-200, 200)]
TIMES = {"january": (0, YEARS[:-1]), "mid-year": (0.5, YEARS), "december": (1, YEARS[1:])}
TITLES = {
    "january": "Population on 1 January",
    "mid-year": "Mid-year population",
    "december": "Population, 31 December",
}


def assert_exposures(counts, truth, years):
    both = truth.merge(counts.dropna(), on=["region", "year", "age"], suffixes=("", " read"))
    assert sorted(set(both["year"])) == list(years)
    assert len(both) == 8 * len(years)
    assert_allclose(both[["deaths read", "exposure read"]], both[["deaths", "exposure"]])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("time", TIMES)
def test_exposure_is_the_mean_of_adjoining_populations(save, time, seed):
    truth, after = growing(seed)
    part_of_year, years = TIMES[time]
    table = truth.drop(columns="exposure").assign(population=after(part_of_year)).sample(frac=1, random_state=seed)
    assert_exposures(read_counts(table.assign(id=range(len(table))), populations=time), truth, years)

    deaths = save(csv(table.drop(columns="population")), "one.csv")
    wide = table.pivot(index=["region", "age"], columns="year", values="population").to_csv()
    titled = read_counts(deaths, save(f"{TITLES[time]}\n{wide}", "two.csv"))
    assert_exposures(titled, truth, years)
    assert "exposure" in titled.attrs["notes"][0]
    assert_exposures(read_counts(deaths, save(wide, "two.csv"), populations=time), truth, years)


def test_dates_across_the_header_tell_the_time_of_year(save):
    truth, after = growing(3)
    table = truth.assign(population=after(1), day="31.12." + truth["year"].astype(str))
    wide = table.pivot(index=["region", "age"], columns="day", values="population").to_csv()
    counts = read_counts(truth.drop(columns="exposure"), save(wide, "numbers.csv"))
    assert_exposures(counts, truth, YEARS[1:])


def test_belgium_through_its_changes_of_territory(shared):
    folder = shared / "data/hmd"
    counts = read_counts(folder / "BEL.Deaths_1x1.txt", folder / "BEL.Population.txt")
    women = counts.query("sex == 'female' and age == 80").set_index("year")["exposure"]
    assert women[1924] == pytest.approx((7254.90 + 7434.73) / 2)
    assert women[[1914, 1918]].isna().all()
    assert women.index.max() == 2020
    published = read_counts(folder / "BEL.Deaths_1x1.txt", folder / "BEL.Exposures_1x1.txt")
    both = counts.merge(published, on=["year", "sex", "age"]).query("year >= 1922 and 60 <= age <= 90")
    by_year = both.groupby("year")[["exposure_x", "exposure_y"]].sum()
    assert_allclose(by_year["exposure_x"], by_year["exposure_y"], rtol=0.005)


def test_a_column_of_named_populations_is_a_label():
    table = pd.DataFrame({"population": [1, 1, 2, 2], "age": [80, 81] * 2, "deaths": 1, "exposure": 9})
    counts = read_counts(table.drop(columns="exposure"), table.drop(columns="deaths"))
    assert counts["population"].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("years", "time", "message"),
    [
        ([2000, 2005], "january", "no two adjoining years"),
        (["2000-2004", "2005-2009"], "january", "populations for '2000-2004'"),
        ([2000, 2001], "janury", "Did you mean 'january'"),
        ([2000, 2001], None, "counted: january, mid-year or december"),
    ],
)
def test_refusals(years, time, message):
    with pytest.raises(InputError, match=message):
        read_counts(pd.DataFrame({"year": years, "age": 80, "deaths": 1, "pop": 9}), populations=time)

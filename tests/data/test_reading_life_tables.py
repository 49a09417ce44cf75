"""Any choice of a life table's columns gives its qx, and none of them passes for a count."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jfrail import InputError, read_counts
from jfrail.data.counts import is_life_table
from tests.made_up_tables import csv

SINGLE = np.arange(0, 101)
ABRIDGED = np.array([0, 1, *range(5, 101, 5)])
SPELLINGS = ["{}x", "{}(x)", "n{}x", "{}_x"]


def life_table(ages, level=5e-5):
    """Made up, with a constant hazard in each group. The last is open."""
    mx = level * np.exp(0.09 * ages)
    qx = np.append(1 - np.exp(-mx[:-1] * np.diff(ages)), 1)
    lx = 100_000 * np.cumprod(np.append(1, 1 - qx[:-1]))
    lived = lx * qx / mx
    remaining = lived[::-1].cumsum()[::-1]
    columns = {"m": mx, "q": qx, "p": 1 - qx, "l": lx, "d": lx * qx, "L": lived, "T": remaining, "e": remaining / lx}
    return pd.DataFrame(columns, index=pd.Index(ages, name="age"))


@pytest.mark.parametrize("seed", range(4))
def test_any_columns_in_any_spelling(save, seed):
    pick = random.Random(seed)
    for _ in range(12):
        table = life_table(pick.choice([SINGLE, ABRIDGED]))
        letters = list({pick.choice("qplm"), *pick.sample(list(table), pick.randint(0, 7))})
        letters = sorted(letters, key=lambda letter: random.Random(f"{seed}{letter}").random())
        spelling = pick.choice(SPELLINGS)
        if set(letters) == {"m", "d"}:
            continue
        counts = read_counts(save(table[letters].rename(columns=spelling.format).to_csv()))
        assert is_life_table(counts), letters
        assert list(counts) == ["age", "width", "qx" if set(letters) & set("qpl") else "rate"], letters
        closed = counts[:-1]
        assert_allclose(closed["width"], np.diff(table.index))
        assert_allclose(closed.iloc[:, -1], table["q" if "qx" in counts else "m"][:-1], rtol=1e-8)
        assert read_counts(counts).equals(counts)


def test_the_age_at_which_all_die_is_open():
    assert read_counts(life_table(SINGLE)[["q"]].add_suffix("x"))["width"].iloc[-1] == np.inf


def test_survivors_of_several_groups_beside_a_column_of_numbers():
    tables = {level: life_table(SINGLE, level) for level in (4e-5, 8e-5)}
    frame = pd.concat(tables, names=["level"]).sample(frac=1, random_state=0).reset_index()
    counts = read_counts(frame[["level", "age"]].assign(lx=frame["l"], other=frame["T"]))
    closed = frame["age"] < 100
    assert_allclose(counts["qx"][closed], frame["q"][closed], rtol=1e-8)


def test_sexes_in_headers_and_measures_in_rows(save):
    tables = {"female": life_table(SINGLE), "male": life_table(SINGLE, 9e-5)}
    expected = np.concatenate([table["q"] for table in tables.values()])
    wide = pd.DataFrame({f"{letter}x_{sex}": tables[sex][letter] for sex, letter in itertools.product(tables, "lqeL")})
    assert_allclose(read_counts(save(wide.to_csv()))["qx"], expected)

    names = {"q": "PROBDEATH", "l": "SURVIVORS", "e": "LIFEXP", "m": "DEATHRATE"}
    long = pd.concat(tables, names=["sex"])[list(names)].rename(columns=names).reset_index()
    long = long.melt(["sex", "age"], var_name="indic_de", value_name="OBS_VALUE")
    counts = read_counts(save(csv(long)))
    assert list(counts) == ["sex", "age", "width", "qx"]
    assert_allclose(counts["qx"], expected)


def test_counts_beside_life_table_columns_stay_counts():
    table = life_table(SINGLE).add_suffix("x").reset_index()
    observed = pd.DataFrame({"age": SINGLE, "Dx": 70 * table["mx"], "Ex": 70.0})
    for extra in (["qx"], ["mx", "qx", "lx"], []):
        assert_allclose(read_counts(observed.join(table[extra]))[["deaths", "exposure"]], observed[["Dx", "Ex"]])
    treated = read_counts(observed.assign(tx="drug"))
    assert treated["tx"].unique().tolist() == ["drug"]


def test_a_life_expectancy_is_no_exposure():
    table = life_table(SINGLE).add_suffix("x").reset_index()
    with pytest.raises(InputError, match="has deaths"):
        read_counts(table[["age", "dx", "ex"]])
    counts = read_counts(table[["age", "lx", "dx", "ex"]].rename(columns={"lx": "alive"}))
    assert list(counts) == ["age", "width", "deaths", "alive"]
    assert "ex is a life expectancy" in counts.attrs["notes"][0]


@pytest.mark.parametrize("columns", [{"alive": "l(x)"}, {"deaths": "d(x)", "exposure": "L(x)"}])
def test_naming_its_columns_as_counts_brings_a_warning(columns):
    counts = read_counts(life_table(SINGLE).add_suffix("(x)"), columns=columns)
    assert not is_life_table(counts)
    assert "take its radix for a number of people" in counts.attrs["notes"][-1]


@pytest.mark.parametrize("per", [100, 1000, 100_000])
@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED, SINGLE[60:]])
def test_rates_for_many_people(per, ages):
    table = life_table(ages)
    for letter, measure in (("m", "rate"), ("q", "qx")):
        scaled = (per * table[[letter]]).add_suffix("x")
        with pytest.raises(InputError, match="rate_per=1000"):
            read_counts(scaled)
        assert_allclose(read_counts(scaled, rate_per=per)[measure], table[letter])


def test_the_highest_real_rates_are_believed(shared):
    rates = read_counts(shared / "data/hmd/DNK.cMx_1x1.txt").query("age >= 100")
    rates.attrs = {}
    assert read_counts(rates)["rate"].max() == 3

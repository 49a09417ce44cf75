import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail import InputError, read_counts
from jfrail.data.schedules import select_schedules


def select(counts, ages=None, where=None, by=(), origin=None):
    return select_schedules(
        read_counts(counts), ages=ages, where=where or {}, by=by, origin=origin, human_ages=(60, 104)
    )


def test_period_files_in_either_order_equal_the_tidy_table(shared, sweden):
    files = shared / "data/hmd/SWE.Exposures_1x1.txt", shared / "data/hmd/SWE.Deaths_1x1.txt"
    counts = read_counts(*files)
    assert counts.equals(read_counts(*files[::-1]))
    assert (counts["width"][counts["age"] == 110] == np.inf).all()
    both = sweden.merge(counts, on=["year", "sex", "age"])
    assert len(both) == len(sweden)
    assert_allclose(both[["deaths_x", "exposure_x"]], both[["deaths_y", "exposure_y"]])


def test_cohort_rates_become_deaths(shared):
    counts = read_counts(shared / "data/hmd/DNK.cMx_1x1.txt", shared / "data/hmd/DNK.cExposures_1x1.txt")
    both = pd.read_csv(shared / "data/denmark_cohort.csv").merge(counts, on=["cohort", "sex", "age"])
    assert_allclose(both["deaths_x"], both["deaths_y"], atol=1e-4)
    schedules = select(counts, (60, 104), {"sex": "male", "cohort": [1770, 1880]}, ["cohort"])
    assert schedules.origin[0] > schedules.origin[1] == 60
    assert not schedules.period


def test_five_year_groups_from_deaths_and_rates(shared):
    counts = read_counts(shared / "data/hmd/CAN.Deaths_5x1.txt", shared / "data/hmd/CAN.Mx_5x1.txt")
    assert counts["width"][:3].tolist() == [1, 4, 5]
    assert_allclose(counts["exposure"][0], 11226.47 / 0.105821)
    assert select(counts, (60, 104), {"sex": "male", "year": 2000}).ages == (60, 104)


def test_cells_left_out_are_counted():
    table = pd.DataFrame(
        {"age": ["60", "61", "62", "63", "64+"], "deaths": [1, np.nan, 3, 4, 5], "exposure": [9, 9, 0, 9, 9]}
    )
    schedules = select(table, "60:")
    assert schedules.notes == [
        "Left out 3 of 5 cells: 1 in an open age group, 1 with a missing value, 1 with no exposure."
    ]
    assert schedules.cells.start[0, :2].tolist() == [0, 3]


@pytest.mark.parametrize(
    ("ages", "widths"), [([60, 65, 70], [5, 5, 5]), ([0, 1, 5, 10, 15], [1, 4, 5, 5, 5]), ([1, 2, 4], [1, 1, 1])]
)
def test_widths_follow_the_spacing_of_bare_ages(ages, widths):
    assert read_counts(pd.DataFrame({"age": ages, "deaths": 1, "exposure": 9}))["width"].tolist() == widths


def test_default_ages_suit_humans_and_flies(shared, sweden):
    assert "Fitting ages 60:104" in select(sweden, where={"year": 2000, "sex": "MALE"}).notes[0]
    assert select(shared / "data/medfly.csv", where={"sex": "both"}).ages == (0, 171)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, r'differ in year, sex: fit each with by=\["year", "sex"\]'),
        ({"by": ["year"]}, "differ in sex"),
        ({"where": {"sex": "femal"}}, "Did you mean 'female'"),
        ({"where": {"yaer": 1}}, "no column 'yaer'. Did you mean 'year'"),
        ({"ages": (0, 10)}, "has ages 50 to 110"),
        ({"ages": "104:60"}, "smaller value first"),
        ({"by": ["year", "sex"], "origin": 70}, "origin, 70, must not lie after"),
    ],
)
def test_selections_that_are_refused(sweden, arguments, message):
    with pytest.raises(InputError, match=message):
        select(sweden, **arguments)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("61,-1,9", "line 3: deaths is '-1'"),
        ("61,1,many", "line 3: exposure is 'many'"),
        ("old,1,9", "line 3: age is 'old'"),
        ("60,1,9", "two rows for age 60"),
    ],
)
def test_bad_rows_are_named(tmp_path, row, message):
    (tmp_path / "counts.csv").write_text(f"age,deaths,exposure\n60,1,9\n{row}\n62,1,9\n")
    with pytest.raises(InputError, match=message):
        jfrail.fit(tmp_path / "counts.csv")

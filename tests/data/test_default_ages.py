"""The ages that are fitted when none are named, and the notes on what is left out. All tables are simulated."""

import numpy as np
import pandas as pd
import pytest

from jfrail import read_counts
from jfrail.likelihoods.building import Choice, build_problem

SINGLE = np.arange(111)
ABRIDGED = np.r_[0, 1, 5:111:5]


def human_hazard(age, level=1.0):
    return level * (0.01 * np.exp(-2 * age) + 3e-4 + 1e-5 * np.exp(0.105 * age))


def table(starts, hazard=human_hazard, open_group=False):
    width = np.append(np.diff(starts), np.inf if open_group else starts[-1] - starts[-2]).astype(float)
    rate = hazard(starts + np.minimum(width, 10) / 2)
    return pd.DataFrame({"age": starts, "width": width, "deaths": 1e5 * rate, "exposure": 1e5})


def problem_of(counts, model="gompertz", **choice):
    return build_problem(counts, model, Choice(**choice))


@pytest.mark.parametrize(
    ("starts", "open_group", "model", "ages"),
    [
        (SINGLE, True, "gompertz", (60, 104)),
        (SINGLE[:85], False, "gompertz", (60, 84)),
        (SINGLE[:81], True, "gompertz", (60, 79)),
        (SINGLE[:76], True, "gompertz", (60, 74)),
        (SINGLE[:66], True, "gompertz", (51, 64)),
        (SINGLE[:85], False, "kannisto", (70, 84)),
        (SINGLE[:85], False, "siler", (0, 84)),
        (ABRIDGED[ABRIDGED <= 85], True, "gompertz", (60, 84)),
        (ABRIDGED[ABRIDGED <= 80], True, "gompertz", (55, 79)),
        (ABRIDGED[ABRIDGED <= 75], True, "gompertz", (50, 74)),
        (np.r_[0, 1, 5:86:10], True, "gompertz", (35, 84)),
    ],
)
@pytest.mark.parametrize("level", [0.4, 5])
def test_human_tables_are_fitted_at_old_ages_wherever_they_end(starts, open_group, model, ages, level):
    counts = table(starts, lambda age: human_hazard(age, level), open_group)
    assert problem_of(counts, model).ages == ages
    assert problem_of(counts.assign(mx=counts["deaths"] / 1e5)[["age", "width", "mx"]], model).ages == ages


@pytest.mark.parametrize(
    ("last", "hazard"),
    [
        (80, lambda day: 0.05 + 0 * day),
        (80, lambda day: 0.005 * np.exp(0.07 * day)),
        (80, lambda day: 1e-8 * np.exp(0.22 * day)),
        (100, lambda day: 0.15 * (1 - np.exp(-day / 8))),
    ],
)
def test_other_mortality_keeps_all_its_ages(last, hazard):
    problem = problem_of(table(SINGLE[: last + 1], hazard))
    assert problem.ages == (0, last)
    assert problem.notes == [f"Fitting ages 0:{last}, the table's whole range. Choose others with `ages`."]


def test_real_flies_cut_at_a_human_age_keep_all_their_days(shared):
    flies = read_counts(shared / "data/medfly.csv").query("sex == 'both'")
    for last in (80, 100):
        assert problem_of(flies[flies["age"] <= last]).ages == (0, last)


def test_every_swedish_year_is_human_when_cut_short(shared):
    counts = read_counts(shared / "data/hmd/SWE.Deaths_1x1.txt", shared / "data/hmd/SWE.Exposures_1x1.txt")
    for year in (1773, 1809, 1918, 1950, 2021):
        males = counts.query("year == @year and sex == 'male'")
        assert [problem_of(males[males["age"] <= last]).ages[0] for last in (74, 84, 110)] == [60, 60, 60], year


def test_the_note_gives_the_assumption_and_the_share_of_deaths_lost():
    counts = table(SINGLE[:91], open_group=True)
    share = 1 - counts["deaths"][60:90].sum() / counts["deaths"].sum()
    note = problem_of(counts).notes[0]
    assert "Fitting ages 60:89, on the assumption that these are humans" in note
    assert f"leaves out {share:.0%} of the deaths" in note
    assert "such as ages=(0, 90)" in note


def test_a_life_table_loses_the_deaths_of_its_own_cohort():
    qx = np.append(1 - np.exp(-human_hazard(SINGLE[:90] + 0.5)), 1)
    alive = np.cumprod(np.r_[1, 1 - qx])
    problem = problem_of(pd.DataFrame({"age": SINGLE[:91], "qx": qx}))
    assert any(f"leaves out {1 - (alive[60] - alive[90]):.0%} of the deaths" in note for note in problem.notes)


@pytest.mark.parametrize(
    ("columns", "choice", "causes"),
    [
        ({"alive": [9, 7, 4, 2, 1]}, {}, "1 with no next age, whose survivors would give the deaths"),
        ({"alive": [9, 7, 4, 0, 0]}, {}, "2 with no one alive"),
        ({"deaths": [1, 2, 0, 3, 4], "rate": [0.1, 0.2, 0, 0.3, 0.4]}, {}, "1 with no deaths and an unknown exposure"),
        ({"deaths": 1, "exposure": 9, "arm": [*"aabb", None]}, {"covariates": "arm"}, "1 with no arm"),
        ({"qx": [0.1, 0.2, 0.3, 0.4, 1]}, {}, "1 in an open age group"),
        (
            {"qx": [0.1, 0.2, 0.3, 1, 0.5]},
            {},
            "1 with qx = 1, which closes a table, 1 after the last survivor has died",
        ),
        ({"qx": [0.1, None, 0.3, 0.4, None]}, {}, "1 at a last age, for which the table gives no qx, 1 with no qx"),
    ],
)
def test_cells_are_left_out_under_their_cause(columns, choice, causes):
    notes = problem_of(pd.DataFrame({"age": range(5), **columns}), ages="0:", **choice).notes
    assert any(note.endswith(f"of 5 cells: {causes}.") for note in notes), notes

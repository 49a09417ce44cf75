"""Codes of events, dates, durations and whole units, against the simulated lives that they were written from."""

import numpy as np
import pandas as pd
import pytest

import jfrail
from jfrail.data.formulas import Formulas
from jfrail.data.records.lifetimes import Clock, Roles, select_lifetimes
from tests.made_up_tables import csv, workbook


def read(source, clock=None, formula=None, **roles):
    formula = Formulas(formula) if formula else None
    arguments = {"formula": formula, "where": {}, "by": [], "origin": 0, "recurrent": False, "clock": clock}
    return select_lifetimes(source, Roles(**roles), **arguments)


def lives(seed, size=40):
    rng = np.random.default_rng(seed)
    born = pd.Timestamp("1995-01-01") + pd.to_timedelta(rng.integers(0, 3000, size), "D")
    days = rng.integers(1, 1200, size)
    died = rng.random(size) < 0.7
    return pd.DataFrame({"born": born, "ended": born + pd.to_timedelta(days, "D"), "days": days, "died": died})


@pytest.mark.parametrize(
    ("death", "censoring", "role", "shown"),
    [
        ("1", "0", {"event": "status"}, "(status = 1)"),
        ("dead", "alive", {"event": "status=Dead"}, "(status = dead)"),
        ("2.0", "9", {"event": "status=2,3"}, "(status = 9)"),
        ("x", "", {"event": "status=x"}, "(status = blank)"),
        ("no", "YES", {"censored": "status"}, "censored (status = YES)"),
        ("", "lost", {"censored": "status=lost"}, "deaths (status = blank)"),
    ],
)
def test_codes_of_events(save, death, censoring, role, shown):
    frame = lives(0)
    found = read(save(csv(frame.assign(status=np.where(frame["died"], death, censoring)))), time="days", **role)
    assert found.rows.event.tolist() == frame["died"].tolist()
    assert found.labels["ends"].startswith(f"{frame['died'].sum()} deaths")
    assert shown in found.labels["ends"]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"]
)
@pytest.mark.parametrize("seed", range(2))
def test_dates_as_text(save, form, seed):
    frame = lives(seed)
    path = save(csv(frame[["born", "ended"]], date_format=form))
    assert read(path, Clock("days"), time="ended", birth="born").rows.time.tolist() == frame["days"].tolist()


@pytest.mark.parametrize(("unit", "days"), [(None, 365.25), ("weeks", 7), ("months", 30.4375)])
def test_dates_and_durations_with_types_of_their_own(save, unit, days):
    frame = lives(2).assign(life=lambda frame: frame["ended"] - frame["born"])
    dates = {"time": "ended", "birth": "born"}
    book = save(workbook(animals=(frame[["born", "ended"]], {})))
    for source, roles in [
        (frame, dates),
        (book, dates),
        (frame, {"time": "life"}),
        (save(csv(frame), "a"), {"time": "life"}),
    ]:
        assert read(source, Clock(unit), **roles).rows.time == pytest.approx(frame["days"] / days)


def test_an_ambiguous_order_is_asked_for(save):
    path = save("born,ended\n01/02/2020,03/04/2020\n01/01/2020,02/01/2020\n")
    with pytest.raises(jfrail.InputError, match=r"line 2.*date_order="):
        read(path, time="ended", birth="born")
    for order, days in {"day-first": [62, 1], "month-first": [62, 31]}.items():
        assert read(path, Clock("days", date_order=order), time="ended", birth="born").rows.time.tolist() == days


@pytest.mark.parametrize(
    ("text", "roles", "message"),
    [
        ("b,t\n2020-01-01,2019-01-01", {"birth": "b"}, "line 2: t is '2019-01-01', which lies before"),
        ("b,t\n2020-01-01,2021-01-01", {}, "`birth`"),
        ("b,t\n2020-01-01,17", {"birth": "b"}, "b holds dates, but t holds numbers"),
        ("b,t\n01/02/20,13/04/21", {"birth": "b"}, "century is unknown"),
        ("b,t\n2020-01-01,2021-01-01\n2020-01-01,2021-02-30", {"birth": "b"}, "line 3.*no date"),
        ("t,s\n1,dead\n2,alive", {"event": "s"}, "s=CODE"),
        ("t,s\n1,dead\n2,alive", {"event": "s=died"}, "No row .* has s = died"),
    ],
)
def test_refusals(save, text, roles, message):
    with pytest.raises(jfrail.InputError, match=message):
        read(save(text), time="t", **roles)


@pytest.mark.parametrize(("code", "warned"), [("dead.", True), ("daed", True), ("alive", False)])
def test_a_mistyped_code(code, warned):
    notes = read(pd.DataFrame({"t": [1, 2], "s": ["dead", code]}), time="t", event="s=dead").notes
    assert any(f"'{code}' was not read as 'dead'" in note for note in notes) == warned


def test_whole_units():
    frame = pd.DataFrame({"first": [85, 80, 80], "age": [85, 90, 88], "last": [90, 90, np.inf], "dead": [1, 1, 0]})
    rows = read(frame, Clock(whole_units=True), time="age", entry="first", right_truncation="last", event="dead").rows
    assert rows.lower.tolist() == [85, 90, 88]
    assert rows.time.tolist() == [86, 91, 88]
    assert rows.horizon.tolist() == [91, 91, np.inf]


def test_notes_name_the_column_and_count_the_deaths():
    frame = lives(3).assign(mass=np.where(np.arange(40) < 5, np.nan, np.arange(40)))
    notes = read(frame, formula="mass", time="days", event="died").notes
    assert notes == [f"Left out 5 of 40 rows: 5 with no mass ({frame['died'][:5].sum()} deaths)."]


@pytest.mark.parametrize(
    ("column", "flag", "remedy"), [("is_censored", "event", "censored"), ("dead", "censored", "event")]
)
def test_a_name_that_speaks_against_its_role(column, flag, remedy):
    notes = read(lives(4).rename(columns={"died": column}), time="days", **{flag: column}).notes
    assert any(note.startswith("Warning") and f'give {remedy}="{column}"' in note for note in notes)


@pytest.mark.parametrize(
    ("formula", "message"), [("w + w^2", r"I\("), ("body mass", "backticks"), ("Rx-dose", "`Rx-dose`")]
)
def test_formulas_that_would_mean_something_else(formula, message):
    frame = lives(5).assign(**{"w": np.arange(40), "body mass": 1, "Rx-dose": 2})
    with pytest.raises(jfrail.InputError, match=message):
        read(frame, formula=formula, time="days")


def test_formulas_as_r_writes_them():
    frame = lives(6).assign(w=np.arange(40.0), dose=np.arange(40) % 2)
    design = read(frame, formula="I(w^2) + factor(dose)", time="days").rows.design
    assert design.T.tolist() == [(frame["w"] ** 2).tolist(), frame["dose"].tolist()]


def test_spellings_of_a_number_are_one_dose_but_two_plates(save):
    path = save("t,x\n1,1.5\n2,1.50\n3,-0.0\n4,0.0\n5,2\n")
    as_dose = read(path, formula="x", time="t")
    assert as_dose.rows.design.ravel().tolist() == [1.5, 1.5, 0, 0, 2]
    assert any("C(x)" in note for note in as_dose.notes)
    assert len(read(path, formula="C(x)", time="t").covariates) == 4


def test_python_takes_the_arguments_of_files(save):
    frame = lives(7).assign(days=lambda frame: 1 + frame["days"] / 1000, dead=lambda frame: frame["died"] * 1)
    text = csv(frame[["days", "dead"]].rename(columns={"days": "wiek_ż"}), sep=";", decimal=",", float_format="%.3f")
    arguments = {"event": "dead", "method": "mle"}
    fits = [
        jfrail.fit(
            save(text.encode("cp1250")), "exponential", time="wiek_ż", decimal=",", encoding="cp1250", **arguments
        ),
        jfrail.fit(
            save(workbook(a=(frame[:5], {}), b=(frame, {}))), "exponential", time="days", sheet="b", **arguments
        ),
    ]
    for fit in fits:
        (rate,) = (value for name, value in fit.model.parameters.items() if name != "c")
        assert rate == pytest.approx(frame["dead"].sum() / frame["days"].sum())

"""Tallies in the layouts that laboratories keep, against the simulated animals that they count."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jfrail
from jfrail.data.records.lifetimes import Roles, select_lifetimes
from jfrail.likelihoods.building import Choice, build_problem
from tests.made_up_tables import csv


def assay(rng, animals=80):
    """The tally of one plate, and its animals as (previous check, check, died)."""
    days = np.cumsum(rng.integers(1, 4, size=rng.integers(9, 14)))
    death = np.log1p(0.2 / 0.01 * rng.exponential(size=animals)) / 0.2
    lost = np.minimum(rng.choice(days, animals) + 1000 * (rng.random(animals) < 0.8), days[-1])
    died = death <= lost
    check = np.where(died, np.searchsorted(days, death), np.searchsorted(days, lost))
    previous = np.where(died, np.append(0, days)[check], days[check])
    tally = pd.DataFrame({"day": days, "dead": np.bincount(check[died], minlength=len(days))})
    tally["censored"] = np.bincount(check[~died], minlength=len(days))
    return tally, list(zip(previous, days[check], died, strict=True))


def animals_read(source, by=()):
    read = select_lifetimes(source, Roles(), formula=None, where={}, by=by, origin=0, recurrent=False)
    rows = read.rows
    each = np.repeat(np.arange(len(rows.time)), rows.weight.astype(int))
    animals = list(zip(rows.lower[each], rows.time[each], rows.event[each] == 1, strict=True))
    return [sorted(np.array(animals)[read.member[each] == group].tolist()) for group in range(len(read.groups))]


def left_after(tally):
    gone = tally["dead"] + tally["censored"]
    return gone.sum() - gone.cumsum()


def with_survivors_unlisted(tally):
    """The last check's censored are only counted as alive."""
    tally = tally.assign(alive=left_after(tally))
    tally.loc[tally.index[-1], ["alive", "censored"]] = [tally["censored"].iloc[-1], 0]
    return tally


LAYOUTS = {
    "plain": lambda tally: tally,
    "alive after": lambda tally: tally.assign(alive=left_after(tally)),
    "alive before": lambda tally: tally.assign(alive=left_after(tally) + tally["dead"] + tally["censored"]),
    "survivors unlisted": with_survivors_unlisted,
    "running total": lambda tally: tally.assign(alive=left_after(tally), dead=tally["dead"].cumsum()),
    "blanks for 0": lambda tally: tally.assign(censored=tally["censored"].replace(0, np.nan)),
    "two reasons": lambda tally: tally.assign(bagged=tally["censored"] // 2, censored=-(-tally["censored"] // 2)),
    "other names": lambda tally: tally.set_axis(["Age (days)", "# Dead", "Lost"], axis=1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(3))
def test_each_animal_lies_between_its_checks(save, layout, seed):
    rng = np.random.default_rng(seed)
    plates = {name: assay(rng) for name in ("1.1", "1.10", "2")}
    sheet = pd.concat(LAYOUTS[layout](tally).assign(plate=name) for name, (tally, _) in plates.items())
    expected = [sorted(np.array(animals).tolist()) for _, animals in plates.values()]
    assert animals_read(save(csv(sheet)), by=["plate"]) == expected


@pytest.mark.parametrize(("separator", "mark"), [("\t", "#"), (" ", "# "), (",", "#")])
def test_blocks_of_oasis(save, separator, mark):
    rng = np.random.default_rng(4)
    groups = {name: assay(rng) for name in ("daf-2 RNAi", "wild type")}
    text = "".join(f"% {name}\n{mark}{csv(tally, sep=separator)}\n" for name, (tally, _) in groups.items())
    expected = [sorted(np.array(animals).tolist()) for _, animals in groups.values()]
    assert animals_read(save(text), by=["group"]) == expected


def test_a_fit_is_that_of_the_intervals():
    tally, animals = assay(np.random.default_rng(5), 300)
    previous, day, died = np.array(animals).T

    def loss(logs):
        a, b = np.exp(logs)
        before, after = (np.exp(-a / b * np.expm1(b * time)) for time in (previous, day))
        return -np.log(np.where(died, before - after, after)).sum()

    best = optimize.minimize(loss, np.log([0.01, 0.2]), method="Nelder-Mead", options={"xatol": 1e-8})
    fit = jfrail.fit(tally, "gompertz", method="mle")
    assert [fit.model.parameters[name] for name in ("a", "b")] == pytest.approx(np.exp(best.x), rel=1e-5)
    assert f"{died.sum():.0f} deaths and {300 - died.sum():.0f} censored" in fit.summary()


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("day,alive,dead,censored\n0,9,0,0\n1,7,2,0\n2,3,2,1\n3,0,3,0", {}, "line 4: alive does not fall"),
        ("day,dead,censored\n1,2,0\n1,3,0\n2,2,1", {}, "line 3: day is '1', as in an earlier row"),
        ("day,dead\n3,1\n5,0\n8,1", {}, 'time="day", event="dead"'),
        ("day,dead\n1,0\n2,2\n3,5\n4,9\n5,14\n6,20", {}, "running total"),
        ("day,dead,censored\n1,-2,0\n2,2,1", {}, "line 2: dead is '-2'"),
        ("day,dead,censored\n1,2,0\n2,2,1", {"ages": (1, 2)}, "takes no `ages`"),
        ("day,dead,censored\n1,2,0\n2,2,1", {"event": "dead"}, "takes no `event`"),
    ],
)
def test_refusals(save, text, arguments, message):
    with pytest.raises(jfrail.InputError, match=message):
        jfrail.fit(save(text), "gompertz", method="mle", **arguments)


def test_a_tally_is_never_read_as_counts_unless_it_is_one():
    tally, _ = assay(np.random.default_rng(6))
    with pytest.raises(jfrail.InputError, match="is a tally"):
        jfrail.read_counts(tally.assign(alive=left_after(tally)))
    none_lost = tally.assign(censored=0)
    cohort = none_lost.assign(alive=left_after(none_lost))[["day", "alive", "dead"]]
    assert jfrail.read_counts(cohort)["alive"].tolist() == cohort["alive"].tolist()


def test_a_tally_may_name_its_own_source():
    tally = jfrail.example("lifespans")
    tally.attrs["source"] = "My notebook"
    problem = build_problem(tally, "gompertz", Choice())
    assert (problem.data.weight * problem.data.event).sum() == tally["dead"].sum()


@pytest.mark.parametrize(("header", "unit"), [("day", "days"), ("Age (Weeks)", "weeks"), ("time", None)])
def test_the_header_of_the_checks_names_their_unit(header, unit):
    tally = assay(np.random.default_rng(0))[0].rename(columns={"day": header})
    read = select_lifetimes(tally, Roles(), formula=None, where={}, by=(), origin=0, recurrent=False)
    assert read.labels.get("time_unit") == unit

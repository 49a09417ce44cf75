"""Posteriors off the usual path, against a long run of another sampler: a sample of experiments/accuracy."""

import importlib

import pytest

import jfrail
from tests.helpers import ROOT


@pytest.fixture
def accuracy(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments" / "accuracy")
    module = importlib.import_module("posteriors")
    monkeypatch.setattr(module, "REFERENCE_ROUNDS", 6)
    return module


def chosen(accuracy, shared, ages, query):
    return accuracy.cases(shared / "data", ages).query(query)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("law", "ages", "query"),
    [
        ("gamma", (80, 104), "schedule in ['female 1852', 'male 1934', 'male 1969']"),
        ("inverse_gaussian", (60, 104), "schedule in ['female 1852', 'male 1969'] and size == 'national'"),
    ],
)
def test_posteriors_are_ok_and_accurate(accuracy, shared, law, ages, query):
    found = accuracy.compared(chosen(accuracy, shared, ages, query), law, ages)
    assert set(found["status"]) == {"ok"}
    assert found["accurate"].all(), found


@pytest.mark.thorough
def test_hmc_follows_the_curved_posteriors_from_age_80(accuracy, shared):
    counts = chosen(accuracy, shared, (80, 104), "schedule == 'female 1852'")
    found = accuracy.compared(counts, "gamma", (80, 104), method="hmc")
    assert found[["method", "status", "accurate"]].to_numpy().tolist() == [["hmc", "ok", True]] * 3


@pytest.mark.thorough
def test_one_posterior_with_two_modes_is_right_by_default(accuracy, shared):
    counts = chosen(accuracy, shared, (60, 104), "schedule == 'male 1969' and size == 'national'")
    found = accuracy.compared(counts, "inverse_gaussian", (60, 104), method="auto")
    assert found[["status", "accurate"]].to_numpy().tolist() == [["ok", True]]


@pytest.mark.thorough
def test_two_dozen_deaths_keep_the_tail_in_which_aging_vanishes(accuracy, shared, monkeypatch):
    monkeypatch.setattr("schedules.SWEDISH_YEARS", (1795, 1830, 1890, 1918, 1960, 2005))
    counts = chosen(accuracy, shared, (30, 95), "size == '1/1,000' and schedule in ['female 1890', 'male 1918']")
    found = accuracy.compared(counts, "gamma", (30, 95))
    assert found[["status", "accurate"]].to_numpy().tolist() == [["ok", True]] * 2


@pytest.mark.parametrize("seed", [0, 7])
def test_the_long_tail_of_b_is_found(shared, reference, seed):
    fit = jfrail.fit(
        shared / "data/denmark_cohort.csv",
        ages=(75, 100),
        where={"cohort": 1862, "sex": "female"},
        priors=reference("posteriors")["priors"],
        method="importance",
        seed=seed,
    )
    assert fit.status == ["ok"]
    assert fit.to_frame()["b_sd"][0] == pytest.approx(0.0179, rel=0.05)


@pytest.mark.thorough
def test_national_cohorts_from_age_80_need_no_refit(shared):
    table = jfrail.fit(shared / "data/denmark_cohort.csv", ages=(80, 104), where={"sex": "female"}, by="cohort")
    table = table.to_frame()
    assert set(zip(table["method"], table["status"], strict=True)) == {("importance", "ok")}
    assert table["min_tail_ess"].min() >= 400
    assert table["min_ess"].median() > 2500


@pytest.mark.thorough
def test_a_summary_says_when_few_draws_set_a_standard_deviation(accuracy, shared):
    counts = chosen(accuracy, shared, (80, 104), "schedule == 'male 1875'")
    fit = jfrail.fit(counts, ages=(80, 104), by="size")
    assert "A few far draws set the mean and sd of a" in fit.select(size="1/1,000").summary()
    assert "far draws" not in fit.select(size="national").summary()

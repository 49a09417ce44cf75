import numpy as np
import pytest
from numpy.testing import assert_allclose

import jfrail
from tests.helpers import experiment

SIMULATION = experiment("scan_power")
Case, late_settling = SIMULATION["Case"], SIMULATION["late_settling"]


def test_a_scan_equals_separate_fits_and_finds_where_the_model_starts_to_hold(truth):
    counts = jfrail.simulate_counts(truth, (60, 104), size=10**8, seed=3)
    assert set(jfrail.scan_ages(counts).tables["settled"]["settles_at"]) == {60}
    counts["deaths"] *= np.where(counts["age"] < 68, 1.1, 1)
    study = jfrail.scan_ages(counts)
    assert set(study.tables["settled"]["settles_at"]) == {68}
    alone = jfrail.fit(counts, ages=(75, 104), origin=60, method="mle").to_frame()
    columns = ["a", "b", "gamma_sd", "c_upper", "log_likelihood"]
    assert_allclose(study.tables["fits"].query("start == 75")[columns], alone[columns], rtol=1e-5)


@pytest.mark.parametrize("case", [Case(), Case(c=0), Case(size=1000), Case(shocks=0.02)], ids=str)
def test_a_true_model_rarely_settles_late(case):
    assert late_settling(case, 500, last_start=63).max() <= 0.05


def test_a_fading_excess_is_found_in_most_cohorts():
    # The measured power is near 54%, and 200 data sets give it to about 3.5%.
    assert late_settling(Case(excess=0.3), 200)["c"] > 0.45


def test_a_deficit_is_found_although_c_is_pressed_against_zero():
    assert late_settling(Case(c=0, excess=-0.2), 64)["any"] > 0.9


def test_a_model_that_is_wrong_at_all_ages_never_settles(truth):
    counts = jfrail.simulate_counts(truth, (60, 104), size=10**9, seed=3)
    counts["deaths"] *= np.exp(0.05 * np.sin((counts["age"] - 60) / 3))
    settled = jfrail.scan_ages(counts, last_start=75).tables["settled"]
    assert settled[["settles_at", "estimate"]].isna().all(axis=None)


def test_p_values_are_not_much_too_large_under_overdispersion():
    counts = SIMULATION["simulated_counts"](Case(), 500, seed=2)
    counts["deaths"] = 3 * np.random.default_rng(2).poisson(counts.groupby("age")["deaths"].transform("mean") / 3)
    fits = jfrail.scan_ages(counts, by="replicate", last_start=63).tables["fits"]
    assert 0.1 < (fits["p_early_ages"] < 0.2).mean() < 0.2


def test_a_misfit_after_a_passing_start_is_reported(truth):
    counts = jfrail.simulate_counts(truth, (60, 104), size=10**6, seed=3)
    assert "Later misfit" not in jfrail.scan_ages(counts).findings
    counts["deaths"] *= np.where(counts["age"] == 80, 1.2, 1)
    study = jfrail.scan_ages(counts)
    assert set(study.tables["settled"]["settles_at"]) == {60}
    assert "to 80 fail" in study.findings["Later misfit"]

import numpy as np
from numpy.testing import assert_allclose

import jfrail


def test_a_scan_equals_separate_fits_and_finds_where_the_model_starts_to_hold(truth):
    counts = jfrail.simulate_counts(truth, (60, 104), size=10**8, seed=3)
    assert set(jfrail.scan_ages(counts).tables["settled"]["settles_at"]) == {60}
    counts["deaths"] *= np.where(counts["age"] < 68, 1.1, 1)
    study = jfrail.scan_ages(counts)
    assert set(study.tables["settled"]["settles_at"]) == {68}
    alone = jfrail.fit(counts, ages=(75, 104), origin=60, method="mle").to_frame()
    columns = ["a", "b", "gamma_sd", "c_upper", "log_likelihood"]
    assert_allclose(study.tables["fits"].query("start == 75")[columns], alone[columns], rtol=1e-5)

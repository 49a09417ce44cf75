import pytest

import jfrail
from jfrail.estimators.bayes import nuts


@pytest.mark.parametrize("thinning", [1, 3])
def test_a_draw_is_diverging_if_any_transition_to_it_was(cohorts, monkeypatch, thinning):
    monkeypatch.setattr(nuts, "_ATTEMPTS", (nuts.Effort(acceptance=0.05, thinning=thinning),))
    fit = jfrail.fit(cohorts, where={"replicate": 1}, method="nuts")
    transitions = fit.to_frame()["divergences"][0]
    draws = fit.estimates.diverging.sum()
    assert fit.estimates.diverging.shape == (1, 4000)
    assert 0 < draws <= transitions <= thinning * draws
    assert (draws < transitions) == (thinning > 1)

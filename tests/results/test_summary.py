import dataclasses

import numpy as np

import jfrail
from tests.helpers import ROOT


def test_overdispersion_is_reported(cohorts):
    counts = cohorts.query("replicate == 1")
    assert "No sign of overdispersion" in jfrail.fit(counts, method="mle").summary()
    assert (
        "Overdispersed"
        in jfrail.fit(counts.assign(deaths=counts.deaths * 9, exposure=counts.exposure * 9), method="mle").summary()
    )


def test_a_curved_posterior_does_not_pass_for_overdispersion(truth):
    """With the origin far from the ages, the posterior means of a and b together fit badly."""
    counts = jfrail.simulate_counts(truth, (60, 104), size=5000, cohorts=5, seed=1)
    sampled, best = (
        jfrail.fit(counts, by="replicate", origin=0, method=method).to_frame()["dispersion"]
        for method in ("importance", "mle")
    )
    assert (sampled - best).abs().max() < 0.1


def test_the_tails_effective_draws_are_shown_where_they_are_known():
    old = jfrail.load_fit(ROOT / "tests/stored/simulated_fit_format_1.nc")
    assert old.as_dict()["fits"][0]["diagnostics"]["min_tail_ess"] is None
    assert old.to_frame()["min_tail_ess"].isna().all()
    assert "in the tails" not in old.summary()

    diagnostics = old.estimates.diagnostics | {"min_tail_ess": np.array([np.nan, 1234.0])}
    new = dataclasses.replace(old, estimates=old.estimates._replace(diagnostics=diagnostics))
    assert list(new.as_dict()["fits"][1]["diagnostics"])[:2] == ["min_ess", "min_tail_ess"]
    assert new.as_dict()["fits"][1]["diagnostics"]["min_tail_ess"] == 1234
    assert "effective draws; at least 1,234 in the tails" in new.summary()

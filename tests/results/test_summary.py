import jfrail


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

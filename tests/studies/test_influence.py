import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from tests.helpers import thorough_but

NAMES = ["a", "b", "gamma", "c"]


@pytest.mark.parametrize(
    ("method", "change", "tolerance"), thorough_but([("mle", 0.1, 1e-3), ("importance", 10, 0.06)], usual=["mle"])
)
def test_the_influence_of_an_age_agrees_with_refits(cohort, method, change, tolerance):
    # The changes are a fiftieth of a standard deviation, which takes many draws to see.
    ages = jfrail.influence(jfrail.fit(cohort, method=method, draws=40_000)).tables["ages"]
    changed = {
        (age, sign): cohort.assign(deaths=cohort["deaths"] + sign * change * (cohort["age"] == age))
        for age in (60, 72, 85, 100)
        for sign in (-1, 1)
    }
    table = pd.concat(changed, names=["at", "sign"])
    refits = jfrail.fit(table, by=["at", "sign"], method=method, draws=40_000).to_frame()
    slopes = (refits[NAMES][1::2].to_numpy() - refits[NAMES][::2].to_numpy()) / (2 * change)
    found = ages.pivot(index="age", columns="parameter", values="gradient").loc[[60, 72, 85, 100], NAMES]
    assert_allclose(found, slopes, rtol=tolerance)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("prior", "argument", "value", "change", "sets_gamma"),
    [("Normal({}, 0.02)", "loc", 0.12, 0.003, False), ("Uniform(0, {})", "high", 0.15, 0.003, True)],
)
def test_prior_sensitivity_agrees_with_refits(cohort, prior, argument, value, change, sets_gamma):
    def fitted(value):
        return jfrail.fit(cohort, method="importance", priors={"gamma": prior.format(value)}, draws=40_000)

    study = jfrail.influence(fitted(value))
    found = study.tables["priors"].query("prior == 'gamma' and argument == @argument")["gradient"]
    above, below = (fitted(value + sign * change).to_frame()[NAMES].to_numpy()[0] for sign in (1, -1))
    assert_allclose(found, (above - below) / (2 * change), rtol=0.1)
    assert ("The priors, not the data, set gamma" in study.summary()) == sets_gamma


def test_the_report_says_when_a_prior_sets_gamma_or_c(cohort, truth, tmp_path):
    assert "not the data" not in jfrail.fit(cohort, method="importance").summary()
    few = jfrail.simulate_counts(truth, (60, 104), size=3000, seed=2)
    fit = jfrail.fit(few, method="importance", priors={"c": dist.HalfNormal(1e-4)})
    fit.save(tmp_path / "fit.nc")
    assert "The priors, not the data, set c." in jfrail.load_fit(tmp_path).summary()

import json

import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail.estimators.bayes.priors.choosing import distribution, write_down
from jfrail.results.prior_weight import prior_gradients, unchecked_priors

ALARM = "The priors, not the data, set gamma"
UNCHECKED = "The prior of gamma is unchecked"


class OwnNormal(dist.Normal):
    """A distribution that NumPyro does not know by name."""


@pytest.fixture(scope="module")
def fit_gamma(truth):
    """Fit gamma alone to a few simulated deaths."""
    counts = jfrail.simulate_counts(truth, (60, 104), size=100, seed=2)
    fixed = {name: float(truth.parameters[name]) for name in "abc"}

    def fit(prior):
        return jfrail.fit(counts, fixed=fixed, priors={"gamma": prior}, method="importance")

    return fit


def reopened(fit, folder, change=None):
    """The fit from its file, after `change` has edited the file's description."""
    fit.save(folder / "fit.nc")
    if change:
        with h5py.File(folder / "fit.nc", "r+") as file:
            description = json.loads(file.attrs["jfrail"])
            change(description)
            file.attrs["jfrail"] = json.dumps(description)
    return jfrail.load_fit(folder)


def keep_only_texts(description):
    del description["prior_distributions"], description["priors_at_mean_covariates"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("prior", "log_density", "text", "arguments", "text_is_enough"),
    [
        (
            dist.Kumaraswamy(8.0, 2e6),
            lambda x: 7 * np.log(x) + (2e6 - 1) * np.log1p(-(x**8)),
            "Kumaraswamy(concentration1=8, concentration0=2e+06)",
            {"concentration1": 8, "concentration0": 2e6},
            True,
        ),
        (
            dist.FoldedDistribution(dist.StudentT(30.0, 0.0, 0.02)),
            stats.t(30, scale=0.02).logpdf,
            "FoldedDistribution(StudentT(df=30, loc=0, scale=0.02))",
            {"df": 30, "loc": 0, "scale": 0.02},
            False,
        ),
    ],
    ids=["kumaraswamy", "folded_student_t"],
)
def test_any_prior_is_weighed_before_and_after_saving(
    fit_gamma, tmp_path, prior, log_density, text, arguments, text_is_enough
):
    fit = fit_gamma(prior)
    gamma = fit.draws["gamma"][0]
    shift = np.cov(gamma, log_density(gamma), ddof=0)[0, 1] / gamma.std()
    for each in (fit, reopened(fit, tmp_path)):
        assert each.priors == {"gamma": text}
        assert_allclose(each.prior_weights["shift"], [[shift]], rtol=1e-6)
        assert ALARM in each.summary()
        assert "unchecked" not in each.summary()
        table, gradients = prior_gradients(each)
        assert dict(zip(table["argument"], table["value"], strict=True)) == arguments
        assert np.isfinite(gradients).all()

    old = reopened(fit, tmp_path, keep_only_texts).summary()
    assert (ALARM in old) == text_is_enough
    assert (UNCHECKED in old) != text_is_enough


def test_a_prior_that_a_file_cannot_hold_is_named(fit_gamma, tmp_path):
    fit = fit_gamma(OwnNormal(0.16, 0.01))
    assert ALARM in fit.summary()
    assert "unchecked" not in fit.summary()
    opened = reopened(fit, tmp_path)
    assert UNCHECKED in opened.summary()
    assert UNCHECKED in reopened(opened, tmp_path).summary()


@pytest.mark.parametrize("name", ["FromALaterNumPyro", "biject_to"])
def test_a_saved_name_that_is_no_distribution_is_unchecked(fit_gamma, tmp_path, name):
    def rename(description):
        description["prior_distributions"]["gamma"]["name"] = name

    assert unchecked_priors(reopened(fit_gamma("Normal(0.16, 0.01)"), tmp_path, rename)) == ["gamma"]


def test_priors_at_the_mean_covariates_keep_their_weight_in_a_file(cohorts, tmp_path):
    counts = cohorts.query("replicate <= 2")
    fit = jfrail.fit(counts, "gompertz", covariates="replicate", method="importance")
    assert fit.chosen_priors.at_mean_covariates
    for change in (None, keep_only_texts):
        assert_allclose(reopened(fit, tmp_path, change).prior_weights["shift"], fit.prior_weights["shift"], rtol=1e-12)


@pytest.mark.parametrize(
    "prior",
    [dist.TruncatedNormal(0.2, 0.1, low=0.1), dist.InverseGamma(2.0, 3.0), dist.BetaProportion(0.3, 4)],
    ids=lambda prior: type(prior).__name__,
)
def test_a_written_prior_has_the_same_density(prior):
    assert_allclose(distribution(write_down(prior)).log_prob(0.25), prior.log_prob(0.25), rtol=1e-12)


def verdict(fit):
    summary = " ".join(fit.summary().split())
    if ALARM in summary:
        return "set"
    return "marked" if "The priors have a marked effect on gamma" in summary else None


@pytest.fixture(scope="module")
def under_a_wide_prior(fit_gamma):
    return fit_gamma("Normal(0, 10)").to_frame().iloc[0]


@pytest.mark.parametrize(
    ("family", "centre", "width", "expected"),
    [
        ("Normal", 0, 10, None),
        ("Normal", 8, 4, None),
        ("Normal", 16, 3, "marked"),
        ("Normal", 0, 0.5, "set"),
        ("Normal", 3, 0.5, "set"),
        ("Uniform", 0, 5, None),
        ("Uniform", -5, 5, "set"),
        ("Uniform", 0, 0.5, "set"),
    ],
)
def test_the_verdict_on_a_prior_holds_in_a_refit_with_a_wide_one(
    fit_gamma, under_a_wide_prior, family, centre, width, expected
):
    """The prior's centre and width are in standard deviations of the wide posterior, from its mean."""
    wide = under_a_wide_prior
    centre, width = wide["gamma"] + centre * wide["gamma_sd"], width * wide["gamma_sd"]
    arguments = (centre, width) if family == "Normal" else (centre - width, centre + width)
    fit = fit_gamma("{}({:f}, {:f})".format(family, *arguments))
    found = fit.to_frame().iloc[0]
    widening = wide["gamma_sd"] / found["gamma_sd"]
    move = abs(wide["gamma"] - found["gamma"]) / found["gamma_sd"]
    assert verdict(fit) == expected
    assert (widening**2 > 2) == (expected == "set")
    assert (widening**2 > 2 or move > 1) == (expected is not None)


@pytest.mark.thorough
def test_a_large_gamma_that_the_data_determine_raises_no_alarm(shared):
    """The default prior has a slope there, which shifts the mean a little, but it adds almost no precision."""
    roles = {"time": "t", "event": "d", "cluster": "pair", "covariates": "x"}
    fit = jfrail.fit(shared / "cases/records/pairs.csv", "gamma-weibull", method="importance", **roles)
    assert_allclose(fit.to_frame()[["gamma", "gamma_sd"]], [[1.42, 0.27]], atol=0.02)
    assert "Prior weight" not in fit.summary()

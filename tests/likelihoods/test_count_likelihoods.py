import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jfrail
from jfrail.likelihoods.count_distributions import COUNT_DISTRIBUTIONS
from tests.helpers import once


def test_covariates_of_counts_multiply_the_baseline_inside_frailty(truth, tmp_path):
    ages = np.arange(60, 105)
    cells = [
        pd.DataFrame({"sex": sex, "age": ages, "exposure": 1e4, "deaths": 1e4 * truth.replace(a=a).hazard(ages + 0.5)})
        for sex, a in (("female", 0.008), ("male", 0.012))
    ]
    fit = jfrail.fit(pd.concat(cells), covariates="sex", method="mle")
    expected = truth.parameters | {"beta[sex[T.male]]": np.log(1.5)}
    assert_allclose(fit.to_frame()[list(expected)].iloc[0], list(expected.values()), rtol=1e-5)
    assert_allclose(fit.predict([80], {"sex": "male"})["survival"], truth.replace(a=0.012).survival(80), rtol=1e-5)
    jfrail.write_results(fit, tmp_path)
    assert "Selection wears" in (tmp_path / "report.html").read_text()
    assert jfrail.load_fit(tmp_path).as_dict() == fit.as_dict()


def test_survivors_alone_get_the_binomial_likelihood(shared):
    flies = pd.read_csv(shared / "data/medfly.csv").query("sex == 'female'")
    found = jfrail.fit(flies[["day", "alive"]], "gamma-gompertz", ages=(1, 60), method="mle").as_dict()
    chosen = jfrail.fit(flies, "gamma-gompertz", ages=(1, 60), likelihood="binomial", method="mle").as_dict()
    assert found == chosen
    assert found["likelihood"] == "binomial"
    rows = flies.query("1 <= day <= 60")

    def loss(x):
        a, b, gamma = np.exp(x)
        survival = (1 + gamma * a / b * np.expm1(b * np.arange(61))) ** (-1 / gamma)
        return -stats.binom.logpmf(rows["deaths"], rows["alive"], 1 - survival[1:] / survival[:-1]).sum()

    best = optimize.minimize(
        loss, np.log([0.003, 0.3, 2]), method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8}
    )
    assert found["fits"][0]["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose([each["estimate"] for each in found["fits"][0]["parameters"].values()], np.exp(best.x), rtol=1e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"alive": [9, 5, 6]}, "survivors rise after age 1"),
        ({"alive": [9, 5, 2], "deaths": 4}, "more deaths than survivors at age 2"),
    ],
)
def test_impossible_survivors_are_refused(table, message):
    with pytest.raises(jfrail.InputError, match=message):
        jfrail.fit(pd.DataFrame({"age": [0, 1, 2], **table}), "gompertz")


def test_the_negative_binomial_density_of_fractional_counts_against_mpmath():
    noise, deaths, mean = (
        COUNT_DISTRIBUTIONS["negative_binomial"],
        np.array([0, 0.4, 7.5, 1234.56]),
        np.array([2, 0.1, 9, 1100]),
    )

    def density(phi):
        return noise.log_density(mean / 10, deaths, np.full(4, 10.0), {"phi": phi}) + noise.constant(deaths, 10)

    def exact(count, mean, phi):
        with mpmath.workdps(40):
            count, mean, r = mpmath.mpf(count), mpmath.mpf(mean), 1 / mpmath.mpf(phi)
            choose = mpmath.loggamma(count + r) - mpmath.loggamma(r) - mpmath.loggamma(count + 1)
            return float(choose + r * mpmath.log(r / (r + mean)) + count * mpmath.log(mean / (r + mean)))

    phis = np.array([0, 1e-9, 1e-3, 0.3, 50])
    values, slopes = once(jax.vmap(lambda phi: jax.jvp(density, (phi,), (1.0,))), phis)
    assert_allclose(
        values, [[exact(*cell, phi or 1e-25) for cell in zip(deaths, mean, strict=True)] for phi in phis], atol=1e-10
    )
    assert_allclose(slopes[0], ((deaths - mean) ** 2 - deaths) / 2, rtol=1e-9)


@pytest.mark.thorough
def test_negative_binomial_intervals_cover_overdispersed_truth_where_poissons_do_not(truth):
    ages, random = np.tile(np.arange(60, 105), 600), np.random.default_rng(0)
    exposure = 3e5 * np.asarray(truth.survival(ages))
    deaths = random.poisson(exposure * np.asarray(truth.hazard(ages + 0.5)) * random.gamma(1000, 0.001, len(ages)))
    table = pd.DataFrame({"replicate": np.arange(600).repeat(45), "age": ages, "deaths": deaths, "exposure": exposure})
    fits = {
        kind: jfrail.fit(table, by="replicate", method="mle", likelihood=kind)
        for kind in ("poisson", "negative_binomial")
    }

    def coverage(kind, name):
        frame = fits[kind].to_frame()
        return np.mean(
            (frame[f"{name}_lower"] < truth.parameters[name]) & (truth.parameters[name] < frame[f"{name}_upper"])
        )

    for name in ("b", "gamma"):
        assert coverage("poisson", name) < 0.7
        assert 0.9 < coverage("negative_binomial", name) < 0.98
    assert 'Switch to likelihood="negative_binomial"' in " ".join(fits["poisson"].summary().split())
    assert "Switch" not in fits["negative_binomial"].summary()


def test_single_fits_of_any_usual_ages_have_one_shape_and_the_likelihood_of_their_own_cells(truth):
    counts = jfrail.simulate_counts(truth.replace(a=1e-4, b=0.09, origin=0), (0, 110), seed=1)
    for ages in [(0, 110), (80, 104)]:
        fit = jfrail.fit(counts, ages=ages, method="mle")
        assert fit.problem.cells == 112
        cells = counts[counts["age"].between(*ages)]
        expected = cells["exposure"] * np.asarray(fit.model.hazard(cells["age"] + 0.5))
        assert_allclose(fit.to_frame()["log_likelihood"], stats.poisson.logpmf(cells["deaths"], expected).sum())

"""Each frailty law, against SciPy, mpmath or a dense grid."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jfrail import InputError, Model, baselines, frailties
from tests.helpers import once
from tests.laws import FRAILTIES, name_of


def test_the_table_holds_every_frailty_law():
    assert {type(law).__name__ for law, _ in FRAILTIES} == set(frailties.__all__) - {"Frailty", "NoFrailty"}


@pytest.mark.parametrize(("law", "exact"), FRAILTIES, ids=name_of)
def test_frailty_transforms_densities_and_draws(law, exact):
    s, orders, z = 0.8, (0, 1, 2, 7), np.exp(np.linspace(-14, 5, 2001))

    def everything(law):
        moments = jax.vmap(lambda order: law.log_moment(order, jnp.asarray(s), 7))(jnp.array(orders))
        return jnp.exp(moments), law.laplace(s, 1), law.density(z), law.sample(jax.random.key(0), (40_000,))

    moments, slope, density, draws = once(everything, law)
    if callable(exact):
        expected = [abs(float(mpmath.diff(exact, s, order))) for order in orders]
        if not isinstance(law, frailties.Discrete):
            assert_allclose(np.trapezoid(density * z**2 * np.exp(-s * z), np.log(z)), expected[1], rtol=1e-7)
    else:
        expected = [exact.expect(lambda z, k=k: z**k * np.exp(-s * z), epsabs=0, epsrel=1e-11) for k in orders]
        assert_allclose(density, exact.pdf(z), rtol=1e-9, atol=1e-200)
    assert_allclose([*moments, -slope], [*expected, expected[1]], rtol=1e-9)
    assert abs(np.exp(-s * draws).mean() - expected[0]) < 4 * np.exp(-s * draws).std() / 200


@pytest.mark.parametrize(
    ("law", "log_density"),
    [
        (
            frailties.LogNormal(np.array([[0.002], [0.6], [20]])),
            lambda w, g: -((w + np.log1p(g) / 2) ** 2) / (2 * np.log1p(g)),
        ),
        (
            frailties.Weibull(np.array([[0.4], [3], [15]])),
            lambda w, p: p * w - (np.exp(w) * special.gamma(1 + 1 / p)) ** p,
        ),
    ],
    ids=name_of,
)
def test_quadrature_stays_accurate_at_huge_cumulative_hazards(law, log_density):
    loads = np.array([1e-3, 30, 1e8, 1e40])
    found = once(lambda model: model.mean_frailty(loads), Model(baselines.Exponential(1.0), law))
    for value, row in zip(next(iter(law.parameters.values())).ravel(), found, strict=True):
        for s, ours in zip(loads, row, strict=True):
            grid = np.log(float(ours)) + np.linspace(-100, 16, 100_000)
            heights = log_density(grid, value) - s * np.exp(grid)
            assert_allclose(ours, np.average(np.exp(grid), weights=np.exp(heights - heights.max())), rtol=1e-8)


def test_beta_against_kummers_function():
    powers, uppers, loads = (
        np.array([[0.5], [4], [30]]),
        np.array([[1.4], [2.5], [50]]),
        np.array([1e-3, 3, 300, 1e9, 1e40]),
    )
    found = once(lambda law: law.log_laplace(loads), frailties.Beta(powers, uppers))
    exact = np.vectorize(lambda p, u, s: float(mpmath.log(mpmath.hyp1f1(p, p * u, -u * s))))(powers, uppers, loads)
    assert_allclose(found, exact, atol=1e-8)


def test_beta_with_its_mass_close_to_the_upper_end():
    powers, uppers = np.array([[1e5], [1e3], [50]]), np.array([[1.05], [1.01], [1.1]])
    loads = np.array([1e-3, 0.1, 3, 30, 300])
    found = once(lambda law: law.log_laplace(loads), frailties.Beta(powers, uppers))
    exact = np.vectorize(lambda p, u, s: float(mpmath.log(mpmath.hyp1f1(p, p * u, -u * s))))(powers, uppers, loads)
    assert_allclose(found, exact, atol=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        frailties.InverseGaussian,
        frailties.LogNormal,
        lambda g: frailties.PowerVariance(g, -1.0),
        lambda g: frailties.ShiftedGamma(g, 0.3),
    ],
)
def test_the_slope_at_no_variance_is_the_same_for_every_law(make):
    def moments(gamma):
        return jnp.stack([make(gamma).log_laplace(2.0), make(gamma).log_moment(jnp.asarray(5), jnp.asarray(2.0), 5)])

    # To first order, log E[g(Z)] = log g(1) + gamma g''(1) / (2 g(1)).
    assert_allclose(once(jax.jacfwd(moments), 0.0), [2, ((5 - 2) ** 2 - 5) / 2], rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: frailties.PositiveStable(1.2), "0 < alpha <= 1"),
        (lambda: frailties.PowerVariance(0.1, 1), "index < 1"),
        (lambda: frailties.ShiftedGamma(0.1, 1), "0 <= floor < 1"),
        (lambda: frailties.Beta(2, 1), "1 < upper"),
        (lambda: frailties.Discrete([1, 2], [1]), "as many weights"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()

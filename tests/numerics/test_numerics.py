import arviz
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jfrail.estimators.bayes.convergence import worst_ess_and_rhat
from jfrail.numerics import linalg, pareto
from jfrail.numerics.elementary import growth_integral, log
from jfrail.numerics.optimise import Box, exact_quadratic, minimise


def test_log_equals_the_library_log():
    random = np.random.default_rng(0)
    x = np.r_[np.exp(random.uniform(-700, 700, 10_000)), 1 + random.normal(0, 1e-6, 1000), 1, 0, -1, np.inf, np.nan]
    with np.errstate(all="ignore"):
        assert_allclose(log(jnp.asarray(x)), np.log(x), rtol=1e-15)


@pytest.mark.parametrize("rate", [0, 1e-12, 0.0199, 0.0201, -0.0201, 0.5])
def test_growth_integral_and_two_derivatives_across_the_series_limit(rate):
    function = lambda rate: growth_integral(rate, 10.0)  # noqa: E731
    for order in range(3):
        exact = mpmath.quad(lambda u, order=order: u**order * mpmath.exp(rate * u), [0, 10])
        assert_allclose(function(float(rate)), float(exact), rtol=1e-12)
        function = jax.grad(function)


def test_small_matrices():
    root = np.random.default_rng(0).normal(size=(5, 5))
    matrix = jnp.asarray(root @ root.T)
    assert_allclose(linalg.inverse(matrix), np.linalg.inv(matrix), rtol=1e-10)
    assert_allclose(linalg.cholesky(matrix), np.linalg.cholesky(matrix), atol=1e-12)
    assert np.isnan(linalg.inverse(matrix - 3 * np.eye(5))).any()


def test_minimiser_finds_the_constrained_rosenbrock_optimum_and_admits_a_slope():
    def run(function):
        box = Box(jnp.array([-2.0, -jnp.inf]), jnp.array([0.7, jnp.inf]))
        return minimise(lambda x: exact_quadratic(function, x), jnp.array([-1.2, 1.0]), box, 1e-14, 200)

    found = run(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    peer = optimize.minimize(optimize.rosen, [-1.2, 1], bounds=[(-2, 0.7), (None, None)], tol=1e-14)
    assert found.converged
    assert_allclose(found.x, peer.x, atol=1e-6)
    assert not run(lambda x: x[0] ** 2 - jnp.sqrt(1 + x[1] ** 2)).converged


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_smoothing_recovers_the_tail_shape(shape):
    weights = stats.genpareto(shape).ppf((np.arange(4000) + 0.5) / 4000)
    smoothed, found = pareto.smooth(jnp.log(np.random.default_rng(0).permutation(weights)))
    assert_allclose(found, shape, atol=0.03)
    assert_allclose(np.sort(smoothed)[:3990], (weights / weights.sum())[:3990], rtol=0.08)


def test_convergence_measures_agree_with_arviz():
    noise = np.random.default_rng(0).normal(size=(4, 1003))
    chains = noise[:, 3:] + noise[:, 2:-1] + noise[:, 1:-2]
    assert_allclose(worst_ess_and_rhat(chains[..., None])[0], arviz.ess(chains), rtol=0.02)
    chains[0] += 1
    assert_allclose(worst_ess_and_rhat(chains[..., None])[1], arviz.rhat(chains), rtol=1e-6)

"""Life expectancy and its derivatives."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jfrail import Model
from tests.helpers import once
from tests.model.gamma_gompertz import NAME, build, exact


def test_reference_gradients(reference):
    cases = [case for case in reference("formulas")["cases"] if "life_expectancy_gradient_at_first_age" in case]
    assert len(cases) == 9
    values = {name: np.array([case["parameters"][name] for case in cases]) for name in ("a", "b", "gamma", "c")}
    ages = np.array([case["ages"][0] for case in cases], float)
    found = once(jax.vmap(jax.grad(lambda values, age: Model.named(NAME, **values).life_expectancy(age))), values, ages)
    for name in values:
        assert_allclose(found[name], [case["life_expectancy_gradient_at_first_age"][name] for case in cases], rtol=1e-6)


@pytest.mark.thorough
def test_life_expectancy_derivatives_on_all_three_boundaries():
    # At b = gamma = c = 0 the derivatives are moments of an exponential lifetime with rate a = 1.
    point = jnp.array([1.0, 0, 0, 0])
    function = lambda vector: build(vector).life_expectancy(0)  # noqa: E731
    gradient, hessian = once(lambda x: (jax.grad(function)(x), jax.hessian(function)(x)), point)
    assert_allclose(gradient, [-1, -1, 1, -1], rtol=1e-9)
    assert_allclose(hessian, [[2, 2, -1, 2], [2, 4, -3, 3], [-1, -3, 2, -3], [2, 3, -3, 2]], rtol=1e-7)


@pytest.mark.parametrize(
    ("point", "age", "expected"),
    [
        ([5e-5, 0.1, 0.15, 0.001], 65, 12.40198),
        ([1e-5, 0.1, 0.2, 0.001], 10_000, 1 / 0.501),
        ([1e-5, 0.1, 0, 0], 500, 1e5 * np.exp(-50)),
        ([0.1, 0, 0.99, 0], 0, 1000),
        ([0.1, 0, 1, 0], 0, np.inf),
        ([10, -0.1, 0, 0], 0, np.inf),
    ],
)
def test_life_expectancy_in_hard_places(point, age, expected):
    assert_allclose(build(point).life_expectancy(age), expected, rtol=5e-7)


@pytest.mark.thorough
def test_life_expectancy_of_random_models_against_mpmath():
    random = np.random.default_rng(0)
    points = 10 ** random.uniform([-9, -2.5, -3, -6], [0, 0, 1, -1], (25, 4))
    points[::5, 1] *= -1
    found = build(points.T).life_expectancy(0)
    for point, ours in zip(points, found, strict=True):
        end = 60 / point[3] if point[1] < 0 else min(60 / point[3], (30 + 60 * point[2]) / point[1])
        edges = np.unique(np.r_[np.linspace(0, end, 40), np.geomspace(0.01, end, 20)])
        with mpmath.workdps(15):
            theirs = mpmath.quad(lambda t, p=point: exact("survival", t, *p), edges, method="gauss-legendre")
        assert_allclose(ours, float(theirs), rtol=1e-9)

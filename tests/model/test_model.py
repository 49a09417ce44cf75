import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jfrail import InputError, Model, baselines, frailties
from tests.helpers import once

NAME = "gamma-gompertz-makeham"
FUNCTIONS = ("hazard", "survival", "density", "mean_frailty", "aging_rate", "life_expectancy")


def build(vector):
    return Model.named(NAME, **dict(zip(("a", "b", "gamma", "c"), vector, strict=True)))


def exact(function, t, a, b, gamma, c):
    def cumulative(t):
        return a * mpmath.expm1(b * t) / b if b else a * t

    def survival(t):
        return mpmath.exp(-c * t - (mpmath.log1p(gamma * cumulative(t)) / gamma if gamma else cumulative(t)))

    mean = 1 / (1 + gamma * cumulative(t))
    frail = a * mpmath.exp(b * t) * mean
    return {
        "hazard": frail + c,
        "survival": survival(t),
        "density": (frail + c) * survival(t),
        "mean_frailty": mean,
        "aging_rate": frail * (b - gamma * frail) / (frail + c),
    }[function]


def test_reference_gradients(reference):
    cases = [case for case in reference("formulas")["cases"] if "life_expectancy_gradient_at_first_age" in case]
    assert len(cases) == 9
    values = {name: np.array([case["parameters"][name] for case in cases]) for name in ("a", "b", "gamma", "c")}
    ages = np.array([case["ages"][0] for case in cases], float)
    found = once(jax.vmap(jax.grad(lambda values, age: Model.named(NAME, **values).life_expectancy(age))), values, ages)
    for name in values:
        assert_allclose(found[name], [case["life_expectancy_gradient_at_first_age"][name] for case in cases], rtol=1e-6)


@pytest.mark.parametrize("function", FUNCTIONS[:-1])
def test_gradients_and_hessians_on_the_boundaries_and_past_overflow(function):
    def value(vector, t):
        return getattr(build(vector), function)(t)

    derivatives = jax.jit(lambda *given: (value(*given), jax.grad(value)(*given), jax.hessian(value)(*given)))
    points = [([0.01, 0.1, 0, 0], 30), ([0.01, 0, 0.2, 0], 30), ([0.01, 0, 0, 0.01], 30), ([0.01, 0.1, 0.2, 0], 0)]
    with mpmath.workdps(60):
        for point, t in [*points, ([0.01, -0.1, 0.2, 0.001], 30), ([1e-5, 0.1, 0.2, 0.001], 10_000)]:
            unit = np.eye(4, dtype=int)

            def slope(orders, point=point, t=t):
                return float(mpmath.diff(lambda *values: exact(function, t, *values), point, tuple(orders)))

            expected = slope([0] * 4), [slope(i) for i in unit], [[slope(i + j) for i in unit] for j in unit]
            scale = np.array([point[0], 0.1, 0.1, 0.01])
            found = derivatives(jnp.array(point, float), float(t))
            for ours, theirs, size in zip(found, expected, (1, scale, np.outer(scale, scale)), strict=True):
                assert_allclose(ours * size, np.array(theirs) * size, rtol=1e-9, atol=1e-10 if t > 999 else 1e-14)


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


@pytest.mark.parametrize(
    ("b", "gamma", "expected"), [(0.1, 0.2, 0.501), (0.1, 0, np.inf), (0, 0.2, 0.001), (0, 0, 0.011), (-0.1, 0, 0.001)]
)
def test_plateau(b, gamma, expected):
    assert_allclose(build([0.01, b, gamma, 0.001]).plateau(), expected)


def test_construction():
    model = Model(baselines.Gompertz(a=1e-5, b=0.11), frailties.Gamma(0.12), c=5e-4, origin=0)
    assert model == build([1e-5, 0.11, 0.12, 5e-4])
    assert (model.name, model.parameters) == (NAME, {"a": 1e-5, "b": 0.11, "gamma": 0.12, "c": 5e-4})
    assert model.replace(gamma=0.2).parameters["gamma"] == 0.2
    assert model.replace(origin=60).hazard(70) == model.hazard(10)
    with pytest.raises(AttributeError):
        model.c = 1
    by_mode = Model(baselines.Gompertz.from_mode(85, 0.1))
    assert abs(jax.grad(by_mode.density)(85.0)) < 1e-15


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: frailties.Gamma(-0.1), "gamma = -0.1 .* 0 <= gamma"),
        (lambda: baselines.Gompertz(0, 0.1), "0 < a"),
        (lambda: baselines.Gompertz(1, np.nan), "b finite"),
        (lambda: Model.named("gama-gompertz"), "Did you mean 'gamma'"),
        (lambda: Model.named("gompertz", a=1), "needs a value for b"),
        (lambda: Model.named("gompertz", a=1, b=1, c=1), "Add -makeham"),
        (lambda: Model.named("gompertz", a=1, b=1, origin=60).hazard([50, 70]), "before the model's origin"),
    ],
)
def test_concrete_bad_values_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_traced_bad_values_give_nan(function):
    points = jnp.array([[0.01, 0.1, 0.1, 0], [-0.01, 0.1, 0.1, 0], [0.01, 0.1, -0.01, 0], [0.01, 0.1, 0.1, -1e-4]])
    found = jax.jit(jax.vmap(lambda vector: getattr(build(vector), function)(5)))(points)
    assert np.isnan(found).tolist() == [False, True, True, True]


def test_32_bits_give_formulas_and_refuse_fits():
    script = """
import jfrail
model = jfrail.Model.named("gamma-gompertz-makeham", a=5e-5, b=0.1, gamma=0.15, c=0.001)
value = model.life_expectancy(65)
print(value.dtype, round(float(value), 3))
jfrail.fit(jfrail.simulate_counts(model, (60, 104)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"JAX_ENABLE_X64": "0"}, capture_output=True, text=True
    )
    assert done.stdout == "float32 12.402\n"
    assert "Fits need 64-bit floats" in done.stderr

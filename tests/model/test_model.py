"""Building a model, its formulas, and what it refuses."""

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
from tests.model.gamma_gompertz import NAME, build, exact

FUNCTIONS = ("hazard", "survival", "density", "mean_frailty", "aging_rate", "life_expectancy")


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

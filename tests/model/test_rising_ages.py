"""Life expectancy from age to age, against one integral for each age."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jfrail import Model
from tests.helpers import once
from tests.model.gamma_gompertz import NAME, build

COUNT = 111
RANDOM = np.random.default_rng(0)
AGES = np.stack(
    [
        np.arange(COUNT, dtype=float),
        np.arange(COUNT)[::-1],
        np.arange(COUNT) // 3,
        RANDOM.permutation(COUNT),
        np.arange(COUNT) * 2.1,
        np.geomspace(1e-6, 1e4, COUNT),
        np.sort(RANDOM.uniform(0, 150, COUNT)),
    ]
)
# Each has a column of parameter sets.
MODELS = {
    NAME: {
        "a": [1e-5, 1e-4, 1e-4, 1e-14, 0.1, 0.1, 0.1, 0.3],
        "b": [0.11, 0.14, 0.29, 0.1, 0, 0, -0.1, 0.1],
        "gamma": [0.12, 0, 0.02, 3, 0.99, 1, 0, 1],
        "c": [5e-4, 0, 0, 0.001, 0, 0, 0.01, 0],
    },
    "gamma-weibull": {"shape": [0.5, 5, 1.5, 1], "scale": [10, 80, 5, 5], "gamma": [0.1, 0.2, 1.2, 2]},
    "inverse_gaussian-siler": {"a1": [0.1], "b1": [8], "a2": [1e-5], "b2": [0.11], "a3": [1e-3], "gamma": [0.3]},
    "piecewise": {"rates": [[0.01, 0.5, 0.002, 0.3]], "breaks": [[10.3, 10.35, 60]]},
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_ages_in_any_order_and_spacing(name):
    model = Model.named(name, **{key: np.array(values)[:, None, None] for key, values in MODELS[name].items()})
    in_steps = once(Model.life_expectancy, model, AGES)
    assert not np.isnan(in_steps).any()
    assert_allclose(in_steps, model.life_expectancy(AGES), rtol=1e-9)


@pytest.mark.thorough
def test_32_bits_and_an_invalid_age_that_spoils_no_other():
    point = np.array([1e-5, 0.11, 0.12, 5e-4])
    expected = np.array(build(point).life_expectancy(AGES[0]))
    ages = AGES[0].copy()
    ages[[0, 50, 70]] = -1, np.nan, -3
    expected[[0, 50, 70]] = np.nan
    found = once(lambda x, ages: build(x).life_expectancy(ages), point.astype(np.float32), ages)
    assert found.dtype == np.float32
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("name", [NAME, "gamma-weibull"])
def test_derivatives_by_parameters_and_ages(name):
    values = {key: float(column[1]) for key, column in MODELS[name].items()}
    ages = np.r_[60:75, 90, 20:24].astype(float)
    weights = np.linspace(1, 2, len(ages))

    def in_steps(values, ages):
        return Model.named(name, **values).life_expectancy(ages) @ weights

    def one_by_one(values, ages):
        return jax.vmap(Model.named(name, **values).life_expectancy)(ages) @ weights

    found, expected = (once(jax.grad(function, (0, 1)), values, ages) for function in (in_steps, one_by_one))
    jax.tree.map(lambda ours, theirs: assert_allclose(ours, theirs, rtol=1e-7), found, expected)

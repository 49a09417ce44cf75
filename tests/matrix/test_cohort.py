"""The outputs of a cohort."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from jfrail import Model, baselines, frailties, matrix, theory
from tests.helpers import once
from tests.matrix.models import SWEDEN
from tests.matrix.papers_equations import papers_equations


@pytest.mark.parametrize(
    ("action", "moving"),
    [
        ("proportional", None),
        ("accelerated_aging", None),
        ("proportional", "diffusion"),
        ("accelerated_failure", "by age"),
    ],
)
def test_every_output_against_the_papers_equations(action, moving):
    random, ages, classes = np.random.default_rng(0), 7, 4
    z, start = np.sort(random.uniform(0.2, 2, classes)), random.dirichlet(np.ones(classes))
    model = Model(baselines.Gompertz(0.1, 0.2), frailties.Discrete(z, start), c=0.02, action=action)
    walk = np.diag(np.ones(classes - 1), 1) + np.diag(np.ones(classes - 1), -1)
    stack = random.dirichlet(np.ones(classes), (ages, classes)).transpose(0, 2, 1)
    dynamics, moves = {
        None: (None, [np.eye(classes)] * ages),
        "diffusion": (matrix.Diffusion(0.7), [linalg.expm(0.7 * (walk - np.diag(walk.sum(axis=0))))] * ages),
        "by age": (stack, stack),
    }[moving]

    def surviving(z):
        level, clock = z ** (action != "accelerated_aging"), z ** (action != "proportional")
        return np.exp(-level * 0.1 * np.exp(0.2 * clock * np.arange(ages)[:, None]) - 0.02)

    expected, matrices = papers_equations(surviving(z), moves, start, z)
    alike = papers_equations(surviving(np.array([z @ start])), [np.eye(1)] * ages, np.ones(1), np.ones(1))[0][
        "variance"
    ]
    expected |= {"stochastic_variance": alike, "heterogeneity_variance": expected["variance"] - alike}
    expected["heterogeneity_share"] = np.append(1 - alike[:-1] / expected["variance"][:-1], 0)

    def everything(model):
        cohort = matrix.solve(model, ages, rule="start", dynamics=dynamics)
        return {name: getattr(cohort, name) for name in expected}, cohort.matrices()

    found, explicit = once(everything, model)
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-10, atol=1e-12, err_msg=name)
    assert_allclose(explicit, matrices, atol=1e-12)


def test_the_exact_rule_converges_at_second_order():
    model = SWEDEN.replace(a=0.02)
    exact = np.array([model.life_expectancy(0), theory.longevity_variance(model, 0)])
    cohorts = [matrix.solve(model, int(100 / step), step=step) for step in (1, 0.5, 0.25)]
    errors = np.array([[cohort.mean[0], cohort.variance[0]] for cohort in cohorts]) - exact
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.01)


@pytest.mark.parametrize(
    "options",
    [{}, {"classes": 12}, {"classes": 12, "grid": "log", "moving": True}, {"classes": 12, "grid": "equal"}],
    ids=str,
)
def test_gradients_against_finite_differences(options):
    def variance(x):
        model = Model.named("gamma-gompertz-makeham", a=0.01 * x[0], b=0.1 * x[1], gamma=0.3 * x[2], c=0.01 * x[3])
        dynamics = matrix.Diffusion(0.4 * x[4]) if "moving" in options else None
        return matrix.solve(
            model, 60, options.get("classes"), dynamics=dynamics, grid=options.get("grid", "accurate")
        ).variance[3]

    values, gradients = once(
        jax.vmap(jax.value_and_grad(variance)), 1 + 1e-5 * np.r_[np.eye(5), -np.eye(5), np.zeros((1, 5))]
    )
    assert_allclose(gradients[-1], (values[:5] - values[5:10]) / 2e-5, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"classes": 50}, {"dynamics": matrix.Diffusion(0.1)}], ids=str)
def test_statistics_outlive_survival(options):
    def outputs(model):
        cohort = matrix.solve(model, 400, rule="start", **options)
        return cohort.survival, jnp.stack(
            [cohort.mean, cohort.sd, cohort.skewness, cohort.heterogeneity_share, cohort.frailty_cv]
        )

    survival, statistics = once(outputs, SWEDEN.replace(b=2))
    assert survival[-1] == 0
    assert np.isfinite(statistics).all()


def test_an_unread_output_costs_nothing():
    program = jax.make_jaxpr(lambda model: matrix.solve(model).mean)(SWEDEN)
    assert "150,100" not in str(program)
    assert "150,150" not in str(program)

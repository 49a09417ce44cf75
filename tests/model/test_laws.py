"""Baselines and frailty laws together in a model, a user's own too."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jfrail
from jfrail import InputError, Model, baselines, frailties
from tests.helpers import once, reference_file, thorough_but
from tests.laws import BASELINES, FRAILTIES, GOMPERTZ, name_of

MODELS = [
    *(Model(baseline, frailties.Gamma(0.2), origin=5) for baseline, _ in BASELINES),
    *(Model(GOMPERTZ, frailty, c=0.01) for frailty, _ in FRAILTIES[1:]),
]
CASES = reference_file("formulas").get("cases", [])
COVERING = (
    "siler gamma-gompertz-makeham gamma-log_quadratic beta-frail_makeham inverse_gaussian-weibull "
    "log_normal-gompertz-makeham positive_stable-siler power_variance-gompertz-makeham "
    "shifted_gamma-frail_makeham weibull-weibull"
)


@pytest.mark.parametrize("name", thorough_but(sorted({case["model"] for case in CASES}), COVERING.split()))
def test_reference_formulas(shared, name):
    functions = ("hazard", "survival", "mean_frailty", "aging_rate", "life_expectancy")
    own = [case for case in CASES if case["model"] == name]
    values = {
        key: np.array([case["parameters"][key] for case in own for _ in case["ages"]]) for key in own[0]["parameters"]
    }
    model, ages = Model.named(name, **values), np.concatenate([case["ages"] for case in own], dtype=float)
    found = once(lambda model, ages: [getattr(model, function)(ages) for function in functions], model, ages)
    for function, ours in zip(functions, found, strict=True):
        assert_allclose(ours, np.concatenate([case[function] for case in own]), rtol=1e-8, err_msg=function)


@pytest.mark.parametrize("model", thorough_but(MODELS, usual=MODELS[::5]), ids=name_of)
def test_every_law_under_jit_vmap_grad_and_hessian(model):
    point, unravel = ravel_pytree(model.parameters)

    def function(scale):
        scaled = model.replace(**unravel(point * scale))
        return jnp.log(scaled.hazard(38.0)) + scaled.log_survival(38.0)

    steps = 1 + 1e-5 * np.concatenate([np.eye(len(point)), -np.eye(len(point)), np.zeros((1, len(point)))])
    values, gradients, hessians = once(
        jax.vmap(lambda x: (*jax.value_and_grad(function)(x), jax.hessian(function)(x))), steps
    )
    for lower, higher in ((values, gradients), (gradients, hessians)):
        assert_allclose(higher[-1], (lower[: len(point)] - lower[len(point) : -1]) / 2e-5, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("baseline", "frailty", "limit"),
    [
        (GOMPERTZ, frailties.Weibull(3), 0.3),
        (baselines.Siler(0.1, 1, 0.01, 0.1, 0.01), frailties.Beta(4, 2), 0.4),
        (GOMPERTZ, frailties.InverseGaussian(0.2), np.inf),
        (GOMPERTZ, frailties.LogNormal(0.2), np.inf),
        (GOMPERTZ, frailties.PowerVariance(0.2, -1), 0),
        (GOMPERTZ, frailties.ShiftedGamma(0.2, 0.1), np.inf),
        (GOMPERTZ, frailties.Discrete([0, 1], [0.1, 0.9]), 0),
        (baselines.LogQuadratic(0.01, 0.1, 1e-4), frailties.Gamma(0.2), np.inf),
        (baselines.Polynomial([0.01, 0, 1e-4]), frailties.Gamma(0.2), 0),
        (baselines.Polynomial([0.01, 1e-3, 0]), frailties.InverseGaussian(0.25), np.sqrt(1e-3 / 0.25)),
        (baselines.Weibull(2, 20), frailties.PositiveStable(0.5), 1 / 20),
        (baselines.Kannisto(0.01, 0.1), frailties.ShiftedGamma(0.2, 0.3), 0.3),
        (baselines.Piecewise([10], [0.1, 0.4]), frailties.Discrete([0.5, 2], [1, 1]), 0.2),
        (baselines.LogNormal(20, 0.5), None, 0),
    ],
)
def test_limits_of_the_hazard(baseline, frailty, limit):
    plateau, late = once(
        lambda model: (
            model.plateau(),
            model.hazard(1e4 if isinstance(frailty, frailties.Weibull | frailties.Beta) else 1e8),
        ),
        Model(baseline, frailty),
    )
    assert_allclose(plateau, limit)
    assert late > 1e3 if limit == np.inf else abs(late - limit) < 1e-5


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            Model(baselines.LogLogistic(np.array([1.05, 1, 3]), 20)),
            [20 * np.pi / 1.05 / np.sin(np.pi / 1.05), np.inf, stats.fisk(3, scale=20).mean()],
        ),
        (Model(baselines.Weibull(np.array([0.2, 1]), 20)), [2400, 20]),
        (Model(baselines.LogNormal(20, 2)), 20 * np.exp(2)),
        (Model(baselines.Piecewise([0, 10], [0.0, 0.5])), 12),
        (Model(GOMPERTZ, frailties.PowerVariance(0.01, -1)), np.inf),
    ],
    ids=name_of,
)
def test_life_expectancy_with_heavy_tails_and_jumps(model, expected):
    assert_allclose(once(Model.life_expectancy, model), expected, rtol=1e-8)


def test_two_makeham_terms_are_refused():
    with pytest.raises(InputError, match="parameter 'c'"):
        Model.named("gamma-frail_makeham-makeham")


class OwnGamma(frailties.Frailty):
    name: ClassVar[str] = "own_gamma"
    gamma: float = jfrail.parameter(jfrail.Range(0))

    def log_laplace(self, s):
        return -jnp.log(1 + self.gamma * s) / self.gamma


class OwnGompertz(baselines.Baseline):
    name: ClassVar[str] = "own_gompertz"
    a: float = jfrail.parameter(jfrail.Range(0))
    b: float = jfrail.parameter(jfrail.Range(0))

    def cumulative_hazard(self, t):
        return self.a / self.b * jnp.expm1(self.b * t)

    @classmethod
    def guesses(cls, sketch):
        return [{"a": sketch.level, "b": sketch.slope}]


def test_own_laws_work_everywhere(cohorts):
    def everything(model):
        law, slow = model.frailty, Model(model.baseline, model.frailty, action="accelerated_failure")
        return (
            model.plateau(),
            model.life_expectancy(20),
            model.aging_rate(30),
            law.laplace(1.0, 3),
            law.density(0.7),
            slow.survival(20),
        )

    own, built_in = (
        Model.named(name, a=0.01, b=0.1, gamma=0.3) for name in ("own_gamma-own_gompertz", "gamma-gompertz")
    )
    assert_allclose(once(everything, own), once(everything, built_in), rtol=1e-6)
    fits = [jfrail.fit(cohorts, model.name, where={"replicate": 1}, method="mle").model for model in (own, built_in)]
    assert_allclose(*(list(model.parameters.values()) for model in fits), rtol=1e-6)

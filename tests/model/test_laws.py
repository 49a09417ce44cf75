from typing import ClassVar

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jfrail
from jfrail import InputError, Model
from jfrail import baselines as b
from jfrail import frailties as f
from tests.helpers import once, reference_file, thorough_but

GOMPERTZ = b.Gompertz(0.01, 0.1)
# Each baseline with its hazard, written afresh.
BASELINES = [
    (GOMPERTZ, lambda t: 0.01 * np.exp(0.1 * t)),
    (b.FrailMakeham(0.01, 0.1, 0.02), lambda t: 0.01 * np.exp(0.1 * t) + 0.02),
    (b.Siler(0.1, 1.5, 0.01, 0.1, 0.002), lambda t: 0.1 * np.exp(-1.5 * t) + 0.01 * np.exp(0.1 * t) + 0.002),
    (b.LogQuadratic(0.01, 0.2, -0.004), lambda t: 0.01 * np.exp(0.2 * t - 0.004 * t**2)),
    (b.Polynomial([0.02, -0.001, 1e-4]), lambda t: 0.02 - 0.001 * t + 1e-4 * t**2),
    (b.Kannisto(0.01, 0.1), lambda t: 1 / (1 + 100 * np.exp(-0.1 * t))),
    (b.Exponential(0.05), lambda t: 0.05),
    (b.Weibull(2.5, 20), lambda t: stats.weibull_min(2.5, scale=20).pdf(t) / stats.weibull_min(2.5, scale=20).sf(t)),
    (b.LogLogistic(3, 20), lambda t: stats.fisk(3, scale=20).pdf(t) / stats.fisk(3, scale=20).sf(t)),
    (b.LogNormal(20, 0.5), lambda t: stats.lognorm(0.5, scale=20).pdf(t) / stats.lognorm(0.5, scale=20).sf(t)),
    (b.Piecewise([10, 30], [0.02, 0.05, 0.3]), lambda t: [0.02, 0.05, 0.3][np.searchsorted([10, 30], t)]),
]


def power_variance(gamma, index):
    return lambda s: mpmath.exp((1 - index) / (gamma * index) * (1 - (1 + gamma * s / (1 - index)) ** index))


# Each frailty law with SciPy's distribution or its closed Laplace transform.
FRAILTIES = [
    (f.Gamma(0.3), stats.gamma(1 / 0.3, scale=0.3)),
    (f.InverseGaussian(0.4), stats.invgauss(0.4, scale=1 / 0.4)),
    (f.LogNormal(0.6), stats.lognorm(np.sqrt(np.log(1.6)), scale=1.6**-0.5)),
    (f.ShiftedGamma(0.2, 0.2), stats.gamma(3.2, loc=0.2, scale=0.25)),
    (f.Weibull(2), stats.weibull_min(2, scale=2 / np.sqrt(np.pi))),
    (f.Beta(3, 2.5), stats.beta(3, 4.5, scale=2.5)),
    (f.PowerVariance(0.4, 0.3), power_variance(0.4, 0.3)),
    (f.PowerVariance(0.4, -1.5), power_variance(0.4, -1.5)),
    (f.PositiveStable(0.7), lambda s: mpmath.exp(-(s**0.7))),
    (f.Discrete([0.5, 2], [0.75, 0.25]), lambda s: 0.75 * mpmath.exp(-s / 2) + 0.25 * mpmath.exp(-2 * s)),
]
MODELS = [Model(law, f.Gamma(0.2), origin=5) for law, _ in BASELINES] + [
    Model(GOMPERTZ, law, c=0.01) for law, _ in FRAILTIES[1:]
]


def name_of(value):
    return getattr(value, "name", "")


def test_the_table_holds_every_law():
    assert {type(law).__name__ for law, _ in BASELINES} == set(b.__all__) - {"Baseline"}
    assert {type(law).__name__ for law, _ in FRAILTIES} == set(f.__all__) - {"Frailty", "NoFrailty"}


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


@pytest.mark.parametrize("model", MODELS, ids=name_of)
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


@pytest.mark.parametrize(("law", "hazard"), BASELINES, ids=name_of)
def test_baselines_against_their_definitions(law, hazard):
    ages = np.array([0.3, 12.0, 45.0])
    found = once(lambda model: (model.hazard(ages), model.log_survival(ages), model.survival(0)), Model(law))
    assert_allclose(found[0], [hazard(age) for age in ages], rtol=1e-11)
    cumulative = [
        integrate.quad(hazard, 0, age, points=[min(age, 10), min(age, 30)], epsabs=0, epsrel=1e-12)[0] for age in ages
    ]
    assert_allclose(-found[1], cumulative, rtol=1e-10)
    assert found[2] == 1


@pytest.mark.parametrize(("law", "exact"), FRAILTIES, ids=name_of)
def test_frailty_transforms_densities_and_draws(law, exact):
    s, orders, z = 0.8, (0, 1, 2, 7), np.exp(np.linspace(-14, 5, 2001))

    def everything(law):
        moments = jax.vmap(lambda order: law.log_moment(order, jnp.asarray(s), 7))(jnp.array(orders))
        return jnp.exp(moments), law.laplace(s, 1), law.density(z), law.sample(jax.random.key(0), (40_000,))

    moments, slope, density, draws = once(everything, law)
    if callable(exact):
        expected = [abs(float(mpmath.diff(exact, s, order))) for order in orders]
        if not isinstance(law, f.Discrete):
            assert_allclose(np.trapezoid(density * z**2 * np.exp(-s * z), np.log(z)), expected[1], rtol=1e-7)
    else:
        expected = [exact.expect(lambda z, k=k: z**k * np.exp(-s * z), epsabs=0, epsrel=1e-11) for k in orders]
        assert_allclose(density, exact.pdf(z), rtol=1e-9, atol=1e-200)
    assert_allclose([*moments, -slope], [*expected, expected[1]], rtol=1e-9)
    assert abs(np.exp(-s * draws).mean() - expected[0]) < 4 * np.exp(-s * draws).std() / 200


@pytest.mark.parametrize(
    ("law", "log_density"),
    [
        (f.LogNormal(np.array([[0.002], [0.6], [20]])), lambda w, g: -((w + np.log1p(g) / 2) ** 2) / (2 * np.log1p(g))),
        (f.Weibull(np.array([[0.4], [3], [15]])), lambda w, p: p * w - (np.exp(w) * special.gamma(1 + 1 / p)) ** p),
    ],
    ids=name_of,
)
def test_quadrature_stays_accurate_at_huge_cumulative_hazards(law, log_density):
    loads = np.array([1e-3, 30, 1e8, 1e40])
    found = once(lambda model: model.mean_frailty(loads), Model(b.Exponential(1.0), law))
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
    found = once(lambda law: law.log_laplace(loads), f.Beta(powers, uppers))
    exact = np.vectorize(lambda p, u, s: float(mpmath.log(mpmath.hyp1f1(p, p * u, -u * s))))(powers, uppers, loads)
    assert_allclose(found, exact, atol=1e-8)


@pytest.mark.parametrize(
    "make", [f.InverseGaussian, f.LogNormal, lambda g: f.PowerVariance(g, -1.0), lambda g: f.ShiftedGamma(g, 0.3)]
)
def test_the_slope_at_no_variance_is_the_same_for_every_law(make):
    def moments(gamma):
        return jnp.stack([make(gamma).log_laplace(2.0), make(gamma).log_moment(jnp.asarray(5), jnp.asarray(2.0), 5)])

    # To first order, log E[g(Z)] = log g(1) + gamma g''(1) / (2 g(1)).
    assert_allclose(once(jax.jacfwd(moments), 0.0), [2, ((5 - 2) ** 2 - 5) / 2], rtol=1e-12)


@pytest.mark.parametrize(
    ("baseline", "frailty", "limit"),
    [
        (GOMPERTZ, f.Weibull(3), 0.3),
        (b.Siler(0.1, 1, 0.01, 0.1, 0.01), f.Beta(4, 2), 0.4),
        (GOMPERTZ, f.InverseGaussian(0.2), np.inf),
        (GOMPERTZ, f.LogNormal(0.2), np.inf),
        (GOMPERTZ, f.PowerVariance(0.2, -1), 0),
        (GOMPERTZ, f.ShiftedGamma(0.2, 0.1), np.inf),
        (GOMPERTZ, f.Discrete([0, 1], [0.1, 0.9]), 0),
        (b.LogQuadratic(0.01, 0.1, 1e-4), f.Gamma(0.2), np.inf),
        (b.Polynomial([0.01, 0, 1e-4]), f.Gamma(0.2), 0),
        (b.Polynomial([0.01, 1e-3, 0]), f.InverseGaussian(0.25), np.sqrt(1e-3 / 0.25)),
        (b.Weibull(2, 20), f.PositiveStable(0.5), 1 / 20),
        (b.Kannisto(0.01, 0.1), f.ShiftedGamma(0.2, 0.3), 0.3),
        (b.Piecewise([10], [0.1, 0.4]), f.Discrete([0.5, 2], [1, 1]), 0.2),
        (b.LogNormal(20, 0.5), None, 0),
    ],
)
def test_limits_of_the_hazard(baseline, frailty, limit):
    plateau, late = once(
        lambda model: (model.plateau(), model.hazard(1e4 if isinstance(frailty, f.Weibull | f.Beta) else 1e8)),
        Model(baseline, frailty),
    )
    assert_allclose(plateau, limit)
    assert late > 1e3 if limit == np.inf else abs(late - limit) < 1e-5


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            Model(b.LogLogistic(np.array([1.05, 1, 3]), 20)),
            [20 * np.pi / 1.05 / np.sin(np.pi / 1.05), np.inf, stats.fisk(3, scale=20).mean()],
        ),
        (Model(b.Weibull(np.array([0.2, 1]), 20)), [2400, 20]),
        (Model(b.LogNormal(20, 2)), 20 * np.exp(2)),
        (Model(b.Piecewise([0, 10], [0.0, 0.5])), 12),
        (Model(GOMPERTZ, f.PowerVariance(0.01, -1)), np.inf),
    ],
    ids=name_of,
)
def test_life_expectancy_with_heavy_tails_and_jumps(model, expected):
    assert_allclose(once(Model.life_expectancy, model), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f.PositiveStable(1.2), "0 < alpha <= 1"),
        (lambda: f.PowerVariance(0.1, 1), "index < 1"),
        (lambda: f.ShiftedGamma(0.1, 1), "0 <= floor < 1"),
        (lambda: f.Beta(2, 1), "1 < upper"),
        (lambda: f.Discrete([1, 2], [1]), "as many weights"),
        (lambda: b.Polynomial([0.01, -0.01, 0.001]), "negative hazard"),
        (lambda: b.Piecewise([5, 2], [1, 1, 1]), "must rise"),
        (lambda: Model.named("gamma-frail_makeham-makeham"), "parameter 'c'"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


class OwnGamma(f.Frailty):
    name: ClassVar[str] = "own_gamma"
    gamma: float = jfrail.parameter(jfrail.Range(0))

    def log_laplace(self, s):
        return -jnp.log(1 + self.gamma * s) / self.gamma


class OwnGompertz(b.Baseline):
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

"""Each numbered relationship of the papers, with jfrail on one side and a direct computation on the other."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jfrail
from jfrail import Model, baselines, frailties, theory
from tests.helpers import once

A, B, GAMMA, C = 2e-3, 0.1, 0.2, 0.004
GOMPERTZ = baselines.Gompertz(A, B)
GG, GGM = (Model(GOMPERTZ, frailties.Gamma(GAMMA), c) for c in (None, C))
X = 45.0
close = functools.partial(assert_allclose, rtol=1e-8)


def mu(x):
    return A * np.exp(B * x)


def cumulative(x):
    return A / B * np.expm1(B * x)


# Individual hazards and cumulative hazards, written afresh.
ACTIONS = {
    "proportional": (lambda x, z: z * mu(x), lambda x, z: z * cumulative(x)),
    "accelerated_aging": (lambda x, z: mu(z * x), lambda x, z: cumulative(z * x) / z),
    "accelerated_failure": (lambda x, z: z * mu(z * x), lambda x, z: cumulative(z * x)),
    "general": (lambda x, z: z**2 * A * x + 0.01 * z, lambda x, z: z**2 * A * x**2 / 2 + 0.01 * z * x),
}


@pytest.mark.parametrize("action", ACTIONS)
def test_review_1_to_14_and_24_in_the_general_setting(action):
    frail, total = ACTIONS[action]
    model = Model(GOMPERTZ, frailties.Gamma(GAMMA), C, action=frail if action == "general" else action)
    z = np.exp(np.linspace(-12, 2.5, 6001))
    at_origin = stats.gamma(1 / GAMMA, scale=GAMMA).pdf(z) * z * np.log(z[1] / z[0])

    def survivors(x):
        with np.errstate(over="ignore"):
            return at_origin * np.exp(-total(x, z) - C * x)

    def mean(values, x=X):
        return np.average(values, weights=survivors(x))

    hazards = frail(X, z) + C
    variance = mean(hazards**2) - mean(hazards) ** 2
    expected = {
        "1 hazard": (lambda m: m.individual_hazard(X, 0.7), frail(X, 0.7) + C),
        "1 survival": (lambda m: m.individual_survival(X, 0.7), np.exp(-total(X, 0.7) - C * X)),
        "2, 10": (lambda m: m.hazard(X), mean(hazards)),
        "3, 5": (lambda m: m.survival(X), survivors(X).sum()),
        "4, 11": (lambda m: -jax.grad(m.log_survival)(X), mean(hazards)),
        "7": (
            lambda m: theory.frailty_density(m, X, z[4900]),
            survivors(X)[4900] / survivors(X).sum() / z[4900] / np.log(z[1] / z[0]),
        ),
        "9, 12": (
            lambda m: m.life_expectancy(X),
            integrate.quad(lambda x: survivors(x).sum(), X, 3000, epsrel=1e-10)[0] / survivors(X).sum(),
        ),
        "13": (lambda m: jnp.array(theory.hazard_slope(m, X)), [mean(frail(X + 1e-20j, z).imag * 1e20), variance]),
        "13 sum": (lambda m: m.hazard(X) * m.aging_rate(X), mean(frail(X + 1e-20j, z).imag * 1e20) - variance),
        "14": (
            lambda m: jnp.array(theory.hazard_change(m, 20.0, X)),
            [mean(hazards - frail(20, z) - C), mean(frail(20, z)) - mean(frail(20, z), 20)],
        ),
        "24": (lambda m: theory.mean_frailty_of_dead(m, X), mean(z * hazards) / mean(hazards)),
        "variance": (lambda m: theory.frailty_variance(m, X), mean(z**2) - mean(z) ** 2),
    }
    found = once(lambda model: {key: ours(model) for key, (ours, _) in expected.items()}, model)
    for key, (_, theirs) in expected.items():
        close(found[key], theirs, err_msg=key)


def test_other_actions_have_the_right_slope_at_no_variance():
    def log_survival(gamma):
        return Model(GOMPERTZ, frailties.Gamma(gamma), action="accelerated_failure").log_survival(X)

    close(once(jax.value_and_grad(log_survival), 0.0), [-cumulative(X), X**2 * mu(X) * (mu(X) - B) / 2], rtol=1e-6)


def test_review_6_and_8_subgroups():
    model = Model(GOMPERTZ, frailties.Discrete([0.5, 1.5], [0.3, 0.7]))
    own = np.exp(-np.array([0.5, 1.5]) * cumulative(X))
    close(model.survival(X), own @ [0.3, 0.7])
    close(theory.subgroup_survival(0.3, 0.3 * own[0] / (own @ [0.3, 0.7]), model.survival(X)), own[0])


def test_review_15_to_28_and_steinsaltz_wachter_1_to_3_for_any_proportional_frailty():
    model, law = Model(GOMPERTZ, frailties.InverseGaussian(0.4)), stats.invgauss(0.4, scale=2.5)
    s = cumulative(X)
    laplace, first, second = (law.expect(lambda z, k=k: z**k * np.exp(-s * z), epsrel=1e-12) for k in range(3))
    mean, cv2 = first / laplace, second * laplace / first**2 - 1
    close(model.individual_hazard(X, 2), 2 * mu(X))  # 15
    close(model.hazard(X), mean * mu(X))  # 16, 28; S&W 1
    close(theory.hazard_slope(model, X).individual, mean * B * mu(X))  # 17
    close(theory.hazard_variance(model, X), mu(X) ** 2 * mean**2 * cv2)  # 18
    close(theory.hazard_variance(model, X) / model.hazard(X) ** 2, theory.frailty_cv(model, X) ** 2)  # 19
    close(model.aging_rate(X), B - mean * mu(X) * cv2)  # 20; S&W 2
    close(theory.doubling_time(model, X), np.log(2) / (B - mean * mu(X) * cv2))
    close(theory.mean_frailty_of_dead(model, X), mean * (1 + cv2))  # 25
    close([model.frailty.laplace(s), model.survival(X)], laplace)  # 26, 27
    close(GG.plateau() * theory.frailty_cv(GG, 500) ** 2, B)  # 21 to 23
    close(
        model.life_expectancy(),
        integrate.quad(lambda s: np.exp(2.5 - 2.5 * np.sqrt(1 + 0.8 * s)) / (B * s + A), 0, np.inf, epsrel=1e-11)[0],
    )  # S&W 3


def test_review_29_to_60_and_steinsaltz_wachter_9_to_13_for_gamma_frailty():
    k, h = 1 / GAMMA, cumulative(X)
    hazard, survival, mean, rate = (
        float(function(X)) for function in (GG.hazard, GG.survival, GG.mean_frailty, GG.aging_rate)
    )
    plateau, mode, spread = B / GAMMA, np.log(B / A) / B, A * GAMMA
    close(theory.frailty_density(GG, X, 0.6), stats.gamma(k, scale=1 / (k + h)).pdf(0.6))  # 29
    # 30, 31, 34, 43, 44, 45
    close(
        [
            k / (k + h),
            1 / (1 + GAMMA * h),
            survival**GAMMA,
            (plateau - hazard) / (plateau - A),
            (B - GAMMA * hazard) / (B - GAMMA * A),
        ],
        mean,
    )
    # 32, 33, 46, 47, 48
    close(
        [
            (1 + h / k) ** -k,
            ((plateau - hazard) / (plateau - A)) ** (plateau / B),
            ((B - GAMMA * hazard) / (B - GAMMA * A)) ** k,
        ],
        survival,
    )
    # 35, 41, 36, 39, 40, 42; S&W 9, 11
    by_mode = B * np.exp(B * (X - mode)) / (1 + GAMMA * np.exp(-B * mode) * np.expm1(B * X))
    mixed = (1 - survival**GAMMA) * plateau + survival**GAMMA * A
    close(
        [
            mu(X) * survival**GAMMA,
            mu(X) / (1 + GAMMA * h),
            by_mode,
            mixed,
            B * mu(X) / (B - spread + spread * np.exp(B * X)),
        ],
        hazard,
    )
    close(theory.recover_individual_hazard(hazard, GAMMA, survival), mu(X))  # 35
    close(theory.recover_individual_hazard(GG.hazard(np.arange(60) + 0.5), GAMMA), mu(np.arange(60) + 0.5), rtol=2e-3)
    close(theory.mean_frailty_of_dead(GG, X), mean * (1 + GAMMA))  # 37
    # 49, 50, 51, 56; S&W 10, 12
    close(
        [
            B - GAMMA * hazard,
            B * (1 - hazard / plateau),
            B - mu(X) / (k + h),
            (B - spread) * B / (B - spread + spread * np.exp(B * X)),
        ],
        rate,
    )
    close(GGM.hazard(X), hazard + C)  # 53
    share = hazard / (hazard + C)
    close([B * share - GAMMA * share * hazard, B * share * (plateau - hazard) / plateau], GGM.aging_rate(X))  # 54, 55
    series = mpmath.hyp2f1(k + C / B, k, k + C / B + 1, (1 - B * k / A) * np.exp(-B * X))
    close(
        GGM.life_expectancy(X) * GGM.survival(X),
        float((B * k / A) ** k * np.exp(-(B * k + C) * X) / (B * k + C) * series),
    )  # 57 to 59
    close(GG.life_expectancy(), float(mpmath.hyp2f1(k, 1, k + 1, 1 - A / (B * k))) / (B * k))  # 60
    close(
        GG.life_expectancy(), integrate.quad(lambda s: (1 + s / k) ** -k / (B * s + A), 0, np.inf, epsrel=1e-11)[0]
    )  # S&W 13


def test_review_38_convergence_and_crossovers():
    def age_at(h):
        return np.log1p(B * h / A) / B

    double = GG.replace(a=2 * A)
    close(theory.convergence_age(GG, double, 0.05), age_at((2 - 1.05) / (0.05 * 2 * GAMMA)))  # 5E.1
    assert theory.crossover_age(GG, double) == np.inf
    crossing = jax.value_and_grad(lambda gamma: theory.crossover_age(GG, double.replace(gamma=gamma)))
    close(once(crossing, 0.5), [age_at(1 / 0.6), -2 / 0.6**2 / (A + B / 0.6)])  # 5E.2
    lower = Model(baselines.Piecewise([50], [0.05, 0.05]), frailties.Gamma(GAMMA))
    critical = (1 + 2 * GAMMA * 2.5) / (1 + GAMMA * 2.5)
    close(theory.crossover_age(lower, lower.replace(rates=[0.1, 0.05 * 0.99 * critical])), 50)  # 5F
    assert theory.crossover_age(lower, lower.replace(rates=[0.1, 0.05 * 1.01 * critical])) > 50


@pytest.mark.parametrize("varying", [0.0, 3e-4])
def test_the_letter_and_review_52(varying):
    def rho(age):
        return 0.02 - varying * age

    surface = jfrail.Surface(lambda age, year: A * jnp.exp(B * age - rho(age) * (year - 2000)), frailties.Gamma(GAMMA))

    def along(age):
        return mu(age) * np.exp(-rho(age) * (10 - X + age))

    h = integrate.quad(along, 0, X, epsrel=1e-12)[0]
    weighted = integrate.quad(lambda age: rho(age) * along(age), 0, X, epsrel=1e-12)[0] / h
    selected = 1 / (1 + GAMMA * h)
    close(surface.hazard(X, 2010), selected * along(X))  # 2
    close([surface.mean_frailty(X, 2010), surface.survival(X, 2010) ** GAMMA], selected)  # 4, 8
    close([surface.individual_improvement(X, 2010), surface.mean_improvement(X, 2010)], [rho(X), weighted])  # 10
    by_selection = -jax.grad(lambda year: jnp.log(surface.mean_frailty(X, year)))(2010.0)
    general = [
        rho(X) + by_selection,
        rho(X) - GAMMA * weighted * h * selected,
        rho(X) * selected + (rho(X) - weighted) * (1 - selected),
    ]
    close(general, surface.improvement(X, 2010))  # 3, 5, 9, 11
    assert np.isclose(surface.improvement(X, 2010), rho(X) * selected, rtol=1e-9) == (varying == 0)  # 1, 6, 7, 12, 13


def test_functions_may_close_over_traced_values():
    def hazards(a):
        surface = jfrail.Surface(lambda age, year: a * jnp.exp(B * age), frailties.Gamma(GAMMA))
        general = Model(None, frailties.Gamma(GAMMA), action=lambda t, z: z * a * jnp.exp(B * t))
        return jnp.stack([surface.hazard(X, 2000), general.hazard(X)])

    close(once(jax.vmap(jax.jacrev(hazards)), jnp.array([A])), np.exp(B * X) / (1 + GAMMA * cumulative(X)) ** 2)


def test_steinsaltz_wachter_4_to_7_plateau_and_lower_tail():
    model = Model(GOMPERTZ, frailties.Beta(3, 2.5))
    slope = np.diff(np.log(model.frailty.density([1e-12, 1e-11])))[0] / np.log(10)
    close(model.hazard(400), B * (slope + 1))  # 4
    close(theory.lower_tail_power(model.plateau(), B), slope + 1)  # 5, 7
    close(1e36 * model.frailty.laplace(1e12) / special.gamma(3), model.frailty.density(1e-12) * 1e24)  # 6


def test_steinsaltz_wachter_8_modes_and_their_derivatives():
    close(theory.individual_modal_age(GG, [1, 0.3]), np.log(B / A) / B + np.array([0, theory.modal_age_shift(0.3, B)]))
    curved = Model(baselines.LogQuadratic(A, B, 3e-4), origin=10)
    close(once(theory.individual_modal_age, curved, (B + 6e-4 * X) / (A * np.exp(B * X + 3e-4 * X**2))), X + 10)
    mode = jax.value_and_grad(lambda gamma: theory.modal_age(GG.replace(gamma=gamma)))
    close(once(mode, GAMMA), [np.log(B / A - GAMMA) / B, -1 / (B / A - GAMMA) / B])
    assert theory.modal_age(GG.replace(a=0.5)) == 0


def test_steinsaltz_wachter_14_and_15():
    spread = A * GAMMA
    time = np.log(3 + 2 * (B - spread) / spread) / B
    close(theory.aging_rate_fall_time(GG, 3), time)
    close(theory.heterogeneity_for_fall_time(time, A, B - spread, 3), GAMMA)


def test_steinsaltz_wachter_16_to_21():
    floor, r, h = 0.3, 4.0, cumulative(X)
    model = Model(GOMPERTZ, frailties.ShiftedGamma((1 - floor) ** 2 / r, floor))
    close(model.hazard(X), mu(X) * (floor + r * (1 - floor) / (r + (1 - floor) * h)))  # 16, 18
    rest = r + (1 - floor) * h
    rates = [
        B - r * (1 - floor) ** 2 * mu(X) / (floor * rest**2 + r * (1 - floor) * rest),
        B - A * (1 - floor) ** 2 / r,
    ]
    close(model.aging_rate([X, 0]), rates)  # 17, 19, 20
    inverse = theory.inverse_gompertz(A, B, 1 / r)
    close(inverse.hazard([X, 200]), mu(np.array([X, 200])))
    close(inverse.individual_hazard(X), A * np.exp(A / (r * B) * np.exp(B * X) + B * X - A / (r * B)))  # 21


def test_deceleration_quantiles_and_variance():
    def peak(function):
        return optimize.minimize_scalar(lambda x: -float(function(x)), bounds=(1, 90), options={"xatol": 1e-9}).x

    close(theory.deceleration_age(GGM), peak(GGM.aging_rate), rtol=1e-6)
    assert theory.deceleration_age(GGM.replace(gamma=0)) == theory.deceleration_age(GGM.replace(gamma=0, c=0)) == np.inf
    assert theory.deceleration_age(GGM.replace(c=0)) == 0
    close(theory.inflection_age(GG), np.log(B / (A * GAMMA) - 1) / B)
    close(GGM.survival(theory.quantile(GGM, [0, 0.1, 0.999], X)) / GGM.survival(X), [1, 0.9, 0.001])
    assert theory.quantile(GG.replace(b=-0.1), 0.5) == np.inf
    heavy = Model(baselines.LogLogistic(np.array([1.5, 2.2, 6]), 20))
    close(
        once(theory.longevity_variance, heavy), [np.inf, stats.fisk(2.2, scale=20).var(), stats.fisk(6, scale=20).var()]
    )

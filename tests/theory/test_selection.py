"""Each numbered relationship of the review, with jfrail on one side and a direct computation on the other."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from jfrail import InputError, Model, frailties, theory
from tests.helpers import once, thorough_but
from tests.theory.cohort import GAMMA, GG, GGM, GOMPERTZ, A, B, C, X, close, cumulative, mu

# Individual hazards and cumulative hazards, written afresh.
ACTIONS = {
    "proportional": (lambda x, z: z * mu(x), lambda x, z: z * cumulative(x)),
    "accelerated_aging": (lambda x, z: mu(z * x), lambda x, z: cumulative(z * x) / z),
    "accelerated_failure": (lambda x, z: z * mu(z * x), lambda x, z: cumulative(z * x)),
    "general": (lambda x, z: z**2 * A * x + 0.01 * z, lambda x, z: z**2 * A * x**2 / 2 + 0.01 * z * x),
}


@pytest.mark.parametrize("action", thorough_but(ACTIONS, usual=["proportional"]))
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


@pytest.mark.parametrize("step", [-1, 0, np.nan])
def test_recovering_a_hazard_needs_a_positive_step(step):
    with pytest.raises(InputError, match="0 < step"):
        theory.recover_individual_hazard([0.1, 0.2], GAMMA, step=step)

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jfrail
from jfrail import InputError, Model, baselines, frailties, matrix, theory
from tests.helpers import ROOT, lowers_for_cuda, once

SWEDEN = Model.named("gamma-gompertz", a=0.034 * np.exp(-8.4), b=0.12, gamma=1 / 8.23)
WASP = Model.named("gamma-gompertz", a=0.0278, b=0.4575, gamma=1 / 0.464)


def papers_equations(surviving, moves, start, z):
    """Equations 14 to 47, literally. `surviving` is ages x classes."""
    w, g = surviving.shape
    u = linalg.block_diag(*(np.diag(surviving[:-1, i], -1) for i in range(g)))
    d = linalg.block_diag(*moves)
    k = sum(np.kron(e, e.T) for e in np.eye(w * g).reshape(-1, w, g))
    joint = d @ k @ u @ k.T
    big = np.linalg.inv(np.eye(w * g) - joint)
    first, by_age, by_class, eye = (
        np.kron(np.eye(w)[0], start),
        np.kron(np.eye(w), np.ones(g)),
        np.kron(np.ones(w), np.eye(g)),
        np.eye(w),
    )
    s = by_age @ big @ first
    n = np.tril(np.outer(s, 1 / s))
    power = np.linalg.matrix_power
    factors = [
        lambda n: eye,
        lambda n: 2 * n - eye,
        lambda n: 6 * n @ n - 6 * n + eye,
        lambda n: 24 * power(n, 3) - 36 * n @ n + 14 * n - eye,
    ]
    eta = np.array([n.sum(axis=0) @ factor(n) for factor in factors])
    variance = eta[1] - eta[0] ** 2
    variance[-1] = 0  # All die in the last class. The root below would magnify its rounding.
    deaths = np.diag(1 - joint.sum(axis=0)) @ big @ first
    projected = np.array([by_class @ power(joint, t) @ first for t in range(w)])
    shares = projected / projected.sum(axis=1, keepdims=True)
    own_mean = big.sum(axis=0).reshape(w, g)
    own_variance = (big.sum(axis=0) @ (2 * big - np.eye(w * g))).reshape(w, g) - own_mean**2
    spread = [(shares * (z - (shares @ z)[:, None]) ** order).sum(axis=1) for order in (2, 3)]
    return {
        "survival": s,
        "hazard": -np.log((shares * surviving).sum(axis=1)),
        "fundamental": n,
        "visit_moments": [factor(np.diag(np.diag(n))) @ n for factor in factors],
        "moments": eta,
        "mean": eta[0],
        "variance": variance,
        "sd": np.sqrt(variance),
        "cv": np.sqrt(variance) / eta[0],
        "skewness": np.append((eta[2] - 3 * eta[0] * eta[1] + 2 * eta[0] ** 3)[:-1] / variance[:-1] ** 1.5, 0),
        "disparity": eta[0] @ np.diag(1 - np.append(s[1:] / s[:-1], 0)) @ n,
        "deaths": deaths.reshape(w, g),
        "age_at_death": by_age @ deaths,
        "frailty_at_death": by_class @ deaths,
        "abundance": projected,
        "frailty_distribution": shares,
        "mean_frailty": shares @ z,
        "frailty_variance": spread[0],
        "frailty_cv": np.sqrt(spread[0]) / (shares @ z),
        "frailty_skewness": spread[1] / np.maximum(spread[0], 1e-99) ** 1.5,
        "within_variance": (shares * own_variance).sum(axis=1),
        "between_variance": (shares * own_mean**2).sum(axis=1) - eta[0] ** 2,
    }, (u, d, k, joint, big)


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
    "law",
    [
        WASP.frailty,
        frailties.Gamma(0.0),
        frailties.LogNormal(0.5),
        frailties.PowerVariance(0.5, -1),
        frailties.PositiveStable(0.6),
        frailties.Beta(2, 3),
        frailties.ShiftedGamma(0.3, 0.2),
    ],
    ids=repr,
)
def test_the_default_classes_agree_with_the_laplace_transform(law):
    def both(model):
        return [matrix.solve(model, classes=classes).variance[:15] for classes in (100, None)]

    assert_allclose(*once(both, Model(WASP.baseline, law, c=0.01)), rtol=2e-5)


def test_the_papers_grids():
    law = stats.gamma(8.23, scale=1 / 8.23)

    def grids(model):
        cohorts = [matrix.solve(model, classes=20, grid=grid) for grid in ("log", "equal")]
        return [(cohort.frailty_values, cohort.frailty_distribution[0]) for cohort in cohorts]

    (values, weights), (middles, equal) = once(grids, SWEDEN)
    assert_allclose(values, np.geomspace(1e-7, law.ppf(0.9999), 20), rtol=1e-9)
    assert_allclose(weights, np.diff(np.r_[0, law.cdf(np.sqrt(values[1:] * values[:-1])), 1]), atol=1e-10)
    assert_allclose([middles, equal], [law.ppf((np.arange(20) + 0.5) / 20), [0.05] * 20], rtol=1e-9)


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


def test_le_bras_gives_a_gamma_gompertz_makeham_hazard():
    background, slope, onset, growth = 0.01, 0.02, 0.3, 0.06
    model = Model(baselines.Exponential(slope), c=background)
    a = onset * slope / growth
    cohort = matrix.solve(model, 8000, 150, step=0.01, dynamics=matrix.LeBras(onset, growth))
    # The Makeham term of the match is negative here, so it is added by hand.
    match = Model.named("gamma-gompertz", a=a, b=growth + slope, gamma=growth / onset)
    assert_allclose(cohort.hazard, match.hazard(cohort.ages) + background - a, rtol=1e-3)


def test_two_states_against_their_closed_form():
    model = Model(baselines.Exponential(0.1), frailties.Discrete([1, 3], [1, 0]))
    cohort = matrix.solve(model, 8000, step=0.01, dynamics=matrix.TwoState(0.05))
    t = np.asarray(cohort.ages)
    assert_allclose(cohort.survival, np.exp(-0.15 * t) + (np.exp(-0.15 * t) - np.exp(-0.3 * t)) / 3, rtol=1e-3)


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


def test_the_solver_lowers_for_cuda():
    assert lowers_for_cuda(
        jax.grad(lambda model: matrix.solve(model).mean[0] + matrix.solve(model, classes=20).sd[0]), SWEDEN
    )
    assert lowers_for_cuda(lambda model: matrix.solve(model, dynamics=matrix.Diffusion(0.5)).between_variance, SWEDEN)


def test_cut_offs_warn_with_a_remedy():
    with pytest.warns(matrix.CutoffWarning, match="number of age classes"):
        matrix.solve(SWEDEN.replace(b=0.05))
    with pytest.warns(matrix.CutoffWarning, match="Use the accurate grid"):
        matrix.solve(WASP, classes=100, grid="equal")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrix.solve(SWEDEN, dynamics=[[0.9, 0.1], [0.2, 0.8]]), "Column 0 .* sums to 1.1"),
        (lambda: matrix.Transitions([[1.1, 0], [-0.1, 1]]), "-0.1 is out of range"),
        (lambda: matrix.solve(SWEDEN, classes=3, dynamics=np.eye(2)), "2 classes, and the frailty has 3"),
        (lambda: matrix.solve(SWEDEN, rule="strat"), "Did you mean 'start'"),
        (lambda: matrix.solve(SWEDEN, step=0), "0 < step"),
        (lambda: matrix.solve(SWEDEN).matrices(), "limit is 4,000"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_command_from_a_file_and_from_a_fit(cli, cohorts, tmp_path):
    done = cli("longevity", ROOT / "configs/sweden_1950.toml", "--rule", "start", "--age-classes", 150, "--json")
    assert json.loads(done.out)["ages"][0]["heterogeneity_share"] == pytest.approx(0.0730, abs=1e-4)
    fit = jfrail.fit(cohorts, where={"replicate": 1}, method="importance")
    fit.save(tmp_path / "fit.nc")
    assert cli("longevity", tmp_path / "fit.nc", "--out", tmp_path).status == 0
    first = pd.read_csv(tmp_path / "longevity.csv").iloc[0]
    assert first["heterogeneity_share_lower"] < first["heterogeneity_share"] < first["heterogeneity_share_upper"]
    assert_allclose(
        first[["mean_lower", "mean_upper"]], fit.interval(Model.life_expectancy).loc[0, ["lower", "upper"]], atol=0.02
    )


def test_sensitivity_to_the_diffusion_rate(cli):
    done = cli(
        "sensitivity", ROOT / "configs/sweden_1950.toml", "diffusion=0.5", "--classes", 30, "--ages", "0:0", "--json"
    )
    means = [matrix.solve(SWEDEN, classes=30, dynamics=matrix.Diffusion(0.5 + step)).mean[0] for step in (1e-5, -1e-5)]
    row = json.loads(done.out)["parameters"][-1]
    assert (row["parameter"], row["gradient"]) == (
        "diffusion",
        pytest.approx(float(means[0] - means[1]) / 2e-5, rel=1e-4),
    )

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import jfrail
from jfrail.estimators.base import Options
from jfrail.estimators.bayes import posterior
from jfrail.estimators.bayes.hmc import nested, transport
from jfrail.estimators.bayes.hmc import sampling as hmc
from jfrail.estimators.bayes.hmc.short_chains import Run, Tuning
from jfrail.estimators.bayes.importance import sampling as importance
from jfrail.estimators.bayes.priors import choosing as priors
from jfrail.estimators.registry import choose_estimator
from jfrail.likelihoods import building
from jfrail.runtime import planning

CHEAP = hmc.Effort(Tuning(leapfrogs=4, longest=2.6, acceptance=0.9, warmup=15), legs=1, stretch=0.2)


@pytest.fixture
def problem(cohorts):
    return building.build_problem(cohorts, "gamma-gompertz-makeham", building.Choice(by="replicate"))


def autoregressive(correlation, warmup, groups=1):
    """Simulated standard normal chains, 5 from each of 16 starts, with 50 draws each."""
    random = np.random.default_rng(0)
    noise = np.sqrt(1 - correlation**2) * random.normal(size=(groups, 1, 80, 1 + warmup + 50))
    noise[..., 0] = np.repeat(random.normal(size=(groups, 1, 16)), 5, axis=2)
    return signal.lfilter([1], [1, -correlation], noise)[..., -50:]


def mixing_of(chains):
    return nested.mixing(chains, kept=chains.reshape(*chains.shape[:2], -1))


def test_short_chains_get_the_precision_that_theory_gives():
    found = mixing_of(autoregressive(0.5, warmup=20, groups=40))
    lags = np.arange(1, 50)

    def effective(correlation):
        return 4000 / (1 + 2 * np.sum((1 - lags / 50) * correlation**lags))

    assert found.ess.mean() == pytest.approx(effective(0.5), rel=0.08)
    assert found.sd_error.mean() == pytest.approx(1 / np.sqrt(2 * effective(0.25)), rel=0.05)
    assert np.mean(found.rhat**2 - 1) == pytest.approx(16 / effective(0.5), rel=0.2)


def test_nested_rhat_sees_chains_that_stay_in_the_mode_of_their_start():
    chains = autoregressive(0.0, warmup=0)
    assert nested.is_sound(mixing_of(chains), np.zeros(1), draws=4000, transitions=4000).all()
    chains[:, :, :5] += 3
    found = mixing_of(chains)
    assert found.rhat > 1.1
    assert not nested.is_sound(found, np.zeros(1), draws=4000, transitions=4000).any()


def test_thinning_keeps_a_long_tail_and_marks_each_divergence():
    points = np.random.default_rng(0).standard_t(4, (1, 1, 80, 400))
    diverged = np.zeros((1, 80, 400), bool)
    diverged[0, [3, 40], 7] = True
    kept, diverging = hmc._thinned(Run(points, diverged), draws=4000, offset=0.5)
    # Chance alone would miss by about 12, 8 and 5. Only the thin shell in which a limit falls is left to it.
    for limit in (3, 4, 5):
        assert np.sum(np.abs(kept) > limit) == pytest.approx(np.sum(np.abs(points) > limit) / 8, abs=2.5)
    place_in_run = np.flatnonzero(np.isin(points.ravel(), kept))
    assert_allclose(kept[0, 0], points.ravel()[place_in_run])
    assert np.flatnonzero(diverging[0]).tolist() == np.searchsorted(place_in_run, np.flatnonzero(diverged)).tolist()


def ridge_from_age_80():
    """Simulated points of ln a, b, gamma and c, with `a + c` fixed to 1%."""
    random = np.random.default_rng(0)
    c = 0.09 * random.beta(1.5, 3, 2000)
    a = random.normal(0.1, 0.001, 2000) - c
    return np.column_stack([np.log(a), random.normal(0.1, 0.01, 2000), random.gamma(2, 0.1, 2000), c])[None]


def test_the_transport_straightens_a_ridge_and_knows_its_jacobian(problem):
    x, target = ridge_from_age_80(), problem.target
    box = target.space.box()
    stages, z = transport.fitted(x, box, target, stretch=0.2)
    assert_allclose(np.cov(z[0].T), np.eye(4), atol=0.1)
    assert np.abs(z[0, :, 3]).max() < 4.5

    def point(z):
        x, log_jacobian = transport.transported(z, jax.tree.map(lambda leaf: leaf[0], stages), box, target)
        return x, (x, log_jacobian)

    jacobians, (back, log_jacobians) = jax.jit(jax.vmap(jax.jacfwd(point, has_aux=True)))(z[0, :50])
    assert_allclose(back, x[0, :50], rtol=1e-8)
    assert np.ptp(np.linalg.slogdet(jacobians)[1] - log_jacobians) < 1e-8


def test_points_that_overflow_spoil_no_other_group(problem):
    x = np.repeat(ridge_from_age_80(), 2, axis=0)
    x[1, :, 0] *= 1e4
    with np.errstate(all="ignore"):
        _, z = transport.fitted(x, problem.target.space.box(), problem.target, stretch=0.2)
    assert np.isfinite(z[0]).all()


@pytest.mark.thorough
def test_only_unsound_groups_run_again(cohorts, monkeypatch):
    too_short = CHEAP._replace(tuning=CHEAP.tuning._replace(longest=0.05))
    monkeypatch.setattr(hmc, "_ATTEMPTS", (too_short,))
    stuck = jfrail.fit(cohorts, by="replicate", method="hmc")
    assert set(stuck.to_frame()["method"]) == {"importance"}
    assert any("In 5 groups the chains were unreliable" in note for note in stuck.notes)

    monkeypatch.setattr(hmc, "_ATTEMPTS", (too_short, CHEAP._replace(legs=2), too_short))
    table = jfrail.fit(cohorts, by="replicate", method="hmc").to_frame()
    by_importance = jfrail.fit(cohorts, by="replicate").to_frame()
    assert set(table["method"]) == {"hmc"}
    assert set(table["status"]) == {"ok"}
    assert (abs(table["gamma"] - by_importance["gamma"]) < 0.1 * table["gamma_sd"]).all()


@pytest.mark.thorough
def test_chains_that_agree_but_lack_known_mass_are_unreliable(problem):
    options, setting = Options(), posterior.setting_of(problem, priors.choose_priors(problem, {}))
    rough = importance.fit_single(problem, problem.data, setting, options, lambda _: None)
    draws = rough.estimates.draws.copy()
    draws[0, 1] += 0.3 * (draws[0, 1] - draws[0, 1].mean())
    draws[1] = np.nan
    rough = rough._replace(estimates=rough.estimates._replace(draws=draws))
    found = hmc.fit_hmc(problem, problem.data, setting, rough, options, lambda _: None)
    assert found.status[:3].tolist() == ["unreliable", "failed", "ok"]
    assert found.diagnostics["max_rhat"][0] < 1.01


def test_a_saved_fit_has_four_parts_of_the_chains(cohorts, tmp_path):
    fit = jfrail.fit(cohorts, by="replicate", method="hmc", draws=3996)
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree["posterior"]["b"].shape == (4, 999, len(fit))
    opened = jfrail.load_fit(tmp_path / "fit.nc")
    assert opened.to_frame().equals(fit.to_frame())
    assert "HMC; posterior means" in opened.summary()


@pytest.mark.parametrize(
    ("wide", "groups", "room", "expected"),
    [
        (False, 1, 10**6, (80, 80)),
        (False, 1, 30, (80, 20)),
        (False, 1, 0, (80, 1)),
        (True, 256, 10**6, (400, 400)),
        (True, 256, 50_000, (160, 160)),
        (True, 10**5, 10**6, (80, 80)),
    ],
)
def test_the_planner_chooses_chains_from_the_work_and_the_memory(wide, groups, room, expected):
    plan = planning.Plan(tuple(jax.devices()[:1]), wide, memory=room * 100)
    count, at_once = plan.chains((80, 160, 400), groups, bytes_each=100)
    assert (count, at_once.rows) == expected


def test_many_groups_do_not_send_nuts_to_a_gpu(problem):
    assert choose_estimator("nuts", Options()).work(problem, 10_000) < planning.LEAST_WORK_FOR_A_GPU
    assert choose_estimator("hmc", Options()).work(problem, 256) > planning.LEAST_WORK_FOR_A_GPU


@pytest.mark.thorough
def test_a_wide_plan_fits_one_group_by_hmc(cohorts, monkeypatch):
    by_importance = jfrail.fit(cohorts, where={"replicate": 1}, method="importance").to_frame().iloc[0]
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    found = jfrail.fit(cohorts, where={"replicate": 1}).to_frame().iloc[0]
    assert (found["method"], found["status"]) == ("hmc", "ok")
    assert abs(found["gamma"] - by_importance["gamma"]) < 0.1 * found["gamma_sd"]


@pytest.mark.thorough
def test_chains_that_move_a_few_at_a_time_give_the_same_draws(cohorts, monkeypatch):
    together = jfrail.fit(cohorts, by="replicate", method="hmc")
    monkeypatch.setattr(hmc, "_BYTES_FOR_A_CELL", 10**6)
    in_turn = jfrail.fit(cohorts, by="replicate", method="hmc")
    assert_allclose(in_turn.draws["gamma"], together.draws["gamma"], rtol=1e-4)

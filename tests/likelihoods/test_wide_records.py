"""A GPU's programs for records, on the CPU. The narrow programs, which other tests check, are the oracle."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jfrail
from jfrail.estimators.mle.approach import approached
from jfrail.estimators.mle.maximise import search_box
from jfrail.estimators.starts import starting_points
from jfrail.likelihoods.building import build_problem
from jfrail.likelihoods.individuals.repeatable import sums_of_runs
from jfrail.runtime import blocks, compiling, planning
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import take
from tests.helpers import once
from tests.likelihoods.test_lifetimes import MODEL, ROLES, choice_of
from tests.scatters import colliding_scatters

CLUSTERED = {"cluster": "cluster", "entry": "entry"}
CASES = [
    ("gamma-gompertz", CLUSTERED | {"strata": "x"}),
    ("gamma-gompertz-makeham", CLUSTERED),
    ("inverse_gaussian-gompertz", CLUSTERED | {"covariates": "x"}),
    ("gamma-piecewise", {"terms": 3}),
]


@pytest.fixture(scope="module")
def table():
    """Four blocks."""
    return jfrail.simulate_lifetimes(MODEL, 9000, cluster_size=3, beta={"x": 0.3}, entry=(0, 3), censoring=(5, 40))


def problem_and_point(table, model, **roles):
    problem = build_problem(table, model, choice_of(**ROLES, **roles))
    guess = problem.parameters.guesses(problem.likelihood.sketch(problem.data))[0]
    natural = np.array([np.ravel(guess.get(name, 0.1))[0] for name in problem.target.space.names])
    return problem, problem.target.space.working(natural)


def near(x, data, fixed, *, target):
    return target.likelihood.exact(lambda x: target.values(x, fixed), x, data)


def gradient(x, data, fixed, *, target):
    return jax.grad(lambda x: target.likelihood.total(target.values(x, fixed), data))(x)


NEAR = Program(near, quick_to_compile=True)
GRADIENT = Program(gradient, quick_to_compile=True)


def run(program, problem, x, data=None):
    return program(x, take(data or problem.data, 0), problem.fixed, target=problem.target)


def assert_all_close(found, expected):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.isfinite(other).all()
        assert_allclose(one, other, rtol=1e-10, atol=1e-10 * np.abs(other).max())


def test_sums_of_runs_are_those_of_numpy_and_do_not_mix_magnitudes():
    slot = np.repeat([0, 1, 2, 4, 7], [1, 37, 2, 19, 5])
    terms = np.random.default_rng(0).uniform(size=64) * 1e100 ** (slot % 2)
    found = once(lambda terms: sums_of_runs(terms, slot, 8), terms)
    assert_allclose(found, np.bincount(slot, terms), rtol=1e-14)


@pytest.mark.thorough
@pytest.mark.parametrize(("model", "roles"), CASES)
def test_a_wide_hessian_is_the_narrow_one_and_has_no_colliding_sums(table, monkeypatch, model, roles):
    problem, x = problem_and_point(table, model, **roles)
    first_block = problem.data.subsample(parameters=1)

    def scatters(function):
        return colliding_scatters(
            functools.partial(function, target=problem.target), x, take(problem.data, 0), problem.fixed
        )

    narrow = [run(NEAR, problem, x), run(NEAR, problem, x, first_block)]
    assert scatters(gradient)
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    assert_all_close([run(NEAR, problem, x), run(NEAR, problem, x, first_block)], narrow)
    with blocks.laid_out(problem.data, most_at_once=2):
        assert not scatters(near) and not scatters(gradient)


@pytest.fixture
def calls(monkeypatch):
    """The blocks at once and the bytes of each program that is started."""
    started = []
    require_room = planning.require_room

    def noted(needed):
        require_room(needed)
        started.append((blocks.layout().at_once, needed))

    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    monkeypatch.setattr(compiling.planning, "require_room", noted)
    return started


def test_a_budget_takes_fewer_blocks_at_once_in_a_gradient_too(table, calls):
    problem, x = problem_and_point(table, "gamma-gompertz")
    all_at_once = run(GRADIENT, problem, x)
    [(at_once, needed)] = calls
    assert at_once == problem.data.live.shape[1] > 1

    with planning.requested(memory_size=needed - 1), planning.planned(work=0):
        assert_all_close(run(GRADIENT, problem, x), all_at_once)
    assert calls[1][0] < at_once and calls[1][1] < needed

    with (
        pytest.raises(jfrail.InputError, match="Raise `memory`"),
        planning.requested(memory_size="100kB"),
        planning.planned(work=0),
    ):
        run(GRADIENT, problem, x)


def test_running_out_of_memory_loses_nothing_and_is_remembered(table, monkeypatch):
    problem, x = problem_and_point(table, "gamma-gompertz")
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    expected = run(GRADIENT, problem, x)
    tried = []

    def small_card(_needed):
        tried.append(blocks.layout().at_once)
        if tried[-1] > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(compiling.planning, "require_room", small_card)
    with planning.planned(work=0):
        first, second = run(GRADIENT, problem, x), run(GRADIENT, problem, x)
    assert tried == [4, 2, 2]
    assert_all_close(first, expected)
    assert_array_equal(first, second)


@pytest.mark.thorough
def test_small_groups_in_one_batch_have_the_fits_of_one_at_a_time(table, monkeypatch):
    groups = table[:600].assign(group=np.arange(600) // 120)

    def estimates():
        fit = jfrail.fit(groups, "gompertz", **ROLES, by="group", method="mle")
        assert set(fit.status) == {"ok"}
        return fit.estimates.estimate, fit.estimates.sd

    narrow = estimates()
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    assert_allclose(estimates(), narrow, rtol=1e-6)


@pytest.mark.thorough
def test_a_batch_approaches_the_optima_of_one_group_at_a_time(table, monkeypatch):
    groups = table[:600].assign(group=np.arange(600) // 200)
    problem = build_problem(groups, "gompertz", choice_of(**ROLES, by="group", covariates="x"))
    arguments = (problem, starting_points(problem, problem.data), problem.data, search_box(problem))
    narrow = approached(*arguments)
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    assert_allclose(approached(*arguments), narrow, rtol=1e-6)

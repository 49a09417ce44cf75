"""The planner's choices, with stand-ins for GPUs, and batches that shrink."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jfrail
from jfrail.estimators.base import Options
from jfrail.estimators.registry import choose_estimator
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.runtime import devices, planning
from jfrail.runtime.compiling import Program
from jfrail.runtime.spreading import map_chunks, map_devices


@dataclasses.dataclass(frozen=True)
class Card:
    id: int
    platform: str = "gpu"

    def memory_stats(self):
        return {"bytes_limit": 60 * 10**9, "bytes_in_use": 20 * 10**9}


@pytest.fixture
def cards(monkeypatch):
    eight = [Card(number) for number in range(8)]
    monkeypatch.setattr(devices, "accelerators", lambda: eight)
    return tuple(eight)


def test_auto_keeps_small_jobs_on_the_cpu_and_gives_large_ones_to_all_gpus(cards, cohorts):
    problem = build_problem(cohorts, "gamma-gompertz-makeham", Choice(by="replicate"))

    def plan(method, groups):
        return planning.plan_for(choose_estimator(method, Options(), groups).work(problem, groups))

    for method, groups in [("auto", 1), ("mle", 1), ("mle", 271), ("importance", 5)]:
        assert plan(method, groups).devices == tuple(devices.cpus()) and not plan(method, groups).wide
    for method, groups in [("auto", 271), ("mle", 10_000), ("hmc", 256)]:
        assert plan(method, groups) == planning.Plan(cards, wide=True, memory=20 * 10**9)


def test_a_request_and_the_users_default_device_are_obeyed(cards):
    with planning.requested("gpu", "2GB"):
        assert planning.plan_for(0) == planning.Plan(cards, wide=True, memory=2 * 10**9, is_strict=True)
        with planning.requested("auto", sharers=4):
            assert planning.plan_for(0).memory == 5 * 10**8
    with planning.requested("cpu"):
        assert not planning.plan_for(math.inf).wide
    with jax.default_device(devices.cpus()[0]):
        assert planning.plan_for(math.inf).devices == (devices.cpus()[0],)


def test_each_gpu_has_its_own_budget(cards):
    plan = planning.Plan(cards, wide=True, memory=1000)
    assert [share.devices for share in plan.shares(2)] == [cards[::2], cards[1::2]]
    assert {share.memory for share in plan.shares(8)} == {1000}
    assert {(share.memory, len(share.devices)) for share in plan.shares(16)} == {(500, 1)}


@pytest.mark.parametrize("count", [1, 2, 4, 8])
def test_wide_batches_fill_every_device_with_little_padding(cards, count):
    for rows in [*range(16 * count, 600), 10_000, 123_457]:
        size = planning.Plan(cards[:count], wide=True, memory=1).batch_size("any", rows, narrow=16).rows
        calls = math.ceil(rows / size)
        assert calls >= count
        assert calls * size <= 1.125 * rows + count


def test_a_job_keeps_to_a_batch_size_that_it_has_compiled(cards):
    plan = planning.Plan(cards[:1], wide=True, memory=1)
    assert [plan.batch_size("any", rows, narrow=64).rows for rows in (271, 1084, 500, 3, 10_000)] == [288] * 4 + [
        10_240
    ]


def test_running_out_of_memory_halves_the_batch_and_loses_nothing():
    done = []

    def on_small_device(chunk):
        if len(chunk) > 5:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return 2 * chunk

    assert_array_equal(map_chunks(on_small_device, np.arange(101), 16, done.append), 2 * np.arange(101))
    assert sum(done) == 101


def largest_products(rows):
    return jax.vmap(lambda row: jnp.sort(jnp.outer(row, row))[:, -1])(rows)


def test_batches_shrink_to_the_budget_before_they_run():
    program, sizes = Program(largest_products), set()
    rows = np.random.default_rng(0).uniform(size=(40, 200))

    def compute(chunk):
        result = program(chunk)
        sizes.add(len(chunk))
        return result

    def under(budget):
        sizes.clear()
        with planning.requested(memory_size=budget):
            assert_allclose(map_chunks(compute, rows, 16), rows * rows.max(axis=1, keepdims=True))
        return max(sizes)

    # One row's products take 320 kB.
    assert under("1GB") == 16
    assert under("3MB") * 320e3 <= 3e6
    needed = program.prepare(rows[:1]).result().bytes_needed
    assert under(1.1 * needed) == 1, "a row that is too large for a thread's share gets the whole budget"
    with pytest.raises(jfrail.InputError, match="Raise `memory`"):
        under("200kB")


def test_other_errors_are_not_taken_for_a_lack_of_memory():
    def failing(item):
        raise ValueError("no")

    with pytest.raises(ValueError, match="no"):
        map_devices(failing, range(3))


@pytest.mark.parametrize("command", ["fit", "compare", "scan", "hierarchy", "surface", "influence", "demo", "sweep"])
def test_every_command_that_fits_or_sweeps_checks_both_flags(cli, command):
    files = [] if command == "demo" else ["any"]
    assert "is no device" in cli(command, *files, "--device", "tpu").err
    assert "memory budget" in cli(command, *files, "--memory", "lots").err


def test_a_missing_gpu_is_named(cli, cohorts, tmp_path):
    if devices.accelerators():
        pytest.skip("There is a GPU.")
    cohorts.to_csv(tmp_path / "counts.csv", index=False)
    outcome = cli("fit", tmp_path / "counts.csv", "--by", "replicate", "--device", "gpu")
    assert outcome.status == 2 and "finds no GPU" in outcome.err

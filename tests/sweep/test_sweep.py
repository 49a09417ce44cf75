import errno
import json
import os
import random
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import jfrail
from jfrail import InputError, Model, matrix, run_sweep
from jfrail.sweep import engine, store
from tests.helpers import ROOT

GRID = """
model = "gamma-gompertz-makeham"
outputs = ["aging_rate", "plateau"]
ages = [0, 65]
[parameters]
b = { from = 0.08, to = 0.14, count = 101 }
a = { from = 1e-6, to = 1e-4, count = 310, scale = "log" }
gamma = [-0.1, 0.1, 0.2]
c = 5e-4
"""
SMALL_CHUNKS = "300kB"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "grid.toml").write_text(GRID)
    return folder / "grid.toml", run_sweep(folder / "grid.toml", folder / "whole.zarr", memory=SMALL_CHUNKS).load()


def command(config, out):
    return [sys.executable, "-m", "jfrail", "sweep", config, "--out", out, "--memory", SMALL_CHUNKS]


def chunks_done(path):
    return len(list(path.glob("progress/tallies/[0-9]*0")))


def test_a_grid_equals_the_model_and_counts_invalid_sets(grid):
    dataset = grid[1]
    assert dataset["aging_rate"].dims == ("b", "a", "gamma", "age")
    b, a, gamma, age = np.meshgrid(dataset.b, dataset.a, [0.1, 0.2], [0, 65], indexing="ij")
    frail = a * np.exp(b * age) / (1 + gamma * a / b * np.expm1(b * age))
    assert_allclose(dataset["aging_rate"][:, :, 1:], frail * (b - gamma * frail) / (frail + 5e-4), rtol=1e-11)
    assert dataset["plateau"][:, :, 0].isnull().all()
    assert (dataset.attrs["complete"], dataset.attrs["invalid"], dataset.attrs["jfrail_format"]) == (True, 101 * 310, 1)


def test_sigkill_at_random_moments_loses_nothing(grid, tmp_path):
    out, moments = tmp_path / "killed.zarr", random.Random(0)
    for _ in range(3):
        wanted = chunks_done(out) + moments.randint(1, 12)
        with subprocess.Popen(command(grid[0], out), stdout=subprocess.DEVNULL) as process:
            while chunks_done(out) < wanted and process.poll() is None:
                time.sleep(0.001)
            time.sleep(moments.uniform(0, 0.01))
            process.kill()
        assert not xr.open_zarr(out).attrs["complete"]
    kept = {path: path.stat().st_mtime_ns for path in out.glob("progress/tallies/[0-9]*0")}
    xr.testing.assert_identical(run_sweep(grid[0], out, memory=SMALL_CHUNKS), grid[1])
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_failed_write_and_a_torn_chunk_are_made_good(grid, tmp_path, monkeypatch):
    out, write, calls = tmp_path / "full.zarr", zarr.Array.__setitem__, iter(range(10**6))

    def until_the_disk_is_full(*arguments):
        if next(calls) > 40:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", until_the_disk_is_full)
        with pytest.raises(InputError, match="No space left"):
            run_sweep(grid[0], out, memory=SMALL_CHUNKS)
    assert not xr.open_zarr(out).attrs["complete"]
    (out / "plateau/0.0.0").write_bytes(b"torn")
    xr.testing.assert_identical(run_sweep(grid[0], out, memory=SMALL_CHUNKS), grid[1])


def test_four_devices(grid, tmp_path):
    subprocess.run(command(grid[0], tmp_path / "four.zarr"), env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True)
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "four.zarr"), grid[1], rtol=1e-13)


def test_batches_shrink_when_memory_runs_out(grid, tmp_path, monkeypatch):
    compute = engine._batch

    def small_device(*arrays, kernel, size):
        if size > 1024:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compute(*arrays, kernel=kernel, size=size)

    monkeypatch.setattr(engine, "_batch", small_device)
    xr.testing.assert_allclose(run_sweep(grid[0], tmp_path / "small.zarr"), grid[1], rtol=1e-13)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_that_loses_a_worker_and_then_fits(grid, cohorts, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    write, victims = store.Store.write, []

    def write_and_kill(self, chunk):
        write(self, chunk)
        if victims and chunks_done(self.path) > 5:
            os.kill(victims.pop(), 9)

    monkeypatch.setattr(store.Store, "write", write_and_kill)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victims.append(min(client.run(os.getpid).values()))
        found = run_sweep(grid[0], tmp_path / "dask.zarr", scheduler=cluster.scheduler_address, memory=SMALL_CHUNKS)
        fit = jfrail.fit(cohorts, by="replicate", method="mle", scheduler=client)
    assert not victims
    xr.testing.assert_identical(found, grid[1])
    assert fit.as_dict() == jfrail.fit(cohorts, by="replicate", method="mle").as_dict()


def test_sobol_points_and_indices_of_a_known_function(tmp_path):
    # At t = 1 the hazard is a exp(b): a product of two independent factors.
    parameters = {"a": {"from": 1, "to": 3}, "b": {"from": 0, "to": 2}}
    design = {"kind": "sobol", "samples": 8192, "seed": 3, "sensitivity": True}
    found = run_sweep(
        {"model": "gompertz", "outputs": ["hazard"], "ages": [1], "design": design, "parameters": parameters},
        tmp_path / "s",
    )
    assert_allclose(found["b"][:, 1], 2 * qmc.Sobol(4, bits=32, rng=3).random(8192)[:, 3], atol=1e-9)
    means, squares = np.array([2, np.expm1(2) / 2]), np.array([13 / 3, np.expm1(4) / 4])
    variance = squares.prod() - means.prod() ** 2
    assert_allclose(found["hazard_first_order"][0], (squares - means**2) * means[::-1] ** 2 / variance, atol=2e-3)
    assert_allclose(found["hazard_total_order"][0], (squares - means**2) * squares[::-1] / variance, atol=2e-3)
    assert_allclose(found["hazard_derivative_measure"][0], 4 * np.array([squares[1], squares.prod()]), rtol=1e-3)


def test_tables_draws_gradients_and_matrix_outputs(tmp_path):
    (tmp_path / "sets.csv").write_text("A;diffusion\n0,01;0,5\n0,02;0\n")
    config = {
        "model": "gamma-gompertz",
        "outputs": ["matrix_mean"],
        "gradients": True,
        "matrix": {"classes": 20, "ages": 30},
    }
    design = {"kind": "table", "file": str(tmp_path / "sets.csv")}
    found = run_sweep(config | {"design": design, "parameters": {"b": 0.1, "gamma": 0.2}}, tmp_path / "table")

    def mean(rate):
        return matrix.solve(
            Model.named("gamma-gompertz", a=0.01, b=0.1, gamma=0.2), 30, 20, dynamics=matrix.Diffusion(rate)
        ).mean[0]

    first = found.isel(point=0, age=0).sel(parameter="diffusion")
    assert_allclose([first["matrix_mean"], first["matrix_mean_gradient"]], jax.jit(jax.value_and_grad(mean))(0.5))
    assert found.attrs["cut_off"] == 2
    saved = ROOT / "tests/stored/simulated_fit_format_1.nc"
    drawn = run_sweep(
        {"outputs": ["plateau"], "design": {"kind": "draws", "file": saved, "where": {"replicate": 2}}},
        tmp_path / "draws",
    )
    assert_array_equal(drawn["gamma"], jfrail.load_fit(saved).draws["gamma"][1])
    assert_allclose(drawn["plateau"], drawn.b / drawn.gamma + drawn.c)


@pytest.mark.thorough
def test_32_bits_have_the_documented_error(tmp_path):
    parameters = {"a": [1e-6, 1e-5, 1e-4], "b": [0.08, 0.11, 0.14], "gamma": [0, 0.01, 0.3], "c": [0, 1e-3]}
    config = {
        "model": "gamma-gompertz-makeham",
        "outputs": ["life_expectancy", "aging_rate", "matrix_sd"],
        "ages": [0, 65],
        "parameters": parameters,
    }
    single, double = (run_sweep(config | {"precision": bits}, tmp_path / str(bits)) for bits in (32, 64))
    assert single["life_expectancy"].dtype == np.float32
    xr.testing.assert_allclose(single, double, rtol=1e-4, atol=0)


def test_other_stores_and_folders_are_left_alone(grid, cli, tmp_path):
    (tmp_path / "other.toml").write_text(GRID.replace("5e-4", "6e-4"))
    assert (
        "another configuration" in cli("sweep", tmp_path / "other.toml", "--out", grid[0].with_name("whole.zarr")).err
    )
    assert "no sweep store" in cli("sweep", grid[0], "--out", tmp_path).err
    xr.testing.assert_identical(xr.open_zarr(grid[0].with_name("whole.zarr")), grid[1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outputs", "ouputs", "Did you mean 'outputs'"),
        ('"plateau"', '"plato"', "Did you mean 'plateau'"),
        ("count = 101", "cuont = 101", "Did you mean 'count'"),
        ('"log"', '"lg"', "Did you mean 'log'"),
        ("gamma = ", "gama = ", "Did you mean 'gamma'"),
        ("c = 5e-4", "c = -1", "0 <= c"),
        ("count = 101", "count = 2.5", "whole number"),
        ("ages = [0, 65]", "ages = { from = 0, to = 100, count = 1e6 }", "GB are free"),
    ],
)
def test_wrong_files_are_refused_before_anything_is_written(cli, tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(GRID.replace(old, new).replace("310", "310000"))
    done = cli("sweep", tmp_path / "bad.toml", "--out", tmp_path / "out.zarr")
    assert done.status == 2
    assert message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_dry_run_and_a_missing_gpu(grid, cli, tmp_path):
    needs = json.loads(cli("sweep", grid[0], "--dry-run", "--json").out)
    assert (needs["points"], needs["disk_bytes"]) == (101 * 310 * 3, 101 * 310 * 3 * 24)
    if jax.default_backend() == "cpu":
        assert "finds no GPU" in cli("sweep", grid[0], "--out", tmp_path / "s", "--device", "gpu").err


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("sweep_caswell*")), ids=lambda path: path.stem)
def test_caswells_studies(config, cli, tmp_path):
    assert cli("sweep", config, "--out", tmp_path / "s").status == 0
    assert np.isfinite(xr.open_zarr(tmp_path / "s").to_dataarray()).all()


def test_format_1_keeps_opening(cli, tmp_path):
    stored = ROOT / "tests/stored/sweep_format_1.zarr"
    dataset = store.open_sweep(stored)
    assert_allclose(dataset["plateau"], dataset.b / dataset.gamma)
    assert cli("plot", stored, "--out", tmp_path).status == 0
    assert (tmp_path / "plateau_lines.png").read_bytes().startswith(b"\x89PNG")

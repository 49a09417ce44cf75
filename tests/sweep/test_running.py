"""Sweeps give the model's numbers, on any devices and in any batches."""

import json
import os

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jfrail
from jfrail import run_sweep
from jfrail.baselines.base import BASELINES
from jfrail.runtime.memory import parse_bytes
from jfrail.sweep import engine, store
from tests.helpers import ROOT
from tests.sweep.grids import SMALL_CHUNKS, chunks_done


def test_a_grid_equals_the_model_and_counts_invalid_sets(grid):
    dataset = grid[1]
    assert dataset["aging_rate"].dims == ("b", "a", "gamma", "age")
    b, a, gamma, age = np.meshgrid(dataset.b, dataset.a, [0.1, 0.2], [0, 65], indexing="ij")
    frail = a * np.exp(b * age) / (1 + gamma * a / b * np.expm1(b * age))
    assert_allclose(dataset["aging_rate"][:, :, 1:], frail * (b - gamma * frail) / (frail + 5e-4), rtol=1e-11)
    assert dataset["plateau"][:, :, 0].isnull().all()
    assert (dataset.attrs["complete"], dataset.attrs["invalid"], dataset.attrs["jfrail_format"]) == (True, 101 * 310, 1)


def test_batches_shrink_when_memory_runs_out(grid, tmp_path, monkeypatch):
    compute = engine._batch

    def small_device(*arrays, kernel, size):
        if size > 1024:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compute(*arrays, kernel=kernel, size=size)

    monkeypatch.setattr(engine, "_batch", small_device)
    xr.testing.assert_allclose(run_sweep(grid[0], tmp_path / "small.zarr"), grid[1], rtol=1e-13)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_that_loses_a_worker_and_then_fits(grid, cohorts, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setitem(BASELINES, "linear", None)

    class Linear(jfrail.baselines.Baseline):
        name = "linear"
        slope: float = jfrail.parameter(jfrail.Range(0))

        def cumulative_hazard(self, t):
            return self.slope * t**2 / 2

    own_law = {"model": "linear", "outputs": ["hazard"], "ages": [3], "parameters": {"slope": [1, 2]}}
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
        assert_allclose(run_sweep(own_law, tmp_path / "own.zarr", scheduler=client)["hazard"], [[3], [6]])
    assert not victims
    xr.testing.assert_identical(found, grid[1])
    assert fit.as_dict() == jfrail.fit(cohorts, by="replicate", method="mle").as_dict()


@pytest.mark.thorough
def test_32_bits_have_the_documented_error(tmp_path):
    parameters = {"a": [1e-6, 1e-5, 1e-4], "b": [0.08, 0.11, 0.14], "gamma": [0, 0.01, 0.3], "c": [0, 1e-3]}
    config = {
        "model": "gamma-gompertz-makeham",
        "outputs": ["life_expectancy", "aging_rate", "matrix_sd"],
        "ages": [0, 65],
        "parameters": parameters,
    }
    with pytest.warns(jfrail.matrix.CutoffWarning, match="outlive the last age class"):
        single, double = (run_sweep(config | {"precision": bits}, tmp_path / str(bits)) for bits in (32, 64))
    assert single.attrs["coarse"] == double.attrs["coarse"] == 0
    assert single["life_expectancy"].dtype == np.float32
    xr.testing.assert_allclose(single, double, rtol=1e-4, atol=0)


def test_memory_sizes_have_decimal_and_binary_prefixes():
    sizes = {"1GB": 10**9, "1GiB": 2**30, "1.5 MiB": 3 * 2**19, "4 g": 4 * 10**9, "200Ki": 204_800, "1e9": 10**9}
    assert {text: parse_bytes(text) for text in sizes} == sizes


def test_dry_run_and_a_missing_gpu(grid, cli, tmp_path):
    needs = json.loads(cli("sweep", grid[0], "--dry-run", "--json").out)
    assert (needs["points"], needs["disk_bytes"]) == (101 * 310 * 3, 101 * 310 * 3 * 24)
    if jax.default_backend() == "cpu":
        assert "finds no GPU" in cli("sweep", grid[0], "--out", tmp_path / "s", "--device", "gpu").err


@pytest.mark.thorough
@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("sweep_caswell*")), ids=lambda path: path.stem)
def test_caswells_studies(config, cli, tmp_path):
    assert cli("sweep", config, "--out", tmp_path / "s").status == 0
    assert np.isfinite(xr.open_zarr(tmp_path / "s").to_dataarray()).all()

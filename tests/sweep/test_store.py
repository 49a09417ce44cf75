"""Stores survive interruptions, keep opening, and overwrite nothing."""

import errno
import json
import random
import shutil
import subprocess
import time

import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from jfrail import InputError, run_sweep
from jfrail.sweep import store
from jfrail.sweep.configuration import make_plan
from tests.helpers import ROOT
from tests.sweep.grids import GRID, SMALL_CHUNKS, chunks_done, command


@pytest.mark.thorough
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


def test_other_stores_and_folders_are_left_alone(grid, cli, tmp_path):
    (tmp_path / "other.toml").write_text(GRID.replace("5e-4", "6e-4"))
    assert (
        "another configuration" in cli("sweep", tmp_path / "other.toml", "--out", grid[0].with_name("whole.zarr")).err
    )
    assert "no sweep store" in cli("sweep", grid[0], "--out", tmp_path).err
    xr.testing.assert_identical(xr.open_zarr(grid[0].with_name("whole.zarr")), grid[1])


def test_one_run_at_a_time_writes(grid):
    path = grid[0].with_name("whole.zarr")
    with store.opened(path, make_plan(grid[0]), shape=()), pytest.raises(InputError, match="Another sweep is writing"):
        run_sweep(grid[0], path)
    assert run_sweep(grid[0], path).attrs["complete"]


def test_a_run_that_loses_the_race_to_make_a_store_leaves_it_alone(grid):
    path = grid[0].with_name("whole.zarr")
    store._create_whole(path, make_plan(grid[0]), shape=(101, 310, 3))
    xr.testing.assert_identical(xr.open_zarr(path), grid[1])
    assert not list(path.parent.glob(".*"))


def test_a_dry_run_asks_only_for_the_disk_that_is_missing(grid, cli, tmp_path, monkeypatch):
    out = shutil.copytree(grid[0].with_name("whole.zarr"), tmp_path / "nearly.zarr")
    chunk_bytes = sum((out / name).stat().st_size for name in ("plateau/0.0.0", "aging_rate/0.0.0.0"))
    (out / "plateau/0.0.0").unlink()
    monkeypatch.setattr(store, "free_bytes", lambda path: chunk_bytes)
    done = cli("sweep", grid[0], "--dry-run", "--json", "--out", out)
    assert (done.status, json.loads(done.out)["missing_disk_bytes"]) == (0, chunk_bytes)
    assert "GB more" in cli("sweep", grid[0], "--dry-run", "--out", tmp_path / "new.zarr").err


def test_format_1_keeps_opening(cli, tmp_path):
    stored = ROOT / "tests/stored/sweep_format_1.zarr"
    dataset = store.open_sweep(stored)
    assert_allclose(dataset["plateau"], dataset.b / dataset.gamma)
    assert cli("plot", stored, "--out", tmp_path).status == 0
    assert (tmp_path / "plateau_lines.png").read_bytes().startswith(b"\x89PNG")

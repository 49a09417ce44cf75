"""Stores survive interruptions, keep opening, and overwrite nothing."""

import errno
import random
import subprocess
import time

import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from jfrail import InputError, run_sweep
from jfrail.sweep import store
from tests.helpers import ROOT
from tests.sweep.grids import GRID, SMALL_CHUNKS, chunks_done, command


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


def test_format_1_keeps_opening(cli, tmp_path):
    stored = ROOT / "tests/stored/sweep_format_1.zarr"
    dataset = store.open_sweep(stored)
    assert_allclose(dataset["plateau"], dataset.b / dataset.gamma)
    assert cli("plot", stored, "--out", tmp_path).status == 0
    assert (tmp_path / "plateau_lines.png").read_bytes().startswith(b"\x89PNG")

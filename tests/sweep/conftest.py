"""The finished grid that the tests of sweeps share."""

import pytest

from jfrail import run_sweep
from tests.sweep.grids import GRID, SMALL_CHUNKS


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "grid.toml").write_text(GRID)
    return folder / "grid.toml", run_sweep(folder / "grid.toml", folder / "whole.zarr", memory=SMALL_CHUNKS).load()

"""A sweep tells of the points whose age classes are too wide."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from jfrail import matrix, run_sweep
from jfrail.sweep.store import open_sweep
from jfrail.sweep.tallies import tally_notes
from tests.helpers import ROOT

SLOPES = [0.1, 0.25, 0.5, 2.5, 100]
CONFIG = f"""
model = "gamma-gompertz-makeham"
outputs = ["matrix_variance"]
[parameters]
a = 0.03
b = {SLOPES}
gamma = 0.2
c = 0.01
"""


def true_variance(b):
    t = np.linspace(0, 30 / b, 20_001)
    survival = np.exp(-0.01 * t) * (1 + 0.2 * 0.03 * np.expm1(b * t) / b) ** -5
    return integrate.simpson(2 * t * survival, x=t) - integrate.simpson(survival, x=t) ** 2


def test_coarse_points_are_counted_and_told(cli, tmp_path):
    config, out = tmp_path / "short.toml", tmp_path / "short.zarr"
    config.write_text(CONFIG)
    done = cli("sweep", config, "--out", out, "--json")
    errors = open_sweep(out)["matrix_variance"][:, 0] / [true_variance(b) for b in SLOPES] - 1
    assert json.loads(done.out)["coarse"] == np.count_nonzero(abs(errors) > 0.005) == 3

    note = "3 points had age classes so wide"
    assert done.err.count(note) == 1
    assert note in cli("plot", out, "--out", tmp_path / "plots").err
    assert note in (tmp_path / "plots/sweep.html").read_text()
    with pytest.warns(matrix.CutoffWarning, match=note):
        run_sweep(config, out)


def test_a_narrower_step_is_the_remedy(tmp_path):
    parameters = {"a": 0.03, "b": [2.5], "gamma": 0.2, "c": 0.01}
    config = {"model": "gamma-gompertz-makeham", "outputs": ["matrix_variance"], "parameters": parameters}
    found = run_sweep(config | {"matrix": {"step": 0.05}}, tmp_path / "s")
    assert (found.attrs["coarse"], found.attrs["cut_off"]) == (0, 0)
    assert_allclose(found["matrix_variance"], true_variance(2.5), rtol=0.005)


def test_late_moves_count_in_short_lives(tmp_path):
    parameters = {"a": [1e-4, 0.03], "b": 0.12, "gamma": 0.1, "diffusion": 0.5}
    config = {"model": "gamma-gompertz", "outputs": ["matrix_mean"], "matrix": {"classes": 20, "grid": "equal"}}
    with pytest.warns(matrix.CutoffWarning, match="1 point had age classes so wide"):
        run_sweep(config | {"parameters": parameters}, tmp_path / "s")


def test_a_store_with_three_tallies_resumes(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/sweep_format_1.zarr", tmp_path / "old.zarr")
    (out / "plateau/0.0").unlink()
    found = run_sweep(json.loads(open_sweep(out).attrs["configuration"]), out)
    assert_allclose(found["plateau"], found.b / found.gamma)
    assert "coarse" not in found.attrs
    assert tally_notes(found.attrs) == []
    assert "did not count" in tally_notes(found.attrs | {"outputs": ["matrix_mean"]})[0]

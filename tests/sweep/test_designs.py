"""Sobol samples, tables and draws, and the configurations that are refused."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import jfrail
from jfrail import Model, matrix, run_sweep
from tests.helpers import ROOT
from tests.sweep.grids import GRID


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


@pytest.mark.thorough
def test_tables_draws_gradients_and_matrix_outputs(tmp_path):
    (tmp_path / "sets.csv").write_text("A;diffusion\n0,01;0,5\n0,02;0\n")
    config = {
        "model": "gamma-gompertz",
        "outputs": ["matrix_mean"],
        "gradients": True,
        "matrix": {"classes": 20, "ages": 30},
    }
    design = {"kind": "table", "file": str(tmp_path / "sets.csv")}
    with pytest.warns(matrix.CutoffWarning, match="2 points had over 0.01%"):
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

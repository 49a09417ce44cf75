"""The commands that use the matrix model."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail import Model, matrix
from tests.helpers import ROOT
from tests.matrix.models import SWEDEN


def test_the_command_from_a_file_and_from_a_fit(cli, cohorts, tmp_path):
    done = cli("longevity", ROOT / "configs/sweden_1950.toml", "--rule", "start", "--age-classes", 150, "--json")
    assert json.loads(done.out)["ages"][0]["heterogeneity_share"] == pytest.approx(0.0730, abs=1e-4)
    fit = jfrail.fit(cohorts, where={"replicate": 1}, method="importance")
    fit.save(tmp_path / "fit.nc")
    assert cli("longevity", tmp_path / "fit.nc", "--out", tmp_path).status == 0
    first = pd.read_csv(tmp_path / "longevity.csv").iloc[0]
    assert first["heterogeneity_share_lower"] < first["heterogeneity_share"] < first["heterogeneity_share_upper"]
    assert_allclose(
        first[["mean_lower", "mean_upper"]], fit.interval(Model.life_expectancy).loc[0, ["lower", "upper"]], atol=0.02
    )


@pytest.mark.thorough
def test_sensitivity_to_the_diffusion_rate(cli):
    done = cli(
        "sensitivity", ROOT / "configs/sweden_1950.toml", "diffusion=0.5", "--classes", 30, "--ages", "0:0", "--json"
    )
    means = [matrix.solve(SWEDEN, classes=30, dynamics=matrix.Diffusion(0.5 + step)).mean[0] for step in (1e-5, -1e-5)]
    row = json.loads(done.out)["parameters"][-1]
    assert (row["parameter"], row["gradient"]) == (
        "diffusion",
        pytest.approx(float(means[0] - means[1]) / 2e-5, rel=1e-4),
    )

"""Truth comes from `Surface`, which integrates each cohort's past in its own way."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail.data.diagonals import log_survivorship

YEAR, AGE = (grid.ravel() for grid in np.meshgrid(np.arange(1950, 2020), np.arange(60, 105), indexing="ij"))


def expected_counts(drift):
    def baseline(age, year):
        return 0.006 * jnp.exp((0.125 + drift * (year - 1985)) * (age - 60) - 0.02 * (year - 1985))

    surface = jfrail.Surface(baseline, jfrail.frailties.Gamma(0.15), c=0.002, origin=60)
    exposure = 100_000 * np.asarray(surface.survival(AGE + 0.5, YEAR + 0.5))
    deaths = exposure * np.asarray(surface.hazard(AGE + 0.5, YEAR + 0.5))
    return pd.DataFrame({"year": YEAR, "age": AGE, "deaths": deaths, "exposure": exposure}), surface


@pytest.mark.parametrize("drift", [0.0, 3e-4])
def test_a_surface_is_recovered(drift):
    counts, surface = expected_counts(drift)
    cells = jfrail.fit_surface(counts).tables["cells"]
    assert_allclose(cells["rho"], surface.individual_improvement(AGE + 0.5, YEAR + 0.5), atol=1e-7)
    assert_allclose(cells["rho_bar"], surface.improvement(AGE + 0.5, YEAR + 0.5), atol=1e-7)
    assert_allclose(cells["rho_bar_observed"].dropna(), cells["rho_bar"][cells["rho_bar_observed"].notna()], atol=1e-3)

    study = jfrail.fit_surface(counts.assign(deaths=np.random.default_rng(0).poisson(counts["deaths"])))
    found = study.tables["parameters"].set_index("parameter").drop("phi")
    truth = {"a": 0.006, "b": 0.125, "gamma": 0.15, "b_drift": drift, "rho": 0.02, "c": 0.002}
    errors = (found["estimate"] - [truth[name.partition("[")[0]] for name in found.index]) / found["sd"]
    assert study.status == "ok"
    assert errors.abs().max() < 3.5 and found["sd"]["b_drift"] < 2e-5


def test_observed_survivorship_recovers_what_a_plain_period_fit_misses(tmp_path):
    counts = expected_counts(0.0)[0]
    arguments = {"where": {"year": 2010}, "method": "mle"}
    jfrail.fit(counts, cohort_selection=True, **arguments).save(tmp_path / "fit.nc")
    truth = {"a": 0.006 * np.exp(-0.02 * 25.5), "b": 0.125, "gamma": 0.15, "c": 0.002}
    assert jfrail.load_fit(tmp_path).model.parameters == pytest.approx(truth, rel=0.005)
    assert jfrail.fit(counts, **arguments).model.parameters["gamma"] > 0.16


def test_survivorship_follows_diagonals_and_knows_its_gaps():
    rates = {(0, 0): 1, (0, 1): 2, (0, 2): 4, (1, 0): np.nan, (1, 1): 16, (1, 2): 32, (2, 1): 64, (2, 2): 128}
    counts = pd.DataFrame(
        [(*cell, 1.0, rate, 1.0) for cell, rate in rates.items()],
        columns=["year", "age", "width", "deaths", "exposure"],
    )
    assert_allclose(-log_survivorship(counts, 0), [0.5, 1 + 1, 3 + 2, 0.5, 1 + 1, 3 + 2, np.nan, 17 + 16])

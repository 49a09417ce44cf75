"""Truth comes from `Surface`, which integrates each cohort's past in its own way."""

import functools
import types

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail.data.diagonals import log_survivorship
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.report.canvas import figure_of
from jfrail.report.figures.surfaces import surface_plates
from jfrail.studies.surface import fitting as surfaces
from tests.helpers import experiment, thorough_but

YEAR, AGE = (grid.ravel() for grid in np.meshgrid(np.arange(1950, 2020), np.arange(60, 105), indexing="ij"))


@functools.cache
def expected_counts(drift):
    def baseline(age, year):
        return 0.006 * jnp.exp((0.125 + drift * (year - 1985)) * (age - 60) - 0.02 * (year - 1985))

    surface = jfrail.Surface(baseline, jfrail.frailties.Gamma(0.15), c=0.002, origin=60)
    exposure = 100_000 * np.asarray(surface.survival(AGE + 0.5, YEAR + 0.5))
    deaths = exposure * np.asarray(surface.hazard(AGE + 0.5, YEAR + 0.5))
    return pd.DataFrame({"year": YEAR, "age": AGE, "deaths": deaths, "exposure": exposure}), surface


@pytest.mark.parametrize("drift", thorough_but([0.0, 3e-4], usual=[3e-4]))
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


@pytest.mark.thorough
def test_good_and_bad_years_widen_the_intervals_as_in_a_regression_on_years():
    counts = expected_counts(0.0)[0]
    random = np.random.default_rng(1)
    studies = []
    for _ in range(4):
        shocks = random.lognormal(0, 0.02, 70)[YEAR - 1950]
        studies.append(jfrail.fit_surface(counts.assign(deaths=random.poisson(counts["deaths"] * shocks))))

    def mean_of(table, label):
        return pd.concat(study.tables[table] for study in studies).groupby(label, sort=False).mean()

    sizes = mean_of("shocks", "shock")["sd"]
    assert sizes["year"] == pytest.approx(0.02, rel=0.15) and sizes.drop("year").max() < 0.004

    # Least squares of the years' shocks on a broken line gives the error of the population's progress. Individuals'
    # is larger, since selection and c damp their effect, but by less than a half.
    years = np.arange(70) + 0.5
    design = np.column_stack([np.ones(70), *(np.clip(years - knot, 0, 10) for knot in range(0, 70, 10))])
    least_sd = 0.02 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))[1:]
    progress = mean_of("progress", "first_year")
    in_progress = (progress["rho_upper"] - progress["rho_lower"]) / 4
    in_parameters = mean_of("parameters", "parameter")["sd"].filter(like="rho")
    for sd in (in_progress, in_parameters):
        assert ((sd > least_sd) & (sd < 1.5 * least_sd)).all()


@pytest.mark.thorough
def test_intervals_cover_under_good_and_bad_years():
    simulation = experiment("surface_coverage")
    coverage = simulation["coverage"](simulation["CASES"]["2% years"], 50)
    assert coverage[["rho", "progress"]].between(0.9, 0.98).all()


def test_a_surface_has_the_vectors_of_a_discrete_frailty(monkeypatch):
    class Built(Exception):
        pass

    def stop(problem, estimator):
        raise Built(problem.target.space.names)

    counts = expected_counts(0.0)[0]
    of_one_year = Choice(where={"year": 1950})
    plain_names = build_problem(counts, "discrete-gompertz", of_one_year).target.space.names
    monkeypatch.setattr(surfaces, "solve", stop)
    with pytest.raises(Built) as built:
        jfrail.fit_surface(counts, "discrete-gompertz", where={"year": (1950, 1969)}, likelihood="poisson")
    assert any(name.startswith("values[") for name in plain_names)
    assert built.value.args[0] == (*plain_names, "b_drift", "rho[1950]", "rho[1960]")


@pytest.mark.parametrize("years", [3, 20])
def test_the_figures_of_a_short_surface_have_whole_years(years):
    rates = dict.fromkeys(["rho", "rho_lower", "rho_upper", "rho_bar", "rho_bar_observed", "residual"], 0.01)
    cells = pd.DataFrame({"year": YEAR, "age": AGE, **rates})[1950 + years > YEAR]
    progress = pd.DataFrame(
        [{"first_year": 1950, "last_year": 1949 + years, "first_age": 90, "last_age": 104, **rates}]
    )
    for plate in surface_plates(types.SimpleNamespace(tables={"cells": cells, "progress": progress})):
        panels = [axes for axes in figure_of(plate).axes if axes.axison]
        ticks = panels[0].get_xticks()
        assert (ticks % 1 == 0).all() and len(ticks) < 10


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

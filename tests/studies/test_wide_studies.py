"""Studies as a GPU's programs, on the CPU."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail.likelihoods.building import Choice
from jfrail.model.family import Family
from jfrail.runtime import planning
from jfrail.runtime.spreading import take
from jfrail.studies.surface.fitting import _surface_problem
from tests.helpers import ROOT
from tests.scatters import colliding_scatters
from tests.studies.test_surfaces import expected_counts


def test_the_derivatives_of_a_surface_have_no_colliding_sums():
    problem = _surface_problem(expected_counts(0.0)[0], Family.named("gamma-gompertz-makeham"), Choice(), 10)
    target = problem.target

    def total(x, data):
        return target.likelihood.total(target.values(x, {}), data)

    assert not colliding_scatters(jax.hessian(total), np.zeros(len(target.space.names)), take(problem.data, 0))


@pytest.mark.thorough
def test_a_surface_keeps_to_its_budget():
    with pytest.raises(jfrail.InputError, match="Raise `memory`"):
        jfrail.fit_surface(expected_counts(0.0)[0], memory="100kB")


@pytest.mark.thorough
def test_a_wide_surface_is_the_narrow_one(monkeypatch):
    counts = expected_counts(0.0)[0].query("year < 1975")
    counts = counts.assign(deaths=np.random.default_rng(0).poisson(counts["deaths"]))
    narrow = jfrail.fit_surface(counts, likelihood="poisson").tables["parameters"]
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    wide = jfrail.fit_surface(counts, likelihood="poisson").tables["parameters"]
    assert_allclose(wide[["estimate", "sd"]], narrow[["estimate", "sd"]], rtol=1e-5)


@pytest.mark.thorough
def test_a_wide_variational_hierarchy_is_the_narrow_one(cohorts, monkeypatch):
    def population():
        study = jfrail.fit_hierarchy(cohorts, "gompertz", by="replicate", method="variational", draws=400)
        return study.tables["population"][["estimate", "sd"]]

    narrow = population()
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    assert_allclose(population(), narrow, rtol=1e-6)


class _PlannedError(Exception):
    pass


@pytest.mark.parametrize(("cohorts", "is_large"), [(5, False), (2000, True)])
def test_only_a_large_hierarchy_asks_for_a_gpu(truth, monkeypatch, cohorts, is_large):
    counts = jfrail.simulate_counts(truth, (60, 104), cohorts=cohorts, seed=1)

    def stop(work):
        raise _PlannedError(work >= planning.LEAST_WORK_FOR_A_GPU)

    monkeypatch.setattr(planning, "plan_for", stop)
    with pytest.raises(_PlannedError, match=str(is_large)):
        jfrail.fit_hierarchy(counts, by="replicate")


@pytest.mark.thorough
def test_jobs_use_four_devices_within_their_budgets_and_give_the_results_of_a_cpu():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "JFRAIL_PLAN": ""}
    command = [sys.executable, "-m", "tests.studies.on_four_devices"]
    finished = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr

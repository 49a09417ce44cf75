"""Every program compiles for an H100, with XLA's GPU compiler.

The jobs run on the CPU under the GPU's plan, and `recording` compiles each program that they call for the card.
They share models and shapes where they can, since each new one is compiled twice.
"""

import functools
import gc
import importlib
import pkgutil
import re
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jfrail
from experiments.gpu import counting, recording
from jfrail import matrix
from jfrail.analysis.longevity import longevity_table
from jfrail.estimators.bayes.importance import sampling as importance
from jfrail.results.age_curves import age_curves
from jfrail.results.overview.of_models import Cases, landmarks_of
from jfrail.results.pointwise import leave_one_out
from jfrail.runtime.compiling import Program

MODEL = "gamma-gompertz"
TRUTH = jfrail.Model.named(MODEL, a=0.01, b=0.12, gamma=0.15, origin=60)
FUNCTIONS = ("hazard", "survival", "density", "mean_frailty", "aging_rate", "life_expectancy")


@functools.cache
def cohorts():
    return jfrail.simulate_counts(TRUTH, (60, 104), cohorts=4, seed=1)


@functools.cache
def fitted(method):
    return jfrail.fit(cohorts(), MODEL, by="replicate", method=method, draws=1000)


def maximum_likelihood():
    jfrail.influence(fitted("mle"))


def importance_sampling():
    jfrail.influence(fitted("importance"))
    jfrail.predictive_check(fitted("importance"))


def cross_validation():
    fit = fitted("importance")
    leave_one_out(fit.problem, fit.draws, row=0)


def mixture_of_proposals():
    with mock.patch.object(importance, "wanting_a_mixture", return_value=np.arange(4)):
        jfrail.fit(cohorts(), MODEL, by="replicate", method="importance", draws=1000)


def nuts():
    fitted("nuts")


def hmc():
    fitted("hmc")


def comparison_with_a_bootstrap():
    jfrail.compare(cohorts(), ["gompertz", MODEL], by="replicate", bootstrap=19, loo=False)


def hierarchy():
    for method in ("variational", "nuts"):
        jfrail.fit_hierarchy(cohorts(), "gompertz", by="replicate", method=method, draws=400)


def surface():
    counts = pd.MultiIndex.from_product([range(1960, 2000), range(60, 64)], names=["year", "age"]).to_frame(index=False)
    deaths = 1e4 * np.exp(0.1 * (counts["age"] - 60) - 0.02 * (counts["year"] - 1960))
    jfrail.fit_surface(counts.assign(deaths=deaths, exposure=1e6), "gompertz", likelihood="poisson")


def clustered_records():
    records = jfrail.simulate_lifetimes(TRUTH, 400, cluster_size=4)
    fit = jfrail.fit(records, MODEL, time="time", event="event", cluster="cluster", origin=60, method="mle")
    fit.predict([70, 80])
    fit.predict([70, 80], average=True)
    fit.frailties()
    with tempfile.TemporaryDirectory() as folder:
        jfrail.write_results(fit, folder)


def correlated_pairs():
    twins = jfrail.simulate_lifetimes(TRUTH, 400, correlation={"MZ": 0.6, "DZ": 0.3})
    arguments = {"time": "time", "cluster": "cluster", "relation": "relation", "origin": 60}
    jfrail.fit(twins, MODEL, correlated=True, method="mle", **arguments)


def unspecified_baseline():
    covariates = pd.DataFrame({"x": np.arange(400) % 2})
    records = jfrail.simulate_lifetimes(TRUTH, 400, cluster_size=4, covariates=covariates, beta={"x": 0.5})
    fit = jfrail.fit(records, "gamma-cox", time="time", cluster="cluster", covariates="x", origin=60)
    fit.predict([70, 80], {"x": 1})
    fit.baseline()
    fit.frailties()


def robust_intervals():
    jfrail.fit(cohorts(), MODEL, by="replicate", intervals="robust")
    records = jfrail.simulate_lifetimes(TRUTH, 400, cluster_size=4)
    jfrail.fit(records, "gompertz", time="time", cluster="cluster", origin=60, intervals="robust")


def replicates_of_records():
    records = jfrail.simulate_lifetimes(TRUTH, 400, cluster_size=4)
    arguments = {"time": "time", "event": "event", "cluster": "cluster", "origin": 60}
    jfrail.predictive_check(jfrail.fit(records, MODEL, method="mle", **arguments))


def varied_parameters():
    jfrail.fit(cohorts(), MODEL, vary="b ~ C(replicate)", method="mle").contrasts()


def many_parameters():
    counts = jfrail.simulate_counts(TRUTH, (60, 63), cohorts=32, seed=1)
    jfrail.fit(counts, "gompertz", covariates="C(replicate)", method="mle")


def sweeps():
    parameters = {"a": 1e-4, "b": [0.1, 0.12], "gamma": [0.1, 0.2]}
    config = {"model": MODEL, "outputs": ["life_expectancy", "matrix_mean"], "ages": [60], "parameters": parameters}
    with tempfile.TemporaryDirectory() as folder:
        jfrail.run_sweep(config, Path(folder, "sweep.zarr"))


def model_functions_and_their_gradients():
    def with_gradients(model, age):
        return [jax.value_and_grad(getattr(jfrail.Model, name))(model, age) for name in FUNCTIONS]

    Program(with_gradients)(jfrail.Model.named(f"{MODEL}-makeham", **TRUTH.parameters, c=0.001), 70.0)


def matrix_model():
    def moments(model):
        slopes = jax.grad(lambda model: matrix.solve(model).mean[0] + matrix.solve(model, classes=20).sd[0])(model)
        return slopes, matrix.solve(model, dynamics=matrix.Diffusion(0.5)).between_variance

    Program(moments)(TRUTH)


def analyses_of_a_fit():
    fit = fitted("mle")[0]
    age_curves(fit, np.array([70.0]))
    # The closed forms leave so wide a frailty to the grid.
    values = {"a": np.array([0.01]), "b": np.array([0.1]), "gamma": np.array([3.0]), "c": np.zeros(1)}
    landmarks_of(fit.problem.parameters, Cases(values, None, start=np.zeros(1), end=np.full(1, 45.0)))
    fit.interval(lambda model: model.hazard(70))
    jfrail.sensitivity(TRUTH, "hazard", hessian=True, single_ages=True, versus=fit.model)
    cohort = matrix.solve(fit.model)
    assert cohort.mean[0] > 0
    longevity_table(cohort, fit.drawn_models(20))


JOBS = (
    maximum_likelihood,
    importance_sampling,
    cross_validation,
    mixture_of_proposals,
    nuts,
    hmc,
    comparison_with_a_bootstrap,
    hierarchy,
    surface,
    clustered_records,
    correlated_pairs,
    unspecified_baseline,
    robust_intervals,
    replicates_of_records,
    varied_parameters,
    many_parameters,
    sweeps,
    model_functions_and_their_gradients,
    matrix_model,
    analyses_of_a_fit,
)


@pytest.fixture(scope="module")
def programs_of():
    """The programs that a job called. Each job runs once."""
    with recording.recording() as programs:

        @functools.cache
        def run(job):
            before = {traced: len(traced.calls) for traced in programs}
            job()
            return [traced for traced in programs if len(traced.calls) > before.get(traced, 0)]

        yield run


@pytest.mark.parametrize("job", JOBS)
def test_a_job_compiles_for_an_h100_with_full_precision(programs_of, job):
    assert programs_of(job)
    for traced in programs_of(job):
        assert counting.launches_of(traced) > 0, traced.name
        rounded = [line for line in products_in(traced.for_h100.hlo) if "highest" not in line.lower()]
        assert not rounded, traced.name


def products_in(hlo):
    """The matrix products in 32 bits, whose factors a GPU rounds by default."""
    return re.findall(r"= \(?f32\[.*(?: dot\(|cublas.(?:gemm|lt.matmul)).*", hlo)


def test_the_jobs_call_every_program(programs_of):
    for module in pkgutil.walk_packages(jfrail.__path__, "jfrail."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    programs = [thing for thing in gc.get_objects() if type(thing) is Program]
    ours = {recording.name_of(program) for program in programs if program._function.__module__.startswith("jfrail.")}
    compiled = {traced.name for job in JOBS for traced in programs_of(job)}
    assert "estimators.mle.maximise.maximise_batch" in ours
    assert not ours - compiled, "Add a job that calls these."

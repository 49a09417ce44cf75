"""`jfrail devices --check`."""

import json
import math

import numpy as np
import pytest

from jfrail.cli.checkup import jobs
from jfrail.runtime import planning


def job_that_finds(narrow, wide, is_ok=True):
    def run():
        return jobs.Outcome(np.array([wide if planning.is_wide() else narrow]), truth=0.0, error=1.0, is_ok=is_ok)

    return jobs.Job("toy", run, tolerance=0.1)


@pytest.mark.parametrize(
    ("job", "results", "status"),
    [
        (job_that_finds(1, 1.05), ["right", "agrees"], 0),
        (job_that_finds(1, 1.2), ["right", "DIFFERS"], 3),
        (job_that_finds(1, math.nan), ["right", "WRONG"], 3),
        (job_that_finds(9, 9), ["WRONG", "WRONG"], 3),
        (job_that_finds(1, 1, is_ok=False), ["UNRELIABLE", "UNRELIABLE"], 3),
    ],
)
def test_a_device_that_errs_is_named(cli, monkeypatch, job, results, status):
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    monkeypatch.setattr(jobs, "all_jobs", lambda: [job])
    outcome = cli("devices", "--check", "--json")
    assert ([row["result"] for row in json.loads(outcome.out)["checks"]], outcome.status) == (results, status)


def once_under_each_plan(job):
    """The second run of a job is only there to be timed."""
    outcomes = {}

    def run():
        if planning.is_wide() not in outcomes:
            outcomes[planning.is_wide()] = job.run()
        return outcomes[planning.is_wide()]

    return jobs.Job(job.name, run, job.tolerance)


@pytest.mark.thorough
def test_every_kind_of_job_is_right_and_agrees_under_a_gpus_plan(cli, monkeypatch):
    all_jobs = [once_under_each_plan(job) for job in jobs.all_jobs()]
    monkeypatch.setattr(jobs, "all_jobs", lambda: all_jobs)
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    outcome = cli("devices", "--check")
    assert outcome.status == 0
    assert outcome.out.count(" right ") == outcome.out.count(" agrees ") == 9

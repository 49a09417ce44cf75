"""What a command does in a new process, once an earlier one has filled the cache."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import atexit, json, sys, jax
from jfrail.cli import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
slow = ["numpyro", "scipy.special", "scipy.stats", "xarray", "matplotlib", "formulaic"]
def report():
    loaded = [name for name in slow if name in sys.modules]
    print(json.dumps({"compiles": sum("/compile/" in event for event in events), "loaded": loaded}))
atexit.register(report)
main(sys.argv[1:])
"""


def run(cache, *arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    output = subprocess.check_output(command, env=os.environ | {"JFRAIL_CACHE": str(cache)}, text=True)
    return json.loads(output.splitlines()[-1])


def test_a_fit_of_other_ages_compiles_nothing_and_imports_little(cohorts, tmp_path):
    cohorts.to_csv(tmp_path / "counts.csv", index=False)
    fit = ["fit", tmp_path / "counts.csv", "--where", "replicate=1", "--method", "mle", "--ages"]
    assert run(tmp_path / "cache", *fit, "60:104")["compiles"] > 0
    assert run(tmp_path / "cache", *fit, "70:100") == {"compiles": 0, "loaded": []}


@pytest.mark.thorough
def test_a_table_of_other_parameters_compiles_nothing_and_imports_little(tmp_path):
    table = ["table", "a=1e-5", "gamma=0.12", "c=5e-4", "--ages", "0:110"]
    assert run(tmp_path / "cache", *table, "b=0.11")["compiles"] > 0
    assert run(tmp_path / "cache", *table, "b=0.1") == {"compiles": 0, "loaded": []}

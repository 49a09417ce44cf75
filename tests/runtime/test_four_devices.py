"""A GPU's plan on four CPU devices gives the CPU's results, on all four, within the budget."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT
from tests.runtime.on_four_devices import MEMORY

# In standard errors; for the sweep, relative. An end of 4,000 draws' interval has a random error of about 0.05.
TOLERANCES = {"mle": 1e-3, "importance": 0.3, "hmc": 0.4, "sweep": 1e-12}


@pytest.mark.thorough
@pytest.mark.parametrize("job", TOLERANCES)
def test_a_job(job):
    script = [sys.executable, "-m", "tests.runtime.on_four_devices", job]
    found = json.loads(subprocess.check_output(script, cwd=ROOT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}))
    calls = found["calls"]
    assert found["difference"] <= TOLERANCES[job]
    assert found["under_default_device"] == [3]
    assert {call["device"] for call in calls} == {0, 1, 2, 3}
    assert max(call["bytes"] for call in calls) <= MEMORY
    if job == "mle":
        # The search and all steps of its profile intervals are one program: a quarter of the groups, rounded up.
        assert {call["shape"][0] for call in calls if call["name"] == "maximise_batch"} == {72}

import json
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose


@pytest.mark.thorough
def test_several_devices_give_the_one_device_result():
    script = """
import json, jax, jfrail
from jfrail.runtime.spreading import map_devices
model = jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)
counts = jfrail.simulate_counts(model, (60, 104), cohorts=70)
fits = [jfrail.fit(counts, by="replicate", method=method) for method in ("mle", "importance")]
used = set(map_devices(lambda x: jax.jit(abs)(x).device.id, range(4)))
print(json.dumps([len(used), [fit.to_frame()[["gamma", "c_upper"]].to_numpy().tolist() for fit in fits]]))
"""
    one, two = (
        json.loads(
            subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"JAX_NUM_CPU_DEVICES": count})
        )
        for count in "12"
    )
    assert (one[0], two[0]) == (1, 2)
    assert_allclose(two[1], one[1], rtol=1e-12)

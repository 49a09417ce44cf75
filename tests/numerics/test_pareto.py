import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jfrail.numerics import pareto


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_smoothing_recovers_the_tail_shape(shape):
    weights = stats.genpareto(shape).ppf((np.arange(4000) + 0.5) / 4000)
    smoothed, found = pareto.smooth(jnp.log(np.random.default_rng(0).permutation(weights)))
    assert_allclose(found, shape, atol=0.03)
    assert_allclose(np.sort(smoothed)[:3990], (weights / weights.sum())[:3990], rtol=0.08)

import arviz
import numpy as np
from numpy.testing import assert_allclose

from jfrail.estimators.bayes.convergence import worst_ess_and_rhat


def test_convergence_measures_agree_with_arviz():
    noise = np.random.default_rng(0).normal(size=(4, 1003))
    chains = noise[:, 3:] + noise[:, 2:-1] + noise[:, 1:-2]
    assert_allclose(worst_ess_and_rhat(chains[..., None])[0], arviz.ess(chains), rtol=0.02)
    chains[0] += 1
    assert_allclose(worst_ess_and_rhat(chains[..., None])[1], arviz.rhat(chains), rtol=1e-6)

import arviz
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import jfrail


def test_arviz_opens_the_posterior_and_the_pointwise_log_likelihood(tmp_path, cohorts):
    counts = cohorts.query("replicate == 1")
    fit = jfrail.fit(counts)
    fit.save(tmp_path / "fit.nc", log_likelihood=True)
    opened = arviz.from_netcdf(str(tmp_path / "fit.nc"))
    first = fit.model.replace(**{name: draws[0, 0] for name, draws in fit.draws.items()})
    expected = stats.poisson.logpmf(counts.deaths, counts.exposure * np.asarray(first.hazard(counts.age + 0.5)))
    assert_allclose(opened.log_likelihood["deaths"][0, 0], expected, rtol=1e-9)
    assert_allclose(float(arviz.ess(opened)["gamma"]), fit.to_frame()["min_ess"][0], rtol=0.3)

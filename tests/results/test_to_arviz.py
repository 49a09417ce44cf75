"""`to_arviz` gives what ArviZ would read from a saved fit."""

import sys

import numpy as np
import pytest

import jfrail
from tests.helpers import ROOT


@pytest.fixture(scope="module")
def posterior():
    return jfrail.load_fit(ROOT / "tests/stored/simulated_fit_format_1.nc")


def test_arviz_finds_the_fits_means_and_the_files_loo(posterior, tmp_path):
    import arviz

    converted = posterior.to_arviz()
    means = arviz.summary(converted, var_names="b", kind="stats", round_to=12)["mean"]
    np.testing.assert_allclose(means.astype(float), posterior.draws["b"].mean(axis=1), atol=1e-11)
    posterior.save(tmp_path / "fit.nc", log_likelihood=True)
    saved = arviz.from_netcdf(tmp_path / "fit.nc")
    for group in ("posterior", "observed_data", "log_likelihood"):
        assert converted[group].equals(saved[group])

    converted["posterior"]["b"].values[:] = 0
    assert posterior.draws["b"].min() > 0
    assert not hasattr(posterior.to_arviz(log_likelihood=False), "log_likelihood")


def test_refusals_name_the_remedy(posterior, monkeypatch):
    with pytest.raises(jfrail.InputError, match='Fit with method="nuts"'):
        jfrail.load_fit(ROOT / "tests/stored/simulated_varied_format_1.nc").to_arviz()
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        posterior.to_arviz()

import h5py
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail import InputError


@pytest.mark.parametrize("method", ["mle", "importance"])
@pytest.mark.parametrize("choice", [{"by": "replicate"}, {"where": {"replicate": 1}}])
def test_saved_fits_come_back_whole(tmp_path, cohorts, method, choice):
    fit = jfrail.fit(cohorts, method=method, **choice)
    fit.save(tmp_path / "fit.nc")
    fit.save(tmp_path / "fit.nc")
    again = jfrail.load_fit(tmp_path / "fit.nc")
    assert again.as_dict() == fit.as_dict()
    assert again.summary() == fit.summary()
    assert_allclose(again.draws["gamma"], fit.draws["gamma"], rtol=0)


def test_foreign_and_later_files_are_refused(tmp_path, batch):
    (tmp_path / "mine.nc").write_text("mine")
    with pytest.raises(InputError, match="no fit saved by jfrail"):
        batch.save(tmp_path / "mine.nc")
    assert (tmp_path / "mine.nc").read_text() == "mine"
    batch.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["jfrail_format"] = 99
    with pytest.raises(InputError, match="later jfrail"):
        jfrail.load_fit(tmp_path)

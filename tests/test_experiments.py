import runpy

import pytest
from conftest import ROOT
from numpy.testing import assert_allclose


def experiment(name):
    return runpy.run_path(str(ROOT / "experiments" / f"{name}.py"))


def test_steinsaltz_and_wachters_tables_and_the_letters_example():
    module = experiment("fixed_frailty")
    table = module["tables"]()
    assert_allclose(table["1 + rho"], [7.5, 12.5, 15.63, 1.25, 1.667, 0.5, 1.25], atol=0.00501)
    assert table["cv"].round(3).tolist() == [0.365, 0.283, 0.253, 0.894, 0.775, 1.414, 0.894]
    assert table["rare frailty"][:3].round(3).tolist() == [0.146, 0.239, 0.277]
    assert [f"{z:.0e}" for z in table["rare frailty"][3:]] == ["3e-04", "2e-03", "5e-09", "3e-04"]
    assert table["increment"].round().tolist() == [24, 18, 16, 202, 104, 956, 101]
    assert module["visible_share_of_progress"]() == pytest.approx(0.01**0.2)

import pytest
from numpy.testing import assert_allclose

from tests.helpers import experiment


def test_steinsaltz_and_wachters_tables_and_the_letters_example():
    module = experiment("fixed_frailty")
    table = module["tables"]()
    assert_allclose(table["1 + rho"], [7.5, 12.5, 15.63, 1.25, 1.667, 0.5, 1.25], atol=0.00501)
    assert table["cv"].round(3).tolist() == [0.365, 0.283, 0.253, 0.894, 0.775, 1.414, 0.894]
    assert table["rare frailty"][:3].round(3).tolist() == [0.146, 0.239, 0.277]
    assert [f"{z:.0e}" for z in table["rare frailty"][3:]] == ["3e-04", "2e-03", "5e-09", "3e-04"]
    assert table["increment"].round().tolist() == [24, 18, 16, 202, 104, 956, 101]
    assert module["visible_share_of_progress"]() == pytest.approx(0.01**0.2)


@pytest.mark.thorough
def test_caswells_tables():
    module = experiment("caswell")
    assert module["table_1"]()["life expectancy"].tolist() == pytest.approx([76.22, 77.23, 76.73], abs=0.015)
    rows = [
        [77.226, 122.855, 113.889, 0.0730],
        [16.540, 18.015, 9.655, 0.4640],
        [43.578, 87.797, 46.119, 0.4747],
        [16.048, 12.699, 5.152, 0.5943],
        [22.470, 81.663, 29.382, 0.6402],
        [9.212, 30.304, 5.102, 0.8316],
    ]
    assert_allclose(module["table_2"]().drop(columns="population"), rows, rtol=5e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "slope"), [("denmark_1880_makeham", "b"), ("denmark_1880_siler", "b2")])
def test_the_marginal_mortality_of_caswells_appendix_levels_off(name, slope):
    module = experiment("caswell")
    model = module["configured"](name)
    mean, sd, hazard = (axes.lines[0].get_ydata() for axes in module["frailty_and_mortality"](model).axes)
    gamma = model.parameters["gamma"]
    assert_allclose(sd, mean * gamma**0.5, rtol=1e-6)
    assert hazard[-1] == pytest.approx(model.parameters[slope] / gamma, rel=0.01)
    assert (hazard[0] > 10 * hazard[10]) == (name == "denmark_1880_siler")

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jfrail
from jfrail import InputError, Model
from tests.helpers import ROOT


def test_gradients_elasticities_and_hessians_of_a_gompertz_hazard():
    result = jfrail.sensitivity(Model.named("gompertz", a=1e-4, b=0.1), "hazard", [50], hessian=True)
    hazard = 1e-4 * np.exp(5)
    assert_allclose(
        result.parameters[["value", "gradient", "elasticity"]], [[hazard, hazard * 1e4, 1], [hazard, 50 * hazard, 5]]
    )
    assert_allclose(result.hessian["second_derivative"], np.array([0, 50e4, 50e4, 2500]) * hazard, atol=1e-6)


def test_any_number_of_ages_takes_the_same_programs(compiled):
    model = Model.named("gompertz", a=1e-4, b=0.1)
    jfrail.sensitivity(model, "hazard", [50], hessian=True)
    compiled.clear()
    ages = np.arange(0.0, 95, 5)
    result = jfrail.sensitivity(model, "hazard", ages, hessian=True)
    assert not compiled
    hazard = 1e-4 * np.exp(0.1 * ages)
    assert_allclose(result.parameters["gradient"], np.column_stack([hazard * 1e4, ages * hazard]).ravel())
    assert_allclose(result.hessian["second_derivative"][3::4], ages**2 * hazard)


@pytest.mark.thorough
def test_single_ages_give_keyfitzs_formula_without_frailty():
    model = Model.named("gompertz", a=1e-3, b=0.1)
    table = jfrail.sensitivity(model, single_ages=True).single_ages.set_index("hazard_age")
    expected = -integrate.fixed_quad(lambda x: model.survival(x) * model.life_expectancy(x), 30, 31)[0]
    assert_allclose(table["sensitivity"][30], expected, rtol=1e-7)


def test_single_ages_add_up_to_a_constant_added_at_all_ages():
    model = Model.named("gamma-frail_makeham", a=1e-3, b=0.1, c=0.002, gamma=0.3)
    result = jfrail.sensitivity(model, "mean_frailty", [40.5], single_ages=True)
    assert_allclose(result.single_ages["sensitivity"].sum(), result.parameters.set_index("parameter")["gradient"]["c"])


def test_single_age_elasticities_agree_with_finite_differences():
    a, b, gamma, age = 1e-4, 0.1, 0.2, 80
    starts = np.arange(age + 1)

    def log_hazard(factors):
        cumulative = factors[:, :age] @ np.diff(a / b * np.exp(b * starts))
        return np.log(factors[:, age] * a * np.exp(b * age) / (1 + gamma * cumulative))

    change = 1e-5 * np.eye(age + 1)
    expected = (log_hazard(1 + change) - log_hazard(1 - change)) / 2e-5
    model = Model.named("gamma-gompertz", a=a, b=b, gamma=gamma)
    found = jfrail.sensitivity(model, "hazard", [age], single_ages=True).single_ages["elasticity"]
    assert_allclose(found[: age + 1], expected, atol=1e-9)
    assert_allclose(found[age + 1 :], 0, atol=1e-14)


def test_the_decomposition_sums_exactly_and_is_symmetric(truth):
    other = truth.replace(a=0.004, b=0.14, gamma=0.1)
    forth, back = (
        jfrail.sensitivity(x, "survival", [80], versus=y).decomposition for x, y in ((truth, other), (other, truth))
    )
    assert_allclose(forth["contribution"].sum(), other.survival(80) - truth.survival(80), rtol=1e-13)
    assert_allclose(forth["contribution"], -back["contribution"], atol=1e-15)
    assert forth["contribution"][3] == 0
    with pytest.raises(InputError, match="same laws"):
        jfrail.sensitivity(truth, versus=Model.named("gompertz", a=1, b=1))


def test_a_fit_gives_intervals_and_shares(cohorts):
    fit = jfrail.fit(cohorts, where={"replicate": 1}, method="importance")
    table = jfrail.sensitivity(fit, "plateau").parameters.set_index("parameter")
    draws = {name: values[0] for name, values in fit.draws.items()}
    elasticity = draws["c"] / (draws["c"] + draws["b"] / draws["gamma"])
    assert_allclose(
        table.loc["c", ["elasticity_lower", "elasticity_upper"]].astype(float),
        np.quantile(elasticity, [0.025, 0.975]),
        rtol=0.05,
    )
    assert_allclose(table["uncertainty_share"].sum(), 1)
    assert table["uncertainty_share"].idxmax() == "gamma"


def test_the_command(cli, tmp_path):
    config = ROOT / "configs/sweden_1950.toml"
    done = cli(
        "sensitivity", config, "--output", "hazard,plateau", "--versus", "gamma=0.2", "--single-ages", "--out", tmp_path
    )
    assert "plateau: contribution" in done.out
    rows = json.loads((tmp_path / "sensitivity.json").read_text())["parameters"]
    assert [row["elasticity"] for row in rows if row["output"] == "plateau"] == pytest.approx([0, 1, -1])
    assert (tmp_path / "sensitivity.html").read_text().count("<img") == 5
    assert "Did you mean 'hazard'" in cli("sensitivity", config, "--output", "hazzard").err

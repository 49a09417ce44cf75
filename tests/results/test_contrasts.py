"""The subgroups of a fit, their gains in life expectancy, and their figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jfrail
from jfrail.report.figures.by_likelihood import fit_plates
from tests import two_diets

ROLES = {"time": "day", "event": "dead", "method": "mle"}


@pytest.fixture(scope="module")
def fit():
    return jfrail.fit(two_diets.animals(), "gompertz", **ROLES, vary=["a ~ diet", "b ~ diet"])


def gains_by_quadrature(x, age):
    """From ln a, b and their coefficients."""

    def expectancy(own_a, own_b):
        law = {"a": np.exp(x[0] + own_a * x[2]), "b": x[1] + own_b * x[3]}
        at_age = two_diets.log_survival(age, **law)
        return integrate.quad(lambda t: np.exp(two_diets.log_survival(t, **law) - at_age), age, 120)[0]

    neither, only_a, only_b, both = expectancy(0, 0), expectancy(1, 0), expectancy(0, 1), expectancy(1, 1)
    from_a, from_b = (only_a - neither + both - only_b) / 2, (only_b - neither + both - only_a) / 2
    return np.array([both, both - neither, from_a, from_b])


@pytest.mark.parametrize("age", [0, 10])
def test_gains_and_their_errors_match_quadrature_and_the_delta_method(fit, age):
    x = fit.problem.target.space.working(fit.estimates.estimate)[0]
    found = fit.contrasts(age).set_index(["group", "quantity"]).loc["restricted"]
    found = found.loc[["life_expectancy", "gain", "gain_from_a", "gain_from_b"]]
    assert_allclose(found["estimate"], gains_by_quadrature(x, age), rtol=1e-7)

    slopes = (
        np.array([gains_by_quadrature(x + h, age) - gains_by_quadrature(x - h, age) for h in 1e-5 * np.eye(4)]) / 2e-5
    )
    # The standard deviation of 1,000 draws has an error of 2%.
    assert_allclose(found["sd"], np.sqrt(np.diag(slopes.T @ fit.estimates.covariance[0] @ slopes)), rtol=0.07)


def test_other_covariates_are_held_and_named():
    animals = two_diets.animals().assign(sex=np.repeat(["f", "m"], 300), weight=np.arange(600) % 21)
    fit = jfrail.fit(animals, "gompertz", **ROLES, covariates="diet + sex + weight", vary="b ~ diet")
    table = fit.contrasts()
    assert table.attrs == {"age": 0, "reference": "control", "held": "sex = f, weight = 9.91"}
    own = table.set_index(["group", "quantity"])["estimate"]["restricted"]
    assert own["gain_from_hazard_ratio"] + own["gain_from_b"] == pytest.approx(own["gain"])
    days = np.linspace(0, 80, 161)
    survival = fit.predict(days, {"diet": "restricted", "sex": "f", "weight": 9.91})["survival"]
    assert own["life_expectancy"] == pytest.approx(integrate.simpson(survival, x=days), rel=1e-5)


def test_one_model_is_said_to_be_the_reference_group(fit, cli, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert cli("table", tmp_path).err.count("the reference group: diet = control") == 1
    assert "diet = control" in jfrail.tabulate(fit).attrs["notes"][0]
    of_control = fit.contrasts().query("quantity == 'life_expectancy'").iloc[0]
    assert float(fit.model.life_expectancy()) == pytest.approx(of_control["estimate"])
    assert "gain from b" in fit.summary()


def labels_of(plate):
    return [subgroup.label for subgroup in plate.draw.keywords["subgroups"]]


def test_figures_name_the_groups_and_their_rates_follow_the_fit(fit):
    survival, hazards, gains, _ = fit_plates(fit)
    assert labels_of(survival) == labels_of(hazards) == ["control", "restricted"]
    assert gains.draw.keywords["parts"] == ["in all", "from a", "from b"]
    for group in hazards.draw.keywords["subgroups"]:
        ratio = group.observed / np.interp(group.observed_ages, group.ages, group.fitted.estimate)
        assert np.median(ratio) == pytest.approx(1, abs=0.15)


def test_a_legend_of_plain_covariates_has_their_categories_and_says_what_it_leaves_out():
    animals = two_diets.animals().assign(line=[f"line {index % 9}" for index in range(600)])
    survival, *_ = fit_plates(jfrail.fit(animals, "gompertz", **ROLES, covariates="line"))
    assert labels_of(survival) == [f"line {index}" for index in range(8)]
    assert survival.caption.endswith("Only the first 8 of 9 groups are shown.")


def test_refusals(fit):
    with pytest.raises(jfrail.InputError, match="from the fit's origin"):
        fit.contrasts(-1)
    with pytest.raises(jfrail.InputError, match='vary="a ~ diet"'):
        jfrail.fit(two_diets.animals(), "gompertz", **ROLES, covariates="diet").contrasts()

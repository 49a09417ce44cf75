"""Which parameters differ between groups."""

import pytest
from scipy import stats

import jfrail
from tests import two_diets
from tests.helpers import experiment

ARGUMENTS = {"time": "day", "event": "dead", "vary": ["a ~ diet", "b ~ diet"]}


def test_the_tests_compare_the_maxima_of_separate_fits():
    animals = two_diets.animals()
    study = jfrail.compare(animals, "gompertz", **ARGUMENTS)

    def maximum(**more):
        fit = jfrail.fit(animals, "gompertz", time="day", event="dead", method="mle", **more)
        return fit.to_frame()["log_likelihood"].sum()

    pooled, proportional, apart = maximum(), maximum(covariates="diet"), maximum(by="diet")
    tests = study.tables["tests"].set_index(["hypothesis", "within"])
    expected = {
        ("same a and b", "a and b vary"): (2 * (apart - pooled), 2),
        ("same b", "a and b vary"): (2 * (apart - proportional), 1),
        ("same a", "a varies"): (2 * (proportional - pooled), 1),
    }
    for test, (statistic, freedom) in expected.items():
        found = tests.loc[test, ["statistic", "df", "p"]].tolist()
        assert found == pytest.approx([statistic, freedom, stats.chi2.sf(statistic, freedom)], rel=1e-6, abs=0)
    assert study.findings["Finding"].startswith("The groups differ in the rate of aging b (p")
    assert "no sign of a difference in the level a" in study.findings["Finding"]


def test_labels_drawn_by_lot_show_no_difference(cli, tmp_path):
    animals = two_diets.animals()
    animals.assign(diet=animals["diet"].sample(frac=1, random_state=0).to_numpy()).to_csv(tmp_path / "animals.csv")
    flags = ["--time", "day", "--event", "dead", "--vary", "a ~ diet", "--vary", "b ~ diet"]
    done = cli("compare", tmp_path / "animals.csv", "--model", "gompertz", *flags)
    assert done.status == 0
    assert "No sign of a difference in the level a or the rate of aging b" in done.out


@pytest.mark.thorough
def test_a_frailty_of_zero_leaves_the_other_parameters_their_finding():
    arguments = ARGUMENTS | {"vary": ["b ~ diet", "gamma ~ diet"]}
    study = jfrail.compare(two_diets.animals(), "gamma-gompertz", **arguments)
    assert study.status == "unreliable"
    assert study.findings["Finding"].startswith("The groups differ in the rate of aging b")
    assert "That holds gamma the same in all groups, untested" in study.findings["Finding"]


@pytest.mark.thorough
def test_an_unreliable_optimum_gives_contrasts_without_intervals(shared):
    tally = shared / "cases/records/worm_oasis.txt"
    fit = jfrail.fit(tally, "gamma-gompertz", vary=["b ~ group", "gamma ~ group"], method="mle")
    assert fit.status == ["unreliable"]
    assert fit.contrasts()["estimate"].notna().all()
    assert fit.contrasts()["lower"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name one model"),
        ({"models": "gompertz", "bootstrap": 99}, "take no `bootstrap`"),
        ({"models": "gompertz", "fixed": {"beta_b": 0}}, "nothing to test"),
        ({"models": ["gompertz", "weibull"]}, "weibull has no parameter 'a'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(jfrail.InputError, match=message):
        jfrail.compare(two_diets.animals(), **ARGUMENTS, **arguments)


@pytest.mark.thorough
def test_the_tests_hold_their_level_in_a_thousand_null_experiments():
    script = experiment("group_tests")
    rates = script["rejection_rates"](script["compared"](script["simulated"](1000, 100, level_ratio=1.0, seed=0)))
    # Three standard errors around 5%.
    assert len(rates) == 3
    assert rates.between(0.03, 0.07).all(), rates

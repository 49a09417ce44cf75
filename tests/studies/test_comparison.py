import json

import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jfrail
from jfrail.results.pointwise import pointwise
from tests.helpers import experiment

PAIR = ["gamma-gompertz", "gamma-gompertz-makeham"]


@pytest.mark.thorough
def test_criteria_against_scipy_and_arviz(cohort):
    study = jfrail.compare(cohort, PAIR)
    table, t = study.tables["models"].set_index("model"), cohort["age"].to_numpy() - 59.5

    def loss(x):
        a, b, gamma = np.exp(x)
        mean = cohort["exposure"] * a * np.exp(b * t) / (1 + gamma * a / b * np.expm1(b * t))
        return -stats.poisson.logpmf(cohort["deaths"], mean).sum()

    least = optimize.minimize(loss, np.log([0.01, 0.1, 0.1]), method="Nelder-Mead", tol=1e-9).fun
    assert_allclose(table.loc[PAIR[0], ["aic", "bic"]].astype(float), 2 * least + 3 * np.array([2, np.log(45)]))
    fit = jfrail.fit(cohort, method="importance")
    logs = pointwise(fit.problem, fit.draws, 0)[:, :45].T
    weights, k = smoothed_by_arviz(logs)
    assert table["elpd_loo"][PAIR[1]] == pytest.approx(special.logsumexp(logs + weights, axis=1).sum(), abs=0.01)
    assert table["pareto_k"][PAIR[1]] == pytest.approx(k.max(), abs=0.03)
    test = study.tables["tests"].iloc[0]
    assert test["p_mixture"] == pytest.approx(stats.norm.sf(np.sqrt(test["statistic"])))
    assert (test["hypothesis"], test["p_bootstrap"]) == ("c = 0", 0.001)


def smoothed_by_arviz(logs):
    if hasattr(arviz, "psislw"):
        return arviz.psislw(-logs)
    from arviz_stats.base import array_stats

    return array_stats.psislw(logs)


@pytest.mark.thorough
@pytest.mark.parametrize("null", ["gompertz", "gompertz-makeham", "gamma-gompertz"])
def test_true_nulls_are_rejected_one_time_in_twenty(null):
    shares = experiment("boundary_tests")["rejections"](null, [PAIR[1]], 19)
    assert shares[["mixture", "bootstrap"]].stack().between(0.035, 0.065).all()
    assert shares["mixture_holds"].min() > 0.95


def test_the_command_on_groups_one_of_which_is_empty(cli, cohorts, tmp_path):
    cohorts.assign(deaths=cohorts["deaths"] * (cohorts["replicate"] != 2)).to_csv(tmp_path / "counts.csv", index=False)
    flags = ["--model", ",".join(PAIR), "--by", "replicate", "--bootstrap", 19, "--no-loo", "--json"]
    done = cli("compare", tmp_path / "counts.csv", *flags, "--out", tmp_path)
    tests = json.loads(done.out, parse_constant=pytest.fail)["tables"]["tests"]
    assert [row["p_bootstrap"] for row in tests] == [0.05, None, 0.05, 0.05, 0.05]
    assert "<img" in (tmp_path / "comparison.html").read_text()


def test_without_a_bootstrap_rejections_are_counted_by_the_mixture(cohorts):
    study = jfrail.compare(cohorts, PAIR, by="replicate", loo=False)
    assert (study.tables["tests"]["p_mixture"] < 0.05).all()
    assert study.findings["Rejected"] == "at 5% by p_mixture, of 5 groups. c = 0 within gamma-gompertz-makeham: 5"


def test_only_overdispersed_deaths_speak_against_the_tests(cohorts):
    smooth = cohorts[cohorts["replicate"] == 1]
    jagged = smooth.assign(deaths=(smooth["deaths"] * np.resize([0.8, 1.2], len(smooth))).round())
    assert "Dispersion" not in jfrail.compare(smooth, PAIR, loo=False, bootstrap=0).findings
    finding = jfrail.compare(jagged, PAIR, loo=False, bootstrap=0).findings["Dispersion"]
    assert 'likelihood="negative_binomial"' in finding
    assert finding.endswith("The p-values are too small.")

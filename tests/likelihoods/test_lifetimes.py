import dataclasses
import itertools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jfrail
from jfrail import InputError, Model, frailties, theory
from jfrail.data.records.lifetimes import Roles, Rows
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.results import curves
from jfrail.runtime.spreading import take
from tests.helpers import once

TRUTH = {"a": 0.02, "b": 0.1, "gamma": 0.4}
MODEL = Model.named("gamma-gompertz", **TRUTH)
ROLES = {"time": "time", "event": "event"}
KIDNEY = {"time": "time", "event": "status", "cluster": "id", "covariates": "female + age"}


def choice_of(**arguments):
    roles = {field.name: arguments.pop(field.name, None) for field in dataclasses.fields(Roles)}
    return Choice(**arguments, roles=Roles(**roles))


def log_likelihood(table, model, values, **arguments):
    problem = build_problem(table, model, choice_of(**arguments))
    return once(lambda values: problem.likelihood.total(values, take(problem.data, 0)), values)


def assert_recovers(fit, truth):
    result = fit.as_dict()["fits"][0]
    assert result["status"] == "ok"
    for name, value in truth.items():
        found = result["parameters"][name]
        assert abs(found["estimate"] - value) < 3 * found["sd"] < 1.5 * abs(value), (name, found)


def small_table():
    return pd.DataFrame(
        {
            "cluster": [1, 2, 1, 2, 1, 3, 1],
            "entry": [0, 1, 2, 0, 3, 4, 0],
            "time": [9.0, 7, 12, 20, 15, 30, 8],
            "event": [1, 0, 1, 1, 0, 1, 1],
            "x": [0.5, -1, 0, 2, 1, 0, 1],
        }
    )


def gompertz(t, x):
    return 0.02 * np.exp(0.1 * t + 0.3 * x), 0.2 * np.expm1(0.1 * t) * np.exp(0.3 * x)


DENSITIES = {
    "gamma": ({"gamma": 0.4}, stats.gamma(2.5, scale=0.4)),
    "inverse_gaussian": ({"gamma": 0.4}, stats.invgauss(0.4, scale=2.5)),
    "weibull": ({"power": 1.0}, stats.expon()),
}


@pytest.mark.parametrize(("law", "recurrent"), [("gamma", False), ("inverse_gaussian", True), ("weibull", False)])
def test_shared_frailty_with_a_makeham_term_against_quadrature(law, recurrent):
    table, (own, density), c, expected = small_table(), DENSITIES[law], 0.03, 0
    for _, rows in table.groupby("cluster"):
        (hazard, reached), before = gompertz(rows["time"], rows["x"]), gompertz(rows["entry"], rows["x"])[1].sum()
        load, hazard = reached.sum() - recurrent * before, hazard[rows["event"] == 1].to_numpy()
        expected += np.log(density.expect(lambda z: np.prod(z * hazard + c) * np.exp(-z * load)))  # noqa: B023
        expected -= c * (rows["time"] - rows["entry"]).sum()
        expected -= 0 if recurrent else np.log(density.expect(lambda z: np.exp(-z * before)))  # noqa: B023
    values = {"a": 0.02, "b": 0.1, "c": c, "beta[x]": 0.3} | own
    arguments = ROLES | {"entry": "entry", "cluster": "cluster", "covariates": "x", "recurrent": recurrent}
    assert_allclose(log_likelihood(table, f"{law}-gompertz-makeham", values, **arguments), expected, rtol=1e-8)


def test_the_shared_makeham_term_has_its_derivatives_at_zero():
    problem = build_problem(small_table(), "gamma-gompertz-makeham", choice_of(**ROLES, cluster="cluster"))

    def total(c):
        return problem.likelihood.total(TRUTH | {"c": c}, take(problem.data, 0))

    value, slope = once(jax.vmap(jax.value_and_grad(total)), np.array([0, 1e-8]))
    assert_allclose(slope[0], (value[1] - value[0]) / 1e-8, rtol=1e-5)


def test_censoring_truncation_and_weights_against_the_formulas():
    table = small_table().assign(lower=[9, 7, 10, 0, 1, 30, 2], horizon=[40, np.inf, 13, np.inf, 33, 31, np.inf])
    table = table.assign(weight=[1, 2, 0.5, 1, 1, 3, 1], lower=table["lower"].clip(table["entry"]))

    def survival(t):
        return np.where(np.isinf(t), 0, (1 + 0.4 * gompertz(t, table["x"])[1]) ** -2.5 * np.exp(-0.01 * t))

    hazard, reached = gompertz(table["time"], table["x"])
    chance = np.select(
        [table["event"] == 0, table["lower"] == table["time"]],
        [
            survival(table["time"]) - survival(table["horizon"]),
            (hazard / (1 + 0.4 * reached) + 0.01) * survival(table["time"]),
        ],
        survival(table["lower"]) - survival(table["time"]),
    )
    expected = table["weight"] @ np.log(chance / (survival(table["entry"]) - survival(table["horizon"])))
    arguments = ROLES | {"entry": "entry", "lower": "lower", "right_truncation": "horizon", "weights": "weight"}
    values = TRUTH | {"c": 0.01, "beta[x]": 0.3}
    assert_allclose(log_likelihood(table, "gamma-gompertz-makeham", values, covariates="x", **arguments), expected)


def test_a_weight_in_a_cluster_repeats_its_row():
    table = small_table().assign(weight=[2, 1, 0, 3, 1, 1, 1])
    repeated, arguments = table.loc[table.index.repeat(table["weight"])], ROLES | {"cluster": "cluster"}
    weighted = log_likelihood(table, "gamma-gompertz", TRUTH, weights="weight", **arguments)
    assert_allclose(weighted, log_likelihood(repeated, "gamma-gompertz", TRUTH, **arguments))


@pytest.mark.thorough
def test_delayed_entry_of_clusters():
    table = jfrail.simulate_lifetimes(MODEL, 12_000, cluster_size=3, beta={"x": 0.5}, entry=(0, 12), censoring=(12, 60))
    assert len(table) < 9000
    fit = jfrail.fit(table, MODEL.name, **ROLES, entry="entry", cluster="cluster", covariates="x", method="mle")
    assert_recovers(fit, TRUTH | {"beta[x]": 0.5})
    assert not fit.notes
    ends = fit.to_frame().iloc[0]
    arguments = ROLES | {"entry": "entry", "cluster": "cluster", "covariates": "x", "method": "mle"}
    held = jfrail.fit(table, MODEL.name, fixed={"gamma": ends["gamma_upper"]}, **arguments).to_frame()
    assert ends["log_likelihood"] - held["log_likelihood"][0] == pytest.approx(1.9207, abs=1e-3)


@pytest.mark.thorough
def test_double_truncation_and_interval_censoring():
    table = jfrail.simulate_lifetimes(MODEL, 30_000, entry=(0, 15), seed=1)
    table = table.assign(horizon=np.ceil(table["entry"]) + 25, lower=np.floor(table["time"] / 3) * 3)
    table = table[table["time"] < table["horizon"]]
    table = table.assign(
        time=(table["lower"] + 3).clip(upper=table["horizon"]), lower=table["lower"].clip(table["entry"])
    )
    arguments = {"entry": "entry", "lower": "lower", "right_truncation": "horizon"}
    assert_recovers(jfrail.fit(table, MODEL.name, **ROLES, **arguments, method="mle", intervals="wald"), TRUTH)
    columns = (table[name].to_numpy(float) for name in ("time", "event", "event", "entry", "lower", "horizon"))
    times, surviving = curves.observed_survival(Rows(*columns), 0.0)
    last = MODEL.survival(40.0)
    assert_allclose(surviving[times % 3 == 0], (MODEL.survival(times[times % 3 == 0]) - last) / (1 - last), atol=0.025)


@pytest.mark.thorough
def test_a_shared_makeham_term():
    truth = {"a": 0.002, "b": 0.2, "gamma": 0.5, "c": 0.01}
    model = Model.named("gamma-gompertz-makeham", **truth)
    table = jfrail.simulate_lifetimes(model, 4000, cluster_size=4, censoring=(10, 80), seed=2)
    assert_recovers(jfrail.fit(table, model.name, **ROLES, cluster="cluster", method="mle"), truth)


@pytest.mark.thorough
@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
def test_ten_clusters_of_400(law):
    model = Model.named(f"{law}-gompertz", **TRUTH)
    table = jfrail.simulate_lifetimes(model, 4000, cluster_size=400, beta={"x": 0.5}, seed=3)
    fit = jfrail.fit(table, model.name, **ROLES, cluster="cluster", covariates="x", method="mle")
    assert_recovers(fit, {"b": 0.1, "beta[x]": 0.5})
    found = fit.to_frame().iloc[0]
    assert found["gamma_lower"] < 0.4 < found["gamma_upper"] < 5


def test_a_true_variance_of_zero():
    table = jfrail.simulate_lifetimes(MODEL.replace(gamma=0), 20_000, cluster_size=5, seed=4)
    fits = jfrail.fit(
        table.assign(part=table["cluster"] % 40), MODEL.name, **ROLES, cluster="cluster", by="part", method="mle"
    )
    found = fits.to_frame()
    assert set(fits.status) == {"ok", "boundary"}
    assert 14 <= (found["gamma"] == 0).sum() <= 30
    assert (found["gamma_lower"] == 0).sum() >= 37
    assert found["gamma_upper"].between(0.005, 0.2).all()


@pytest.mark.thorough
def test_strata_without_frailty_are_separate_fits():
    table = jfrail.simulate_lifetimes(MODEL, 600, beta={"x": 1.0}).assign(sex=lambda t: np.where(t["x"], "m", "f"))
    joint = jfrail.fit(table, "gompertz", **ROLES, strata="sex", method="mle")
    apart = jfrail.fit(table, "gompertz", **ROLES, by="sex", method="mle")
    assert_allclose(
        joint.to_frame()[["b[f]", "b[m]", "b[f]_sd"]].iloc[0],
        [*apart.to_frame()["b"], apart.to_frame()["b_sd"][0]],
        rtol=1e-6,
    )
    assert_allclose(joint.predict([10], {"sex": "M"})["survival"], apart[1].model.survival(10), rtol=1e-6)
    full_width_m = "\uff2d"
    assert_allclose(joint.predict([10], {"sex": full_width_m})["survival"], apart[1].model.survival(10), rtol=1e-6)
    with pytest.raises(InputError, match="Each stratum"):
        joint.model  # noqa: B018


@pytest.mark.thorough
def test_many_coefficients_and_a_covariate_far_from_zero():
    random = np.random.default_rng(0)
    site, year = random.integers(34, size=2000), random.integers(1990, 2011, size=2000)
    covariates = pd.DataFrame({"site": site, "year": year, "risk": np.sin(site) / 2 + 0.03 * (year - 2000)})
    model = Model.named("gamma-weibull", shape=2, scale=10, gamma=0.5)
    table = jfrail.simulate_lifetimes(model, 2000, cluster_size=4, covariates=covariates, beta={"risk": 1})
    fit = jfrail.fit(
        table, model.name, **ROLES, cluster="cluster", covariates="C(site) + year", method="mle", intervals="wald"
    )
    assert_recovers(fit, {"shape": 2, "gamma": 0.5, "beta[year]": 0.03})
    found = fit.to_frame().iloc[0]
    assert np.corrcoef([found[f"beta[C(site)[T.{k}]]"] for k in range(1, 34)], np.sin(range(1, 34)))[0, 1] > 0.85


def test_a_category_with_no_events_is_unreliable():
    table = jfrail.simulate_lifetimes(MODEL, 60, beta={"x": 0.0})
    table["event"] = 1 - table["x"]
    assert jfrail.fit(table, "gompertz", **ROLES, covariates="x", method="mle").status == ["unreliable"]


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["nuts", "hmc"])
def test_a_posterior_with_covariates_against_importance_sampling_by_hand(shared, tmp_path, method):
    table = pd.read_csv(shared / "data/kidney.csv")
    fit = jfrail.fit(table, "exponential", time="time", event="status", covariates="I(age / 10)", method=method)
    assert fit.to_frame()["method"].item() == method
    x, random = table["age"].to_numpy() / 10, np.random.default_rng(0)
    level, beta = random.uniform(-5.7, -4.1, (50_000, 1)), random.uniform(-0.5, 0.6, (50_000, 1))
    log_rate = level + beta * (x - x.mean())
    log_density = (log_rate * table["status"].to_numpy() - np.exp(log_rate) * table["time"].to_numpy()).sum(axis=1)
    weights = np.exp(log_density - log_density.max())
    found = fit.to_frame().iloc[0]
    assert found["beta[I(age / 10)]"] == pytest.approx(np.average(beta[:, 0], weights=weights), abs=0.008)
    assert found["rate"] == pytest.approx(np.average(np.exp(level - beta * x.mean())[:, 0], weights=weights), rel=0.03)
    fit.save(tmp_path / "fit.nc", log_likelihood=True)
    again = jfrail.load_fit(tmp_path / "fit.nc")
    assert again.as_dict() == fit.as_dict()
    assert again.predict([100], {"age": [30, 60]}).equals(fit.predict([100], {"age": [30, 60]}))


def test_the_command_with_frailties_tau_and_predictions(cli, shared, reference, tmp_path):
    peer = next(e["peer"] for e in reference("peers")["entries"] if e["id"] == "kidney-weibull-gamma")
    flags = itertools.chain(*((f"--{flag}", value) for flag, value in KIDNEY.items()))
    done = cli(
        "fit", shared / "data/kidney.csv", "--model", "gamma-weibull", *flags, "--method", "mle", "--out", tmp_path
    )
    assert done.status == 0
    assert "hazard ratio" in done.out
    fit = json.loads((tmp_path / "fit.json").read_text())["fits"][0]
    assert fit["origin"] == 0
    assert fit["kendall_tau"]["estimate"] == pytest.approx(peer["kendall_tau"], rel=1e-4)
    assert fit["hazard_ratios"]["female"]["estimate"] == pytest.approx(np.exp(peer["estimates"]["female"]), rel=1e-4)
    predicted = pd.read_csv(tmp_path / "frailties.csv").set_index("id")["frailty"]
    assert predicted.rename(str).to_dict() == pytest.approx(peer["posterior_mean_frailty"], rel=1e-4)
    assert "Kaplan-Meier" in (tmp_path / "report.html").read_text()
    assert cli("predict", tmp_path, "female=1", "age=40", "--ages", "100:100", "--out", tmp_path).status == 0
    row, given = pd.read_csv(tmp_path / "predictions.csv").iloc[0], peer["estimates"]
    reached = given["lambda"] * 100 ** given["rho"] * np.exp(given["female"] + 40 * given["age"])
    assert row["conditional_survival"] == pytest.approx(np.exp(-reached), rel=1e-4)
    assert (
        row["survival_lower"]
        < row["survival"]
        == pytest.approx((1 + given["theta"] * reached) ** (-1 / given["theta"]), rel=1e-4)
    )


def test_kendalls_tau():
    def tau(law):
        return theory.kendall_tau(Model(MODEL.baseline, law))

    assert_allclose(tau(frailties.Gamma([0, 0.5, 8])), [0, 0.2, 0.8], atol=1e-9)
    assert_allclose(tau(frailties.PositiveStable(0.3)), 0.7)
    assert_allclose(tau(frailties.Discrete([0, 1, 3], [1, 1, 2])), 2 * 3 / 16 + 2 * 2 / 16 / 4)
    exact = 0.5 - 1 / 0.4 + 2 / 0.4**2 * integrate.quad(lambda u: np.exp(5 - u) / u, 5, np.inf)[0]
    assert_allclose(tau(frailties.InverseGaussian(0.4)), exact)


def test_kaplan_meier_against_scipy():
    table = jfrail.simulate_lifetimes(MODEL, 300, censoring=(0, 40)).round()
    times, surviving = curves.observed_survival(
        Rows(table["time"].to_numpy() + 1, table["event"].to_numpy(), np.ones(300)), 0.0
    )
    expected = stats.ecdf(stats.CensoredData.right_censored(table["time"] + 1, table["event"] == 0)).sf.evaluate(times)
    assert_allclose(surviving, expected, atol=1e-12)


def test_simulated_lifetimes_follow_a_model_with_another_action():
    model = Model(MODEL.baseline, frailties.Gamma(0.1), c=0.01, origin=50, action="accelerated_aging")
    times = jfrail.simulate_lifetimes(model, 4000)["time"]
    assert_allclose(model.survival(times.quantile([0.1, 0.5, 0.9])), [0.9, 0.5, 0.1], atol=0.025)


def test_rows_left_out_and_spells_are_reported():
    table = small_table().assign(entry=[0, 7, 9, 0, 12, 4, 15], time=[9, 7, 12, 20, 15, np.nan, 18])
    notes = build_problem(table, "gompertz", choice_of(**ROLES, entry="entry", cluster="cluster")).notes
    assert notes[0] == "Left out 2 of 7 rows: 1 with no time (1 death), 1 with no time at risk (0 deaths)."
    assert "such as cluster 1" in notes[1]
    assert "recurrent=True" in notes[1]


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ("5,4,1,1,2,0", "--entry entry", "line 3: time is '4', which lies before the row's entry"),
        ("0,-4,1,1,2,0", "", "line 3: time is '-4', but a time is never negative"),
        ("0,4,3,1,2,0", "", "line 3: event is '3', which is no event code"),
        ("0,4,1,1,2,0", "--covariates one", "covariate one is constant"),
        ("0,4,1,1,2,0", "--covariates x+y", "covariate y is collinear with x"),
        ("0,4,1,1o,2,0", "--covariates x", "line 3: x is '1o', but most of the column is numbers"),
        ("0,4,1,1,2,0", "--covariates log(x)", "line 2: x is '0', so log(x) is not finite"),
        ("0,4,1,1,2,0", "--covariates z", "no column 'z'"),
        ("0,4,1,1,2,0", "--covariates x+", "cannot be read"),
        ("0,4,1,1,2,0", "--covariates open('made','w')", "cannot stand in a formula"),
        ("0,4,1,1,2,0", "--covariates I(x.real)", "cannot stand in a formula"),
        ("0,4,1,1,2,0", "--covariates (x+y+one)**40", "too many terms"),
        ("0,4,1,1,2,0", "--cluster x --lower entry", "not support interval censoring (--lower) with shared frailty"),
        ("0,4,1,1,2,0", "--recurrent", "not support --recurrent without --cluster"),
        ("0,4,1,1,2.5,0", "--cluster x --weights y", "line 3: y is '2.5', but with --cluster"),
    ],
)
def test_refusals(cli, tmp_path, monkeypatch, row, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text(f"entry,time,event,x,y,one\n0,3,0,0,0,0\n{row}\n0,5,1,2,4,0\n0,6,1,3,6,0\n")
    done = cli("fit", "rows.csv", "--time", "time", "--event", "event", *flags.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["rows.csv"]


def test_categories_and_interactions_are_coded_against_a_reference():
    table = small_table().assign(arm=["b", "a", "B", "c", "a", "c", "b"])
    problem = build_problem(table, "gompertz", choice_of(**ROLES, covariates="x * C(arm, 'b')"))
    assert problem.parameters.covariates[1:4] == ("C(arm, 'b')[T.a]", "C(arm, 'b')[T.c]", "x:C(arm, 'b')[T.a]")
    assert_allclose(problem.data.design[0, 0, 3, :7], [0, -1, 0, 0, 1, 0, 0])


@pytest.mark.thorough
def test_the_profile_of_many_rows_ends_where_fixed_fits_lose_the_critical_amount():
    truth = jfrail.Model.named("gamma-weibull", shape=1.5, scale=5, gamma=0.5)
    records = jfrail.simulate_lifetimes(truth, 20_000, cluster_size=5, seed=1)
    arguments = {"time": "time", "cluster": "cluster", "method": "mle"}
    (fit,) = jfrail.fit(records, truth.name, **arguments).as_dict()["fits"]
    for end in ("lower", "upper"):
        fixed = {"gamma": fit["parameters"]["gamma"][end]}
        (held,) = jfrail.fit(records, truth.name, fixed=fixed, **arguments).as_dict()["fits"]
        assert 2 * (fit["log_likelihood"] - held["log_likelihood"]) == pytest.approx(3.841459, abs=4e-4)

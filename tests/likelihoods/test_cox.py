"""The baseline cox: against R's fits, and against the likelihood written out with every jump as a parameter."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jfrail
from jfrail import InputError
from tests.helpers import ROOT, reference_file, thorough_but

ENTRIES = {entry["id"]: entry for entry in reference_file("cox").get("entries", [])}
ROLES = {"time": "time", "event": "event", "cluster": "family", "covariates": "x + old"}
FULL = ROLES | {"entry": "entry", "strata": "site"}


def simulated(seed=1, families=80, variance=0.8):
    """Families of three on two sites, with ties, censoring and some late entries."""
    random = np.random.default_rng(seed)
    size = 3 * families
    table = pd.DataFrame({"family": np.arange(size) // 3, "site": random.choice(["north", "south"], size)})
    table = table.assign(x=random.normal(size=size).round(2), old=random.integers(2, size=size))
    frailty = random.gamma(1 / variance, variance, families).repeat(3)
    death = np.ceil(10 * random.exponential(1 / (frailty * np.exp(0.5 * table["x"] - 0.4 * table["old"]))))
    end = random.integers(5, 30, size)
    table = table.assign(time=np.minimum(death, end), event=(death <= end).astype(int))
    table = table.assign(entry=random.choice([0, 0, 0, 0, 1, 2], size))
    all_entered = (table["time"] > table["entry"]).groupby(table["family"]).transform("all")
    return table[all_entered].reset_index(drop=True)


@pytest.fixture(scope="module")
def records():
    return simulated()


@pytest.fixture(scope="module")
def fit(records):
    return jfrail.fit(records, "gamma-cox", **FULL)


class Dense:
    """The gamma model with a parameter for each jump: (gamma, two coefficients, the log jumps)."""

    def __init__(self, table):
        self.jumps = table[table["event"] == 1].groupby(["site", "time"]).size().reset_index(name="deaths")
        same_site = table["site"].to_numpy()[:, None] == self.jumps["site"].to_numpy()
        by_exit, by_entry = (
            same_site & (table[[end]].to_numpy() >= self.jumps["time"].to_numpy()) for end in ("time", "entry")
        )
        member = np.equal.outer(table["family"].unique(), table["family"].to_numpy()) * 1.0
        design, event, deaths = (
            table[["x", "old"]].to_numpy(),
            table["event"].to_numpy(),
            self.jumps["deaths"].to_numpy(),
        )
        self.events = member @ event

        def sums(p, by):
            return member @ (jnp.exp(design @ p[1:3]) * (by @ jnp.exp(p[3:])))

        def loss(p):
            shape, n = 1 / p[0], self.events
            moments = jax.scipy.special.gammaln(shape + n) - jax.scipy.special.gammaln(shape) - n * jnp.log(shape)
            moments += shape * jnp.log1p(p[0] * sums(p, by_entry)) - (shape + n) * jnp.log1p(p[0] * sums(p, by_exit))
            return -(moments.sum() + event @ design @ p[1:3] + deaths @ (p[3:] + 1 - np.log(deaths)))

        self.loss = jax.jit(jax.value_and_grad(loss))
        self.best, self.log_likelihood = self.maximum((1e-3, 10))
        self.covariance = np.linalg.inv(jax.jit(jax.hessian(loss))(self.best))
        self.at_exit = sums(self.best, by_exit)

    def maximum(self, range_of_gamma):
        start = np.r_[np.mean(range_of_gamma), 0, 0, np.full(len(self.jumps), -2.0)]
        bounds = [range_of_gamma] + [(None, None)] * (len(start) - 1)
        found = optimize.minimize(self.loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-15)
        return found.x, -found.fun


@pytest.fixture(scope="module")
def dense(records):
    return Dense(records)


@pytest.mark.parametrize("name", thorough_but(ENTRIES or ["kidney_gamma"], usual=["kidney_gamma"]))
def test_the_fits_of_coxph_and_frailtyem(shared, name):
    entry = ENTRIES[name]
    roles = {role: entry.get(role) for role in ("time", "event", "entry", "cluster", "covariates")}
    recurrent = entry["recurrent"] and "cluster" in entry
    table = pd.read_csv(shared / "data" / entry["data"])
    if "sex" in table:
        is_male = table["sex"].isin([1, "m"])
        table = table.assign(male=1 * is_male, female=1 - is_male)
    [found] = jfrail.fit(table, entry["model"], **roles, recurrent=recurrent).as_dict()["fits"]

    assert found["log_likelihood"] == pytest.approx(entry["log_likelihood"], abs=0.002)
    assert found["status"] == ("boundary" if name == "kidney_positive_stable" else "ok")
    for covariate, beta in entry["beta"].items():
        ours = found["parameters"][f"beta[{covariate}]"]
        sd = entry["beta_sd"][covariate] or ours["sd"]
        assert_allclose([ours["estimate"], ours["sd"]], [beta, sd], rtol=0, atol=0.05 * sd)
    for parameter, value in entry.get("frailty", {}).items():
        assert found["parameters"][parameter]["estimate"] == pytest.approx(value, abs=0.002)


def test_estimates_and_errors_are_those_of_the_dense_likelihood(fit, dense):
    assert fit.status == ["ok"]
    assert_allclose(fit.diagnostics()["log_likelihood"], dense.log_likelihood, rtol=1e-10)
    assert_allclose(fit.estimates.estimate[0], dense.best[:3], rtol=1e-4)
    assert_allclose(fit.estimates.covariance[0], dense.covariance[:3, :3], rtol=1e-3)


def test_the_profile_interval_the_test_and_tau(records, fit, dense):
    gamma = {kind: value[0] for kind, value in fit.statistics()["gamma"].items()}
    for end in (gamma["lower"], gamma["upper"]):
        assert dense.log_likelihood - dense.maximum((end, end))[1] == pytest.approx(
            stats.chi2.ppf(0.95, 1) / 2, abs=1e-3
        )
    assert_allclose(fit.kendall_tau["estimate"], gamma["estimate"] / (gamma["estimate"] + 2), rtol=1e-6)

    [test] = jfrail.compare(records, ["cox", "gamma-cox"], **FULL).tables["tests"].to_dict("records")
    assert test["statistic"] == pytest.approx(2 * (dense.log_likelihood - dense.maximum((1e-6, 1e-6))[1]), abs=1e-3)
    assert_allclose(fit.to_frame()[["frailty_statistic", "frailty_p"]], [[test["statistic"], test["p_mixture"]]])


def test_the_baseline_and_the_frailties(fit, dense):
    steps = dense.jumps.assign(size=np.exp(dense.best[3:]))
    baseline = fit.baseline()
    assert baseline[["site", "age"]].to_numpy().tolist() == steps[["site", "time"]].to_numpy().tolist()
    assert_allclose(baseline["cumulative_hazard"], steps.groupby("site")["size"].cumsum(), rtol=1e-4)
    shape = 1 / dense.best[0]
    posterior = stats.gamma(shape + dense.events, scale=1 / (shape + dense.at_exit))
    assert_allclose(fit.frailties()[["frailty", "frailty_sd"]].T, [posterior.mean(), posterior.std()], rtol=1e-4)


def test_predictions_and_their_intervals(fit, dense):
    found = fit.predict([0.5, 7.5, 1000], {"x": 1.0, "old": 1, "site": "south"})
    sizes = np.exp(dense.best[3:]) * dense.jumps.eval("site == 'south' and time <= 7.5").to_numpy()
    cumulative = sizes.sum() * np.exp(dense.best[1:3].sum())
    assert_allclose(found["conditional_cumulative_hazard"], [0, cumulative, np.nan], rtol=1e-4)
    assert_allclose(found["survival"], [1, (1 + dense.best[0] * cumulative) ** (-1 / dense.best[0]), np.nan], rtol=1e-4)

    gradient = np.r_[0, 1, 1, sizes / sizes.sum()]
    sd = np.sqrt(gradient @ dense.covariance @ gradient)
    ends = np.log(
        found.loc[1, ["conditional_cumulative_hazard_lower", "conditional_cumulative_hazard_upper"]] / cumulative
    )
    # A quantile of 2,000 draws has an error of 0.06 sd.
    assert_allclose(ends.to_numpy(float) / sd, [-1.96, 1.96], atol=0.2)


def test_an_average_is_the_mean_of_the_rows_predictions(records, fit):
    each = fit.predict(6, records[["x", "site"]].assign(old=1))
    [mean] = fit.predict(6, {"old": 1}, average=True).to_dict("records")
    assert mean["survival"] == pytest.approx(each["survival"].mean())
    assert each["survival_lower"].mean() < mean["survival_lower"] < mean["survival"] < mean["survival_upper"]


def test_weights_repeat_rows(records):
    counted = records.assign(count=1 + records.index % 3)
    roles = FULL | {"cluster": None}
    weighted = jfrail.fit(counted, "cox", **roles, weights="count").to_frame()
    repeated = jfrail.fit(counted.loc[counted.index.repeat(counted["count"])], "cox", **roles).to_frame()
    pd.testing.assert_frame_equal(weighted, repeated, rtol=1e-6)


@pytest.mark.thorough
def test_groups_are_fitted_apart_and_only_the_order_of_times_counts(records, fit):
    stretched = records.assign(time=records["time"] ** 2, entry=records["entry"] ** 2, x=records["x"] + 2000)
    table = pd.concat([records.assign(group=1), stretched.assign(group=2), records.assign(group=3, event=0)])
    batch = jfrail.fit(table, "gamma-cox", **FULL, by="group")
    assert batch.status == ["ok", "ok", "no_data"]
    assert_allclose(batch.estimates.estimate[:2], fit.estimates.estimate[[0, 0]], rtol=1e-6)
    assert batch.baseline()["group"].unique().tolist() == [1, 2]


def test_a_category_without_events_is_unreliable(records):
    found = jfrail.fit(records.assign(event=records["event"] * records["old"]), "gamma-cox", **FULL)
    assert found.status[0] in ("unreliable", "failed")
    assert "beta[old]" in found.reasons[0]


@pytest.mark.thorough
def test_the_plan_of_a_gpu_gives_the_same_fit(records, fit, monkeypatch):
    monkeypatch.setenv("JFRAIL_PLAN", "gpu")
    pd.testing.assert_frame_equal(jfrail.fit(records, "gamma-cox", **FULL).to_frame(), fit.to_frame(), rtol=1e-5)


def test_a_stored_fit_opens_and_is_todays(fit):
    stored = jfrail.load_fit(ROOT / "tests" / "stored" / "simulated_cox_format_1.nc")
    pd.testing.assert_frame_equal(stored.to_frame(), fit.to_frame(), rtol=1e-5, check_like=True)
    pd.testing.assert_frame_equal(stored.baseline(), fit.baseline(), rtol=1e-5)


def test_the_report_lays_a_parametric_baseline_over_it(records, fit, tmp_path):
    overlay = jfrail.fit(records, "gamma-exponential", **FULL, method="mle", intervals="wald")
    written = jfrail.write_results(fit, tmp_path, overlay=overlay)
    assert {"baseline.csv", "frailties.csv"} < {path.name for path in written}
    assert "Dashed is gamma-exponential" in (tmp_path / "report.html").read_text()
    assert jfrail.load_fit(tmp_path).summary() == fit.summary()
    with pytest.raises(InputError, match="parametric baseline"):
        jfrail.write_results(fit, tmp_path, overlay=fit)


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("gamma-cox-makeham", {}, "no Makeham term.*gamma-piecewise-makeham"),
        ("gamma-cox", {"method": "nuts"}, "no posterior"),
        ("gamma-cox", {"priors": {"gamma": "HalfNormal(1)"}}, "no priors"),
        ("gamma-cox", {"lower": "entry"}, "`lower`"),
        ("gamma-cox", {"whole_units": True}, "`whole_units`"),
        ("gamma-cox", {"right_truncation": "time"}, "`right_truncation`"),
        ("gamma-cox", {"correlated": True}, "`correlated`"),
        ("gamma-cox", {"vary": "gamma ~ site"}, "`vary`"),
        ("gamma-cox", {"intervals": "robust"}, "robust"),
        ("gamma-cox", {"cluster": None}, "needs `cluster`"),
        ("gamma-cox", {"cluster": "row"}, "only one row"),
        ("cox", {"covariates": None}, "no parameter"),
        ("cox", dict.fromkeys(ROLES), "no counts"),
    ],
)
def test_what_cannot_be_fitted_is_refused(records, model, changes, words):
    with pytest.raises(InputError, match=f"The baseline cox .*{words}"):
        jfrail.fit(records.assign(row=records.index), model, **ROLES | changes)


def test_what_needs_a_formula_is_refused(records, fit):
    for attempt in (
        lambda: fit.model,
        lambda: fit.interval(lambda model: model.life_expectancy(0)),
        lambda: jfrail.tabulate(fit, [0, 1]),
        lambda: jfrail.sensitivity(fit, "hazard"),
        lambda: jfrail.predictive_check(fit),
        lambda: jfrail.Model.named("gamma-cox", gamma=0.5),
        lambda: jfrail.compare(records, ["gamma-cox", "gamma-weibull"], **ROLES),
        lambda: jfrail.compare(records, ["cox", "gamma-cox"], **ROLES, bootstrap=99),
    ):
        with pytest.raises(InputError, match="The baseline cox"):
            attempt()


@pytest.mark.thorough
def test_a_start_from_a_subsample_ends_at_the_same_maximum(monkeypatch):
    truth = jfrail.Model.named("gamma-weibull", shape=1.5, scale=5, gamma=0.5)
    table = jfrail.simulate_lifetimes(truth, 32_000, cluster_size=4, beta={"drug": -0.5}, censoring=(0, 20), seed=1)
    roles = {"time": "time", "event": "event", "cluster": "cluster", "covariates": "drug", "intervals": "wald"}
    plain = jfrail.fit(table, "gamma-cox", **roles)
    monkeypatch.setattr("jfrail.likelihoods.cox.points._ROWS_IN_A_SUBSAMPLE", 4000)
    assert plain.problem.data.subsample(2).observed().sum() == 4000
    thinned = jfrail.fit(table, "gamma-cox", **roles)
    assert thinned.estimates.estimate == pytest.approx(plain.estimates.estimate, abs=1e-6)

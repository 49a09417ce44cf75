import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jfrail
from tests.helpers import thorough_but

LAWS = {
    "kannisto": "kannisto",
    "kannisto_makeham": "kannisto-makeham",
    "siler": "siler",
    "gompertz": "gompertz",
    "makeham": "gompertz-makeham",
    "ggompertz": "gamma-gompertz",
    "beard": "gamma-gompertz",
    "beard_makeham": "gamma-gompertz-makeham",
}
OURS = {"A": "a", "B": "b", "C": "c", "G": "gamma"}


@functools.cache
def read(*paths):
    return jfrail.read_counts(*paths)


def only(fit):
    return fit.as_dict()["fits"][0]


@pytest.mark.parametrize("law", thorough_but(LAWS, ["gompertz", "ggompertz", "beard_makeham", "kannisto", "siler"]))
def test_peers_confirmed_optima(shared, reference, law):
    entries = [entry for entry in reference("peers")["entries"] if entry["model"].get("law") == law]
    assert entries
    for entry in entries:
        where = {key: value for key, value in entry["subset"].items() if key in ("year", "cohort", "sex")}
        ages = entry["subset"].get("ages") or entry["subset"]["days"]
        counts = read(*(shared / "data" / name for name in entry["data"]))
        fit = only(jfrail.fit(counts, LAWS[law], ages=ages, where=where, method="mle"))
        best = entry.get("midpoint", entry["confirmed"])
        assert abs(fit["log_likelihood"] - best["loglik_with_constant"]) < 1e-4, entry["id"]
        assert fit["status"] == ("boundary" if best["on_boundary"] else "ok"), entry["id"]
        ours, theirs = {k: v["estimate"] for k, v in fit["parameters"].items()}, entry["confirmed"]["estimates"]
        if law in ("gompertz", "kannisto", "ggompertz", "beard") and entry["convention"] == "MortalityLaws":
            a, b, gamma = ours["a"], ours["b"], ours.get("gamma", 0)
            k = a / (1 - gamma * a / b)
            as_in_the_manual = k / (np.exp(b / 2) + (law == "ggompertz") * gamma * k / b)
            assert as_in_the_manual == pytest.approx(theirs["A"], rel=1e-4), entry["id"]
        if "midpoint" in entry:
            for theirs, value in best["estimates"].items():
                ours = fit["parameters"][OURS[theirs]]
                assert ours["estimate"] == pytest.approx(value, rel=1e-4), entry["id"]
                assert ours["sd"] == (best["se"][theirs] and pytest.approx(best["se"][theirs], rel=1e-3)), entry["id"]


def test_200_swedish_schedules(shared, sweden):
    best = pd.read_csv(shared / "reference/sweden_gamma_gompertz_batch.csv")
    rows = sweden.query("80 <= age <= 99 and year >= 1922")
    constant = special.xlogy(rows.deaths, rows.exposure) - special.gammaln(rows.deaths + 1)
    fit = jfrail.fit(
        sweden, "gamma-gompertz", ages=(80, 99), where={"year": (1922, 2021)}, by=["year", "sex"], method="mle"
    )
    table = fit.to_frame()
    assert_allclose(
        table["log_likelihood"] - constant.groupby([rows.year, rows.sex]).sum().to_numpy(),
        best["loglik"],
        atol=1e-4,
        rtol=0,
    )
    assert_allclose(table["gamma_sd"], best["se_gamma"], rtol=1e-4)
    assert fit.status.count("boundary") == 2
    assert (table["gamma_lower"] >= 0).all()
    assert (table["gamma_upper"] > table["gamma"]).all()


@pytest.mark.parametrize("year", [1950, 1906])
def test_profile_intervals_end_where_fixed_fits_lose_the_critical_amount(sweden, year):
    run = functools.partial(jfrail.fit, sweden, where={"year": year, "sex": "female"}, method="mle")
    fit = only(run(intervals="profile"))
    for end in ("lower", "upper"):
        value = fit["parameters"]["c"][end]
        held = only(run(fixed={"c": value}))
        assert held["parameters"]["c"] == {"estimate": value, "sd": 0, "lower": value, "upper": value}
        lost = 2 * (fit["log_likelihood"] - held["log_likelihood"])
        assert (
            lost < stats.chi2(1).ppf(0.95) if value == 0 else lost == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)
        )


def test_wald_intervals_on_a_boundary_are_close_to_the_profile(sweden):
    table = jfrail.fit(sweden, by=["year", "sex"], method="mle").to_frame()
    where = table[table["c"] == 0].iloc[0][["year", "sex"]].to_dict()
    wald, profile = (
        only(jfrail.fit(sweden, where=where, method="mle", intervals=kind)) for kind in ("wald", "profile")
    )
    assert wald["status"] == "boundary"
    for name, exact in profile["parameters"].items():
        for end in ("lower", "upper"):
            assert abs(wald["parameters"][name][end] - exact[end]) < 0.15 * (exact["upper"] - exact["lower"])


def test_wide_groups_use_the_exact_central_rate(truth):
    ages = np.arange(60, 105, 5)
    lived = [integrate.fixed_quad(truth.survival, age, age + 5, n=20)[0] for age in ages]
    dying = np.asarray(truth.survival(ages) - truth.survival(ages + 5))
    fit = jfrail.fit(
        pd.DataFrame({"age": ages, "deaths": 1e6 * dying, "exposure": 1e6 * np.array(lived)}), method="mle"
    )
    assert_allclose(list(fit.model.parameters.values()), list(truth.parameters.values()), rtol=1e-6)


def test_a_fit_without_an_optimum_says_so():
    counts = pd.DataFrame({"age": range(10), "deaths": [0] * 9 + [50], "exposure": 100.0})
    assert jfrail.fit(counts, "gompertz", method="mle").status[0] in ("failed", "unreliable")
    assert jfrail.fit(counts.assign(deaths=0), "gompertz", method="mle").status == ["no_data"]


@pytest.mark.parametrize(
    ("name", "values", "fixed"),
    thorough_but(
        [
            ("gamma-frail_makeham", {"a": 0.008, "b": 0.12, "c": 0.004, "gamma": 0.2}, {}),
            ("log_quadratic", {"a": 0.008, "b": 0.12, "q": -5e-4}, {}),
            ("polynomial", {"coefficients": [0.01, 1e-3, 2e-5, 3e-6]}, {}),
            ("piecewise", {"breaks": [10, 30], "rates": [0.02, 0.05, 0.3]}, {"breaks": [10, 30]}),
            ("gamma-exponential", {"rate": 0.1, "gamma": 0.5}, {}),
            ("inverse_gaussian-weibull", {"shape": 2.5, "scale": 20, "gamma": 0.4}, {}),
            ("positive_stable-log_logistic", {"shape": 3, "scale": 15, "alpha": 0.7}, {}),
            ("log_normal", {"scale": 15, "sigma": 0.7}, {}),
            ("log_normal-gompertz", {"a": 0.008, "b": 0.12, "gamma": 0.5}, {}),
            ("power_variance-gompertz", {"a": 0.008, "b": 0.12, "gamma": 0.3, "index": -0.4}, {}),
            ("shifted_gamma-gompertz", {"a": 0.008, "b": 0.12, "gamma": 0.3, "floor": 0.1}, {}),
            ("weibull-gompertz", {"a": 0.008, "b": 0.12, "power": 2.5}, {}),
            ("beta-gompertz", {"a": 0.008, "b": 0.12, "power": 3, "upper": 2.5}, {}),
            ("discrete-gompertz", {"a": 0.008, "b": 0.12, "values": [1, 0.3], "weights": [1, 0.1]}, {}),
        ],
        ["polynomial", "piecewise", "power_variance-gompertz", "weibull-gompertz", "discrete-gompertz"],
    ),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_law_recovers_itself_from_its_expected_deaths(name, values, fixed):
    ages = np.arange(60, 105)
    exposure = 1e7 * np.exp(-(((ages - 60) / 25) ** 2))
    deaths = exposure * np.asarray(jfrail.Model.named(name, origin=60, **values).hazard(ages + 0.5))
    fit = jfrail.fit(
        pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure}), name, method="mle", fixed=fixed
    )
    assert fit.status == ["ok"]
    for parameter, value in values.items():
        assert_allclose(fit.model.parameters[parameter], value, rtol=1e-4)


def test_a_billion_deaths_converge_through_the_rounding_of_their_likelihood(truth):
    counts = jfrail.simulate_counts(truth, (60, 104), size=10**9, cohorts=64)
    assert set(jfrail.fit(counts, by="replicate", method="mle").status) == {"ok"}

"""Robust intervals, against sandwiches written out in NumPy and SciPy. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jfrail
from tests.helpers import experiment

ROBUST = {"intervals": "robust"}
TALLY = {"covariates": "drug", "cluster": "plate", **ROBUST}


def plates(count=12, worms=20, seed=0):
    """Each plate has a level of its own, and half of the plates get the drug."""
    random = np.random.default_rng(seed)
    plate = np.arange(count).repeat(worms)
    a = 0.005 * np.exp(random.normal(0, 0.5, count))[plate] * np.exp(-0.5 * (plate % 2))
    time = np.log1p(0.2 * random.exponential(size=len(plate)) / a) / 0.2
    return pd.DataFrame({"plate": plate, "drug": plate % 2, "time": time})


def log_survival(x, t, drug):
    return -np.exp(x[0] + x[2] * drug) * np.expm1(x[1] * t) / x[1]


def log_density(x, t, drug):
    return x[0] + x[1] * t + x[2] * drug + log_survival(x, t, drug)


def slopes(function, x, step=1e-4):
    return np.stack([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))], -1)


def working(fit):
    """The estimates and their errors, with `a` in logarithms."""
    x, sd = fit.estimates.estimate[0].copy(), fit.estimates.sd[0].copy()
    x[0], sd[0] = np.log(x[0]), sd[0] / x[0]
    return x, sd


def sandwich_errors(terms, x, corrected=True):
    """`terms` gives each unit's log-likelihood."""
    scores = slopes(terms, x)
    informations = -slopes(lambda x: slopes(terms, x), x)
    root = linalg.inv(linalg.sqrtm(informations.sum(axis=0)))
    shares = root @ informations @ root
    kept = np.eye(len(x)) - corrected * np.sum(shares @ shares, axis=0)
    return np.linalg.norm(scores @ root @ linalg.inv(linalg.sqrtm(kept)) @ root, axis=0)


@pytest.fixture(scope="module")
def worms():
    return plates()


@pytest.fixture(scope="module")
def by_plate(worms):
    return jfrail.fit(worms, "gompertz", time="time", **TALLY)


def test_errors_by_cluster_match_numpy_and_the_estimates_do_not_move(worms, by_plate):
    x, sd = working(by_plate)

    def terms(x):
        return np.bincount(worms["plate"], log_density(x, worms["time"], worms["drug"]))

    assert_allclose(slopes(terms, x).sum(axis=0), 0, atol=1e-2)
    assert_allclose(sd, sandwich_errors(terms, x), rtol=1e-4)
    assert by_plate.status == ["ok"]
    assert "maximum likelihood; 95% robust (sandwich) intervals by plate" in by_plate.summary()


def test_a_varied_slope_matches_numpy(worms):
    x, sd = working(jfrail.fit(worms, "gompertz", time="time", vary="b ~ drug", **TALLY))

    def terms(x):
        own = [x[0], x[1] + x[3] * worms["drug"], x[2]]
        return np.bincount(worms["plate"], log_density(own, worms["time"], worms["drug"]))

    assert_allclose(sd, sandwich_errors(terms, x), rtol=1e-4)


def test_two_arms_of_equal_plates_give_the_t_test_of_their_scores():
    # In the exponential model with equal exposures, each plate counts only by its deaths.
    deaths = np.array([10, 14, 21, 30, 22, 25])
    dead = (np.arange(40) < deaths[:, None]).ravel()
    rows = pd.DataFrame({"plate": np.arange(6).repeat(40), "time": 1.0, "dead": dead})
    fit = jfrail.fit(rows.assign(drug=rows["plate"] // 3), "exponential", time="time", event="dead", **TALLY)
    arms = deaths.reshape(2, 3)
    sd = np.sqrt(np.sum(arms.var(axis=1, ddof=1) / 3 / arms.mean(axis=1) ** 2))
    effect = fit.to_frame().iloc[0]
    assert effect["beta[drug]_sd"] == pytest.approx(sd)
    # Welch's degrees of freedom, for the variances that the model expects.
    expected = 1 / arms.sum(axis=1)
    freedom = expected.sum() ** 2 / np.sum(expected**2 / 2)
    assert effect["beta[drug]_upper"] - effect["beta[drug]"] == pytest.approx(stats.t.ppf(0.975, freedom) * sd)
    assert any("very few independent" in note for note in fit.notes)


def test_a_tally_by_plate_matches_numpy(worms):
    day = 2 * np.ceil(worms["time"] / 2)
    tally = pd.crosstab([worms["plate"], worms["drug"]], day.rename("day")).stack().rename("dead").reset_index()
    fit = jfrail.fit(tally.assign(censored=0), "gompertz", **TALLY)
    x, sd = working(fit)

    def terms(x):
        before, after = (np.exp(log_survival(x, t, worms["drug"])) for t in (day - 2, day))
        return np.bincount(worms["plate"], np.log(before - after))

    assert_allclose(sd, sandwich_errors(terms, x), rtol=2e-3)
    with pytest.raises(jfrail.InputError, match='without frailty, such as gompertz, with intervals="robust"'):
        jfrail.fit(tally.assign(censored=0), "gamma-gompertz", **TALLY)


def test_right_truncation_by_cluster_matches_numpy(worms):
    seen = worms[worms["time"] < 28].assign(end=28)
    x, sd = working(jfrail.fit(seen, "gompertz", time="time", right_truncation="end", **TALLY))

    def terms(x):
        dying = -np.expm1(log_survival(x, 28, seen["drug"]))
        return np.bincount(seen["plate"], log_density(x, seen["time"], seen["drug"]) - np.log(dying))

    assert_allclose(sd, sandwich_errors(terms, x), rtol=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("cluster", [None, "plate"])
def test_a_weight_counts_copies_of_its_row(worms, cluster):
    rows = worms[::2].assign(copies=np.resize([1, 3, 2], 120))
    arguments = {"time": "time", "covariates": "drug", "cluster": cluster, **ROBUST}
    weighted = jfrail.fit(rows, "gompertz", weights="copies", **arguments)
    repeated = jfrail.fit(rows.loc[rows.index.repeat(rows["copies"])], "gompertz", **arguments)
    assert_allclose(weighted.estimates.upper, repeated.estimates.upper, rtol=1e-5)


@pytest.mark.thorough
def test_many_rows_in_several_blocks_give_the_plain_sandwich():
    rows = plates(count=250)
    x, sd = working(jfrail.fit(rows, "gompertz", time="time", covariates="drug", **ROBUST))
    plain = sandwich_errors(lambda x: log_density(x, rows["time"], rows["drug"]).to_numpy(), x, corrected=False)
    assert_allclose(sd, plain * np.sqrt(5000 / 4997), rtol=1e-4)


@pytest.mark.thorough
def test_a_few_clusters_in_several_blocks_match_numpy():
    rows = plates(worms=400)
    x, sd = working(jfrail.fit(rows, "gompertz", time="time", **TALLY))
    errors = sandwich_errors(lambda x: np.bincount(rows["plate"], log_density(x, rows["time"], rows["drug"])), x)
    assert_allclose(sd, errors, rtol=1e-4)


def noisy_counts(cohorts=1):
    t = np.tile(np.arange(40), cohorts)
    random = np.random.default_rng(3)
    deaths = random.poisson(1000 * np.exp(0.1 * (t + 0.5)) * random.gamma(100, 0.01, len(t)))
    return pd.DataFrame({"cohort": np.arange(cohorts).repeat(40), "age": 60 + t, "deaths": deaths, "exposure": 1e5})


def test_counts_match_numpy():
    counts = noisy_counts()
    fit = jfrail.fit(counts, "gompertz", **ROBUST)
    x, sd = working(fit)

    def terms(x):
        return stats.poisson.logpmf(counts["deaths"], 1e5 * np.exp(x[0] + x[1] * (np.arange(40) + 0.5)))

    assert_allclose(sd, sandwich_errors(terms, x), rtol=1e-3)
    assert "too narrow" not in fit.summary()


@pytest.mark.thorough
def test_a_parameter_on_its_bound_is_held_for_the_others_errors():
    counts = noisy_counts(cohorts=400)
    fits = jfrail.fit(counts, "gompertz-makeham", by="cohort", **ROBUST).to_frame()
    without = jfrail.fit(counts, "gompertz", by="cohort", **ROBUST).to_frame()
    on_bound = fits["status"] == "boundary"
    assert 0.3 < on_bound.mean() < 0.7
    assert fits["c_sd"][on_bound].isna().all()
    assert (fits["c_upper"] > 0).all()
    assert_allclose(fits["b_sd"][on_bound], without["b_sd"][on_bound], rtol=1e-4)
    assert ((fits["b_lower"] < 0.1) & (fits["b_upper"] > 0.1)).mean() > 0.9


def test_all_that_follows_is_robust_also_in_a_saved_fit(worms, by_plate, tmp_path):
    jfrail.write_results(by_plate, tmp_path)
    saved = jfrail.load_fit(tmp_path / "fit.nc")
    assert saved.summary() == by_plate.summary()
    assert not (tmp_path / "frailties.csv").exists()
    table = saved.to_frame().iloc[0]
    drawn = np.quantile(saved.draws["beta[drug]"], [0.025, 0.975])
    assert np.ptp(drawn) == pytest.approx(table["beta[drug]_upper"] - table["beta[drug]_lower"], rel=0.1)
    plain = jfrail.fit(worms, "gompertz", time="time", covariates="drug", method="mle")
    robust_width, plain_width = (
        fit.predict(18, {"drug": 1}).eval("survival_upper - survival_lower") for fit in (saved, plain)
    )
    assert robust_width[0] > 1.3 * plain_width[0]


def test_an_effect_that_one_cluster_sets_is_not_called_robust(worms):
    fit = jfrail.fit(worms.assign(drug=worms["plate"] == 0), "gompertz", time="time", **TALLY)
    assert fit.status == ["unreliable"]
    assert "a single plate sets beta[drug]," in fit.reasons[0]


def test_a_sampler_is_refused(worms):
    with pytest.raises(jfrail.InputError, match="belong to maximum likelihood"):
        jfrail.fit(worms, "gompertz", time="time", method="nuts", **ROBUST)


@pytest.mark.thorough
@pytest.mark.parametrize(("clusters", "size", "checks"), [(40, 10, False), (30, 20, True)])
def test_intervals_cover_on_clustered_data_fitted_without_frailty(clusters, size, checks):
    covered = experiment("robust_coverage")["coverage"](clusters, size, checks)
    assert covered["robust"].between(0.93, 0.97).all()
    assert covered["wald"]["beta[drug]"] < 0.85

"""The life table of a fit, against a plain one in NumPy."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jfrail
from jfrail import InputError

YOUNG = np.arange(60)
RATES = np.where(YOUNG == 0, 0.03, 4e-4 + 2e-5 * np.exp(0.1 * YOUNG))


@pytest.fixture(scope="module")
def fits(cohorts):
    return jfrail.fit(cohorts, by="replicate", method="mle")


@pytest.fixture(scope="module")
def fit(fits):
    return fits[0]


@pytest.fixture
def young():
    """Made-up counts below the fitted ages."""
    return pd.DataFrame({"sex": "female", "age": YOUNG, "deaths": 1e4 * RATES, "exposure": 1e4})


def life_table_as_read(**measure):
    frame = pd.DataFrame({"sex": "female", "age": YOUNG, "width": 1.0, **measure})
    frame.attrs = {"source": "A made-up life table", "title": "", "notes": []}
    return frame


def survival(t, a, b, gamma, c):
    return np.exp(-np.log1p(gamma * a / b * np.expm1(b * t)) / gamma - c * t)


def expectancy(t, **values):
    return quad(lambda u: survival(u, **values), t, 150, epsrel=1e-11)[0] / survival(t, **values)


def plain_table(rates, e60):
    """The equations of the Methods Protocol, for girls whose m0 lies between 0.01724 and 0.06891."""
    ax = np.r_[0.04667 + 3.88089 * rates[0], np.full(59, 0.5)]
    qx = rates / (1 + (1 - ax) * rates)
    lx = 1e5 * np.cumprod(np.r_[1, 1 - qx])
    dx = lx[:-1] * qx
    lived = lx[:-1] - (1 - ax) * dx
    left = np.cumsum(lived[::-1])[::-1] + lx[-1] * e60
    return pd.DataFrame(
        {"mx": rates, "qx": qx, "ax": ax, "lx": lx[:-1], "dx": dx, "Lx": lived, "Tx": left, "ex": left / lx[:-1]}
    )


def test_intervals_are_quantiles_of_the_tables_of_the_draws(fit):
    table = jfrail.tabulate(fit, [70, 90, 95]).set_index("age")
    pd.testing.assert_frame_equal(table.loc[:, :"ex"], jfrail.tabulate(fit.model, [70, 90, 95]).set_index("age"))

    draws = {name: values[0, ::2] for name, values in fit.draws.items()}
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def lived(first, last):
        return (last - first) / 2 * weights @ survival(first + (last - first) * (nodes[:, None] + 1) / 2, **draws)

    at_70, at_90, at_95 = (survival(t, **draws) for t in (10, 30, 35))
    by_draw = {
        "mx": (at_90 - at_95) / lived(30, 35),
        "qx": 1 - at_95 / at_90,
        "lx": 1e5 * at_90 / at_70,
        "ex": lived(30, 150) / at_90,
    }
    for name, values in by_draw.items():
        ends = np.quantile(values, [0.025, 0.975], method="nearest")
        assert_allclose(table.loc[90, [f"{name}_lower", f"{name}_upper"]], ends, rtol=1e-7)


def test_the_interval_of_a_joined_table_agrees_with_the_delta_method(fit, young):
    draws = pd.DataFrame({name: values[0] for name, values in fit.draws.items()})
    best = pd.Series(fit.model.parameters).astype(float)
    e60 = expectancy(0, **best)
    steps = np.diag(1e-5 * best)
    gradient = np.array([expectancy(0, **(best + step)) - e60 for step in steps]) / steps.diagonal()
    exact = jfrail.tabulate(fit, observed=life_table_as_read(rate=RATES))
    of_model = gradient @ draws.cov() @ gradient * (exact["lx"][60] / 1e5) ** 2

    e0 = plain_table(RATES, e60)["ex"][0]
    by_log_rate = np.array([plain_table(RATES * (1 + step), e60)["ex"][0] - e0 for step in 1e-5 * np.eye(60)]) / 1e-5
    of_counts = np.sum(by_log_rate**2 / young["deaths"])

    counted = jfrail.tabulate(fit, observed=young)
    for table, variance, words in [(exact, of_model, "taken as exact"), (counted, of_model + of_counts, "Poisson")]:
        # The width between two quantiles of 1,000 draws has a standard error of 3%.
        assert table["ex_upper"][0] - table["ex_lower"][0] == pytest.approx(2 * 1.96 * variance**0.5, rel=0.1)
        assert words in table.attrs["notes"][-1]
        assert table["mx_lower"].isna().tolist() == (table["age"] < 60).tolist()


@pytest.mark.parametrize("given", ["counts", "rate", "qx", "survivors"])
def test_observed_rows_follow_the_methods_protocol(fit, young, given):
    expected = plain_table(RATES, expectancy(0, **fit.model.parameters))
    alive = np.r_[expected["lx"], expected["lx"][59] - expected["dx"][59]]
    observed = {
        "counts": young,
        "rate": life_table_as_read(rate=RATES),
        "qx": life_table_as_read(qx=expected["qx"]),
        "survivors": pd.DataFrame({"sex": "female", "age": range(61), "alive": alive}),
    }
    table = jfrail.tabulate(fit, observed=observed[given])
    assert_allclose(table.loc[:59, "mx":"ex"], expected, rtol=1e-8)
    assert table["source"].tolist() == ["observed"] * 60 + ["model"] * 45
    assert_allclose(table["mx"][60:], jfrail.tabulate(fit)["mx"])


@pytest.mark.parametrize("seed", range(5))
def test_any_wider_rows_are_sums_of_single_years(fit, young, seed):
    random = np.random.default_rng(seed)
    young["deaths"] = random.poisson(young["deaths"] / 5)
    ages = np.sort(random.choice(random.choice([50, 105]), 6, replace=False))
    single = jfrail.tabulate(fit, range(ages[0], 105), observed=young)
    wide = jfrail.tabulate(fit, ages, observed=young)
    assert_allclose(wide[["dx", "Lx"]], np.add.reduceat(single[["dx", "Lx"]].to_numpy(), ages - ages[0]), rtol=1e-8)
    assert (wide["source"] == "both").sum() == (60 not in ages and ages[0] < 60)


def test_infants_of_unknown_sex_and_other_species(fit, young):
    table = jfrail.tabulate(fit, observed=young.drop(columns="sex"))
    assert table["ax"][0] == pytest.approx((0.04667 + 0.02832 + (3.88089 + 3.26021) * 0.03) / 2)
    long_lived = dataclasses.replace(fit, problem=dataclasses.replace(fit.problem, ages=(60, 170)))
    assert jfrail.tabulate(long_lived, [0, 1, 60], observed=young)["ax"][0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop(index=30), "no rates from age 30 to 31"),
        (lambda rows: rows[:50], "no rates from age 50 to 60"),
        (lambda rows: rows.assign(width=np.where(YOUNG == 59, 5, 1)), "at 59 overlaps the fitted ages"),
        (lambda rows: rows.assign(width=np.where(YOUNG == 20, 5, 1)), "start at 20 and 21 overlap"),
        (lambda rows: pd.concat([rows, rows.assign(sex="male")]), 'where={"sex": "female"}'),
        (lambda rows: pd.concat([rows, rows]), "no column separates"),
        (lambda rows: rows.assign(deaths=rows["deaths"].mask(YOUNG == 7)), "no death rate at age 7"),
        (lambda rows: rows.assign(exposure=np.where(YOUNG == 7, 0, 1e4)), "no death rate at age 7"),
        (lambda rows: rows.assign(deaths=np.where(YOUNG == 7, 3e4, 1)), "no one survives the age group at 7"),
        (lambda rows: rows.assign(age=YOUNG + 60), "no earlier age"),
        (lambda rows: rows.assign(replicate=2), "replicate = 1"),
    ],
)
def test_what_cannot_be_joined(fit, young, spoil, message):
    with pytest.raises(InputError, match=message):
        jfrail.tabulate(fit, observed=spoil(young).reset_index(drop=True))


def test_ages_below_the_origin_need_observed_rates(fit):
    with pytest.raises(InputError, match="`observed`"):
        jfrail.tabulate(fit, range(111))


def test_an_observed_group_is_not_split(fit, young):
    with pytest.raises(InputError, match="Age 1 lies inside"):
        jfrail.tabulate(fit, abridged=True, observed=young[::5].assign(width=5))


def test_other_data_than_the_fitted_get_a_warning(fit, cohorts, young):
    for replicate, warnings in [(1, 0), (2, 1)]:
        old = cohorts.loc[cohorts["replicate"] == replicate, ["age", "deaths", "exposure"]]
        observed = pd.concat([young.drop(columns="sex"), old], ignore_index=True)
        notes = jfrail.tabulate(fit, [0, 60], observed=observed).attrs["notes"]
        assert sum("differ from those that were fitted" in note for note in notes) == warnings


def test_a_fit_without_uncertainty_has_no_intervals(fit):
    unknown = fit.estimates._replace(sd=fit.estimates.sd * np.nan, covariance=None)
    table = jfrail.tabulate(dataclasses.replace(fit, estimates=unknown), standard=True)
    assert table.columns[-1] == "ex"
    assert "`size`" in table.attrs["notes"][0]


def test_posterior_means_that_miss_the_data_give_way_to_a_central_point(fit):
    """Draws along a ridge, as when the origin lies far below the fitted ages."""
    shift = np.random.default_rng(1).normal(size=2000)
    values = {"a": 0.008 * np.exp(-shift), "b": 0.125 + shift / 100, "gamma": 1e-9, "c": 1e-9}
    draws = np.stack([np.broadcast_to(values[name], 2000) for name in fit.problem.target.space.names])[None]
    estimates = fit.estimates._replace(estimate=draws.mean(axis=2), draws=draws, covariance=None)
    table = jfrail.tabulate(dataclasses.replace(fit, estimates=estimates, intervals="posterior"), [150, 150.001, 151])
    assert table["mx"].between(table["mx_lower"], table["mx_upper"]).all()
    assert "central point" in table.attrs["notes"][0]


def test_the_command_shares_where_between_the_fit_and_the_rates(cli, fits, young, tmp_path):
    fits.save(tmp_path / "fit.nc")
    everyone = [young.assign(replicate=n, sex=sex, exposure=n * 1e4) for n in (1, 2) for sex in ("female", "male")]
    pd.concat(everyone).to_csv(tmp_path / "young.csv", index=False)
    command = ["table", tmp_path / "fit.nc", "--observed", tmp_path / "young.csv", "--where", "replicate=2"]
    assert "--where sex=female" in cli(*command).err

    table = pd.read_csv(io.StringIO(cli(*command, "--where", "sex=male", "--csv").out))
    assert_allclose(table["mx"][:60], RATES / 2)
    assert table["ax"][0] == pytest.approx(0.14929 - 1.99545 * 0.015)
    assert table["ex"][60] == pytest.approx(expectancy(0, **fits[1].model.parameters))
    assert max(map(len, cli(*command, "--where", "sex=male", "--abridged").out.splitlines())) <= 120


@pytest.mark.parametrize(("year", "tolerance"), [(2019, 0.01), (1900, 0.03)])
def test_swedish_women_by_single_ages_and_in_groups(shared, year, tolerance):
    counts = jfrail.read_counts(*(shared / f"data/hmd/SWE.{name}_1x1.txt" for name in ("Deaths", "Exposures")))
    counts = counts.query(f"sex == 'female' and year == {year} and age < 100")
    fit = jfrail.fit(counts, ages=(80, 99), method="mle")
    single = jfrail.tabulate(fit, observed=counts, abridged=True)
    if year == 2019:
        assert single["ex"][0] == pytest.approx(84.7, abs=0.05)

    # The table's own rates test the rule for ax alone. Summed counts would bring in the sizes of the cohorts too.
    grouped = single[["age", "width"]].assign(sex="female", deaths=single["dx"], exposure=single["Lx"])
    assert_allclose(jfrail.tabulate(fit, observed=grouped, abridged=True)["ex"], single["ex"], atol=tolerance)

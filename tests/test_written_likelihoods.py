"""The formulas of docs/likelihoods.md, in plain NumPy and SciPy, against the likelihoods that fits use."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

import jfrail
from jfrail.data.records.lifetimes import Clock, Roles
from jfrail.estimators.hierarchy.model import Bounds, Hierarchy, Pool, hierarchical_model
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.model.family import Family
from jfrail.runtime.spreading import take
from jfrail.studies.surface.fitting import _surface_problem
from tests.helpers import ROOT

MODEL = "gamma-gompertz-makeham"
VALUES = {"a": 0.02, "b": 0.11, "gamma": 0.4, "c": 0.01}


class Population:
    def __init__(self, a, b, gamma, c):
        self.a, self.b, self.gamma, self.c = a, b, gamma, c

    def h(self, t):
        return self.a * np.exp(self.b * t)

    def H(self, t):
        return self.a / self.b * np.expm1(self.b * t)

    def L(self, s):
        return (1 + self.gamma * s) ** (-1 / self.gamma)

    def S(self, t):
        return self.L(self.H(t)) * np.exp(-self.c * t)

    def mu(self, t):
        return self.h(t) / (1 + self.gamma * self.H(t)) + self.c

    def central_rate(self, t, w):
        lived = [integrate.quad(self.S, start, end)[0] for start, end in zip(t, t + w, strict=True)]
        return (self.S(t) - self.S(t + w)) / lived

    def q(self, t, w):
        return 1 - self.S(t + w) / self.S(t)


def poisson(D, mean):
    return np.sum(D * np.log(mean) - mean - special.gammaln(D + 1))


def negative_binomial(D, mean, phi):
    r = 1 / phi
    constant = special.gammaln(D + r) - special.gammaln(r) - special.gammaln(D + 1)
    return np.sum(constant + D * np.log(phi * mean) - (D + r) * np.log1p(phi * mean))


def binomial(D, N, q):
    constant = special.gammaln(N + 1) - special.gammaln(D + 1) - special.gammaln(N - D + 1)
    return np.sum(constant + D * np.log(q) + (N - D) * np.log1p(-q))


def total(problem, values):
    """The log-likelihood at values that need be no optimum, which spares compiling a search."""
    return pytest.approx(float(jax.jit(problem.likelihood.total)(values, take(problem.data, 0))), rel=1e-9)


def of_table(table, values=VALUES, **choice):
    return total(build_problem(table, MODEL, Choice(**choice)), values)


@pytest.mark.parametrize("name", ["fit", "negative_binomial"])
def test_a_saved_fit_reports_the_written_likelihood_at_its_estimate(name):
    fit = jfrail.load_fit(ROOT / f"tests/stored/simulated_{name}_format_1.nc")[0]
    estimate = fit.to_frame().iloc[0]
    cells = take(fit.problem.data, 0)
    real = cells.exposure > 0
    mean = cells.exposure[real] * Population(*estimate[list(VALUES)]).mu(cells.start[real] + 0.5)
    if name == "fit":
        written = poisson(cells.deaths[real], mean)
    else:
        written = negative_binomial(cells.deaths[real], mean, estimate["phi"])
    assert written == pytest.approx(estimate["log_likelihood"], rel=1e-9)


def test_counts_in_narrow_wide_and_open_groups():
    t, w, D = np.array([0, 1, 2, 5, 10.0]), np.array([1, 1, 3, 5, 5.0]), np.array([30, 28.5, 90, 170, 200])
    at_risk = np.array([1000, 950, 2500, 3400, 2400.0])
    ages = ["60", "61", "62-64", "65-69", "70-74", "75+"]
    table = pd.DataFrame({"age": ages, "deaths": [*D, 400], "exposure": [*at_risk, 2000]})
    population = Population(**VALUES)
    rate = np.where(w <= 1, population.mu(t + w / 2), population.central_rate(t, w))
    assert poisson(D, at_risk * rate) == of_table(table, ages=(60, 75))
    survivors = table.rename(columns={"exposure": "alive"}).assign(alive=[1000, 960, 900, 800, 620, 400])
    assert binomial(D, survivors["alive"][:5], population.q(t, w)) == of_table(survivors, ages=(60, 75))


def test_life_tables():
    t, w, given = np.arange(6.0), np.ones(6), np.linspace(0.03, 0.05, 6)
    population = Population(**VALUES)

    N = 5000 * np.cumprod([1, *(1 - given[:-1])])
    table = pd.DataFrame({"age": 60 + t, "qx": given})
    assert binomial(N * given, N, population.q(t, w)) == of_table(table, size=5000, ages=(60, 65))

    dying = -np.expm1(-w * given)
    D = 5000 * np.cumprod([1, *(1 - dying[:-1])]) * dying
    table = pd.DataFrame({"age": 60 + t, "mx": given})
    assert poisson(D, D / given * population.central_rate(t, w)) == of_table(table, size=5000, ages=(60, 65))


@pytest.fixture
def squares():
    cells = pd.MultiIndex.from_product([range(2000, 2004), range(60, 65)], names=["year", "age"]).to_frame(index=False)
    return cells.assign(deaths=np.random.default_rng(0).poisson(40, len(cells)), exposure=1000.0)


def test_selection_from_observed_survivorship(squares):
    def M(x, year):
        return squares.set_index(["year", "age"])["deaths"][max(year, 2000), 60 + x] / 1000

    x = np.arange(5)
    t = x + 0.5
    survivorship = np.exp([-sum(M(j, 2002 - age + j) for j in range(age)) - M(age, 2001) / 2 for age in x])
    population = Population(**VALUES)
    rate = population.h(t) * (survivorship * np.exp(population.c * t)) ** population.gamma + population.c
    written = poisson(squares.query("year == 2002")["deaths"], 1000 * rate)
    assert written == of_table(squares, ages=(60, 64), where={"year": 2002}, cohort_selection=True)


def test_a_surface(squares):
    knots, c, rho, drift = [2000, 2002, 2004], [0.01, 0.008, 0.004], [0.03, 0.01], 0.002
    a, b, gamma, _ = VALUES.values()

    def h(t, y):
        return a * np.exp(b * t + drift * t * (y - 2002) - rho[int(y > 2002)] * (y - 2002))

    def rate(t, y):
        H = integrate.quad(lambda u: h(u, y - t + u), 0, t, points=[2002 - y + t], epsabs=1e-13)[0]
        return h(t, y) / (1 + gamma * H) + np.interp(y, knots, c)

    rates = np.vectorize(rate)(squares["age"] - 59.5, squares["year"] + 0.5)
    problem = _surface_problem(squares, Family.named(MODEL), Choice(ages=(60, 64)), knot_years=2)
    values = {"a": a, "b": b, "gamma": gamma, "b_drift": drift, "rho[2000]": rho[0], "rho[2002]": rho[1]}
    values |= {f"c[{knot}]": value for knot, value in zip(knots, c, strict=True)}
    assert poisson(squares["deaths"], 1000 * rates) == total(problem, values)


def test_the_hierarchy(squares):
    tau = np.arange(4) - 1.5
    own = {"a": np.array([0.02, 0.03, 0.025, 0.02]), "gamma": np.array([0.1, 0.3, 0.2, 0.05])}
    shared = {"b": 0.11, "gamma_mean": 0.15, "gamma_trend": 0.02, "gamma_spread": 0.2}
    centre = 0.15 + 0.02 * tau
    written = stats.truncnorm(-centre / 0.2, np.inf, centre, 0.2).logpdf(own["gamma"]).sum()
    written += stats.norm.logpdf([*shared.values(), *own["a"]]).sum()
    rates = Population(own["a"][:, None], 0.11, own["gamma"][:, None], 0.01).mu(np.arange(5) + 0.5)
    written += poisson(squares["deaths"], 1000 * rates.ravel())

    problem = build_problem(squares, MODEL, Choice(ages=(60, 64), by="year", fixed={"c": 0.01}))
    bounds = (Bounds(-np.inf, np.inf), Bounds(-np.inf, np.inf), Bounds(0, np.inf))
    hierarchy = Hierarchy(problem.target, common=("b",), pooled=("gamma",), trend=True, bounds=bounds, relative=())
    pool = Pool(dict.fromkeys([*shared, "a"], dist.Normal()), problem.fixed, tau, problem.data)
    posterior = jax.jit(lambda values: log_density(hierarchical_model, (hierarchy, pool), {}, values)[0])
    assert written == pytest.approx(float(posterior(shared | own)), rel=1e-9)


def test_records_with_covariates():
    rows = pd.DataFrame(
        {
            "t": [9.0, 14, 20, 17, 25],
            "l": [9.0, 14, 16, 17, 21],
            "dead": [1, 0, 1, 1, 1],
            "e": [0.0, 3, 5, 2, 0],
            "u": [np.inf, np.inf, np.inf, 30, 28],
            "w": [1, 2, 3, 1, 0.5],
            "x": [0.0, 1, 2, 1, 0.5],
        }
    )
    t, x = rows["t"], rows["x"]
    a, b, gamma, c = VALUES.values()
    population = Population(a * np.exp(0.3 * x), b - 0.02 * x, gamma * np.exp(0.5 * x), c)
    S = population.S
    P = np.where(rows["l"] < t, S(rows["l"]) - S(t), population.mu(t) ** rows["dead"] * S(t))
    Q = S(rows["e"]) - S(rows["u"])

    roles = Roles(time="t", lower="l", event="dead", entry="e", right_truncation="u", weights="w")
    values = VALUES | {"beta[x]": 0.3, "beta_b[x]": -0.02, "beta_gamma[x]": 0.5}
    written = np.sum(rows["w"] * np.log(P / Q))
    assert written == of_table(rows, values, roles=roles, covariates="x", vary=["b ~ x", "gamma ~ x"])


def test_records_in_whole_units():
    rows = pd.DataFrame({"t": [9, 14, 20, 17], "u": [20, 20, 20, 25]})
    S = Population(**VALUES).S
    written = np.sum(np.log((S(rows["t"]) - S(rows["t"] + 1)) / (1 - S(rows["u"] + 1))))
    assert written == of_table(rows, roles=Roles(time="t", right_truncation="u"), clock=Clock(whole_units=True))


@pytest.mark.parametrize("recurrent", [False, True])
def test_shared_frailty(recurrent):
    rows = pd.DataFrame(
        {"id": [1, 1, 1, 2, 2], "e": [1.0, 9, 14, 0, 7], "t": [9.0, 14, 22, 7, 18], "dead": [1, 1, 0, 1, 1]}
    )
    population = Population(**VALUES)
    gamma, c = population.gamma, population.c

    def moment(n, s):
        return (1 + gamma * s) ** (-1 / gamma - n) * np.prod(1 + gamma * np.arange(n))

    written = 0
    for _, own in rows.groupby("id"):
        s, u, T = population.H(own["t"]).sum(), population.H(own["e"]).sum(), (own["t"] - own["e"]).sum()
        if recurrent:
            s, u = s - u, 0
        product = np.prod([np.polynomial.Polynomial([c, h]) for h in population.h(own["t"][own["dead"] == 1])])
        expectation = sum(coefficient * moment(n, s) for n, coefficient in enumerate(product.coef))
        assert moment(2, s) == pytest.approx(
            stats.gamma(1 / gamma, scale=gamma).expect(lambda z, s=s: z**2 * np.exp(-s * z))
        )
        written += np.log(expectation * np.exp(-c * T) / population.L(u))
    assert written == of_table(rows, roles=Roles(time="t", event="dead", entry="e", cluster="id"), recurrent=recurrent)

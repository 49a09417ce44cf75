"""Lives of any length, against SciPy's quadrature of the closed form of survival."""

import io
import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jfrail
from jfrail import Model, baselines, frailties, matrix
from tests.helpers import thorough_but
from tests.matrix.models import SWEDEN

GAMMA = 0.2
# Values of a, b and c.
LIVES = {"short": (0.03, 2.5, 0.01), "shortest": (0.03, 100.0, 0.01), "long": (1e-7, 1e-3, 1e-6)}
LIVES["longest"] = (1e-10, 1e-6, 1e-9)


def model_of(life):
    a, b, c = LIVES[life]
    return Model.named("gamma-gompertz-makeham", a=a, b=b, gamma=GAMMA, c=c)


def cumulative(life, t):
    a, b, _ = LIVES[life]
    return a / b * np.expm1(b * t)


def survival(life, t):
    return (1 + GAMMA * cumulative(life, t)) ** (-1 / GAMMA) * np.exp(-LIVES[life][2] * t)


def integral(life, function, start=0.0):
    end = 25 / LIVES[life][1]
    return integrate.quad(function, start, end, points=np.linspace(start, end, 20)[1:-1], epsabs=0, epsrel=1e-10)[0]


def mean_and_variance(life):
    mean = integral(life, lambda t: survival(life, t))
    return mean, integral(life, lambda t: 2 * t * survival(life, t)) - mean**2


@pytest.mark.parametrize("life", LIVES)
def test_solve_chooses_its_age_classes(life):
    cohort = matrix.solve(model_of(life))
    assert_allclose([cohort.mean[0], cohort.variance[0]], mean_and_variance(life), rtol=1.1e-4)


def test_human_lives_keep_single_years():
    from_80 = SWEDEN.replace(a=0.06, origin=80)
    for model in (SWEDEN, from_80):
        scheme = matrix.solve(model).scheme
        assert (scheme.ages, scheme.step) == (150, 1)
    slow_aging = matrix.solve(SWEDEN.replace(b=0.05))
    assert slow_aging.scheme.step == 1
    assert slow_aging.survival[-1] < 1e-9


def test_what_is_given_is_kept_and_the_rest_is_chosen():
    for given in ({"ages": 150}, {"step": 0.02}):
        cohort = matrix.solve(model_of("short"), **given)
        assert all(getattr(cohort.scheme, name) == value for name, value in given.items())
        assert_allclose([cohort.mean[0], cohort.variance[0]], mean_and_variance("short"), rtol=1e-3)


@pytest.mark.parametrize(("life", "given"), [("short", {"step": 1}), ("shortest", {"rule": "start"})])
def test_a_coarse_step_warns_with_its_error_and_a_remedy_that_works(life, given):
    with pytest.warns(matrix.CutoffWarning, match="width 1 are coarse") as caught:
        cohort = matrix.solve(model_of(life), **given)
    message = str(caught[0].message)
    exact = mean_and_variance(life)
    errors = np.abs(np.array([cohort.mean[0], cohort.variance[0]]) / exact - 1)
    assert_allclose(np.array(re.findall(r"([\d.]+)%", message), float) / 100, errors, rtol=2e-4, atol=6e-4)

    ages, step = re.search(r"Take (\d+) classes .* of width (\S+)", message).groups()
    assert_allclose(matrix.solve(model_of(life), int(ages), step=float(step)).variance[0], exact[1], rtol=1.1e-4)


@pytest.mark.thorough
def test_the_step_is_chosen_for_the_dynamics_too():
    # The healthy never die, so a life is the sum of two exponential times.
    model = Model(baselines.Exponential(40.0), frailties.Discrete([0, 1], [1, 0]))
    cohort = matrix.solve(model, dynamics=matrix.TwoState(20.0))
    assert_allclose([cohort.mean[0], cohort.variance[0]], [1 / 20 + 1 / 40, 1 / 20**2 + 1 / 40**2], rtol=1e-3)
    # Half a step of delay is 2% of a life, where grouping the deaths alone would pass.
    with pytest.warns(matrix.CutoffWarning, match=r"off by 2\.0%"):
        matrix.solve(model, cohort.scheme.ages, step=0.003, dynamics=matrix.TwoState(20.0))


def test_a_heavy_tail_warns_however_few_are_in_it():
    # Survival is (1 + t / 2) ** -2, which has no variance.
    with pytest.warns(matrix.CutoffWarning, match="to the variance of longevity"):
        matrix.solve(Model(baselines.Exponential(1.0), frailties.Gamma(0.5)))


@pytest.mark.thorough
@pytest.mark.parametrize("life", LIVES)
def test_single_age_elasticities(life):
    def elasticity_from(start):
        """Of life expectancy, to the baseline at all ages from `start` on."""

        def loss(t):
            return (
                survival(life, t) * (cumulative(life, t) - cumulative(life, start)) / (1 + GAMMA * cumulative(life, t))
            )

        return -integral(life, loss, start) / mean_and_variance(life)[0]

    table = jfrail.sensitivity(model_of(life), single_ages=True).single_ages
    assert 50 <= len(table) <= 250
    for rows in (table, table[len(table) // 2 :]):
        assert_allclose(rows["elasticity"].sum(), elasticity_from(rows["hazard_age"].iloc[0]), rtol=1e-5)


def test_sensitivities_of_the_matrix_model():
    table = jfrail.sensitivity(model_of("short"), "matrix_variance").parameters.set_index("parameter")
    assert_allclose(table["value"], mean_and_variance("short")[1], rtol=1.1e-4)
    # Multiplying every rate by k divides the variance by k squared.
    assert_allclose(table["elasticity"][["a", "b", "c"]].sum(), -2, rtol=2e-4)


@pytest.mark.parametrize("life", LIVES)
def test_life_tables_and_simulations(life):
    model = model_of(life)
    mean, variance = mean_and_variance(life)
    assert_allclose(jfrail.tabulate(model, [0])["life_expectancy"], mean, rtol=1e-8)

    # All die early in the first age group.
    counts = jfrail.simulate_counts(model, (0, 0), size=1000, step=1000 * mean)
    assert_allclose(counts["exposure"] / counts["deaths"], mean, rtol=1e-7)

    times = jfrail.simulate_lifetimes(model, 4000)["time"]
    assert abs(times.mean() - mean) < 4 * np.sqrt(variance / len(times))


@pytest.mark.parametrize("life", thorough_but(LIVES, usual=["shortest"]))
def test_surfaces(life):
    a, b, c = LIVES[life]
    surface = jfrail.Surface(lambda age, year: a * jnp.exp(b * age), frailties.Gamma(GAMMA), c=c)
    ages = np.array([1, 10, 100]) / b
    assert_allclose(surface.survival(ages, 2000), survival(life, ages), rtol=1e-10)


@pytest.mark.parametrize("life", thorough_but(LIVES, usual=["shortest"]))
def test_the_commands(life, cli):
    values = [f"{name}={value}" for name, value in model_of(life).parameters.items()]
    done = cli("longevity", *values, "--csv")
    assert "Warning" not in done.err
    assert_allclose(pd.read_csv(io.StringIO(done.out)).loc[0, ["mean", "variance"]], mean_and_variance(life), rtol=2e-4)

    # The default ages show the whole of a life, and not just its ends.
    table = pd.read_csv(io.StringIO(cli("table", *values, "--csv").out))
    assert table["survival"].diff().min() > -0.2
    assert table["survival"].iloc[-1] < 1e-3
    table = pd.read_csv(io.StringIO(cli("sensitivity", *values, "--output", "matrix_survival", "--csv").out))
    assert table["age"].nunique() > 5
    assert_allclose(table["value"], survival(life, table["age"]), rtol=1e-8)

"""Each baseline, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from jfrail import InputError, Model, baselines
from tests.helpers import once
from tests.laws import BASELINES, name_of


def test_the_table_holds_every_baseline():
    assert {type(law).__name__ for law, _ in BASELINES} == set(baselines.__all__) - {"Baseline", "Sketch"}


@pytest.mark.parametrize(("law", "hazard"), BASELINES, ids=name_of)
def test_baselines_against_their_definitions(law, hazard):
    ages = np.array([0.3, 12.0, 45.0])
    found = once(lambda model: (model.hazard(ages), model.log_survival(ages), model.survival(0)), Model(law))
    assert_allclose(found[0], [hazard(age) for age in ages], rtol=1e-11)
    cumulative = [
        integrate.quad(hazard, 0, age, points=[min(age, 10), min(age, 30)], epsabs=0, epsrel=1e-12)[0] for age in ages
    ]
    assert_allclose(-found[1], cumulative, rtol=1e-10)
    assert found[2] == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: baselines.Polynomial([0.01, -0.01, 0.001]), "negative hazard"),
        (lambda: baselines.Piecewise([5, 2], [1, 1, 1]), "must rise"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()

"""The relationships of Vaupel and Missov's response letter, against direct computations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jfrail
from jfrail import Model, frailties
from tests.helpers import once
from tests.theory.cohort import GAMMA, A, B, X, close, cumulative, mu


@pytest.mark.parametrize("varying", [0.0, 3e-4])
def test_the_letter_and_review_52(varying):
    def rho(age):
        return 0.02 - varying * age

    surface = jfrail.Surface(lambda age, year: A * jnp.exp(B * age - rho(age) * (year - 2000)), frailties.Gamma(GAMMA))

    def along(age):
        return mu(age) * np.exp(-rho(age) * (10 - X + age))

    h = integrate.quad(along, 0, X, epsrel=1e-12)[0]
    weighted = integrate.quad(lambda age: rho(age) * along(age), 0, X, epsrel=1e-12)[0] / h
    selected = 1 / (1 + GAMMA * h)
    close(surface.hazard(X, 2010), selected * along(X))  # 2
    close([surface.mean_frailty(X, 2010), surface.survival(X, 2010) ** GAMMA], selected)  # 4, 8
    close([surface.individual_improvement(X, 2010), surface.mean_improvement(X, 2010)], [rho(X), weighted])  # 10
    by_selection = -jax.grad(lambda year: jnp.log(surface.mean_frailty(X, year)))(2010.0)
    general = [
        rho(X) + by_selection,
        rho(X) - GAMMA * weighted * h * selected,
        rho(X) * selected + (rho(X) - weighted) * (1 - selected),
    ]
    close(general, surface.improvement(X, 2010))  # 3, 5, 9, 11
    assert np.isclose(surface.improvement(X, 2010), rho(X) * selected, rtol=1e-9) == (varying == 0)  # 1, 6, 7, 12, 13


def test_functions_may_close_over_traced_values():
    def hazards(a):
        surface = jfrail.Surface(lambda age, year: a * jnp.exp(B * age), frailties.Gamma(GAMMA))
        general = Model(None, frailties.Gamma(GAMMA), action=lambda t, z: z * a * jnp.exp(B * t))
        return jnp.stack([surface.hazard(X, 2000), general.hazard(X)])

    close(once(jax.vmap(jax.jacrev(hazards)), jnp.array([A])), np.exp(B * X) / (1 + GAMMA * cumulative(X)) ** 2)

import jax.numpy as jnp
from numpy.testing import assert_allclose
from scipy import optimize

from jfrail.numerics.optimise import Box, exact_quadratic, minimise


def test_minimiser_finds_the_constrained_rosenbrock_optimum_and_admits_a_slope():
    def run(function):
        box = Box(jnp.array([-2.0, -jnp.inf]), jnp.array([0.7, jnp.inf]))
        return minimise(lambda x: exact_quadratic(function, x), jnp.array([-1.2, 1.0]), box, 1e-14, 200)

    found = run(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    peer = optimize.minimize(optimize.rosen, [-1.2, 1], bounds=[(-2, 0.7), (None, None)], tol=1e-14)
    assert found.converged
    assert_allclose(found.x, peer.x, atol=1e-6)
    assert not run(lambda x: x[0] ** 2 - jnp.sqrt(1 + x[1] ** 2)).converged

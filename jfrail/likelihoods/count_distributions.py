"""How deaths scatter around their expectation. Libraries' densities give -inf for fractional counts."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import special

from jfrail.law import NON_NEGATIVE, Parameter, Range
from jfrail.likelihoods.base import Named
from jfrail.numerics.elementary import Values, horner, log, log1p_ratio


class CountDistribution:
    """Poisson deaths. The other kinds override what differs."""

    title = "Poisson"
    ranges: ClassVar[dict[str, Range]] = {}
    guess: ClassVar[dict[str, float]] = {}
    priors: ClassVar[dict[str, str]] = {}

    def log_density(self, rate: Values, deaths: Values, exposure: Values, values: Named) -> Values:
        """Without its `constant`."""
        return deaths * log(rate) - exposure * rate

    def constant(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return special.xlogy(deaths, exposure) - special.gammaln(deaths + 1)

    def inflation(self, rate: Any, exposure: Any, values: Named) -> Any:
        """The variance over the mean."""
        return 1.0

    def draw(self, random: np.random.Generator, rate: np.ndarray, exposure: np.ndarray, values: Named) -> np.ndarray:
        return random.poisson(rate * exposure).astype(float)


class NegativeBinomial(CountDistribution):
    """The variance is `mean + phi mean^2`, so `phi = 0` is Poisson."""

    title = "negative binomial"
    ranges: ClassVar[dict[str, Range]] = {"phi": NON_NEGATIVE}
    guess: ClassVar[dict[str, float]] = {"phi": 0.01}
    priors: ClassVar[dict[str, str]] = {"phi": "HalfCauchy(0.02)"}

    def log_density(self, rate: Values, deaths: Values, exposure: Values, values: Named) -> Values:
        phi, mean = values["phi"], rate * exposure
        return deaths * log(rate) + _log_rising(deaths, phi) - (1 + phi * deaths) * mean * log1p_ratio(phi * mean)

    def inflation(self, rate: Any, exposure: Any, values: Named) -> Any:
        return 1 + values["phi"] * rate * exposure

    def draw(self, random: np.random.Generator, rate: np.ndarray, exposure: np.ndarray, values: Named) -> np.ndarray:
        phi = np.broadcast_to(np.maximum(values["phi"], 1e-14), rate.shape)
        return super().draw(random, rate * random.gamma(1 / phi, phi), exposure, values)


def _log_rising(count: Values, phi: Parameter) -> Values:
    """log Gamma(count + r) - log Gamma(r) - count log r with r = 1 / phi, smooth down to phi = 0.

    Stirling's series gives it at r + 8, and the gamma function's recurrence leads back.
    """

    def remainder(x: Values) -> Values:
        return x * horner(x * x, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])

    phi = jnp.asarray(phi)
    far, product = phi / (1 + 8 * phi), jnp.ones_like(count)
    for step in range(8):
        product *= 1 + count * (phi / (1 + step * phi))
    stirling = (1 + far * (count - 0.5)) * count * log1p_ratio(far * count) - count
    return stirling + remainder(far / (1 + far * count)) - remainder(far) + count * jnp.log1p(8 * phi) - log(product)


class Binomial(CountDistribution):
    """The exposure is the number alive at the start of an age, and the rate their probability of dying."""

    title = "binomial"

    def log_density(self, rate: Values, deaths: Values, exposure: Values, values: Named) -> Values:
        return deaths * log(rate) + (exposure - deaths) * jnp.log1p(-jnp.where(exposure > deaths, rate, 0.5))

    def constant(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return special.gammaln(exposure + 1) - special.gammaln(deaths + 1) - special.gammaln(exposure - deaths + 1)

    def inflation(self, rate: Any, exposure: Any, values: Named) -> Any:
        return 1 - rate + 1e-15

    def draw(self, random: np.random.Generator, rate: np.ndarray, exposure: np.ndarray, values: Named) -> np.ndarray:
        return random.binomial(np.floor(exposure).astype(int), rate).astype(float)


COUNT_DISTRIBUTIONS = {"poisson": CountDistribution(), "negative_binomial": NegativeBinomial(), "binomial": Binomial()}

"""Log-normal frailty: by quadrature, and by a series where the variance is tiny."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Scalar

from jfrail.frailties.base import ScaledFrailty
from jfrail.frailties.integrated import IntegratedFrailty, Peak
from jfrail.law import NON_NEGATIVE, Asymptote, Parameter, parameter
from jfrail.numerics.elementary import Values, derivative

# The series serves where both the variance and its product with the cumulative hazard are below this.
_SERIES_LIMIT = 1e-3
_NEWTON_STEPS = 5


class _ByQuadrature(IntegratedFrailty):
    """Log-normal frailty with mean 1, where the variance of log frailty, `sigma_squared`, is not tiny."""

    sigma_squared: Parameter

    def log_coordinate(self, w: Values) -> tuple[Values, Values]:
        sigma = jnp.sqrt(self.sigma_squared)
        return w, jax.scipy.stats.norm.logpdf(w, -self.sigma_squared / 2, sigma)

    def peak(self, log_s: Scalar, order: Scalar) -> Peak:
        # Deaths move the peak down by W, where W exp(W) = sigma_squared s exp(at_origin): Lambert's function.
        at_origin = (order - 0.5) * self.sigma_squared
        shift = _lambert_w(jnp.log(self.sigma_squared) + log_s + at_origin)
        return Peak(
            centre=at_origin - shift,
            width=jnp.sqrt(self.sigma_squared / (1 + shift)),
            tail_slope=jnp.maximum(shift / self.sigma_squared, 5 / jnp.sqrt(self.sigma_squared)),
        )


def _lambert_w(log_x: Scalar) -> Scalar:
    """The W with `W exp(W) = x`, by Newton's method on `W + ln W = ln x`."""
    # Below this W is as good as 0, and the floor keeps x = 0 finite.
    log_x = jnp.maximum(log_x, -60.0)
    log_w = jnp.where(log_x > 1, jnp.log(jnp.maximum(log_x, 1.0)), log_x - 0.5)
    for _ in range(_NEWTON_STEPS):
        w = jnp.exp(log_w)
        log_w -= (w + log_w - log_x) / (w + 1)
    return jnp.exp(log_w)


class _Methods(NamedTuple):
    """Which method serves, and the input of each. The one that does not serve gets a harmless input."""

    use_series: Bool[Array, ""]
    series_cumulative: Scalar
    quadrature: _ByQuadrature


class LogNormal(ScaledFrailty):
    """Log-normal frailty with mean 1: ln Z is normal, with variance `v = ln(1 + gamma)` and mean `-v / 2`.

    Args:
        gamma: The variance of Z at the origin, 0 or more. 0 is no frailty.

    Example:
        >>> from jfrail import frailties
        >>> round(float(frailties.LogNormal(gamma=0.5).density(1)), 4)
        0.5956
    """

    name: ClassVar[str] = "log_normal"

    gamma: Parameter = parameter(NON_NEGATIVE)

    def _methods(self, s: Scalar, log_unit: Scalar) -> _Methods:
        use_series = (self.gamma < _SERIES_LIMIT) & (self.gamma * s <= _SERIES_LIMIT * jnp.exp(-log_unit))
        return _Methods(
            use_series=use_series,
            series_cumulative=jnp.where(use_series, s, 0.0) * jnp.exp(jnp.where(use_series, log_unit, 0.0)),
            quadrature=_ByQuadrature(jnp.log1p(jnp.where(use_series, 0.1, self.gamma))),
        )

    def _cumulant_series(self, s: Scalar) -> Scalar:
        """The log Laplace transform, as the sum of `cumulant[n] (-s)^n / n!` up to n = 5."""
        gamma = self.gamma
        x = gamma * jnp.where(jnp.isinf(s), 0.0, s)
        # Each is a cumulant over n! gamma^(n - 1). The fifth leaves out powers of gamma that are too small to count.
        second = 0.5
        third = (3 + gamma) / 6
        fourth = (16 + gamma * (15 + gamma * (6 + gamma))) / 24
        fifth = (125 + gamma * (222 + 205 * gamma)) / 120
        return -s * (1 - x * (second - x * (third - x * (fourth - x * fifth))))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        use_series, cumulative, quadrature = self._methods(s, log_unit)
        return jnp.where(use_series, self._cumulant_series(cumulative), quadrature.scaled_log_laplace(s, log_unit))

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        use_series, cumulative, quadrature = self._methods(s, log_unit)
        # Only a law with no variance brings an infinite cumulative hazard to the series, and its mean never changes.
        finite_cumulative = jnp.where(jnp.isinf(cumulative), 0.0, cumulative)
        by_series = log_unit + jnp.log(-derivative(self._cumulant_series, finite_cumulative))
        return jnp.where(use_series, by_series, quadrature.scaled_log_mean(s, log_unit))

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """Weighting by a power of Z only rescales a log-normal law."""
        sigma_squared = jnp.log1p(self.gamma)
        at_origin = order * (order - 1) * sigma_squared / 2
        log_rescaling = (order * sigma_squared).astype(s.dtype)
        return at_origin + self.scaled_log_laplace(s, log_rescaling)

    def log_density(self, z: Scalar) -> Scalar:
        log_z = jnp.log(jnp.where(z > 0, z, 1.0))
        of_log_z = _ByQuadrature(jnp.log1p(self.gamma)).coordinate(log_z).log_density
        return jnp.where(z > 0, of_log_z - log_z, -jnp.inf)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        sigma_squared = jnp.log1p(self.gamma)
        return jnp.exp(jnp.sqrt(sigma_squared) * jax.random.normal(key, shape) - sigma_squared / 2)

    def asymptote(self) -> Asymptote:
        """The survivors' mean tends to `ln s / (s ln(1 + gamma))`."""
        varies = self.gamma > 0
        return Asymptote(
            coefficient=1 / jnp.where(varies, jnp.log1p(self.gamma), 1.0),
            power=jnp.where(varies, -1.0, 0.0),
            log_power=jnp.where(varies, 1.0, 0.0),
        )

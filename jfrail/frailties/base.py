"""The interface of a frailty law."""

import abc
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, Scalar

from jfrail.errors import InputError
from jfrail.law import Asymptote, Guesses, Law, elementwise
from jfrail.numerics.elementary import Values, derivative, largest_exponent
from jfrail.numerics.peaks import grid_around_peak
from jfrail.numerics.roots import bracketed_root
from jfrail.numerics.transforms import invert_laplace, read_asymptote

FRAILTIES: dict[str, type["Frailty"]] = {}

# Nested automatic derivatives double in size with each order.
_MOST_AUTOMATIC_ORDER = 6


class Classes(NamedTuple):
    """Frailty as finitely many values. Each has the mass `share * exp(log_mass)`: a share can be 0 and still move."""

    values: Float[Array, " classes"]
    log_mass: Float[Array, " classes"]
    share: Float[Array, " classes"]


class Frailty(Law):
    """The distribution of frailty Z at the origin.

    A subclass gives its `name`, its parameters, `log_laplace` and `guesses`. The other methods follow from those, and
    are overridden for speed, accuracy or range. The `scaled_` ones take the cumulative hazard as `s * exp(log_unit)`.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            FRAILTIES[cls.name] = cls

    @abc.abstractmethod
    def log_laplace(self, s: Values) -> Values:
        """log E[exp(-s Z)]."""

    @classmethod
    def guesses(cls) -> Guesses:
        """Starting values for a fit, the most likely first."""
        return [{"gamma": 0.05}, {"gamma": 0.7}]

    @classmethod
    def default_priors(cls, span: float) -> Mapping[str, str]:
        return {"gamma": "HalfNormal(1)"}

    def laplace(self, s: ArrayLike, order: int = 0) -> Values:
        """The Laplace transform E[exp(-s Z)], or its derivative of this order."""
        return elementwise(_laplace(order), self, s)

    def density(self, z: ArrayLike) -> Values:
        """The density of frailty. It leaves out any mass at single points."""
        return elementwise(_density, self, z)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
        """Draws of frailty."""
        values, log_mass, share = self.classes(jnp.zeros_like, 8192)
        mass = share * jnp.exp(log_mass)
        level = jax.random.uniform(key, shape) * mass.sum()
        return jnp.where(level < mass[0], values[0], jnp.interp(level, (jnp.cumsum(mass) - mass / 2)[1:], values[1:]))

    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar:
        return self.log_laplace(s * jnp.exp(log_unit))

    def scaled_log_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """The logarithm of `scaled_mean`."""
        return jnp.log(-derivative(lambda s: self.scaled_log_laplace(s, log_unit), s))

    def scaled_mean(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """The mean frailty of survivors, times `exp(log_unit)`."""
        return jnp.exp(self.scaled_log_mean(s, log_unit))

    def squared_cv(self, s: Scalar, log_unit: Scalar) -> Scalar:
        """The squared coefficient of variation of the survivors' frailty."""
        log_mean, slope = jax.jvp(lambda s: self.scaled_log_mean(s, log_unit), (s,), (jnp.ones_like(s),))
        return 0.0 - slope * jnp.exp(-log_mean)

    def log_moment(self, order: Int[Array, ""], s: Scalar, most: int) -> Scalar:
        """log E[Z^order exp(-s Z)], for an order up to `most`."""
        if most > _MOST_AUTOMATIC_ORDER:
            raise InputError(f"Derivatives past order {_MOST_AUTOMATIC_ORDER} need {type(self).__name__}.log_moment.")
        level = jax.lax.stop_gradient(self.log_laplace(s))
        functions: list[Callable[..., Scalar]] = [lambda s: jnp.exp(self.log_laplace(s) - level)]
        for _ in range(most):
            functions.append(functools.partial(derivative, functions[-1]))
        return level + jnp.log(jnp.abs(jnp.stack([function(s) for function in functions])[order]))

    def log_density(self, z: Scalar) -> Scalar:
        density = invert_laplace(lambda s: jnp.exp(self.log_laplace(s)) - jnp.exp(self.log_immortal()), z)
        return jnp.where(density > 0, jnp.log(jnp.where(density > 0, density, 1.0)), -jnp.inf)

    def log_immortal(self) -> Scalar:
        """The logarithm of the share with no frailty at all."""
        far, farther = self.log_laplace(jnp.asarray(1e18)), self.log_laplace(jnp.asarray(1e30))
        return jnp.where(far - farther < 1e-3, farther, -jnp.inf)

    def asymptote(self) -> Asymptote:
        """The mean frailty of survivors at an extreme cumulative hazard."""
        return Asymptote(*read_asymptote(lambda s: (jnp.log(s), self.scaled_log_mean(s, 0 * s))))

    def coordinate(self, w: Scalar) -> tuple[Scalar, Scalar]:
        """Frailty as a rising function of a real w, and the log density of w."""
        return jnp.exp(w), self.log_density(jnp.exp(w)) + w

    def middle(self) -> Scalar | float:
        """The coordinate of frailty 1."""
        return 0.0

    def reach(self, side: Scalar, depth: Scalar) -> Scalar:
        """The offset from `middle`, on the side -1 or 1, at which the coordinate's log density falls by `depth`."""
        middle = jnp.asarray(self.middle(), side.dtype)
        level = self.coordinate(middle)[1] - depth
        ends = jnp.log(jnp.asarray([1e-6, largest_exponent(side.dtype) / 2], side.dtype))
        root = bracketed_root(lambda x: level - self.coordinate(middle + side * jnp.exp(x))[1], ends[0], ends[1], 48)
        return side * jnp.exp(root)

    def spread_out(self) -> tuple[Scalar, Self]:
        """The variance if the law is as good as a point at 1, else infinity; and a law that has a density."""
        if "gamma" not in self.ranges():
            return jnp.asarray(jnp.inf), self
        variance = self.parameters["gamma"]
        point = variance < 1e-9
        wide = eqx.tree_at(lambda law: law.gamma, self, jnp.where(point, 0.1, variance))
        return jnp.where(point, variance, jnp.inf), wide

    def classes(self, log_weight: Callable[[Scalar], Scalar], count: int) -> Classes:
        """A rule for expectations of functions that resemble `exp(log_weight(z))`. The first class is the immortal."""
        variance, law = self.spread_out()
        fixed = jax.lax.stop_gradient(law)

        def height(w: Scalar) -> Scalar:
            z, log_density = fixed.coordinate(w)
            return log_density + log_weight(z)

        nodes, log_steps = grid_around_peak(height, count - 1, jnp.result_type(float, *self.parameters.values()))
        values, log_density = jax.vmap(law.coordinate)(nodes)
        log_mass = jnp.append(law.log_immortal(), log_density + log_steps).astype(values.dtype)
        return point_or(Classes(jnp.append(0 * values[0], values), log_mass, jnp.ones_like(log_mass)), variance)


def point_or(classes: Classes, variance: Scalar) -> Classes:
    """Where `variance` is finite, three classes around 1 in place of these. They keep its derivative right at 0."""
    point, step = jnp.isfinite(variance), 2e-4
    side = jnp.where(point, variance, 0.0) / (2 * step**2)
    offset = jnp.arange(len(classes.values)) - len(classes.values) // 2
    share = jnp.where(offset == 0, 1 - 2 * side, jnp.where(jnp.abs(offset) == 1, side, 0.0))
    near = Classes(1 + step * jnp.clip(offset, -1, 1), jnp.zeros(len(offset)), share)
    return jax.tree.map(lambda a, b: jnp.where(point, a, b).astype(b.dtype), near, classes)


class ScaledFrailty(Frailty):
    """A law that is written once, in the scaled form."""

    @abc.abstractmethod
    def scaled_log_laplace(self, s: Scalar, log_unit: Scalar) -> Scalar: ...

    def log_laplace(self, s: ArrayLike) -> Values:
        return elementwise(_log_laplace, self, s)

    def log_immortal(self) -> Scalar:
        return jnp.asarray(-jnp.inf)


def _log_laplace(law: Frailty, s: Scalar) -> Scalar:
    return law.scaled_log_laplace(s, jnp.zeros_like(s))


def _density(law: Frailty, z: Scalar) -> Scalar:
    variance, wide = law.spread_out()
    density = jnp.where(z < 0, 0.0, jnp.exp(wide.log_density(jnp.where(z < 0, 1.0, z))))
    narrow = jax.scipy.stats.norm.pdf(z, 1.0, jnp.sqrt(jnp.where((variance > 0) & (variance < 1), variance, 1.0)))
    return jnp.where(jnp.isfinite(variance), jnp.where(variance > 0, narrow, 0.0), density)


@functools.cache
def _laplace(order: int) -> Callable[[Frailty, Scalar], Scalar]:
    if order < 0 or order != int(order):
        raise InputError(f"The order of a derivative is a whole number from 0 up, not {order}.")
    if order == 0:
        return lambda law, s: jnp.exp(_log_laplace(law, s))
    return lambda law, s: (-1) ** order * jnp.exp(law.log_moment(jnp.asarray(int(order)), s, int(order)))

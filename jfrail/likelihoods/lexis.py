"""Likelihoods of period counts in which selection runs along cohorts."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.baselines.base import Sketch
from jfrail.law import NON_NEGATIVE, REAL, Parameter, Range
from jfrail.likelihoods.base import Named
from jfrail.likelihoods.counts import CountData, Counts
from jfrail.numerics.quadrature import gauss_legendre


@dataclasses.dataclass(frozen=True)
class ObservedSelection(Counts):
    """Equation 41 of Vaupel and Missov's review: gamma frailty has the mean `survival^gamma` among survivors.

    `history` is the observed log survivorship. Background deaths select no one, so their part is taken out of it.
    """

    form: ClassVar[str] = "observed_selection"

    def describe(self, data: CountData) -> str:
        return (
            f"{self.distribution.title} deaths; mean frailty follows from each cohort's observed survivorship, "
            "with the first year's rates for the time before the data"
            + ", and the present c for all its past"
            * self.family.makeham
        )

    def rates(self, values: Named, data: CountData) -> Float[Array, " cells"]:
        def one(t: Array, log_survival: Any, log_risk: Array | None) -> Array:
            population = self.population(values, log_risk)
            mean_frailty = jnp.exp(values.get("gamma", 0.0) * (log_survival + population.c * t))
            return population.baseline.hazard(t) * mean_frailty + population.c

        design = None if data.design is None else data.design.T
        return jax.vmap(one)(data.start + data.width / 2, data.history, self.log_risk(values, design))


@dataclasses.dataclass(frozen=True)
class Lexis(Counts):
    """A baseline that falls at the rate `rho - b_drift t`, with one rho between each two `knots`.

    `history` is the middle of each cell in calendar time, and the data span `ages` years from the origin. The Makeham
    term is linear between the knots. The baseline's own parameters hold halfway between the first knot and the last.
    """

    knots: tuple[float, ...] = ()
    ages: int = 0

    form: ClassVar[str] = "surface"
    most_for_newton: ClassVar[int] = 1000

    @property
    def reference(self) -> float:
        return (self.knots[0] + self.knots[-1]) / 2

    def elements(self, name: str) -> list[str]:
        if name == "rho" or (name == "c" and self.family.makeham):
            return [f"{name}[{int(knot)}]" for knot in (self.knots if name == "c" else self.knots[:-1])]
        return super().elements(name)

    @property
    def ranges(self) -> dict[str, Range]:
        usual = super().ranges
        constants = dict.fromkeys(self.elements("c") * self.family.makeham, NON_NEGATIVE)
        drifts = dict.fromkeys(["b_drift", *self.elements("rho")], REAL)
        return {name: allowed for name, allowed in usual.items() if name not in constants} | drifts | constants

    def guesses(self, sketch: Sketch) -> list[dict[str, Parameter]]:
        return [guess | dict.fromkeys(["b_drift", *self.elements("rho")], 0.0) for guess in super().guesses(sketch)]

    def model(self, values: Named, origin: Parameter = 0.0, log_risk: Parameter = None, stratum: Any = None) -> Any:
        """The laws of the reference year, without the Makeham term."""
        return Counts(dataclasses.replace(self.family, makeham=False), self.sizes).model(values, origin)

    def baseline(self, values: Named, t: Any, year: Any) -> Array:
        # The first and the last rho hold beyond the knots.
        starts, ends = np.r_[-np.inf, self.knots[1:-1]], np.r_[self.knots[1:-1], np.inf]
        progress = sum(
            values[name] * (jnp.clip(year, start, end) - np.clip(self.reference, start, end))
            for name, start, end in zip(self.elements("rho"), starts, ends, strict=True)
        )
        steepening = values["b_drift"] * t * (year - self.reference)
        return self.population(values).baseline.hazard(t) * jnp.exp(steepening - progress)

    def mean_frailty(self, values: Named, data: CountData, later: Any = 0.0) -> Float[Array, " cells"]:
        """At the middle of each cell, or so much `later`. One pass along each diagonal serves all its cells."""
        nodes, weights = gauss_legendre(2)
        # Half years, so that no step holds a knot or the middle of a cell.
        t = (np.arange(2 * self.ages)[:, None] + nodes[None, :]) / 2
        entered = np.arange(self.knots[0] - self.ages + 1, self.knots[-1])
        t, year = np.broadcast_arrays(t[None], entered[:, None, None] + t[None])
        cumulative = jnp.cumsum(self.baseline(values, t, year + later) @ (weights / 2), axis=1)
        cohort = jnp.round(data.history - data.start - 0.5 - entered[0]).astype(int)
        load = cumulative[jnp.clip(cohort, 0, len(entered) - 1), jnp.round(2 * data.start).astype(int)]
        return jax.vmap(lambda s: self.population(values).frailty.scaled_mean(s, jnp.zeros(())))(load)

    def rates(self, values: Named, data: CountData, later: Any = 0.0) -> Float[Array, " cells"]:
        year = jnp.clip(data.history, self.knots[0], self.knots[-1]) + later
        frail = self.baseline(values, data.start + 0.5, year) * self.mean_frailty(values, data, later)
        if not self.family.makeham:
            return frail
        return frail + jnp.interp(year, np.array(self.knots), jnp.stack([values[name] for name in self.elements("c")]))

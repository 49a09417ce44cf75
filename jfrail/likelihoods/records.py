"""The marginal likelihood of individual lifetimes, whose frailty is their own or shared in a cluster."""

import dataclasses
import operator
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from jfrail.baselines.base import Sketch
from jfrail.data.packing import Records
from jfrail.errors import plural
from jfrail.frailties import Frailty
from jfrail.likelihoods.base import Likelihood, Named, sketch_rates
from jfrail.model.population import Transformed
from jfrail.numerics.elementary import Values, log_polynomial
from jfrail.numerics.linalg import Vector
from jfrail.numerics.optimise import Quadratic, exact_quadratic
from jfrail.runtime.devices import take

_SKETCH_BINS = 10
# The logarithm of zero, with finite derivatives.
_NOTHING = -1e30


@dataclasses.dataclass(frozen=True)
class Individual(Likelihood):
    """No cluster has more than `most_events` events. With no clusters it is 0."""

    most_events: int = 0
    recurrent: bool = False

    form: ClassVar[str] = "individual"
    data_type: ClassVar[type] = Records
    scores: ClassVar[bool] = False

    @property
    def kind(self) -> str:
        return "recurrent" if self.recurrent else "shared" if self.most_events else "individual"

    def describe(self, data: Records) -> str:
        rows, events = np.count_nonzero(data.weight), np.sum(data.weight * data.event)
        features = {
            "weighted": np.any(data.weight[data.weight > 0] != 1),
            f"frailty shared in {plural(np.sum(data.unit >= 0), 'cluster')}": self.most_events,
            "recurrent events": self.recurrent,
            "delayed entry": data.entry is not None and not self.recurrent,
            "interval censoring": data.lower is not None,
            "right truncation": data.horizon is not None,
        }
        return "; ".join([f"{plural(rows, 'row')} with {events:,.10g} events", *filter(features.get, features)])

    def pointwise(self, values: Named, data: Records) -> Float[Array, " units"]:
        return lax.map(lambda block: self._block(values, block), data).ravel()

    def terms(self, values: Named, data: Records) -> Float[Array, " blocks"]:
        return lax.map(lambda block: self._block(values, block).sum(), data)

    def exact(self, values_at: Callable[[Vector], Named], x: Vector, data: Records) -> Quadratic:
        # The loop carries its next block: a slice taken inside a step would keep XLA from vectorising it.
        def add(index: Scalar, carry: tuple[Quadratic, Records]) -> tuple[Quadratic, Records]:
            total, block = carry
            return jax.tree.map(operator.add, total, self._expand(values_at, x, block)), take(data, index + 1)

        nothing = Quadratic(jnp.zeros(()), jnp.zeros_like(x), jnp.zeros(2 * x.shape))
        return lax.fori_loop(0, data.live.sum(), add, (nothing, take(data, 0)))[0]

    def frailty_moments(self, values: Named, data: Records) -> Float[Array, "2 units"]:
        """The mean and the mean square of each cluster's frailty, given its data."""

        def one(block: Records) -> Float[Array, "2 slots"]:
            logs = jax.vmap(lambda power: self._clusters(values, block, power))(jnp.arange(3))
            return jnp.exp(logs[1:] - logs[:1])

        return jnp.moveaxis(lax.map(one, data), 1, 0).reshape(2, -1)

    def _block(self, values: Named, block: Records) -> Float[Array, " slots"]:
        if block.slot is not None:
            return self._clusters(values, block, 0)
        return block.weight * self._by_row(self._alone, values, block)

    def _by_row(self, function: Callable[..., Array | tuple], values: Named, block: Records) -> Array:
        def one(row: Records, log_risk: Scalar | None) -> Array | tuple:
            return function(self.population(values, log_risk, row.stratum), row)

        rows = block._replace(live=None, unit=None, design=None)
        return jax.vmap(one)(rows, self.log_risk(values, block.design))  # type: ignore[return-value]

    @staticmethod
    def _alone(population: Transformed, row: Records) -> Scalar:
        def dying(used: Scalar, at_start: Scalar, at_end: Scalar) -> Scalar:
            return jnp.where(used, jnp.log(-jnp.expm1(jnp.where(used, at_end - at_start, -1.0))), 0.0)

        at_end, log_hazard = population.log_survival(row.time), population.log_hazard(row.time)
        if row.lower is None:
            total = at_end + jnp.where(row.event > 0, log_hazard, 0.0)
        else:
            at_lower, spread = population.log_survival(row.lower), row.lower < row.time
            total = at_lower + dying(spread, at_lower, at_end) + jnp.where((row.event > 0) & ~spread, log_hazard, 0.0)
        at_entry = jnp.zeros(()) if row.entry is None else population.log_survival(row.entry)
        if row.horizon is not None:
            cut = jnp.isfinite(row.horizon)
            total -= dying(cut, at_entry, population.log_survival(jnp.where(cut, row.horizon, row.time)))
        return total - at_entry

    def _clusters(self, values: Named, block: Records, power: Int[Array, ""] | int) -> Float[Array, " slots"]:
        """Each cluster's log-likelihood, with Z to this `power` inside its expectation."""
        log_hazard, loads = self._members(values, block)
        sums = [_by_cluster(load, block) for load in loads]
        return _by_cluster(log_hazard, block) + self._shared(values, block, sums, power, log_hazard)

    def _members(self, values: Named, block: Records) -> tuple[Values, list[Values]]:
        """Each row's log baseline at its event, and its cumulative baseline at exit and, if it selects, at entry."""

        def hazards(population: Transformed, row: Records) -> tuple[Scalar, list[Scalar]]:
            baseline = population.baseline
            log_hazard = baseline.scaled_log_hazard(row.time) + baseline.scaled(row.time).log_unit
            loads = [baseline.cumulative_hazard(t) for t in (row.time, row.entry) if t is not None]
            spell = self.recurrent and len(loads) == 2
            return jnp.where(row.event > 0, log_hazard, 0.0), [loads[0] - loads[1]] if spell else loads

        return self._by_row(hazards, values, block)  # type: ignore[return-value]

    def _shared(
        self, values: Named, block: Records, sums: list[Values], power: Int[Array, ""] | int, log_hazard: Values | None
    ) -> Float[Array, " slots"]:
        """The expectation over each cluster's frailty, given the sums of its members' loads.

        Only a Makeham term needs their `log_hazard`.
        """
        population, real = self.population(values, stratum=0), block.unit >= 0
        events, most = _by_cluster(block.event, block).astype(int), self.most_events + 2 * (not isinstance(power, int))
        load = jnp.where(real, sums[0], 1.0)
        if self.family.makeham:
            assert log_hazard is not None
            inverses = _by_event(-log_hazard, block, events, self.most_events)
            total = jax.vmap(_with_background, (0, 0, 0, None, None, None, None))(
                inverses, events, load, population.frailty, population.c, power, most
            )
            total -= population.c * _by_cluster(block.time if block.entry is None else block.time - block.entry, block)
        else:
            total = jax.vmap(lambda order, s: population.frailty.log_moment(order, s, most))(events + power, load)
        for before in sums[1:]:
            total -= jax.vmap(lambda s: population.frailty.scaled_log_laplace(s, jnp.zeros(())))(before)
        return jnp.where(real, total, 0.0)

    def _expand(self, values_at: Callable[[Vector], Named], x: Vector, block: Records) -> Quadratic:
        """A block's negative log-likelihood near x.

        Plain differentiation would send each parameter's tangent from the clusters back to their rows, which XLA
        compiles badly. By the chain rule, only the first derivative of the expectation need go back.
        """
        if block.slot is None or self.family.makeham:
            return exact_quadratic(lambda x: -self._block(values_at(x), block).sum(), x)

        def sums_at(x: Vector) -> tuple[list[Values], list[Values]]:
            sums = [_by_cluster(load, block) for load in self._members(values_at(x), block)[1]]
            return sums, sums

        slopes, sums = jax.jacfwd(sums_at, has_aux=True)(x)

        def expectation(y: Vector, nudges: list[Values]) -> Scalar:
            moved = [s + nudge + slope @ (y - x) for s, nudge, slope in zip(sums, nudges, slopes, strict=True)]
            return -self._shared(values_at(y), block, moved, 0, None).sum()

        def gradient(y: Vector) -> tuple[Vector, tuple[Scalar, Vector, list[Values]]]:
            value, (slope, pulls) = jax.value_and_grad(expectation, (0, 1))(y, [jnp.zeros_like(s) for s in sums])
            return slope, (value, slope, pulls)

        curvature, (value, slope, pulls) = jax.jacfwd(gradient, has_aux=True)(x)

        def members(y: Vector) -> Scalar:
            log_hazard, loads = self._members(values_at(y), block)
            pulled = sum(pull[block.slot] * load for pull, load in zip(pulls, loads, strict=True))
            return jnp.sum(block.weight * (pulled - log_hazard))

        rows = exact_quadratic(members, x)
        value += rows.value - sum(pull @ s for pull, s in zip(pulls, sums, strict=True))
        slope += rows.gradient - sum(pull @ s for pull, s in zip(pulls, slopes, strict=True))
        return Quadratic(value, slope, curvature + rows.curvature)

    def observed(self, data: Records) -> Bool[np.ndarray, "groups units"]:
        return data.unit.reshape(len(data.unit), -1) >= 0

    def sample_size(self, data: Records) -> Float[np.ndarray, " groups"]:
        return super().sample_size(data) if self.most_events else data.weight.sum(axis=(1, 2))

    def data_order(self, data: Records) -> Int[np.ndarray, "groups units"]:
        return np.argsort(data.unit.reshape(len(data.unit), -1).astype(np.uint32), axis=1)

    def enough(self, data: Records, parameters: int) -> Bool[np.ndarray, " groups"]:
        return (np.count_nonzero(data.weight, axis=(1, 2)) >= parameters) & data.event.any(axis=(1, 2))

    def mean_covariates(self, data: Records) -> Float[np.ndarray, "groups coefficients"]:
        assert data.design is not None
        return np.einsum("gbkr,gbr->gk", data.design, data.weight) / data.weight.sum(axis=(1, 2))[:, None]

    def centred(self, data: Records) -> Records:
        return data._replace(design=data.design - self.mean_covariates(data)[:, None, :, None])

    def sample_of(self, data: Records) -> Records | None:
        if data.live.shape[1] == 1 or data.event[:, 0].sum(axis=1).min() < 10 * len(self.ranges):
            return None
        return data._replace(live=data.live & (np.arange(data.live.shape[1]) == 0))

    def sketch(self, data: Records) -> Sketch:
        if (data.event[:, 0].sum(axis=1) >= 100).all():
            data = take(data, (slice(None), slice(1)))
        time, weight, event = (field.reshape(len(field), -1) for field in (data.time, data.weight, data.event))
        entry = np.zeros_like(time) if data.entry is None else data.entry.reshape(time.shape)
        if data.lower is not None:
            time = (time + data.lower.reshape(time.shape)) / 2
        first = np.min(entry, axis=1, where=weight > 0, initial=np.inf)
        edges = np.linspace(first, np.max(time * (weight > 0), axis=1), _SKETCH_BINS + 1)[:, :, None]
        lived = [np.sum(weight * (np.minimum(time, edge) - np.minimum(entry, edge)), axis=1) for edge in edges]
        dead = np.array(
            [[np.sum(w * (time <= edge), axis=1) for edge in edges] for w in (weight * event, weight * event * time)]
        )
        (deaths, death_times), exposure = np.diff(dead, axis=1).transpose(0, 2, 1), np.diff(lived, axis=0).T
        middles = (edges[1:, :, 0] + edges[:-1, :, 0]).T / 2
        return sketch_rates(np.divide(death_times, deaths, out=middles, where=deaths > 0), deaths, exposure)


def _by_cluster(terms: Values, block: Records) -> Float[Array, " slots"]:
    assert block.slot is not None
    return jax.ops.segment_sum(terms * block.weight, block.slot, len(block.unit), True, mode="promise_in_bounds")


def _by_event(terms: Values, block: Records, events: Int[Array, " slots"], most: int) -> Float[Array, "slots most"]:
    """The terms of each cluster's events, side by side."""
    rank = jnp.cumsum(block.event).astype(int) - 1 - (jnp.cumsum(events) - events)[block.slot]
    empty = jnp.full((len(events), most), _NOTHING)
    return empty.at[block.slot, jnp.where(block.event > 0, rank, most)].set(terms, mode="drop")


def _with_background(
    log_inverses: Float[Array, " most"],
    events: Scalar,
    load: Scalar,
    frailty: Frailty,
    c: Scalar,
    power: Scalar | int,
    most: int,
) -> Scalar:
    """log E[Z^power exp(-load Z) prod(Z + c / hazard)] over a cluster's events.

    The coefficient of c^m sums over which m deaths were background deaths. All terms are positive, so none cancel.
    """
    background = jnp.arange(len(log_inverses) + 1)

    def include(sums: Values, log_inverse: Scalar) -> tuple[Values, None]:
        return jnp.logaddexp(sums, jnp.append(_NOTHING, sums[:-1] + log_inverse)), None

    sums = lax.scan(include, jnp.where(background == 0, 0.0, _NOTHING), log_inverses)[0]
    moments = jax.vmap(lambda order: frailty.log_moment(order, load, most))(jnp.maximum(events - background, 0) + power)
    possible = background <= events
    return log_polynomial(jnp.where(possible, sums + moments, _NOTHING), c, 1.0 * possible)

"""The names of a fit's parameters, and the model that their values make."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfrail.baselines.base import Sketch
from jfrail.baselines.defaults import constant_guesses, constant_prior
from jfrail.baselines.multiplied import Multiplied
from jfrail.errors import InputError, argument, command
from jfrail.frailties.base import Frailty
from jfrail.law import REAL, Parameter, Range, is_traced
from jfrail.model.family import Family
from jfrail.model.model import Model, population_of
from jfrail.model.population import Transformed
from jfrail.numerics.products import matmul

# A value for each parameter, by its name.
Named = Mapping[str, Parameter]

# Up to this many, a sum of products fuses with the formulas around it, and beats a matrix product.
_FUSED_COEFFICIENTS = 6
_CORRELATION = Range(0.0, 1.0, closed=(0.0, 1.0))
_CORRELATION_GUESSES = (0.5, 0.9)


class Nuisance(NamedTuple):
    """A parameter of the likelihood that is no part of the hazard, such as the overdispersion of counts."""

    name: str
    allowed: Range
    guess: float
    prior: str


class Effects(NamedTuple):
    """The linear predictors of some covariates.

    Attributes:
        log_risk: `beta x`, whose exponential multiplies the baseline. None if no covariate does that.
        shifts: that of each varied parameter, by its name.
    """

    log_risk: Parameter
    shifts: dict[str, Parameter]


@dataclasses.dataclass(frozen=True)
class Parameters:
    """A fit sees single numbers, each with a name. This class says which there are, and joins them into a model.

    A parameter of a law has one or several *elements*: `gamma` is its own, a vector has `rates[0]`, `rates[1]` and so
    on, and with strata a baseline's parameter has `a[female]` and `a[male]`. Covariates add `beta[...]`,
    and those of a varied parameter such as b add `beta_b[...]`.

    Attributes:
        family: the laws.
        sizes: the length of each vector parameter.
        covariates: the names of the design's first columns, which multiply the baseline.
        strata: the labels of the strata, each of which has its own baseline.
        nuisance: the likelihood's own parameters.
        varied: each parameter that has covariates of its own, with the names of its columns, which come later.
        correlations: the names of the correlations of frailty within pairs, one for each kind of pair.
    """

    family: Family
    sizes: tuple[tuple[str, int], ...] = ()
    covariates: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()
    nuisance: tuple[Nuisance, ...] = ()
    varied: tuple[tuple[str, tuple[str, ...]], ...] = dataclasses.field(default=(), kw_only=True)
    correlations: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    def elements(self, name: str) -> list[str]:
        """The single numbers that this name stands for. The name of one element stands for itself."""
        sizes = dict(self.sizes)
        if name in sizes:
            return [f"{name}[{index}]" for index in range(sizes[name])]
        if self.strata and name in self.family.baseline.ranges():
            return [f"{name}[{label}]" for label in self.strata]
        if name == "correlation" and self.correlations:
            return list(self.correlations)
        if name == "beta" and self.covariates and name not in self.family.ranges:
            return self.of_hazard
        if name.startswith("beta_") and name.removeprefix("beta_") in dict(self.varied):
            return self.coefficients_of(name.removeprefix("beta_"))
        return [name]

    def elements_of(self, names: Any) -> list[str]:
        """The elements of several parameters, in order."""
        return [element for name in names for element in self.elements(name)]

    @property
    def coefficients(self) -> list[str]:
        """One for each column of the design."""
        return self.of_hazard + [each for name, _ in self.varied for each in self.coefficients_of(name)]

    @property
    def of_hazard(self) -> list[str]:
        """The coefficients that are log hazard ratios."""
        return [f"beta[{name}]" for name in self.covariates]

    def coefficients_of(self, varied: str) -> list[str]:
        return [f"beta_{varied}[{name}]" for name in dict(self.varied)[varied]]

    @property
    def design_columns(self) -> list[str]:
        """The name of each column of the design. One that acts on several parameters comes once for each."""
        return [*self.covariates, *(column for _, columns in self.varied for column in columns)]

    @property
    def varied_columns(self) -> dict[str, slice]:
        """Where each varied parameter's columns lie in the design."""
        ends = itertools.accumulate((len(names) for _, names in self.varied), initial=len(self.covariates))
        return {name: slice(*pair) for (name, _), pair in zip(self.varied, itertools.pairwise(ends), strict=True)}

    def is_additive(self, varied: str) -> bool:
        """Covariates add to a parameter that may be negative, and multiply any other by their exponential."""
        return self.ranges[self.elements(varied)[0]].lower < 0

    @property
    def moved_by_covariates(self) -> list[str]:
        """The elements whose values depend on where the covariates have their 0."""
        levels = self.levels if self.covariates else []
        return levels + self.elements_of(name for name, _ in self.varied)

    @property
    def levels(self) -> list[str]:
        """The elements that change when the baseline is multiplied by a constant."""
        return self.elements_of(self.family.baseline.levels)

    @property
    def of_frailty(self) -> list[str]:
        """The elements of the frailty law, and its correlations within pairs."""
        return [*self.elements_of(self.family.frailty.ranges()), *self.correlations]

    @property
    def ranges(self) -> dict[str, Range]:
        """Every element, with the values that a fit may give it."""
        fitted = self.family.ranges | self.family.baseline.ranges("fitted") | self.family.frailty.ranges("fitted")
        ranges = self._by_element(fitted)
        ranges |= dict.fromkeys(self.correlations, _CORRELATION)
        ranges |= dict.fromkeys(self.coefficients, REAL)
        ranges |= {extra.name: extra.allowed for extra in self.nuisance}
        return ranges

    def model(
        self, values: Named, origin: Parameter = 0.0, effects: Effects | None = None, stratum: Any = None
    ) -> Model:
        """The model of one stratum, under the `effects` of some covariates.

        With none, it is the model of those whose covariates are all 0.
        """
        values = self.shifted(values, effects)
        joined = {name: self._joined(name, values, stratum) for name in self.family.ranges}
        baseline, frailty, c = self.family.parts(joined)
        if effects is not None and effects.log_risk is not None:
            baseline = Multiplied(baseline, effects.log_risk)
        return Model(baseline, frailty, c, origin)

    def frailty(self, values: Named) -> Frailty:
        """The frailty law alone."""
        law = self.family.frailty
        return law(**{name: self._joined(name, values, stratum=None) for name in law.ranges()})

    def population(self, values: Named, effects: Effects | None = None, stratum: Any = None) -> Transformed:
        """The same model as unchecked functions of one time since the origin, for compiled code."""
        return population_of(self.model(values, 0.0, effects, stratum))

    def effects(self, values: Named, design: Float[Any, "coefficients *rows"] | None) -> Effects | None:
        """The linear predictors of each row, and None where there are no covariates."""
        if design is None or not self.coefficients:
            return None
        log_risk = None
        if self.covariates:
            log_risk = _linear_predictor(values, self.of_hazard, design[: len(self.covariates)])
        shifts = {
            name: _linear_predictor(values, self.coefficients_of(name), design[columns])
            for name, columns in self.varied_columns.items()
        }
        return Effects(log_risk, shifts)

    def shifted(self, values: Named, effects: Effects | None) -> Named:
        """The values with each varied parameter moved by its linear predictor."""
        if effects is None:
            return values
        changed = dict(values)
        for name, shift in effects.shifts.items():
            xp = jnp if is_traced(shift) else np
            for element in self.elements(name):
                if self.is_additive(name):
                    changed[element] = changed[element] + shift
                else:
                    changed[element] = changed[element] * xp.exp(shift)
        return changed

    def multiplied(self, values: Named, log_factor: Parameter) -> dict[str, Parameter]:
        """The values with the baseline multiplied by a constant."""
        baseline = self.family.baseline
        changed = dict(values)
        for name in baseline.levels:
            for element in self.elements(name):
                stratum = element.removeprefix(name)
                siblings = {other: values.get(other + stratum, values.get(other)) for other in baseline.ranges()}
                changed[element] = values[element] * np.exp(log_factor * baseline.level_power(siblings))
        return changed

    def guesses(self, sketch: Sketch) -> list[dict[str, Parameter]]:
        """Starting values: each part's first guess together, then their second, and so on."""
        makeham = [{"c": c} for c in constant_guesses(sketch)]
        parts = [makeham, self.family.baseline.guesses(sketch), self.family.frailty.guesses()]
        guesses = []
        for index in range(max(len(part) for part in parts)):
            guess = {extra.name: extra.guess for extra in self.nuisance}
            guess |= dict.fromkeys(self.correlations, _CORRELATION_GUESSES[index % len(_CORRELATION_GUESSES)])
            for part in parts:
                guess |= self._by_element(part[index % len(part)])
            guesses.append(guess)
        return guesses

    def rival_guesses(self, sketch: Sketch) -> list[dict[str, Parameter]]:
        """Each of the frailty law's rival guesses, with each guess of the baseline and of c."""
        first = self.guesses(sketch)[0]
        parts = [constant_guesses(sketch), self.family.baseline.guesses(sketch), self.family.frailty.rival_guesses()]
        return [
            first | self._by_element({"c": c, **baseline, **frailty})
            for c, baseline, frailty in itertools.product(*parts)
        ]

    def default_priors(self, span: float) -> dict[str, str]:
        """Weak priors as text, for data whose ages cover `span` units of time."""
        priors = {
            "c": constant_prior(span),
            **self.family.baseline.default_priors(span),
            **self.family.frailty.default_priors(span),
        }
        return self._by_element(priors) | {extra.name: extra.prior for extra in self.nuisance}

    def _by_element(self, by_parameter: Mapping[str, Any]) -> dict[str, Any]:
        """Hand each parameter's entry to all its elements. An entry may be a function of the element's position."""
        by_element = {}
        for name, entry in by_parameter.items():
            for position, element in enumerate(self.elements(name)):
                by_element[element] = entry(position) if callable(entry) else entry
        return by_element

    def _joined(self, name: str, values: Named, stratum: Any) -> Parameter:
        """A law's parameter from its elements: a number, a vector along the last axis, or one stratum's value."""
        elements = self.elements(name)
        if elements == [name]:
            return values[name]
        if not elements:
            return np.zeros(0)
        parts = [values[element] for element in elements]
        xp = jnp if any(is_traced(part) for part in [*parts, stratum]) else np
        stacked = xp.stack(xp.broadcast_arrays(*parts), axis=-1)
        if name in dict(self.sizes):
            return stacked
        if stratum is None:
            raise InputError(
                f"Each stratum has a model of its own. Use {command('predict')}, or fit with {argument('by')}."
            )
        return stacked[..., stratum]


def _linear_predictor(
    values: Named, names: list[str], design: Float[Any, "coefficients *rows"]
) -> Float[Array, "*rows"]:
    coefficients = [values[name] for name in names]
    if len(design) > _FUSED_COEFFICIENTS:
        return matmul(jnp.stack(coefficients), design)
    return jnp.asarray(sum(beta * x for beta, x in zip(coefficients, design, strict=True)))

"""The estimators that draw from the posterior.

NumPyro takes a while to import, and maximum likelihood needs none of it. So the methods import what they use.
"""

import abc
import dataclasses
from typing import Any, ClassVar

import numpy as np

from jfrail import limits
from jfrail.errors import InputError, plural
from jfrail.estimators import centring
from jfrail.estimators.base import Estimator
from jfrail.estimators.estimates import Estimates
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.problem import Problem, group_count
from jfrail.runtime.devices import take
from jfrail.runtime.progress_bar import track


@dataclasses.dataclass(frozen=True)
class Sampler(Estimator):
    """An estimator with priors and draws. A subclass gives `sample`."""

    def __post_init__(self) -> None:
        if self.options.intervals:
            raise InputError(f"{self.options.intervals} intervals belong to maximum likelihood. Add --method mle.")

    @abc.abstractmethod
    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        """Draws for each group, under the priors and bounds of a `posterior.Setting`."""

    def intervals(self, problem: Problem) -> str:
        return "posterior"

    def priors(self, problem: Problem) -> Any:
        from jfrail.estimators.bayes.priors import choose_priors

        in_all = len(problem.origin) * self.options.draws
        limits.require_within(in_all, limits.STORED_DRAWS, "draws in all", "Lower --draws, or fit fewer groups.")
        return choose_priors(problem, self.options.priors)

    def estimate(self, problem: Problem, data: Data) -> Estimates:
        from jfrail.estimators.bayes.posterior import setting_of

        setting = setting_of(problem, self.priors(problem))
        if not centring.can_centre(problem, self.options.priors):
            return self.sample(problem, data, setting)
        centred = self.sample(problem, data.centred(), setting)
        assert centred.draws is not None
        draws = centring.at_zero_covariates(problem, data, centred.draws)
        return Estimates.of_draws(centred.method, centred.status, draws, centred.diagnostics, centred.diverging)

    def _by_importance(self, problem: Problem, data: Data, setting: Any, description: str) -> Estimates:
        from jfrail.estimators.bayes.importance import fit_importance

        with track(description, group_count(data), self.options.progress) as advance:
            return fit_importance(problem, data, setting, self.options.draws, self.options.seed, advance)

    def _by_nuts(self, problem: Problem, data: Data, setting: Any, rough: Estimates) -> Estimates:
        from jfrail.estimators.bayes.nuts import fit_nuts

        assert rough.draws is not None
        with track("NUTS", group_count(data), self.options.progress) as advance:
            return fit_nuts(problem.target, data, setting, rough.draws, self.options.seed, advance)


@dataclasses.dataclass(frozen=True)
class ImportanceSampling(Sampler):
    """Adaptive importance sampling of all groups at once. NUTS refits those whose weights are too uneven."""

    name: ClassVar[str] = "importance"
    title: ClassVar[str] = "importance sampling"

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        estimates = self._by_importance(problem, data, setting, "Importance sampling")
        uneven = np.flatnonzero(estimates.status != "ok")
        if not uneven.size:
            return estimates
        refitted = self._by_nuts(problem, take(data, uneven), setting, take(estimates, uneven))
        return estimates.with_rows(uneven, refitted)

    def notes(self, estimates: Estimates) -> list[str]:
        refitted = int(np.sum(estimates.method == Nuts.name))
        if not refitted:
            return []
        return [f"NUTS refitted {plural(refitted, 'group')} whose importance weights were too uneven."]


@dataclasses.dataclass(frozen=True)
class Nuts(Sampler):
    """The No-U-Turn sampler, group by group. An importance sample whitens the posterior and starts the chains."""

    name: ClassVar[str] = "nuts"
    title: ClassVar[str] = "NUTS"
    groups_in_a_task: ClassVar[int] = 4

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        from jfrail.estimators.bayes.nuts import start_compiling

        start_compiling(problem.target, data, setting, self.options.draws)
        rough = self._by_importance(problem, data, setting, "Preparing")
        return self._by_nuts(problem, data, setting, rough)

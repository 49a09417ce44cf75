"""The estimators that draw from the posterior.

Maximum likelihood needs none of the samplers' modules, so the methods import what they use.
"""

import abc
import dataclasses
from typing import Any, ClassVar

import jax
import numpy as np

from jfrail import limits
from jfrail.errors import InputError, argument, plural
from jfrail.estimators import centring
from jfrail.estimators.base import Estimator
from jfrail.estimators.estimates import Estimates, with_rows
from jfrail.likelihoods.base import Data
from jfrail.likelihoods.counts import CountData
from jfrail.likelihoods.problem import Problem, group_count
from jfrail.runtime.planning import is_wide
from jfrail.runtime.progress_bar import track
from jfrail.runtime.spreading import take

_FEW_DRAWS = 1000
# Room for the single ages from 47 to 110.
_SHORT_SCHEDULE = 64


@dataclasses.dataclass(frozen=True)
class Sampler(Estimator):
    """An estimator with priors and draws. A subclass gives `sample`."""

    evaluations: ClassVar[int] = 8000

    def __post_init__(self) -> None:
        if self.options.intervals:
            raise InputError(
                f"{self.options.intervals} intervals belong to maximum likelihood. Use {argument('method', 'mle')}."
            )

    @abc.abstractmethod
    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        """Draws for each group, under the priors and bounds of a `posterior.Setting`."""

    def intervals(self, problem: Problem) -> str:
        return "posterior"

    def priors(self, problem: Problem) -> Any:
        from jfrail.estimators.bayes.priors.choosing import choose_priors

        in_all = len(problem.origin) * self.options.draws
        limits.require_within(
            in_all, limits.STORED_DRAWS, "draws in all", f"Lower {argument('draws')}, or fit fewer groups."
        )
        return choose_priors(problem, self.options.priors)

    def notes(self, estimates: Estimates) -> list[str]:
        if self.options.draws < _FEW_DRAWS and np.any(estimates.status == "unreliable"):
            from jfrail.estimators.bayes.convergence import LEAST_EFFECTIVE_DRAWS

            needed = f"A posterior needs {LEAST_EFFECTIVE_DRAWS} effective draws"
            return [f"{needed}, and {self.options.draws} seldom hold them. Raise {argument('draws')}."]
        return []

    def estimate(self, problem: Problem, data: Data) -> Estimates:
        from jfrail.estimators.bayes.posterior import setting_of

        setting = setting_of(problem, self.priors(problem))
        if len(problem.origin) == 1:
            data = _with_less_padding(data)
        if not centring.can_centre(problem, self.options.priors):
            return self.sample(problem, data, setting)
        centred = self.sample(problem, data.centred(), setting)
        assert centred.draws is not None
        draws = centring.at_zero_covariates(problem, data, centred.draws)
        return Estimates.of_draws(centred.method, centred.status, draws, centred.diagnostics, centred.diverging)

    def _by_importance(self, problem: Problem, data: Data, setting: Any, description: str) -> Any:
        """The `Attempt` of one proposal for each group, or where that is not good enough, of a mixture."""
        from jfrail.estimators.bayes.importance import sampling as importance

        with track(description, group_count(data), self.options.progress) as advance:
            attempt = importance.fit_single(problem, data, setting, self.options, advance)
        hard = importance.wanting_a_mixture(attempt, problem.target)
        if not hard.size:
            return attempt

        with track("Harder posteriors", hard.size, self.options.progress) as advance:
            landmarks, data = take((attempt.landmarks, data), hard)
            mixed = importance.fit_mixture(problem, landmarks, data, setting, self.options, advance)
        return with_rows(attempt, hard, mixed)

    def _by_hmc(self, problem: Problem, data: Data, setting: Any, rough: Any) -> Estimates:
        from jfrail.estimators.bayes.hmc.sampling import fit_hmc

        with track("HMC", group_count(data), self.options.progress) as advance:
            return fit_hmc(problem, data, setting, rough, self.options, advance)


def _with_less_padding(data: Data) -> Data:
    """Chains take half as long again over the padding that lets all ages share one shape. So samplers have two."""
    if not isinstance(data, CountData) or data.observed()[:, _SHORT_SCHEDULE:].any():
        return data
    return jax.tree.map(lambda by_cell: by_cell[:, :_SHORT_SCHEDULE], data)


@dataclasses.dataclass(frozen=True)
class ImportanceSampling(Sampler):
    """Adaptive importance sampling of all groups at once. HMC refits those whose weights stay too uneven."""

    name: ClassVar[str] = "importance"
    title: ClassVar[str] = "importance sampling"

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        attempt = self._by_importance(problem, data, setting, "Importance sampling")
        estimates = attempt.estimates
        uneven = np.flatnonzero(estimates.status != "ok")
        if not uneven.size:
            return estimates
        refitted = self._by_hmc(problem, take(data, uneven), setting, take(attempt, uneven))
        return estimates.with_rows(uneven, refitted)

    def notes(self, estimates: Estimates) -> list[str]:
        notes = super().notes(estimates)
        if refitted := int(np.sum(estimates.method == Hmc.name)):
            notes.append(f"HMC refitted {plural(refitted, 'group')} whose importance weights were too uneven.")
        return notes


def _sounder(by_chains: Estimates, by_importance: Estimates) -> Estimates:
    """The chains' draws, unless they are unreliable and the importance sample that started them is sound."""
    better = np.flatnonzero((by_chains.status != "ok") & (by_importance.status == "ok"))
    return by_chains.with_rows(better, take(by_importance, better))


@dataclasses.dataclass(frozen=True)
class Hmc(Sampler):
    """Many short chains of HMC, for all groups at once. An importance sample starts and checks them.

    Short chains seldom cross between modes, so where they do not mix, a sound importance sample is kept.
    """

    name: ClassVar[str] = "hmc"
    title: ClassVar[str] = "HMC"
    groups_in_a_task: ClassVar[int] = 16
    evaluations: ClassVar[int] = 30_000

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        attempt = self._by_importance(problem, data, setting, "Preparing")
        return _sounder(self._by_hmc(problem, data, setting, attempt), attempt.estimates)

    def notes(self, estimates: Estimates) -> list[str]:
        notes = super().notes(estimates)
        if kept := int(np.sum(estimates.method == ImportanceSampling.name)):
            groups = plural(kept, "group")
            notes.append(f"In {groups} the chains were unreliable, so the draws come from importance sampling.")
        return notes


@dataclasses.dataclass(frozen=True)
class Nuts(Sampler):
    """The No-U-Turn sampler, group by group. An importance sample starts and checks the chains."""

    name: ClassVar[str] = "nuts"
    title: ClassVar[str] = "NUTS"
    groups_in_a_task: ClassVar[int] = 4
    # Its steps follow each other, so a GPU gains only where a single one has some 100,000 rows to evaluate.
    evaluations: ClassVar[int] = 200

    def work(self, problem: Problem, groups: int) -> float:
        return super().work(problem, groups=1)

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        return self._by_nuts(problem, data, setting, self._prepared(problem, data, setting))

    def notes(self, estimates: Estimates) -> list[str]:
        notes = super().notes(estimates)
        if np.any(estimates.status == "unreliable"):
            notes.append(
                f"Where NUTS is unreliable, try {argument('method', 'importance')}, which can follow several modes."
            )
        return notes

    def _by_nuts(self, problem: Problem, data: Data, setting: Any, rough: Any) -> Estimates:
        from jfrail.estimators.bayes.nuts import fit_nuts

        with track("NUTS", group_count(data), self.options.progress) as advance:
            return fit_nuts(problem.target, data, setting, rough, self.options.seed, advance)

    def _prepared(self, problem: Problem, data: Data, setting: Any) -> Any:
        """The importance sample, which is drawn while the chains compile."""
        from jfrail.estimators.bayes.nuts import start_compiling

        start_compiling(problem.target, data, setting, self.options.draws)
        return self._by_importance(problem, data, setting, "Preparing")


@dataclasses.dataclass(frozen=True)
class ChainsOrImportance(Nuts):
    """NUTS, or HMC on a GPU, unless the chains are unreliable and the importance sample that started them is sound."""

    def sample(self, problem: Problem, data: Data, setting: Any) -> Estimates:
        if is_wide():
            attempt = self._by_importance(problem, data, setting, "Preparing")
            by_chains = self._by_hmc(problem, data, setting, attempt)
        else:
            attempt = self._prepared(problem, data, setting)
            by_chains = self._by_nuts(problem, data, setting, attempt)
        return _sounder(by_chains, attempt.estimates)

    def notes(self, estimates: Estimates) -> list[str]:
        notes = Sampler.notes(self, estimates)
        if np.any(estimates.method == ImportanceSampling.name):
            notes.append("The Markov chains were unreliable, so the draws come from importance sampling.")
        return notes

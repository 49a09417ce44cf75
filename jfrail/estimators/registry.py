"""The estimators that `method` can name."""

from jfrail.errors import InputError, argument, choices
from jfrail.estimators.base import Estimator, Options
from jfrail.estimators.bayes.samplers import ChainsOrImportance, Hmc, ImportanceSampling, Nuts
from jfrail.estimators.mle.estimator import MaximumLikelihood
from jfrail.estimators.mle.with_test import estimator_for_cox
from jfrail.estimators.mle.without_size import EstimatesOnly
from jfrail.estimators.robust.estimator import RobustLikelihood
from jfrail.likelihoods.problem import Problem

ESTIMATORS: dict[str, type[Estimator]] = {
    "mle": MaximumLikelihood,
    "nuts": Nuts,
    "hmc": Hmc,
    "importance": ImportanceSampling,
}


def choose_estimator(method: str, options: Options, groups: int = 1) -> Estimator:
    """The estimator of this name. `auto` prefers Markov chains for one group, and importance sampling for many."""
    if options.intervals == "robust" and method in ("auto", "mle"):
        return RobustLikelihood(options)
    if method == "auto":
        return ChainsOrImportance(options) if groups == 1 else ImportanceSampling(options)
    if method not in ESTIMATORS:
        raise InputError(f"'{method}' is no method. {choices(method, ['auto', *ESTIMATORS])}")
    return ESTIMATORS[method](options)


def estimator_for(problem: Problem, method: str, options: Options) -> Estimator:
    """`choose_estimator`, except that a life table without a size has only the estimates of maximum likelihood."""
    if problem.parameters.family.is_cox:
        # An unknown method is refused as such.
        choose_estimator(method, Options())
        return estimator_for_cox(problem, method, options)
    if problem.life_table is not None and options.intervals == "robust":
        raise InputError(
            "Robust intervals come from the scatter of real deaths, which a life table may have smoothed away. "
            f"Fit deaths and exposures, or give {argument('size')} without {argument('intervals', 'robust')}."
        )
    if problem.has_size:
        return choose_estimator(method, options, groups=len(problem.origin))
    if problem.parameters.nuisance:
        problem.require_size("An estimate of overdispersion")
    if options.intervals is not None:
        problem.require_size("An interval")
    if options.priors or method not in ("auto", "mle"):
        # An unknown method is refused as such.
        choose_estimator(method, Options())
        problem.require_size("A posterior")
    return EstimatesOnly(options)

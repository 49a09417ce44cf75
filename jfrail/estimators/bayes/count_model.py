"""The NumPyro model of one schedule, for users to extend."""

from collections.abc import Callable, Mapping
from typing import Any

from jfrail.errors import suggests_own_arguments
from jfrail.estimators.bayes.posterior import numpyro_model
from jfrail.estimators.bayes.priors.choosing import choose_priors
from jfrail.likelihoods.building import Choice, build_problem
from jfrail.model.model import Model
from jfrail.runtime.spreading import take
from jfrail.tables.table import Source


@suggests_own_arguments
def count_model(
    counts: Source,
    model: str = "gamma-gompertz-makeham",
    *,
    ages: object = None,
    where: Mapping[str, Any] | None = None,
    origin: float | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    likelihood: str | None = None,
    size: float | None = None,
) -> Callable[[], Model]:
    """The NumPyro model that `fit` samples, for one schedule.

    Args:
        counts: a DataFrame, such as `read_counts` gives, or the path of a tidy file.
        model: `[FRAILTY-]BASELINE[-makeham]`.
        ages: the first and the last age, both included.
        where: for each column a value, a list of values, or a range `(first, last)`. One schedule must remain.
        origin: the age at which frailty has mean 1. By default the first fitted age.
        priors: NumPyro distributions, or text such as `"HalfNormal(0.5)"`, in place of the defaults.
        fixed: values of parameters that are not sampled.
        likelihood: `poisson`, `negative_binomial` or `binomial`.
        size: the people at each table's first fitted age, which a life table needs.

    Returns:
        A function of no arguments. It samples the parameters, observes the deaths and returns the `Model`, so a model
        of your own can call it and go on from there.

    Example:
        >>> import jfrail, numpyro
        >>> truth = jfrail.Model.named("gompertz", a=0.008, b=0.125, origin=60)
        >>> schedule = jfrail.count_model(jfrail.simulate_counts(truth, (60, 90)), "gompertz", ages=(60, 90))
        >>> def sites():
        ...     return numpyro.handlers.trace(numpyro.handlers.substitute(schedule, truth.parameters)).get_trace()
        >>> list(numpyro.handlers.seed(sites, 0)())
        ['a', 'b', 'deaths']
    """
    choice = Choice(ages=ages, where=where, origin=origin, fixed=fixed, likelihood=likelihood, size=size)
    problem = build_problem(counts, model, choice)
    problem.require_size("A posterior")
    distributions = choose_priors(problem, priors or {}).distributions
    with_padding = take(problem.data, 0)
    data = take(with_padding, problem.data.observed()[0])

    def schedule() -> Model:
        values = numpyro_model(problem.likelihood, distributions, problem.fixed, data)
        return problem.parameters.model(values, problem.origin[0])

    return schedule

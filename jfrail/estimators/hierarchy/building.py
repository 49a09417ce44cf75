"""From a problem and a choice of what its groups share, to all that a sampler needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfrail.estimators.bayes.posterior import setting_of
from jfrail.estimators.hierarchy.frame import Frame, build_frame
from jfrail.estimators.hierarchy.model import Bounds, Hierarchy, Pool
from jfrail.estimators.hierarchy.priors import hierarchy_priors
from jfrail.likelihoods.problem import Problem


class Built(NamedTuple):
    """The model's form, its arrays, where its posterior roughly lies, and the text of each prior."""

    hierarchy: Hierarchy
    pool: Pool
    frame: Frame
    priors: dict[str, str]


def build_hierarchy(
    problem: Problem, pooling: Mapping[str, str], time: Float[np.ndarray, " groups"], priors: Mapping[str, Any]
) -> Built:
    """`pooling` has a mode for each parameter that can be shared. Without a trend, `time` is all 0."""
    common = tuple(name for name, mode in pooling.items() if mode == "common")
    pooled = tuple(name for name, mode in pooling.items() if mode == "pooled")
    alone, shared, relative = hierarchy_priors(problem, common, pooled, float(time.std()), priors)

    # The prior of a pooled parameter bounds its mean, and not the groups' values.
    box = problem.target.space.box({name: support for name, support in alone.supports.items() if name not in pooled})
    bounds = tuple(Bounds(float(lower), float(upper)) for lower, upper in zip(box.lower, box.upper, strict=True))
    hierarchy = Hierarchy(problem.target, common, pooled, trend=bool(time.any()), bounds=bounds, relative=relative)
    pool = Pool(alone.distributions | shared.distributions, problem.fixed, time, problem.data)
    frame = build_frame(problem, setting_of(problem, alone), hierarchy, pool, shared.supports)
    texts = {name: text for name, text in alone.texts.items() if name not in pooled}
    return Built(hierarchy, pool, frame, priors=texts | shared.texts)

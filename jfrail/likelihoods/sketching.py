"""A rough view of each group's hazard, from which the laws guess their starting values."""

import numpy as np
from jaxtyping import Float

from jfrail.baselines.base import Sketch

ByCell = Float[np.ndarray, "groups cells"]

_BINS = 10


def sketch_rates(t: ByCell, deaths: ByCell, exposure: ByCell) -> Sketch:
    """A line through the log rates, weighted by deaths."""
    span = np.max(t * (exposure > 0), axis=1)
    total = deaths.sum(axis=1)
    centre = (deaths * t).sum(axis=1) / total

    log_rate = np.log(np.divide(deaths, exposure, out=np.ones_like(deaths), where=deaths > 0))
    centred = t - centre[:, None]
    weighted = deaths * centred
    # The ridge keeps the slope finite when all deaths lie in one cell.
    ridge = 1e-6 * total * span**2
    slope = (weighted * log_rate).sum(axis=1) / ((weighted * centred).sum(axis=1) + ridge)
    level = total / (exposure * np.exp(slope[:, None] * t)).sum(axis=1)

    first_rate = (deaths[:, :2].sum(axis=1) + 0.5) / np.maximum(exposure[:, :2].sum(axis=1), 1e-300)
    mean_rate = total / exposure.sum(axis=1)
    return Sketch(level=level, slope=slope, span=span, centre=centre, mean_rate=mean_rate, first_rate=first_rate)


def sketch_lifetimes(entry: ByCell, time: ByCell, event: ByCell, weight: ByCell) -> Sketch:
    """The same line, through the deaths and the time lived in ten equal bins."""
    first = np.min(entry, axis=1, where=weight > 0, initial=np.inf)
    last = np.max(time * (weight > 0), axis=1)
    edges = np.linspace(first, last, _BINS + 1)

    dying = weight * event
    dying_times = dying * time
    lived_by, dead_by, death_times_by = [], [], []
    for edge in edges[:, :, None]:
        ended = time <= edge
        lived_by.append(np.sum(weight * (np.minimum(time, edge) - np.minimum(entry, edge)), axis=1))
        dead_by.append(np.sum(dying * ended, axis=1))
        death_times_by.append(np.sum(dying_times * ended, axis=1))

    exposure = np.diff(lived_by, axis=0).T
    deaths = np.diff(dead_by, axis=0).T
    death_times = np.diff(death_times_by, axis=0).T
    middles = (edges[1:] + edges[:-1]).T / 2
    mean_time = np.divide(death_times, deaths, out=middles, where=deaths > 0)
    return sketch_rates(mean_time, deaths, exposure)

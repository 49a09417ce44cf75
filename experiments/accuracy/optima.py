"""Compare maximum likelihood on real schedules with a slow search that shares no code with jfrail.

    python experiments/accuracy/optima.py DATA

DATA is the folder that holds hmd/SWE.Deaths_1x1.txt and hmd/SWE.Exposures_1x1.txt.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from schedules import AGES, LAWS, cases
from scipy import optimize, special

import jfrail

STARTS = 20
STATUSES = ("ok", "boundary", "unreliable", "failed")
# A fit is beaten by an optimum whose log-likelihood is this much higher.
MARGIN = 0.01
# With a steeper slope the baseline changes more than e-fold from one age to the next: a step, which is not resolved.
STEEPEST = 1.0

# The coordinates are ln a, b, c and then the law's own.
COMMON_BOUNDS = [(-80, 20), (-3, 3), (0, 5)]
LAW_BOUNDS = {
    "gamma": [(0, 1e4)],
    "inverse_gaussian": [(0, 1e4)],
    # gamma and 1 / (1 - index), which is 0 in the Poisson limit.
    "power_variance": [(0, 1e4), (0, 1e3)],
    # The second class's frailty and weight, relative to the first's.
    "discrete": [(0, 1), (0, 1e4)],
}
# The ranges from which the law's coordinates start.
LAW_STARTS = {
    "gamma": [(0.01, 20)],
    "inverse_gaussian": [(0.01, 50)],
    "power_variance": [(0.01, 20), (0.05, 10)],
    "discrete": [(0.01, 0.9), (0.001, 100)],
}


def mean_frailty(law: str, cumulative: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Among those who have survived this cumulative baseline hazard."""
    if law == "gamma":
        return 1 / (1 + own[0] * cumulative)
    if law == "inverse_gaussian":
        return 1 / np.sqrt(1 + 2 * own[0] * cumulative)
    if law == "power_variance":
        gamma, reciprocal = own[0], np.maximum(own[1], 1e-30)
        return np.exp(-np.log1p(gamma * reciprocal * cumulative) / reciprocal)
    value, weight = own
    frail = np.exp(-(1 - value) * cumulative)
    return (frail + weight * value) / (frail + weight)


def hazard(law: str, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    log_a, b, c = x[:3]
    cumulative = np.exp(log_a) * t * special.exprel(b * t)
    return np.exp(log_a + b * t) * mean_frailty(law, cumulative, x[3:]) + c


def random_start(law: str, t: np.ndarray, rate: float, random: np.random.Generator) -> np.ndarray:
    """A baseline of any slope that passes the mean death rate at any age, under any law."""
    b = np.exp(random.uniform(np.log(0.03), np.log(STEEPEST))) * random.choice([1, -1], p=[0.9, 0.1])
    log_a = np.log(rate) - max(b, 0) * random.uniform(0, min(t[-1], 15 / abs(b)))
    own = [np.exp(random.uniform(*np.log(ends))) for ends in LAW_STARTS[law]]
    return np.array([log_a, b, rate * random.uniform() ** 2, *own])


def reference(schedule: pd.DataFrame, law: str, starts: int = STARTS) -> float:
    """The highest log-likelihood at which a search from a random start ends, apart from steps.

    Each search is SciPy's trust-region least squares on the Poisson deviance residuals.
    """
    deaths, exposure = schedule["deaths"].to_numpy(), schedule["exposure"].to_numpy()
    t = (schedule["age"] - schedule["age"].min()).to_numpy() + 0.5
    saturated = np.sum(special.xlogy(deaths, deaths) - deaths - special.gammaln(deaths + 1))

    def residuals(x: np.ndarray) -> np.ndarray:
        expected = np.maximum(exposure * hazard(law, x, t), 1e-300)
        return np.sign(deaths - expected) * np.sqrt(2 * np.maximum(special.kl_div(deaths, expected), 0))

    random = np.random.default_rng(0)
    bounds = np.transpose(COMMON_BOUNDS + LAW_BOUNDS[law])
    best = -np.inf
    for _ in range(starts):
        start = random_start(law, t, deaths.sum() / exposure.sum(), random)
        with np.errstate(all="ignore"):
            found = optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac", max_nfev=150)
        if found.success and abs(found.x[1]) < STEEPEST:
            best = max(best, saturated - found.cost)
    return best


def compared(counts: pd.DataFrame, law: str, starts: int = STARTS) -> pd.DataFrame:
    """A row for each size and schedule, with the reference's log-likelihood where the fit is `ok` or `boundary`."""
    by = ["size", "schedule"]
    fits = jfrail.fit(counts, f"{law}-gompertz-makeham", ages=_ages_of(counts), by=by, method="mle").to_frame()
    schedules = counts.groupby(by)
    trusted = fits[fits["status"].isin(["ok", "boundary"])]
    references = {
        row: reference(schedules.get_group(tuple(trusted.loc[row, by])), law, starts) for row in trusted.index
    }
    return fits[[*by, "status", "log_likelihood"]].assign(reference=pd.Series(references, dtype=float))


def _ages_of(counts: pd.DataFrame) -> tuple[int, int]:
    return int(counts["age"].min()), int(counts["age"].max())


def comparisons(
    data: Path, laws: Sequence[str] = LAWS, ages: Sequence[tuple[int, int]] = AGES, starts: int = STARTS
) -> pd.DataFrame:
    """`compared`, for every law and range of ages."""
    parts = []
    for first, last in ages:
        counts = cases(data, (first, last))
        parts += [compared(counts, law, starts).assign(law=law, ages=f"{first}:{last}") for law in laws]
    return pd.concat(parts, ignore_index=True)


def counted(fits: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """How many fits have each status, how many the reference beats, and how many it reaches."""
    lead = fits["reference"] - fits["log_likelihood"]
    marks = {"fits": True} | {status: fits["status"] == status for status in STATUSES}
    marks |= {"beaten": lead > MARGIN, "matched": lead.abs() <= MARGIN}
    return fits[list(by)].assign(**marks).groupby(list(by), sort=False).sum().reset_index()


def table(
    data: Path,
    laws: Sequence[str] = LAWS,
    ages: Sequence[tuple[int, int]] = AGES,
    by: Sequence[str] = ("law", "ages"),
    starts: int = STARTS,
) -> pd.DataFrame:
    """The counts of `counted`, by any of `law`, `ages` and `size`."""
    return counted(comparisons(data, laws, ages, starts), by)


if __name__ == "__main__":
    all_fits = comparisons(Path(sys.argv[1]))
    for columns in (["ages", "law"], ["size"]):
        print(counted(all_fits, columns).to_string(index=False), end="\n\n")

"""Is an `ok` posterior right? Real schedules at several ages and sizes, against a long run of another sampler.

Usage: python experiments/accuracy/posteriors.py DATA [METHOD]
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import metropolis
import numpy as np
import pandas as pd
from schedules import AGES, LAWS, cases

import jfrail

MOST_SD_ERROR = 0.10
MOST_END_ERROR = 0.35
REFERENCE_ROUNDS = 12


def errors(draws: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """The worst parameter's relative error in the sd, and its error in an interval's end, in standard deviations.

    `a` is compared in logarithms. With few deaths its own sd is set by the far tail of a lognormal prior, which no
    sampler reaches.
    """
    draws, reference = (np.column_stack([np.log(x[:, 0]), x[:, 1:]]) for x in (draws, reference))
    sd = reference.std(axis=0)
    ends, reference_ends = (np.quantile(x, [0.025, 0.975], axis=0) for x in (draws, reference))
    return {
        "sd_error": np.max(np.abs(draws.std(axis=0) / sd - 1)),
        "end_error": np.max(np.abs(ends - reference_ends) / sd),
    }


def compared(counts: pd.DataFrame, law: str, ages: tuple[int, int], method: str = "importance") -> pd.DataFrame:
    """A row for each size and schedule in `counts`, with jfrail's status and its errors."""
    fit = jfrail.fit(counts, f"{law}-gompertz-makeham", ages=ages, by=["size", "schedule"], method=method)
    draws = np.stack([fit.draws[name] for name in metropolis.names(law)], axis=2)
    schedules = counts.groupby(["size", "schedule"])
    span = float(counts["age"].max() + 1 - ages[0])
    rows = []
    for row, group in enumerate(fit.groups.itertuples(index=False)):
        reference = metropolis.posterior(schedules.get_group(tuple(group)), law, span, REFERENCE_ROUNDS)
        rows.append(errors(draws[row], reference))
    found = pd.concat([fit.to_frame()[["size", "schedule", "method", "status"]], pd.DataFrame(rows)], axis=1)
    found["accurate"] = (found["sd_error"] <= MOST_SD_ERROR) & (found["end_error"] <= MOST_END_ERROR)
    return found.assign(law=law, ages=f"{ages[0]}:{ages[1]}")


def table(found: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Counts of posteriors, and the worst errors of those that are `ok`."""
    ok = found[found["status"] == "ok"].groupby(list(by))
    return pd.DataFrame(
        {
            "posteriors": found.groupby(list(by)).size(),
            "ok": ok.size(),
            "ok and accurate": ok["accurate"].sum(),
            "worst sd": ok["sd_error"].max().round(3),
            "worst end": ok["end_error"].max().round(2),
        }
    )


if __name__ == "__main__":
    data, *method = sys.argv[1:]
    parts = [compared(cases(Path(data), ages), law, ages, *method) for law in LAWS for ages in AGES]
    found = pd.concat(parts).assign(all="all")
    for column in ("ages", "size", "law", "method", "all"):
        print(table(found, [column]).to_string(), end="\n\n")
    print(found[(found["status"] != "ok") | ~found["accurate"]].to_string(index=False))

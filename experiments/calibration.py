"""Do 95% posterior intervals cover the truth? Parameters come from the prior, and simulated deaths from the model."""

import numpy as np
import pandas as pd

import jfrail

PRIORS = {"a": "LogNormal(-5, 1)", "b": "LogNormal(-2.3, 0.25)", "gamma": "HalfNormal(0.3)", "c": "HalfNormal(0.005)"}


def coverage(schedules: int = 1000, seed: int = 0) -> tuple[dict[str, float], jfrail.Fit]:
    random = np.random.default_rng(seed)
    truth = {
        "a": random.lognormal(-5, 1, schedules),
        "b": random.lognormal(-2.3, 0.25, schedules),
        "gamma": np.abs(random.normal(0, 0.3, schedules)),
        "c": np.abs(random.normal(0, 0.005, schedules)),
    }
    ages = np.arange(60, 105)
    exposure = 50_000 * np.exp(-(((ages - 60) / 23) ** 3))
    models = jfrail.Model.named("gamma-gompertz-makeham", origin=60, **{k: v[:, None] for k, v in truth.items()})
    counts = pd.DataFrame(
        {
            "schedule": np.arange(schedules).repeat(len(ages)),
            "age": np.tile(ages, schedules),
            "deaths": random.poisson(np.asarray(models.hazard(ages + 0.5)) * exposure).ravel(),
            "exposure": np.tile(exposure, schedules),
        }
    )
    fit = jfrail.fit(counts, ages=(60, 104), by="schedule", priors=PRIORS, seed=seed, progress=True)
    table = fit.to_frame()
    return {k: float(((table[f"{k}_lower"] <= v) & (v <= table[f"{k}_upper"])).mean()) for k, v in truth.items()}, fit


if __name__ == "__main__":
    shares, fit = coverage()
    print(fit.to_frame().value_counts(["method", "status"]).to_string(), end="\n\n")
    for name, share in shares.items():
        print(f"{name:<6}{share:.1%}")

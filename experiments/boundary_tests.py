"""How often do the tests of gamma = 0 and c = 0 reject a true null at 5%? All data are simulated."""

import pandas as pd

import jfrail

_LINE = {"a": 0.008, "b": 0.105}
# Each null is the true model, and is tested within these larger ones.
CASES = {
    "gompertz": (_LINE, ["gompertz-makeham", "gamma-gompertz", "gamma-gompertz-makeham"]),
    "gompertz-makeham": (_LINE | {"c": 0.005}, ["gamma-gompertz-makeham"]),
    "gamma-gompertz": (_LINE | {"gamma": 0.15}, ["gamma-gompertz-makeham"]),
}


def rejections(null: str, larger: list[str], replicates: int, data_sets: int = 2000) -> pd.DataFrame:
    truth = jfrail.Model.named(null, origin=60, **CASES[null][0])
    counts = jfrail.simulate_counts(truth, (60, 104), size=50_000, cohorts=data_sets, seed=1)
    arguments = {"ages": (60, 104), "by": "replicate", "loo": False, "progress": True}
    tests = jfrail.compare(counts, [null, *larger], bootstrap=replicates, **arguments).tables["tests"]
    shares = tests.assign(mixture=tests["p_mixture"] <= 0.05, bootstrap=tests["p_bootstrap"] <= 0.05)
    return shares.groupby(["hypothesis", "within"], sort=False)[["mixture", "bootstrap", "mixture_holds"]].mean()


if __name__ == "__main__":
    table = pd.concat({null: rejections(null, larger, 39) for null, (_, larger) in CASES.items()}, names=["truth"])
    print(table.to_string(float_format="{:.1%}".format))

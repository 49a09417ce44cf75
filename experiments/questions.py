"""Run each study on the Danish cohorts or the Swedish surface, from the Human Mortality Database (mortality.org)."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import jfrail
from jfrail import Fit, Study


def studies(data: Path) -> Iterator[tuple[str, Study | Fit]]:
    denmark, sweden = (jfrail.read_counts(data / f"{name}.csv") for name in ("denmark_cohort", "sweden_period"))
    # Both countries' deaths scatter more widely than Poisson's law allows.
    usual = {"ages": (60, 104), "likelihood": "negative_binomial", "progress": True}
    women, born_1880 = {"sex": "female"}, {"sex": "female", "cohort": 1880}
    yield "comparison", jfrail.compare(denmark, where=born_1880, **usual)
    yield "deceleration", jfrail.compare(denmark, where=women, by="cohort", bootstrap=199, loo=False, **usual)
    laws = [f"{law}-gompertz-makeham" for law in ("gamma", "inverse_gaussian", "log_normal")]
    yield "laws", jfrail.compare(denmark, laws, where=women, by="cohort", loo=False, **usual)
    yield "scan", jfrail.scan_ages(denmark, where={"cohort": 1880}, by="sex", **usual | {"ages": (50, 104)})
    fit = jfrail.fit(denmark, where=born_1880, **usual)
    yield "fit", fit
    yield "check", jfrail.predictive_check(fit)
    yield "influence", jfrail.influence(fit)
    yield "hierarchy", jfrail.fit_hierarchy(denmark, where=women, by="cohort", **usual)
    yield "surface", jfrail.fit_surface(sweden, where=women | {"year": (1950, 2019)}, **usual)
    for name, along_cohorts in (("period", False), ("cohort_selection", True)):
        years = women | {"year": [1950, 1985, 2019]}
        yield name, jfrail.fit(sweden, where=years, by="year", cohort_selection=along_cohorts, method="mle", **usual)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds denmark_cohort.csv and sweden_period.csv")
    parser.add_argument("--out", type=Path, default=Path("out/questions"))
    arguments = parser.parse_args()
    for name, result in studies(arguments.data):
        print(f"\n## {name}\n\n{result.summary(24)}")
        jfrail.write_results(result, arguments.out / name)

"""The parametric bootstrap and the hierarchical model."""

from collections.abc import Iterator
from pathlib import Path

from measuring import Row, run_python, warm

import jfrail

_HIERARCHY = """
import sys, time, jfrail
for _ in range(2):
    began = time.perf_counter()
    study = jfrail.fit_hierarchy(sys.argv[1], ages=(60, 104), where={"sex": "female"}, by="cohort", c="free")
    assert study.status == "ok"
    print(time.perf_counter() - began)
print(study.draws["b_spread"].mean(), study.as_dict()["diagnostics"]["min_ess"])
"""


def rows(data: Path) -> Iterator[Row]:
    models, path = ["gompertz-makeham", "gamma-gompertz-makeham"], data / "denmark_cohort.csv"
    counts = jfrail.read_counts(path).query("sex == 'female' and cohort == 1900")
    with_it, without = (
        warm(lambda n=n: jfrail.compare(counts, models, ages=(60, 104), bootstrap=n, loo=False), 9)[0]
        for n in (1000, 0)
    )
    null = jfrail.fit(counts, models[0], ages=(60, 104), method="mle").model
    simulated = jfrail.simulate_counts(null, (60, 104), size=counts["deaths"].sum(), cohorts=1000)
    fits = warm(lambda: [jfrail.fit(simulated, m, ages=(60, 104), by="replicate", method="mle") for m in models], 9)[0]
    ours = with_it - without
    yield Row(
        "Bootstrap, 1,000 replicates",
        f"{ours:.2f} s",
        f"its 2,000 batched fits, {fits:.2f} s",
        ours / fits,
        1.5,
        "x",
        True,
    )

    own = run_python(["-c", _HIERARCHY, path], {"JFRAIL_CACHE": "off"})
    cold, again, spread, effective = map(float, own.output.split())
    peer = run_python([Path(__file__).with_name("plain_hierarchy.py"), path])
    seconds, ess, rhat, their_spread = map(float, peer.output.split())
    assert abs(their_spread / spread - 1) < 0.05
    theirs = f"plain NumPyro, {seconds:.0f} s for {ess:,.0f} at R-hat {rhat:.3f}"
    work = "Hierarchical model of 61 cohorts"
    yield Row(
        f"{work}, with compiling", f"{cold:.1f} s for {effective:,.0f} effective draws", theirs, seconds / cold, 3
    )
    yield Row(f"{work}, warm", f"{again:.1f} s", "the same, with its compiling", seconds / again)

import numpy as np

import jfrail


def test_predictive_checks_pass_the_truth_and_catch_each_fault(cohorts):
    age, random = cohorts["age"], np.random.default_rng(0)
    faults = {2: np.exp(random.normal(0, 0.05, len(age))), 3: 1 + 0.03 * np.sin(age / 2), 4: 1 + 0.15 * (age == 80)}
    factor = np.select([cohorts["replicate"] == key for key in faults], list(faults.values()), 1)
    fit = jfrail.fit(cohorts.assign(deaths=cohorts["deaths"] * factor), by="replicate")
    study = jfrail.predictive_check(fit)
    p = study.tables["checks"].pivot(index="replicate", columns="check", values="p")
    assert p.loc[[1, 5]].min(axis=None) > 0.025 > max(p["scatter"][2], p["runs"][3], p["outlier"][4])
    cells = study.tables["cells"].query("replicate in (1, 5)")
    assert cells["deaths"].between(cells["lower"], cells["upper"]).mean() > 0.9

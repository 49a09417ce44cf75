"""A warning names its groups."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jfrail
from jfrail.results import summary
from jfrail.results.overview.naming import name_groups

YEARS = pd.DataFrame({"year": range(1751, 1851)})
BOTH = pd.MultiIndex.from_product([range(1900, 1930, 5), ["female", "male"]], names=["year", "sex"]).to_frame(False)


@pytest.mark.parametrize(
    ("groups", "rows", "words"),
    [
        (YEARS, [*range(10), 21, 98, 99], "year 1751-1760, 1772, 1849-1850"),
        (YEARS[::-1], [0, 1, 2], "year 1848-1850"),
        (BOTH, [0, 2, 4, 8, 11], "sex female, year 1900-1910, 1920; sex male, year 1925"),
        (pd.DataFrame({"diet": ["a", "b", "c", "d"]}), [0, 1, 2], "diet a, b, c"),
        (pd.DataFrame({"dose": [-2, -1, 0, 1]}), [0, 1, 2], "dose -2 to 0"),
    ],
)
def test_neighbours_make_a_run(groups, rows, words):
    assert name_groups(groups, np.array(rows)) == words


def test_a_long_list_counts_the_rest():
    assert name_groups(YEARS, np.r_[0:3, 10:100:2], most=3) == "year 1751-1753, 1761, 1763, and 43 more"


def test_each_warning_names_all_its_groups(cohorts):
    shocked = cohorts.assign(deaths=cohorts["deaths"] * np.where(cohorts.eval("replicate > 3 and age == 80"), 1.3, 1))
    fit = jfrail.fit(shocked, by="replicate", method="mle")
    assert "p < 0.01 in 2 fits (replicate 4-5)" in summary.checks(fit)["Dispersion"]

    status = np.array(["boundary", "unreliable", "unreliable", "unreliable", "no_data"])
    reason = np.array(["", "Flat: 1.", "", "Flat: 2.", ""])
    lines = summary.checks(dataclasses.replace(fit, estimates=fit.estimates._replace(status=status, reason=reason)))
    assert lines["Boundary"].startswith("[replicate 1] a parameter")
    assert lines["Unreliable"].startswith(
        "[replicate 2 and 1 more like it] Flat: 1. Like it: replicate 4. [replicate 3] the data do not"
    )
    assert lines["No data"].startswith("[replicate 5]")

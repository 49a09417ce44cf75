"""`Choice` gathers arguments by name, so one that is named differently would be dropped in silence."""

import dataclasses
import inspect

import pytest

import jfrail
from jfrail.likelihoods.building import Choice

# What the functions use themselves.
OF_ESTIMATING = {"method", "intervals", "priors", "draws", "seed", "scheduler", "device", "memory", "progress"}
OF_STUDIES = {"bootstrap", "loo", "last_start", "step", "b", "gamma", "c", "trend"}


@pytest.mark.parametrize("name", ["fit", "compare", "scan_ages", "fit_hierarchy"])
def test_every_argument_about_the_data_is_gathered(name):
    parameters = inspect.signature(getattr(jfrail, name)).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY} - OF_ESTIMATING - OF_STUDIES
    valid = {"time_unit": "days", "date_order": "day-first", "decimal": ","}
    given = {keyword: valid.get(keyword, keyword) for keyword in keywords}

    fields = dataclasses.asdict(Choice.from_arguments(given))
    gathered = fields | fields["roles"] | fields["clock"] | fields["dialect"]
    assert {keyword: gathered.get(keyword) for keyword in keywords} == given

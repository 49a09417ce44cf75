import pytest


@pytest.fixture(scope="module")
def cohort(cohorts):
    return cohorts.query("replicate == 1").reset_index(drop=True)

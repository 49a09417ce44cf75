import pytest

import jfrail


@pytest.fixture(scope="package")
def batch(cohorts):
    """Five posteriors, of which the second has no data."""
    return jfrail.fit(cohorts.assign(deaths=cohorts.deaths.mask(cohorts.replicate == 2)), by="replicate")

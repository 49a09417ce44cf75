import numpy as np
import pytest
from numpy.testing import assert_allclose

import jfrail
from jfrail import InputError


def test_intervals_of_a_function(batch):
    table = batch.interval(lambda model: model.plateau(), draws=4000)
    plateau = batch.draws["b"] / batch.draws["gamma"] + batch.draws["c"]
    assert_allclose(table["estimate"], plateau.mean(axis=1))
    assert_allclose(table["upper"], np.quantile(plateau, 0.975, axis=1), rtol=1e-3)
    assert table["estimate"].isna().tolist() == [False, True, False, False, False]
    by_age = batch.select(replicate=3).interval(lambda model: model.aging_rate([70, 100]))
    assert by_age["element"].tolist() == [0, 1]
    assert_allclose(by_age["estimate"], batch[2].model.aging_rate([70, 100]), rtol=0.01)


def test_maximum_likelihood_intervals_agree_with_the_posterior_on_rich_data(cohorts, batch):
    found = jfrail.fit(cohorts, where={"replicate": 1}, method="mle").interval(lambda model: model.life_expectancy(90))
    posterior = batch[0].interval(lambda model: model.life_expectancy(90))
    assert_allclose(found[["lower", "upper"]], posterior[["lower", "upper"]], atol=0.3 * posterior["sd"][0])


def test_a_batch_has_no_single_model(batch):
    with pytest.raises(InputError, match=r"select\(replicate=1\)"):
        _ = batch.model
    with pytest.raises(InputError, match="no_data"):
        _ = batch[1].model

"""The card of each group in a batch's report."""

import dataclasses
import re

import numpy as np
import pytest

import jfrail
from jfrail.report import cards
from jfrail.report.figures.groups import landmark_plates, trend_plate
from jfrail.report.page import render
from jfrail.report.thumbnails import Points, thumbnail
from tests.helpers import ROOT


@pytest.fixture(scope="module")
def batch(cohorts):
    return jfrail.fit(cohorts, by="replicate", method="mle")


def repeated(batch, count, unreliable=()):
    fit = batch[np.arange(count) % len(batch)]
    fit.problem.groups["replicate"] = range(count)
    status = np.where(np.isin(range(count), unreliable), "unreliable", "ok")
    return dataclasses.replace(fit, estimates=fit.estimates._replace(status=status))


def read_off(path, ticks, axis, scale=float):
    """The values that a reader would take from the figure's own ticks."""
    positions = np.array(re.findall(r"-?\d+", path.replace("h0", "")), float).reshape(-1, 2)[:, axis]
    line = np.polyfit([position for position, _ in ticks], [scale(float(label)) for _, label in ticks], 1)
    return np.polyval(line, positions)


def test_a_card_draws_its_own_groups_data(batch, cohorts):
    card = cards.gallery(batch).cards[3]
    own = cohorts.query("replicate == 4")
    assert card.title == "replicate 4"
    assert card.facts["b"].startswith(f"{batch[3].model.parameters['b']:.3g} [")

    rates, residuals = card.figures
    fitted = np.asarray(batch[3].model.hazard(own["age"].to_numpy() + 0.5))
    expected = fitted * own["exposure"]
    # Positions are whole numbers, so each value is right to about a 500th of its axis.
    np.testing.assert_allclose(read_off(rates.dots, rates.x_ticks, 0), own["age"] + 0.5, atol=0.1)
    np.testing.assert_allclose(read_off(rates.line, rates.y_ticks, 1, np.log), np.log(fitted), atol=0.02)
    observed = np.log(own["deaths"] / own["exposure"])
    np.testing.assert_allclose(read_off(rates.dots, rates.y_ticks, 1, np.log), observed, atol=0.02)
    pearson = (own["deaths"] - expected) / np.sqrt(expected)
    np.testing.assert_allclose(read_off(residuals.dots, residuals.y_ticks, 1), pearson, atol=0.02)


def test_a_card_of_records_draws_survival():
    fit = jfrail.load_fit(ROOT / "tests/stored/simulated_robust_format_1.nc")
    [[figure]] = cards.thumbnails(fit.problem.likelihood, fit)
    for path in (figure.dots, figure.line):
        survival = read_off(path, figure.y_ticks, 1)
        assert survival[0] == pytest.approx(1, abs=0.01)
        assert (np.diff(survival) <= 0).all()
        assert survival[-1] < 0.5


def test_a_thumbnail_skips_what_it_cannot_draw():
    figure = thumbnail("", line=Points(np.arange(5.0), np.array([1, 2, 0, 3, np.inf])), is_log=True)
    assert figure.line.count("M") == 2
    assert thumbnail("", dots=Points(np.ones(1), np.full(1, np.nan))).dots == ""


def test_thousands_of_groups_stay_bounded_and_keep_their_warnings(batch):
    section = cards.gallery(repeated(batch, 3000, unreliable=[1001, 2002]))
    assert len(section.cards) <= 600
    assert [card.label for card in section.cards if card.has_warning] == ["1001", "2002"]
    assert f"Only {len(section.cards)} of the 3,000 groups" in section.text[0]
    assert len(render("", "", [section])) < 3e6


def test_a_wild_fit_does_not_flatten_a_trend(batch):
    fit = repeated(batch, 10, unreliable=[4])
    wild = {kind: np.where(np.arange(10) == 4, 1e6, values) for kind, values in fit.statistics()["b"].items()}
    plate = trend_plate(fit, "b", wild, "")
    assert plate.draw.keywords["view"][1] < 0.2
    assert plate.caption == " Crosses mark unreliable fits. What reaches the edge lies beyond it."
    assert [plate.name for plate in landmark_plates(fit)] == [
        "life_expectancy",
        "modal_age",
        "deceleration_age",
        "plateau",
    ]

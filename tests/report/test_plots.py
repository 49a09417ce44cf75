"""`plot` draws the right numbers, where it is told to, and touches nothing else."""

import dataclasses
import functools

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jfrail
from jfrail.data.records.packing import unpack
from jfrail.runtime.spreading import take
from tests.helpers import ROOT


@functools.cache
def stored(name):
    return jfrail.load_fit(ROOT / f"tests/stored/simulated_{name}_format_1.nc")


@pytest.fixture(scope="module")
def batch(cohorts):
    return jfrail.fit(cohorts, by="replicate", method="mle")


def drawn(result, *kind, **arguments):
    return result.plot(*kind, ax=Figure().add_subplot(), **arguments)


def with_status(fit, status):
    return dataclasses.replace(fit, estimates=fit.estimates._replace(status=np.array(status)))


def test_the_survival_of_counts_is_the_models_and_the_life_tables(batch, cohorts):
    fit = batch[0]
    fitted, observed = drawn(fit, "survival").lines
    np.testing.assert_allclose(fitted.get_ydata(), fit.model.survival(fitted.get_xdata()), rtol=1e-9)
    own = cohorts[cohorts["replicate"] == 1]
    np.testing.assert_allclose(observed.get_xdata(), np.arange(60, 106))
    np.testing.assert_allclose(observed.get_ydata()[1:], np.exp(-np.cumsum(own["deaths"] / own["exposure"])))


@pytest.mark.thorough
def test_each_subgroup_ages_at_its_own_rate():
    fit = stored("varied")
    estimates = fit.to_frame().iloc[0]
    ax = drawn(fit, "aging_rate")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["control", "restricted"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), estimates["b"])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), estimates["b"] + estimates["beta_b[diet[T.restricted]]"])


@pytest.mark.thorough
def test_the_residuals_of_records_are_events_less_the_cumulative_hazard():
    fit = stored("varied")
    a, b = fit.to_frame().iloc[0][["a", "b"]]
    rows = unpack(take(fit.problem.data, 0))
    rows = rows.take(rows.design[:, 0] == 0)
    _zero, control, _restricted = drawn(fit, "residuals").lines

    periods = len(control.get_ydata())
    deaths = rows.time[rows.event > 0]
    cuts = np.r_[0, np.quantile(deaths, np.arange(1, periods) / periods, method="inverted_cdf"), np.inf]
    observed = np.diff([np.sum(deaths <= cut) for cut in cuts])
    expected = np.diff([np.sum(a / b * np.expm1(b * np.minimum(rows.time, cut))) for cut in cuts])
    np.testing.assert_allclose(control.get_ydata(), (observed - expected) / np.sqrt(expected), atol=1e-9)


@pytest.mark.thorough
def test_a_cox_fit_draws_kaplan_and_meier_and_residuals_that_cancel():
    random = np.random.default_rng(0)
    x = np.arange(120) % 2
    life, end = random.exponential(np.exp(-0.7 * x)), random.uniform(0.5, 3, 120)
    records = pd.DataFrame({"time": np.minimum(life, end), "event": life < end, "x": x})
    fit = jfrail.fit(records, "cox", time="time", event="event", covariates="x")
    assert fit.plot_kinds == ["hazard", "survival", "residuals", "baseline", "draws"]

    own = records[x == 1]
    kaplan_meier = stats.ecdf(stats.CensoredData.right_censored(own["time"], ~own["event"])).sf
    _, _, steps, fitted = drawn(fit, "survival").lines
    np.testing.assert_allclose(steps.get_ydata(), kaplan_meier.evaluate(steps.get_xdata()), atol=1e-12)
    baseline = fit.baseline()
    cumulative = np.r_[0, baseline["cumulative_hazard"]][np.searchsorted(baseline["age"], fitted.get_xdata(), "right")]
    ratio = np.exp(fit.to_frame()["beta[x]"][0])
    np.testing.assert_allclose(fitted.get_ydata(), np.exp(-ratio * cumulative), rtol=1e-6)

    # At the maximum, a binary covariate's events are just those expected. So its residuals have both signs.
    for line in drawn(fit, "residuals").lines[1:]:
        assert line.get_ydata().min() < 0 < line.get_ydata().max()


@pytest.mark.thorough
@pytest.mark.parametrize("path", sorted((ROOT / "tests/stored").glob("*.nc")), ids=lambda path: path.stem)
def test_every_kind_of_every_stored_fit_is_drawn(path):
    whole = jfrail.load_fit(path)
    for fit in [whole, whole[0]] if len(whole) > 1 else [whole]:
        if not fit.problem.parameters.family.is_cox:
            assert {"hazard", "survival", "aging_rate", "residuals"} <= set(fit.plot_kinds)
        for kind in fit.plot_kinds:
            ax = drawn(fit, kind)
            ax.figure.draw_without_rendering()
            assert any(each.has_data() for each in ax.figure.axes), kind
            assert ax.get_label().endswith(".")


@pytest.mark.parametrize("kind", ["hazard", "draws"])
def test_given_axes_are_all_that_changes(batch, kind):
    figure = Figure()
    other, ax = figure.add_subplot(1, 2, 1), figure.add_axes((0.6, 0.1, 0.35, 0.8))
    settings, place, figures = matplotlib.rcParams.copy(), other.get_position().bounds, plt.get_fignums()
    assert batch[0].plot(kind, ax) is ax
    assert dict.items(matplotlib.rcParams) == dict.items(settings)
    assert (other.has_data(), other.get_position().bounds, plt.get_fignums()) == (False, place, figures)
    assert all(each.get_position().x0 >= 0.6 - 1e-9 for each in figure.axes if each is not other)


def test_a_batch_overlays_groups_and_says_what_it_leaves_out(batch):
    doubtful = with_status(batch, ["ok", "failed", "ok", "ok", "unreliable"])
    ax = drawn(doubtful, "survival")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["replicate 1", "replicate 3", "replicate 4", "replicate 5 (unreliable)"]
    assert ax.get_title("right") == "4 of 5 groups"
    assert drawn(doubtful[4], "residuals").get_title("right") == "unreliable fit"
    np.testing.assert_allclose(drawn(batch, "b").lines[0].get_ydata(), batch.to_frame()["b"])


def test_the_trends_of_a_batch_fill_their_figure(batch):
    figure = batch.plot().figure
    figure.draw_without_rendering()
    plt.close(figure)
    _frame, *panels = figure.axes
    assert [ax.get_ylabel() for ax in panels] == ["a", "b", "gamma", "c"]
    assert min(min(ax.get_position().size) for ax in panels) > 0.3


def test_a_label_is_no_mathematics_but_what_the_user_writes_is(batch):
    groups = pd.DataFrame({"price": [r"$1 \to$ 2", "b"]})
    two = batch[:2]
    ax = drawn(dataclasses.replace(two, problem=dataclasses.replace(two.problem, groups=groups)), "b")
    assert not ax.get_xticklabels()[0].get_parse_math()
    assert ax.set_ylabel(r"$\beta$").get_parse_math()


def test_refusals_say_what_there_is(batch):
    with pytest.raises(jfrail.InputError, match=r"Did you mean 'hazard'\? Choose from: hazard, survival, aging_rate"):
        batch[0].plot("hazzard")
    with pytest.raises(jfrail.InputError, match="status failed"):
        with_status(batch[0], ["failed"]).plot()
    with pytest.raises(jfrail.InputError, match="one pair of Matplotlib's axes, not a ndarray"):
        batch[0].plot("hazard", Figure().subplots(2))
    with pytest.raises(jfrail.InputError, match=r"fit.select\(replicate=5\).plot\('draws'\)"):
        batch.plot("draws")


def test_a_study_draws_the_group_that_is_asked_for(batch):
    study = jfrail.predictive_check(batch)
    assert drawn(study).get_title("right") == "one of several groups"
    ax = drawn(study, "deaths", replicate=2)
    assert (ax.get_title(), ax.get_title("right")) == ("replicate 2", "")
    assert "Only 3 of 5 groups" in drawn(study).get_label()


def test_a_reopened_sweep_draws_itself():
    dataset = jfrail.load_sweep(ROOT / "tests/stored/sweep_format_1.zarr")
    ax = drawn(dataset.jfrail, "lines", x="gamma")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), dataset["b"][0].item() / dataset["gamma"])
    with pytest.raises(jfrail.InputError, match=r"no output 'plato'\. Did you mean 'plateau'"):
        dataset.jfrail.plot(output="plato")


def test_html_is_escaped_short_and_opens_with_the_doubts(batch):
    many = batch[np.arange(3000) % 5]
    groups = pd.DataFrame({"<i>": [f"<script>{row}" for row in range(3000)]})
    many = dataclasses.replace(many, problem=dataclasses.replace(many.problem, groups=groups))
    page = with_status(many, ["ok"] * 1500 + ["failed"] + ["ok"] * 1499)._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;2999" in page
    assert len(page) < 20_000 and "2,990 rows not shown" in page
    assert page.index("1 of 3,000 fits failed") < page.index("<table")
    assert "Do not rely on these numbers" in with_status(batch[0], ["unreliable"])._repr_html_()

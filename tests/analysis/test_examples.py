"""Fits of the example data recover the parameters that docs/examples.md states."""

import numpy as np
import pandas as pd
import pytest

import jfrail

NAMES = ["cohorts", "lifespans", "litters", "twins"]
RECORDS = {"time": "time", "event": "event", "method": "mle"}


def assert_recovers(fit, truth):
    found = fit.to_frame().iloc[0]
    assert found["status"] == "ok"
    for name, value in truth.items():
        assert found[f"{name}_lower"] < value < found[f"{name}_upper"], name


def test_cohorts():
    found = jfrail.fit(jfrail.example("cohorts"), by="cohort", method="mle").to_frame()
    assert list(found["cohort"]) == list(range(1850, 1911))
    truth = {"a": 0.015 * np.exp(-0.01 * (found["cohort"] - 1850)), "b": 0.11, "gamma": 0.15, "c": 0.003}
    for name, value in truth.items():
        relative = found[name] / value
        assert abs(relative.mean() - 1) < 3 * relative.sem(), name


def test_lifespans():
    worms = jfrail.example("lifespans")
    fit = jfrail.fit(worms, "gompertz", vary=["a ~ treatment", "b ~ treatment"], method="mle")
    diet = {"beta_a[treatment[T.diet]]": 0, "beta_b[treatment[T.diet]]": 0.19 - 0.26}
    drug = {"beta_a[treatment[T.drug]]": np.log(0.0006 / 0.002), "beta_b[treatment[T.drug]]": 0}
    assert_recovers(fit, {"a": 0.002, "b": 0.26, **diet, **drug})
    assert 0.05 < worms["censored"].sum() / 1200 < 0.15


def test_litters():
    fit = jfrail.fit(jfrail.example("litters"), "gamma-weibull", cluster="litter", covariates="drug + male", **RECORDS)
    assert_recovers(fit, {"shape": 3, "scale": 80, "gamma": 0.5, "beta[drug]": -0.7, "beta[male]": 0.4})


@pytest.mark.thorough
def test_twins():
    pairs = {"cluster": "pair", "correlated": True, "relation": "zygosity"}
    fit = jfrail.fit(jfrail.example("twins"), "gamma-gompertz", **pairs, **RECORDS)
    assert_recovers(fit, {"a": 1e-5, "b": 0.12, "gamma": 1, "correlation[MZ]": 0.6, "correlation[DZ]": 0.4})


@pytest.mark.parametrize("name", NAMES)
def test_the_command_gives_the_same_table_and_calls_it_simulated(name, cli, save):
    done = cli("example", name)
    assert done.status == 0
    assert done.err.startswith("Simulated: ")
    pd.testing.assert_frame_equal(pd.read_csv(save(done.out)), jfrail.example(name), check_dtype=False)


def test_out_is_a_file_or_a_folder(cli, tmp_path):
    printed = cli("example", "lifespans").out
    assert cli("example", "lifespans", "--out", tmp_path / "worms.csv").out == ""
    cli("example", "lifespans", "--out", tmp_path / "folder")
    assert (tmp_path / "worms.csv").read_text() == (tmp_path / "folder/lifespans.csv").read_text() == printed


def test_out_spares_a_file_of_the_user(cli, save):
    own = save("my own", "worms.csv")
    assert cli("example", "lifespans", "--out", own).status == 2
    assert own.read_text() == "my own"


def test_the_names_are_listed(cli):
    assert [line.split()[0] for line in cli("example").out.splitlines()] == NAMES
    refused = cli("example", "sweden")
    assert refused.status == 2
    assert ", ".join(NAMES) in refused.err

"""`--figures` writes each figure as a file that a journal takes."""

import xml.etree.ElementTree

import pandas as pd
import pytest

import jfrail
from jfrail.report.charts import counts
from jfrail.report.kinds.saving import figure_files
from jfrail.report.plotting import Plate
from tests.helpers import ROOT

SWEEP = ROOT / "tests/stored/sweep_format_1.zarr"


def plate(name):
    return Plate(lambda axes: counts.residuals(axes, ages=[0, 1], values=[0, 1]), "A caption.", name=name)


def test_text_stays_text_and_files_repeat():
    pdf, again = (figure_files([plate("one")], "", "pdf")["one.pdf"] for _ in range(2))
    assert pdf == again
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    svg = xml.etree.ElementTree.fromstring(figure_files([plate("one")], "", "svg")["one.svg"])
    assert "Pearson residual" in [element.text for element in svg.findall(".//{*}text")]


def test_labels_give_plain_and_distinct_names():
    contents = figure_files([plate("beta[../A]"), plate("beta[a]")], "fit_", "svg", caution="unreliable fit")
    assert list(contents) == ["fit_beta_A.svg", "fit_beta_a_2.svg", "fit_captions.txt"]
    assert contents["fit_captions.txt"].startswith("Caution: unreliable fit.\n\nfit_beta_A.svg\nA caption.")


@pytest.mark.thorough
def test_a_fit_gets_a_file_for_each_kind(tmp_path):
    fit = jfrail.load_fit(ROOT / "tests/stored/simulated_cohort_selection_format_1.nc")
    written = jfrail.write_results(fit, tmp_path, figures="svg")
    assert [path.name for path in written if path.suffix == ".svg"] == [f"fit_{kind}.svg" for kind in fit.plot_kinds]


def test_an_edited_figure_is_kept(cli, tmp_path):
    command = "plot", SWEEP, "--out", tmp_path, "--figures", "pdf"
    assert cli(*command).status == 0
    figure = tmp_path / "plateau_lines.pdf"
    assert figure.read_bytes().startswith(b"%PDF")
    figure.write_text("mine")
    done = cli(*command)
    assert (done.status, figure.read_text()) == (2, "mine")
    assert "was changed since" in done.err


@pytest.mark.parametrize("command", ["fit", "compare", "scan", "check", "influence", "hierarchy", "surface"])
def test_the_flag_is_checked_before_the_data_are_read(cli, command, tmp_path):
    assert "needs --out" in cli(command, "absent.csv", "--figures", "pdf").err
    assert "Choose from: pdf, svg, png" in cli(command, "absent.csv", "--figures", "eps", "--out", tmp_path).err


@pytest.mark.thorough
def test_versus_takes_the_rates_of_dynamic_frailty(cli, tmp_path):
    values = {"a": 1e-5, "b": 0.11, "gamma": 0.12, "c": 5e-4}
    command = ["sensitivity", *(f"{name}={value}" for name, value in values.items()), "--ages", "0:0"]
    assert "Only the other model has diffusion" in cli(*command, "--versus", "diffusion=0.3").err

    flags = "--age-classes", 150, "--out", tmp_path, "--figures", "svg"
    assert cli(*command, "diffusion=0.1", "--versus", "diffusion=0.3", *flags).status == 0
    model = jfrail.Model.named("gamma-gompertz-makeham", **values)
    slow, fast = (jfrail.matrix.solve(model, ages=150, dynamics=jfrail.matrix.Diffusion(rate)) for rate in (0.1, 0.3))
    parts = pd.read_csv(tmp_path / "sensitivity_decomposition.csv").set_index("parameter")["contribution"]
    assert parts["diffusion"] == pytest.approx(float(fast.mean[0] - slow.mean[0]), rel=1e-8)
    assert (tmp_path / "sensitivity_matrix_mean_decomposition.svg").is_file()

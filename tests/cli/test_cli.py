import io
import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import typer

import jfrail
from jfrail.cli import app


def test_the_main_job(cli, shared, tmp_path):
    files = [shared / f"data/hmd/SWE.{name}_1x1.txt" for name in ("Deaths", "Exposures")]
    done = cli("fit", *files, "--ages", "60:104", "--where", "sex=female", "--by", "year", "--out", tmp_path)
    assert done.status == 0
    assert "271 ok" in done.out
    assert "gamma ~ HalfNormal(1)" in done.out
    assert pd.read_csv(tmp_path / "fits.csv")["year"].tolist() == list(range(1751, 2022))
    assert jfrail.load_fit(tmp_path).draws["gamma"].shape == (271, 4000)
    report = (tmp_path / "report.html").read_text()
    assert "cohort process" in report
    assert report.count("<img") == report.count('src="data:image/png') > 8
    assert cli("table", tmp_path, "--where", "year=1950", "--csv").out.count("\n") == 46


def test_belgiums_war_years_have_no_data(cli, shared):
    files = [shared / f"data/hmd/BEL.{name}_1x1.txt" for name in ("Deaths", "Exposures")]
    done = cli("fit", *files, "--ages", "60:104", "--where", "sex=female", "--by", "year", "--json")
    fits = json.loads(done.out, parse_constant=pytest.fail)["fits"]
    assert done.status == 0
    assert {fit["group"]["year"]: fit["status"] for fit in fits if fit["status"] != "ok"} == dict.fromkeys(
        range(1914, 1919), "no_data"
    )
    assert "with a missing value" in done.err


def test_demo_recovers_its_truth(cli, tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert done.status == 0
    gamma = json.loads((tmp_path / "fit.json").read_text())["fits"][0]["parameters"]["gamma"]
    assert gamma["lower"] < 0.16 < gamma["upper"]
    assert "truth" in done.out
    assert "Simulated" in (tmp_path / "report.html").read_text()


def test_simulate_then_fit_repeats_with_a_seed(cli, tmp_path):
    cli(
        "simulate", "a=0.008", "b=0.125", "gamma=0.16", "c=0.003", "--origin", 60, "--ages", "60:104", "--out", tmp_path
    )
    first, again, other = (cli("fit", tmp_path / "simulated.csv", "--json", "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    fit = json.loads(first)["fits"][0]
    assert (fit["group"], fit["origin"], fit["method"], fit["diagnostics"]["pareto_k"]) == ({}, 60, "nuts", None)


def test_table(cli):
    table = pd.read_csv(io.StringIO(cli("table", "a=5e-5", "b=0.1", "gamma=0.15", "c=0.001", "--step", 5, "--csv").out))
    assert table.set_index("age")["life_expectancy"][65] == pytest.approx(12.40198)
    assert (table["survival"] * table["death_probability"]).sum() == pytest.approx(1)


def test_a_doubtful_fit_exits_with_3_and_still_writes(cli, tmp_path):
    pd.DataFrame({"age": range(10), "deaths": [0] * 9 + [50], "exposure": 100}).to_csv(
        tmp_path / "step.csv", index=False
    )
    assert cli("fit", tmp_path / "step.csv", "--model", "gompertz", "--method", "mle", "--out", tmp_path).status == 3
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv", "Cannot read absent.csv"),
        ("fit {} --by replicate --method nut", "Did you mean 'nuts'"),
        ("fit {} --where replicate", "needs NAME=VALUE"),
        ("fit {} --by replicate --fix gamma=-1", "0 <= gamma"),
        ("fit {} --by replicate --seed -1", "seed"),
        ("fit {} --by replicate --out {}", "no writable folder"),
        ("table a=1 b=x gamma=1 c=0", "b must be a number"),
    ],
)
def test_bad_input_exits_with_2(cli, cohorts, tmp_path, arguments, message):
    cohorts.to_csv(tmp_path / "counts.csv", index=False)
    done = cli(*(word.format(tmp_path / "counts.csv") for word in arguments.split()))
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_devices(cli):
    assert json.loads(cli("devices", "--json").out)["floats"] == "float64"


def test_help_imports_no_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jfrail", "--help"], capture_output=True, text=True
    )
    assert "demo" in done.stdout
    assert not {"jax", "pandas"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("name", [command.callback.__name__ for command in app.registered_commands])
def test_each_help_has_an_example_that_parses(cli, name):
    examples = re.findall(r"^ +jfrail (.*)", cli(name, "--help").out.partition("Example:")[2], re.MULTILINE)
    assert examples
    command = typer.main.get_command(app).commands[name]
    for example in examples:
        first, *arguments = shlex.split(example.partition(" > ")[0])
        assert first == command.make_context(first, arguments).info_name == name


def test_a_step_of_zero_is_not_taken_for_no_step(cli):
    model = ["a=1e-5", "b=0.11", "gamma=0.12", "c=5e-4"]
    assert "positive step" in cli("longevity", *model, "--step", 0, "--csv").err
    assert "are for counts" in cli("simulate", *model, "--lifetimes", "--step", 0).err

"""Messages name arguments in Python and flags on the command line, and what they suggest works when it is typed."""

import ast
import functools
import inspect
import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import jfrail
from jfrail import errors
from jfrail.cli import app
from jfrail.data.counts.columns import USUAL_HEADERS
from jfrail.errors import argument, wording_for
from jfrail.sweep.loading import SweepFigures
from tests.made_up_tables import COUNTS, workbook

PACKAGE = Path(jfrail.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")
SPELLERS = {"argument", "arguments", "column_argument", "command", "worded"}


@functools.cache
def modules():
    """The syntax tree of each module that both Python and the command line use."""
    paths = [path for path in PACKAGE.rglob("*.py") if PACKAGE / "cli" not in path.parents]
    paths.remove(PACKAGE / "errors.py")
    return {str(path.relative_to(PACKAGE)): ast.parse(path.read_text()) for path in paths}


@functools.cache
def nodes(tree):
    return list(ast.walk(tree))


def strings(tree):
    return [node for node in nodes(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def calls(tree, names):
    return [node for node in nodes(tree) if isinstance(node, ast.Call) and getattr(node.func, "id", "") in names]


def for_the_command_line(tree):
    keywords = [keyword for call in calls(tree, {"worded"}) for keyword in call.keywords]
    return [text for keyword in keywords if keyword.arg == "command_line" for text in strings(keyword)]


def named_by(speller):
    return {
        text.value for tree in modules().values() for call in calls(tree, {speller}) for text in strings(call.args[0])
    }


def test_no_message_spells_a_flag_or_a_command_for_python():
    command = re.compile(f"jfrail (?:{'|'.join(typer.main.get_command(app).commands)})(?:`| --| [.A-Z])")
    found = []
    for path, tree in modules().items():
        docstrings = [node.value for node in nodes(tree) if isinstance(node, ast.Expr)]
        for text in set(strings(tree)) - {*docstrings, *for_the_command_line(tree)}:
            if FLAG.search(text.value) or command.search(text.value):
                found.append(f"{path}:{text.lineno}")
    assert not found


def test_no_wording_is_settled_on_import():
    found = []
    for path, tree in modules().items():
        bodies = [line for node in nodes(tree) if isinstance(node, ast.FunctionDef) for line in node.body]
        bodies += [node.body for node in nodes(tree) if isinstance(node, ast.Lambda)]
        spelt = calls(tree, SPELLERS)
        if spelt:
            when_called = {call for body in bodies for call in calls(body, SPELLERS)}
            found += [f"{path}:{call.lineno}" for call in spelt if call not in when_called]
    assert not found


def test_all_that_messages_name_exists():
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for option in command.params for flag in option.opts}
    functions = [getattr(jfrail, name) for name in jfrail.__all__] + [jfrail.matrix.solve]
    functions += [method for kind in (jfrail.Fit, SweepFigures) for _, method in inspect.getmembers(kind)]
    parameters = {name for each in filter(inspect.isfunction, functions) for name in inspect.signature(each).parameters}

    names = named_by("argument")
    assert len(names) > 30
    assert names <= parameters
    with wording_for(command_line=True):
        spelt = {argument(name, False if name == "loo" else None) for name in names}
        spelt |= {errors.column_argument(role.split()[0]) for role in {*named_by("column_argument"), *USUAL_HEADERS}}
    for tree in modules().values():
        spelt |= {flag for text in for_the_command_line(tree) for flag in FLAG.findall(text.value)}
    assert spelt <= flags

    assert named_by("command") <= set(commands)
    for name in named_by("command"):
        assert callable(eval(errors.command(name), {"jfrail": jfrail, "Fit": jfrail.Fit}))


@pytest.mark.parametrize(
    ("name", "value", "in_python", "as_flags"),
    [
        ("ages", (np.int64(60), np.float64(104)), "ages=(60, 104)", "--ages 60:104"),
        ("fixed", {"c": 0, "b": 0.125}, 'fixed={"c": 0, "b": 0.125}', "--fix c=0 --fix b=0.125"),
        ("priors", ..., "priors=...", "--prior"),
        ("by", ["year", "sex"], 'by=["year", "sex"]', "--by year,sex"),
        ("vary", ["a ~ x", "b ~ x"], 'vary=["a ~ x", "b ~ x"]', "--vary 'a ~ x' --vary 'b ~ x'"),
        ("whole_units", True, "whole_units=True", "--whole-units"),
        ("loo", False, "loo=False", "--no-loo"),
        ("rate_per", 1000, "jfrail.read_counts(..., rate_per=1000)", "--rate-per 1000"),
    ],
)
def test_both_spellings(name, value, in_python, as_flags):
    assert argument(name, value) == in_python
    with wording_for(command_line=True):
        assert argument(name, value) == as_flags


def test_threads_follow_the_command():
    spelt = []
    thread = threading.Thread(target=lambda: spelt.append(argument("draws")))
    with wording_for(command_line=True):
        thread.start()
        thread.join()
    assert spelt == ["--draws"]


def refusal(function, *positional, **named):
    with pytest.raises(jfrail.InputError) as caught:
        function(*positional, **named)
    return str(caught.value)


@pytest.mark.parametrize("label", ["female", "Côte d'Ivoire", 'the "--ages" arm, $HOME', 1950])
def test_a_suggested_selection_works_as_typed(cli, save, cohorts, label):
    one = cohorts[cohorts["replicate"] == 1].drop(columns="replicate")
    path = save(pd.concat([one.assign(arm=label), one.assign(arm=2000)]).to_csv(index=False))

    # The command comes first, to show that its wording ends with it.
    flags = cli("fit", path).err.split("pick one, as in ")[1].removesuffix(".\n")
    picked = cli("read", path, "--csv", *shlex.split(flags))
    assert len(picked.out.splitlines()) == 1 + len(one)

    typed = refusal(jfrail.fit, path).split("pick one, as in ")[1].removesuffix(".")
    assert eval(f"dict({typed})") == {"where": {"arm": label}}


def test_a_remedy_names_only_what_the_function_takes(cli, save, cohorts):
    path = save(workbook(first=(COUNTS, {}), second=(COUNTS, {})), "two.xlsx")
    assert refusal(jfrail.scan_ages, path).endswith("Name one with jfrail.read_counts(..., sheet=...).")
    assert refusal(jfrail.fit, path).endswith("Name one with `sheet`.")
    assert cli("scan", path).err.endswith("Name one with --sheet.\n")

    assert 'by=["replicate"]' in refusal(jfrail.fit, cohorts)
    assert "by=" not in refusal(jfrail.count_model, cohorts)


def test_a_remedy_that_only_read_counts_takes_works_as_typed(save):
    path = save("age,deaths,Population\n80,1,9\n81,2,8\n")
    typed = re.findall(r"jfrail\.read_counts\(.*?\)", refusal(jfrail.fit, path))
    tables = [eval(call.replace("...", "path"), {"jfrail": jfrail, "path": path}) for call in typed[1:]]
    assert 'populations="january"' in typed[0]
    assert [table["alive"].tolist() for table in tables] == [[9, 8]]


def test_a_sweep_names_the_keys_of_its_file(cli, save, tmp_path):
    save("a;b\n1,234;2\n", "sets.csv")
    design = '[design]\nkind = "table"\nfile = "sets.csv"\n'
    config = save(f'model = "gompertz"\noutputs = ["life_expectancy"]\n{design}', "sweep.toml")
    refused = cli("sweep", config, "--dry-run", "--out", tmp_path / "out.zarr")
    assert refused.err.endswith('decimal=",", as a key of [design].\n')
    config.write_text(config.read_text() + 'decimal=","')
    assert cli("sweep", config, "--dry-run", "--out", tmp_path / "out.zarr").status == 0

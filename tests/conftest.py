import json
import os
import runpy
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

import jfrail
from jfrail.cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("JFRAIL_REFERENCE", ROOT.parent / "shared")).resolve()


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the slow tests.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def thorough_but(cases, usual):
    """Parameters of a test, of which only the `usual` ones run without --thorough. A tuple is known by its first."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    assert not rows or set(usual) <= {row[0] for row in rows}
    return [pytest.param(*row, marks=() if row[0] in usual else pytest.mark.thorough) for row in rows]


def reference_file(name):
    """For the parameters of tests. The fixture `shared` reports a file's absence."""
    path = REFERENCE / "reference" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def pytest_configure(config):
    import jax

    from jfrail.runtime.cache import use_cache

    # Workers and subprocesses inherit one fresh cache, and the user's own stays untouched.
    if "JFRAIL_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JFRAIL_CACHE"] = folder.name
    use_cache()
    jax.config.update("jax_numpy_rank_promotion", "raise")


def once(function, *arguments):
    """Run a function under jit without optimising it: in tests, compiling takes longer than running."""
    import jax

    from jfrail.runtime.compiling import hurried_options

    return (
        jax.jit(function)
        .lower(*arguments)
        .compile(hurried_options() | {"xla_backend_optimization_level": 0})(*arguments)
    )


def experiment(name):
    return runpy.run_path(str(ROOT / "experiments" / f"{name}.py"))


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings("ignore:Error (reading|writing) persistent compilation cache"))


@pytest.fixture(scope="session")
def shared():
    if not (REFERENCE / "reference").is_dir():
        reason = f"No reference data in {REFERENCE}. Set JFRAIL_REFERENCE to its folder."
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return REFERENCE


@pytest.fixture(scope="session")
def reference(shared):
    return reference_file


@pytest.fixture(scope="session")
def sweden(shared):
    return jfrail.read_counts(shared / "data/sweden_period.csv")


@pytest.fixture(scope="session")
def truth():
    return jfrail.Model.named("gamma-gompertz-makeham", a=0.008, b=0.125, gamma=0.16, c=0.003, origin=60)


@pytest.fixture(scope="session")
def cohorts(truth):
    """Five simulated cohorts."""
    return jfrail.simulate_counts(truth, (60, 104), cohorts=5, seed=1)


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.dat"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run

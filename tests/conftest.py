"""Options and fixtures."""

import gc
import os
import tempfile
from typing import NamedTuple

import pytest

import jfrail
from jfrail.cli import main
from tests.helpers import REFERENCE, reference_file

# Recording pytest's deep stack for each operation would take a tenth of the tests' time.
JAX_SETTINGS = {"jax_numpy_rank_promotion": "raise", "jax_traceback_in_locations_limit": 0}


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the slow tests.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        choose_the_cache(config)
    # Subprocesses inherit these, and so can load what the tests have compiled.
    for name, value in JAX_SETTINGS.items():
        os.environ[name.upper()] = str(value)
    # Idle threads of NumPy's would spin on the cores that the other workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 20, 50)

    import jax

    for name, value in JAX_SETTINGS.items():
        jax.config.update(name, value)
    # JAX's own cache serves what tests compile without a `Program`.
    jax.config.update("jax_compilation_cache_dir", os.path.join(os.environ["JFRAIL_CACHE"], "tests"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compile_sooner(optimised=config.getoption("thorough"))


def choose_the_cache(config):
    """Workers and subprocesses inherit one cache, and the user's own stays untouched."""
    if "JFRAIL_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JFRAIL_CACHE"] = folder.name
    if not config.getoption("thorough") and os.environ["JFRAIL_CACHE"].lower() not in ("off", "0"):
        os.environ["JFRAIL_CACHE"] = os.path.join(os.environ["JFRAIL_CACHE"], "unoptimised")


def compile_sooner(optimised):
    """Most tests compile for seconds and run for milliseconds.

    Unless `optimised`, the programs that are `quick_to_compile` skip LLVM's optimiser. The thorough tests, subprocesses
    and all other programs run the machine code that users get.
    """
    from jfrail.runtime import executables

    # Splitting a program among threads is extra work, and the workers keep the cores busy already.
    executables._CPU_OPTIONS["xla_cpu_parallel_codegen_split_count"] = 1
    if not optimised:
        executables.quick_compile_options()["xla_backend_optimization_level"] = 0


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings("ignore:Error (reading|writing) persistent compilation cache"))


@pytest.fixture(scope="session")
def shared():
    if not (REFERENCE / "reference").is_dir():
        reason = f"No reference data in {REFERENCE}. Set JFRAIL_REFERENCE to its folder."
        # CI must not lose these tests unnoticed, so it has to say that it has no such data.
        if os.environ.get("CI") == "true" and os.environ.get("JFRAIL_REFERENCE") != "none":
            pytest.fail(reason)
        pytest.skip(reason)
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
def compiled():
    """The names of the programs that JAX compiles during the test."""
    import jax

    names = []

    def note(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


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

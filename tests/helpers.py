"""Functions that the tests of several packages share."""

import json
import os
import runpy
from pathlib import Path

import jax
import pytest

from jfrail.runtime.executables import quick_compile_options

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("JFRAIL_REFERENCE", ROOT.parent / "shared")).resolve()


def thorough_but(cases, usual):
    """Parameters of a test, of which only the `usual` ones run without --thorough. A tuple is known by its first."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    # There are no rows where the reference data are missing.
    if rows:
        assert all(case in [row[0] for row in rows] for case in usual)
    parameters = []
    for row in rows:
        marks = () if row[0] in usual else pytest.mark.thorough
        parameters.append(pytest.param(*row, marks=marks))
    return parameters


def reference_file(name):
    """For the parameters of tests. The fixture `shared` reports a file's absence."""
    path = REFERENCE / "reference" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def once(function, *arguments):
    """Run a function under jit without optimising it: in tests, compiling takes longer than running."""
    options = quick_compile_options() | {"xla_backend_optimization_level": 0}
    compiled = jax.jit(function).lower(*arguments).compile(options)
    return compiled(*arguments)


def experiment(name):
    """The names that a script in experiments/ defines."""
    return runpy.run_path(str(ROOT / "experiments" / f"{name}.py"))

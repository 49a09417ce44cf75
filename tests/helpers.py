"""Functions that the tests of several packages share."""

import functools
import json
import os
import runpy
from pathlib import Path

import jax
import pytest

from jfrail.runtime.compiling import quick_compile_options

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("JFRAIL_REFERENCE", ROOT.parent / "shared")).resolve()


def thorough_but(cases, usual):
    """Parameters of a test, of which only the `usual` ones run without --thorough. A tuple is known by its first."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    assert not rows or set(usual) <= {row[0] for row in rows}
    return [pytest.param(*row, marks=() if row[0] in usual else pytest.mark.thorough) for row in rows]


def reference_file(name):
    """For the parameters of tests. The fixture `shared` reports a file's absence."""
    path = REFERENCE / "reference" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def once(function, *arguments):
    """Run a function under jit without optimising it: in tests, compiling takes longer than running."""
    return (
        jax.jit(function)
        .lower(*arguments)
        .compile(quick_compile_options() | {"xla_backend_optimization_level": 0})(*arguments)
    )


def experiment(name):
    return runpy.run_path(str(ROOT / "experiments" / f"{name}.py"))


def lowers_for_cuda(function, *arrays, **static):
    leaves, tree = jax.tree.flatten(arrays)
    flat = jax.jit(
        lambda *leaves: jax.tree.leaves(functools.partial(function, **static)(*jax.tree.unflatten(tree, leaves)))
    )
    return jax.export.export(flat, platforms=["cuda"])(*leaves).platforms == ("cuda",)

"""Every public function and class is documented in full, and every example in a docstring runs."""

import doctest
import importlib
import inspect
import re

import pytest

import jfrail
from tests.helpers import ROOT, thorough_but

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "jfrail").rglob("*.py"))
    if ">>>" in path.read_text()
]
SLOW_TO_COMPILE = {"jfrail.theory.ages", "jfrail.matrix.dynamics"}


def public_names():
    for name in jfrail.__all__:
        found = getattr(jfrail, name)
        if inspect.ismodule(found):
            yield from (f"{name}.{inner}" for inner in found.__all__)
        else:
            yield name


@pytest.mark.parametrize("module", thorough_but(WITH_EXAMPLES, usual=set(WITH_EXAMPLES) - SLOW_TO_COMPILE))
def test_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(importlib.import_module(module), optionflags=flags)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("name", list(public_names()))
def test_public_names_are_documented(name):
    found = jfrail
    for part in name.split("."):
        found = getattr(found, part)
    text = inspect.cleandoc(found.__doc__ or "")
    assert "Example:" in text
    assert ">>>" in text
    if inspect.isclass(found):
        return
    assert "Returns:" in text
    for argument in inspect.signature(found).parameters.values():
        assert argument.kind is not argument.VAR_KEYWORD
        assert argument.annotation is not argument.empty
        assert re.search(rf"^ +\*?{argument.name}:", text.partition("Args:")[2], re.MULTILINE), argument.name

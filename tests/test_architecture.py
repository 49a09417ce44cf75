"""The manual's table of layers is the one that import-linter holds."""

import re
import tomllib

from tests.helpers import ROOT


def test_the_manuals_layers_are_the_linters():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    linted = [layer.split(" | ") for layer in contracts[0]["layers"]]
    table = (ROOT / "docs/architecture.md").read_text().split("\n## ")[1]
    cells = [row.split("|")[2] for row in table.splitlines() if row.startswith("|") and "`" in row]
    assert [re.findall(r"`(\w+)(?:/|\.py)`", cell) for cell in cells] == linted


def test_no_package_holds_much_more_than_a_dozen_modules():
    for marker in (ROOT / "jfrail").rglob("__init__.py"):
        modules = [path for path in marker.parent.glob("*.py") if not path.name.startswith("__")]
        assert len(modules) <= 14, marker.parent

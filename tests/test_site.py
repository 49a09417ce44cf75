"""What the strict build of the site cannot tell."""

import re

import jfrail
from tests.helpers import ROOT


def test_the_reference_has_each_public_name_once():
    pages = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.md"))
    assert sorted(re.findall(r"^::: jfrail\.(\w+)$", pages, re.MULTILINE)) == sorted(jfrail.__all__)

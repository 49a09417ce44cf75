"""Run the examples of the README and of every page under docs/ as written, in order, in an empty folder.

| fence | what the test does |
|---|---|
| `python` | runs it. The blocks of a page share their names |
| `sh` | runs each `jfrail` line, with its redirection or pipe. Any other line must start as in `NOT_RUN` |
| `toml title="name.toml"`, and the same for `csv` | writes that file |
| `console` | nothing. Only docs/sources.md has these, and tests/data/test_sources.py runs them |
| `text` | nothing, unless it is marked as output |

A comment on the line before a fence marks it. Neither GitHub nor MkDocs shows the comment.

| mark | the block |
|---|---|
| none | runs in `make test`, so it may use only example data, the page's own files and configs/ |
| `<!-- slow -->` | runs with --thorough, after the page's earlier blocks that need no real data |
| `<!-- real data -->` | runs with --thorough, among the reference data, after only the page's files and its earlier
  blocks with this mark. So it needs its own imports |
| `<!-- output -->` | is text that the block before must print, line by line, with numbers right to 1%. A line `...`
  stands for lines left out |
"""

import re
import shlex
import subprocess
import sys
import textwrap
from typing import NamedTuple

import pytest

import jfrail
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOT_RUN = ("make ", "pip ", "git ", "python3 -m venv ")
FENCE = re.compile(
    r"^(?: *<!-- (?P<mark>[^\n]*) -->\n)?(?P<indent> *)```(?P<language>\w*) ?(?P<options>[^\n]*)\n"
    r"(?P<code>.*?)^(?P=indent)```",
    re.DOTALL | re.MULTILINE,
)
# Up to the first redirection, pipe or comment outside quotes.
COMMAND = re.compile(r"""(?:'[^']*'|"[^"]*"|[^'">|#])*""")
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


class Block(NamedTuple):
    language: str
    code: str
    mark: str | None
    file: str | None
    output: str = ""


def blocks_of(text):
    blocks = []
    for fence in FENCE.finditer(text):
        code = textwrap.dedent(fence["code"])
        if fence["mark"] == "output":
            blocks[-1] = blocks[-1]._replace(output=blocks[-1].output + code)
        else:
            title = re.fullmatch(r'title="(.+)"', fence["options"])
            is_file = title and fence["language"] in ("toml", "csv")
            blocks.append(Block(fence["language"], code, fence["mark"], title[1] if is_file else None))
    return blocks


def lines_of(block):
    lines = [line.strip() for line in block.code.replace("\\\n", " ").splitlines()]
    return [line for line in lines if line and not line.startswith("#")]


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


def pages_with(mark):
    def has_example(page):
        return any(block.mark == mark and block.language in ("python", "sh") for block in blocks_of(page.read_text()))

    return pytest.mark.parametrize("page", [page for page in PAGES if has_example(page)], ids=name_of)


def is_same_line(shown, printed):
    shown, printed = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if shown[::2] != printed[::2]:
        return False
    return [float(number) for number in shown[1::2]] == pytest.approx(list(map(float, printed[1::2])), rel=0.01)


def lines_not_printed(shown, printed):
    expected = [line for line in shown.splitlines() if line.strip() not in ("", "...")]
    return [line for line in expected if not any(is_same_line(line, other) for other in printed.splitlines())]


@pytest.fixture
def run(cli, capsys, tmp_path, monkeypatch):
    """Runs blocks in a folder of their own."""
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}

    def run_line(line):
        command = COMMAND.match(line)[0]
        done = cli(*shlex.split(command)[1:])
        assert done.status == 0, (line, done.err)
        # In this process jfrail keeps its programs, so the shell gets only its output and the rest of the line.
        rest = "cat " + line.removeprefix(command)
        shell = subprocess.run(rest, shell=True, input=done.out, capture_output=True, text=True, check=True)
        return done.err + shell.stdout

    def run_blocks(blocks):
        for block in blocks:
            printed = ""
            if block.file:
                (tmp_path / block.file).write_text(block.code)
            elif block.language == "python":
                exec(block.code, names)
                printed = capsys.readouterr().out
            elif block.language == "sh":
                printed = "".join(run_line(line) for line in lines_of(block) if line.startswith("jfrail "))
            assert lines_not_printed(block.output, printed) == [], printed

    yield run_blocks
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pages_with(None)
def test_examples_run(page, run):
    run(block for block in blocks_of(page.read_text()) if block.mark is None)


@pytest.mark.thorough
@pages_with("slow")
def test_slow_examples_run(page, run):
    blocks = [block for block in blocks_of(page.read_text()) if block.mark != "real data"]
    while blocks[-1].mark != "slow":
        blocks.pop()
    run(blocks)


@pytest.mark.thorough
@pages_with("real data")
def test_examples_on_real_data_run(page, run, shared, tmp_path):
    for path in [*(shared / "data").glob("*.csv"), *(shared / "data/hmd").iterdir()]:
        (tmp_path / path.name).symlink_to(path)
    run(block for block in blocks_of(page.read_text()) if block.file or block.mark == "real data")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_example_is_passed_over(page):
    for block in blocks_of(page.read_text()):
        assert block.mark in (None, "slow", "real data")
        if block.language == "sh":
            assert [line for line in lines_of(block) if not line.startswith(("jfrail ", *NOT_RUN))] == []
        elif block.language == "console":
            assert page.name == "sources.md"
        elif block.language == "text":
            assert [line for line in lines_of(block) if re.match(r"jfrail [a-z]+( -|$)", line)] == []
        else:
            assert block.language == "python" or block.file, block.code


def test_shown_output_is_compared_with_the_printed(run):
    page = "```sh\njfrail example | tail -n 1 > last\n```\n"
    page += "```python\nimport pathlib\nprint(pathlib.Path('last').read_text()[:5], 0.501)\n```\n"
    run(blocks_of(page + "<!-- output -->\n```text\ntwins   0.5\n```"))
    for wrong in ("twins 0.52", "litters 0.5"):
        with pytest.raises(AssertionError):
            run(blocks_of(page + f"<!-- output -->\n```text\n{wrong}\n```"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_all_that_is_public():
    reference, manual = (ROOT / "docs/api.md").read_text(), "".join(page.read_text() for page in PAGES)
    assert [name for name in jfrail.__all__ if f"`{name}`" not in reference] == []
    modules = (jfrail.baselines, jfrail.frailties, jfrail.matrix, jfrail.theory)
    assert [name for module in modules for name in module.__all__ if f"`{name}" not in manual] == []
    topics = [page.name for page in (ROOT / "docs").glob("*.md") if page.name != "index.md"]
    assert [page for page in topics if f"(docs/{page})" not in PAGES[0].read_text()] == []

"""The tutorial notebook runs in a real kernel, and shows each figure once."""

import os

import nbclient
import nbformat

from tests.helpers import ROOT


def test_the_tutorial_shows_its_figures_and_summaries(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "Store the notebook without outputs."

    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment |= {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path / "ipython")}
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute(env=environment)

    def shown(cell, kind):
        return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]

    for cell in cells:
        assert len(shown(cell, "image/png")) == (".plot(" in cell.source), cell.source
        assert not any("Traceback" in str(output) for output in cell.outputs), cell.source
    fits, check, sensitivity = (page for cell in cells for page in shown(cell, "text/html") if 'class="jfrail' in page)
    assert "51 rows not shown" in fits and "oldest_ages" in check and "elasticities" in sensitivity
    assert "gamma" in shown(cells[-1], "text/html")[0]
    assert (tmp_path / "cohort_1880.pdf").read_bytes().startswith(b"%PDF")

"""The notebooks run from top to bottom, and the assertions in them hold."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "Stored output goes stale: clear it."
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.execution_count for cell in code) and code[-1].outputs


def test_the_readme_lists_them():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert NOTEBOOKS and all(f"(notebooks/{path.name})" in readme for path in NOTEBOOKS)

"""The tutorial runs from its first cell to its last, in a real kernel, and says what its text claims."""

import nbformat
from nbclient import NotebookClient

from tests.conftest import ROOT

CLAIMS = """
means = comparison.mean_prices().loc["TAG"]
assert means["normal rain"] < means["dry 2027"] > means["dry, with Argentina"]
"""


def test_the_tutorial_runs_and_draws_its_charts(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code" and ".plot" in cell.source:
            assert "image/png" in cell.outputs[-1]["data"]
    assert (tmp_path / "out" / "dry_with_argentina" / "report.html").is_file()

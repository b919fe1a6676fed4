"""What a fresh Jupyter kernel shows."""

import base64
import json
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of Jupyter's own paths
def test_a_fresh_kernel_shows_a_figure_and_a_table(tmp_path, monkeypatch):
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (spec := tmp_path / "kernels/fresh").mkdir(parents=True)
    (spec / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "fresh"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "a.run").write_bytes((ROOT / "tests/released/336e3af/ldcm.run").read_bytes())
    cells = [
        "import dcmstream; dcmstream.read_results('a.run')",
        "dcmstream.plot.ranking('a.run')",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(book, kernel_name="fresh").execute(cwd=str(tmp_path))
    (table,), (figure,) = (cell.outputs for cell in book.cells)
    assert "Most drive" in table.data["text/html"]
    assert table.data["text/plain"].startswith("<Results | ")
    assert base64.b64decode(figure.data["image/png"]).startswith(b"\x89PNG")

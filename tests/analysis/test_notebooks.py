"""Notebooks run in this Python, for a limited time, and are committed with their outputs."""

import json
import sys

import nbformat
import pytest
from common import notebooks
from locations import ROOT
from nbclient.exceptions import CellTimeoutError

COMMITTED = [*ROOT.glob("paper/*.ipynb"), *ROOT.glob("outbreak_tool/docs/*.ipynb")]


def notebook_of(folder, code):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    return notebooks.write(notebook, folder / "toy.ipynb")


def test_a_users_own_kernel_is_not_used(tmp_path, monkeypatch):
    spec = tmp_path / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["false"], "display_name": "", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    done = notebooks.execute(notebook_of(tmp_path, "import sys; print(sys.executable)"))
    assert done.cells[0].outputs[0].text.strip() == sys.executable


def test_a_cell_that_never_ends_stops_the_run(tmp_path):
    with pytest.raises(CellTimeoutError):
        notebooks.execute(notebook_of(tmp_path, "import time; time.sleep(1e6)"), seconds=1)


@pytest.mark.parametrize("path", COMMITTED, ids=lambda path: path.stem)
def test_a_committed_notebook_holds_its_outputs_and_no_path(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert outputs and all(output.output_type != "error" for output in outputs)
    text = " ".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    assert not [word for word in text.split() if word.startswith("/") and word.count("/") > 1]

"""The committed notebook and README. The quick run executes the notebook."""

import nbformat
import pytest
import runtime
import walkthrough
from report_parts.formats import number
from report_parts.results import THETA, Results


def test_the_notebook_is_valid_and_holds_no_outputs():
    notebook = nbformat.read(walkthrough.NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert code and not any(cell.outputs or cell.execution_count for cell in code)


@pytest.mark.parametrize(
    "fit", [("base", "full"), *((name, "filter") for name in ("base", "drift", "drift_own_rate"))]
)
def test_the_readme_gives_zikas_committed_estimates(fit):
    means = Results(runtime.ROOT).fit(*fit).loc[THETA, "mean"]
    row = ", ".join(number(mean, ".3f") for mean in means)
    assert f"| {row} |" in (runtime.ROOT / "README.md").read_text("utf-8")

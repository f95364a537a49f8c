"""Execute paper/walkthrough.ipynb with nbconvert, and write it as one self-contained web page."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from common.flags import parse
from nbconvert import HTMLExporter
from nbconvert.preprocessors import ExecutePreprocessor
from pygments.formatters import HtmlFormatter
from report_parts.pages import PAPER, with_mathml, write_page
from traitlets.config import Config

NOTEBOOK = PAPER / "walkthrough.ipynb"


def build(notebook: Path, out: Path) -> Path:
    """Write OUT/paper/walkthrough.html. A cell that raises stops the run."""
    cells = nbformat.read(notebook, as_version=4)
    os.environ["PYTHONWARNINGS"] = "ignore:IProgress not found"  # tqdm's, for widgets that we lack
    with TemporaryDirectory() as private:  # the kernel listens on sockets here, not on a port
        config = Config({"KernelManager": {"transport": "ipc", "ip": f"{private}/kernel"}})
        ExecutePreprocessor(config=config).preprocess(
            cells, {"metadata": {"path": notebook.parent}}
        )
    for cell in cells.cells:
        if cell.cell_type == "markdown":
            cell.source = with_mathml(cell.source)
    exporter = HTMLExporter(
        template_name="basic",  # the others fetch scripts from the web
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        exclude_anchor_links=True,
    )
    body, _ = exporter.from_notebook_node(cells)
    colours = HtmlFormatter().get_style_defs(".highlight")
    return write_page(out / "paper" / "walkthrough.html", body, style=colours)


if __name__ == "__main__":
    print(f"== walkthrough: {build(NOTEBOOK, parse('walkthrough', __doc__).folder)}")

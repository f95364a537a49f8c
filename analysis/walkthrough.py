"""Execute paper/walkthrough.ipynb with nbconvert; write it with its outputs, and as a web page."""

from pathlib import Path

from common import notebooks
from common.flags import parse
from nbconvert import HTMLExporter
from pygments.formatters import HtmlFormatter
from report_parts.pages import PAPER, with_mathml, write_page

NOTEBOOK = PAPER / "walkthrough.ipynb"


def build(notebook: Path, out: Path) -> Path:
    """Write the notebook with its outputs, and walkthrough.html, in OUT/paper."""
    cells = notebooks.execute(notebook)
    notebooks.write(cells, out / "paper" / notebook.name)
    for cell in cells.cells:
        if cell.cell_type == "markdown":
            cell.source = with_mathml(cell.source).replace("(README.md", "(report.html")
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

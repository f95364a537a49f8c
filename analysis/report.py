"""Execute paper/report.ipynb on the generated tables, and write one self-contained web page."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from common.flags import parse
from jinja2 import Template
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.preprocessors import ExecutePreprocessor
from runtime import ROOT

from spatial_sir.storage import atomic_path

PAPER = ROOT / "paper"


def with_mathml(markdown: str) -> str:
    """Replace $...$ and $$...$$ by MathML, which browsers draw without a script."""
    return re.sub(
        r"(\$\$?)(.+?)\1",
        lambda match: convert(match[2], display="block" if match[1] == "$$" else "inline"),
        markdown,
        flags=re.DOTALL,
    )


def build(out: Path) -> Path:
    """Write OUT/paper/report.html from the tables and figures under OUT."""
    notebook = nbformat.read(PAPER / "report.ipynb", as_version=4)
    environment = os.environ | {"SPATIAL_SIR_RESULTS": str(out.resolve())}
    with TemporaryDirectory() as private:
        # With no kernel folders to search, the kernel is this interpreter and not a user's own.
        specs = KernelSpecManager(kernel_dirs=[])
        kernel = AsyncKernelManager(kernel_spec_manager=specs, transport="ipc", ip=f"{private}/k")
        executor = ExecutePreprocessor(km=kernel)
        executor.nb = notebook
        executor.execute(cwd=PAPER, env=environment, cleanup_kc=True)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = with_mathml(cell.source)
        else:  # printed warnings would carry this machine's paths
            cell.outputs = [output for output in cell.outputs if output.output_type != "stream"]
    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=True,
        exclude_output_prompt=True,
        exclude_input_prompt=True,
    )
    body, _ = exporter.from_notebook_node(notebook)
    headings = re.findall(r'<h2 id="([^"]+)">([^<]+)', body)
    template = Template((PAPER / "template.html").read_text("utf-8"))
    path = out / "paper" / "report.html"
    with atomic_path(path) as partial:
        partial.write_text(template.render(body=body, headings=headings), "utf-8")
    return path


if __name__ == "__main__":
    print(f"== report: {build(parse('report', __doc__).folder)}")

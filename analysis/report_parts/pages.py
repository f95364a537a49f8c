"""The web page that holds the report, or the walk-through."""

import re
from pathlib import Path

import jinja2
from latex2mathml.converter import convert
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


def write_page(path: Path, body: str, style: str = "") -> Path:
    """The page takes its title from the HTML in `body`, and lists its sections in the margin."""
    title = re.findall(r"<h1[^>]*>([^<]+)", body)[0]
    headings = re.findall(r'<h2 id="([^"]+)">([^<]+)', body)
    template = jinja2.Template((PAPER / "template.html").read_text("utf-8"))
    with atomic_path(path) as partial:
        page = template.render(title=title, style=style, headings=headings, body=body)
        partial.write_text(page + "\n", "utf-8")
    return path

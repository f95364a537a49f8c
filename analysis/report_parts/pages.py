"""The web page that holds the report, or the walk-through."""

import base64
import html
import re
from collections.abc import Callable
from pathlib import Path

import cmarkgfm
import jinja2
from latex2mathml.converter import convert
from runtime import ROOT

from spatial_sir.storage import atomic_path

PAPER = ROOT / "paper"
# What the parser leaves of $`...`$, and of a fence marked `math`
INLINE_MATH = r"\$<code>(.*?)</code>\$"
DISPLAYED_MATH = r'<pre lang="math"><code>(.*?)</code></pre>'


def with_mathml(markdown: str) -> str:
    """For a notebook: replace $...$ and $$...$$ by MathML, which needs no script."""
    return re.sub(
        r"(\$\$?)(.+?)\1",
        lambda match: convert(match[2], display="block" if match[1] == "$$" else "inline"),
        markdown,
        flags=re.DOTALL,
    )


def as_html(markdown: str, folder: Path) -> str:
    """By GitHub's own parser, with its two forms of mathematics drawn and the pictures embedded."""

    def formula(display: str) -> Callable[[re.Match], str]:
        return lambda match: convert(html.unescape(match[1]), display=display)

    def picture(match: re.Match) -> str:
        encoded = base64.b64encode((folder / match[1]).read_bytes()).decode()
        return f'<img src="data:image/png;base64,{encoded}"'

    body = cmarkgfm.github_flavored_markdown_to_html(markdown)
    for pattern, replacement in (
        (INLINE_MATH, formula("inline")),
        (DISPLAYED_MATH, formula("block")),
        (r'<img src="([^"]+)"', picture),
        (r"<table>.*?</table>", r'<div class="wide">\g<0></div>'),
        (r"<(h[23])>([^<]+)", lambda m: f'<{m[1]} id="{anchor(m[2])}">{m[2]}'),
    ):
        body = re.sub(pattern, replacement, body, flags=re.DOTALL)
    return body


def anchor(heading: str) -> str:
    """As GitHub makes it."""
    return re.sub(r"[^\w -]", "", html.unescape(heading).lower()).replace(" ", "-")


def write_page(path: Path, body: str, style: str = "") -> Path:
    """The page takes its title from the HTML in `body`, and lists its sections in the margin."""
    title = re.findall(r"<h1[^>]*>([^<]+)", body)[0]
    headings = re.findall(r'<h2 id="([^"]+)">([^<]+)', body)
    template = jinja2.Template((PAPER / "template.html").read_text("utf-8"))
    with atomic_path(path) as partial:
        page = template.render(title=title, style=style, headings=headings, body=body)
        partial.write_text(page + "\n", "utf-8")
    return path

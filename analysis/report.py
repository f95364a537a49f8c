"""Fill the prose in paper/text from the generated tables, and write one self-contained web page."""

import re
from pathlib import Path

import jinja2
import mistune
import published
from brazil.labels import SCENARIOS
from common.flags import parse
from common.record import STUDIES
from latex2mathml.converter import convert
from report_parts import verdicts
from report_parts.formats import FILTERS
from report_parts.results import THETA, Results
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


def render(results: Results) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([PAPER / "text", PAPER]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        extensions=["jinja2.ext.do"],
    )
    templates.filters |= FILTERS
    templates.globals |= {
        "results": results,
        "verdict": verdicts.verdicts(results),
        "tests": verdicts,
        "published": published,
        "SCENARIOS": SCENARIOS,
        "STUDIES": STUDIES,
        "THETA": THETA,
    }
    text = templates.get_template("report.md").render()
    body = str(mistune.create_markdown(escape=False, plugins=["table"])(with_mathml(text)))
    body = re.sub(r"<table>.*?</table>", r'<div class="wide">\g<0></div>', body, flags=re.DOTALL)
    body = re.sub(
        r"<(h[23])>([^<]+)", lambda m: f'<{m[1]} id="{m[2].replace(" ", "-")}">{m[2]}', body
    )
    headings = re.findall(r'<h2 id="([^"]+)">([^<]+)', body)
    return templates.get_template("template.html").render(body=body, headings=headings)


def build(out: Path) -> Path:
    """Write OUT/paper/report.html from the tables and figures under OUT."""
    page, path = render(Results(out)), out / "paper" / "report.html"
    with atomic_path(path) as partial:
        partial.write_text(page, "utf-8")
    return path


if __name__ == "__main__":
    print(f"== report: {build(parse('report', __doc__).folder)}")

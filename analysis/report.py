"""Fill the prose in paper/text from the generated tables, and write one self-contained web page."""

import re
from pathlib import Path

import jinja2
import mistune
import published
from brazil.labels import SCENARIOS
from common.flags import parse
from common.record import STUDIES
from report_parts import verdicts
from report_parts.formats import FILTERS
from report_parts.pages import PAPER, with_mathml, write_page
from report_parts.results import THETA, Results


def render(results: Results) -> str:
    """The body of the page."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAPER / "text"),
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
    return re.sub(r"<(h[23])>([^<]+)", lambda m: f'<{m[1]} id="{anchor(m[2])}">{m[2]}', body)


def anchor(heading: str) -> str:
    return "-".join(re.sub(r"[^\w ]", "", heading).split())


def build(out: Path) -> Path:
    """Write OUT/paper/report.html from the tables and figures under OUT."""
    return write_page(out / "paper" / "report.html", render(Results(out)))


if __name__ == "__main__":
    print(f"== report: {build(parse('report', __doc__).folder)}")

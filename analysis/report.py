"""Fill the article's text, in paper/text, from the tables: paper/README.md and report.html."""

import re
from pathlib import Path

import jinja2
import matplotlib.style
import published
from brazil.labels import SCENARIOS
from common.flags import parse
from common.record import STUDIES
from common.run import STYLE, save_figure
from report_parts import figures, verdicts
from report_parts.formats import FILTERS
from report_parts.pages import PAPER, as_html, write_page
from report_parts.results import THETA, Results

from spatial_sir.storage import atomic_path


def render(results: Results) -> tuple[str, list[str]]:
    """The article in Markdown, and those of its statements that these results do not bear out."""
    audit = verdicts.Audit(results)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAPER / "text"),
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= FILTERS
    templates.globals |= {
        "results": results,
        "verdict": audit.verdict,
        "given": audit.given,
        "tests": verdicts,
        "published": published,
        "SCENARIOS": SCENARIOS,
        "STUDIES": STUDIES,
        "THETA": THETA,
    }
    body = templates.get_template("article.md").render()
    head = templates.get_template("head.md").render(unfounded=audit.unfounded)
    return _tidied(_numbered(f"{head}\n\n{body}")), audit.unfounded


def _numbered(text: str) -> str:
    """Replace each "Figure @name" and "Table @name" by its number, in the order of the captions."""
    for kind in ("Figure", "Table"):
        for number, name in enumerate(re.findall(rf"\*\*{kind} @(\w+)\.", text), 1):
            text = re.sub(rf"({kind}\s)@{name}\b", rf"\g<1>{number}", text)
    return text


def _tidied(text: str) -> str:
    """Without the spaces and blank lines that the templates' tags leave."""
    return re.sub(r"\n{3,}", "\n\n", re.sub(r"[ \t]+$", "", text, flags=re.M)).strip() + "\n"


def build(out: Path, paper_only: bool = False) -> Path:
    """Write the article in OUT/paper, from the tables and figures under OUT."""
    results = Results(out, paper_only)
    if results.has(*STUDIES):
        with matplotlib.style.context(STYLE):
            save_figure(figures.published_against_ours(results), out / "figures" / "studies.png")
    text, unfounded = render(results)
    if unfounded and not results.reduced:
        print("These results do not bear out the article's text:", *unfounded, sep="\n  ")
    with atomic_path(out / "paper" / "README.md") as partial:
        partial.write_bytes(text.encode())
    return write_page(out / "paper" / "report.html", as_html(text, out / "paper"))


if __name__ == "__main__":
    flags = parse("report", __doc__)
    print(f"== report: {build(flags.folder, flags.paper_only)}")

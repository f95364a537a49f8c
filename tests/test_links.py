"""Every relative link in the pages leads to a file, and to a heading if it names one."""

import json
import os
import re
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from cmarkgfm import github_flavored_markdown_to_html
from locations import ROOT, TOOL

TEMPLATES = ROOT / "paper" / "text"  # their links are relative to the report that they go into


def pages():
    for folder, subfolders, names in os.walk(ROOT):
        if Path(folder) in (TEMPLATES, ROOT / "build") or "pyvenv.cfg" in names:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        yield from (Path(folder, name) for name in names if name.endswith((".md", ".ipynb")))


def as_html(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return text if page.suffix == ".html" else github_flavored_markdown_to_html(text)


def anchors(page):
    """The page's ids, and those that GitHub makes of a Markdown page's headings."""
    html = as_html(page)
    if page.suffix == ".html":
        return set(re.findall(r'\bid="([^"]+)"', html))
    headings = (unescape(heading) for heading in re.findall(r"<h\d>(.*?)</h\d>", html))
    return {re.sub(r"<.*?>|[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def broken_links(page):
    for link in re.findall(r'<(?:a href|img src)="([^"]*)"', as_html(page)):
        url = urlsplit(unescape(link))
        target = (page.parent / unquote(url.path)).resolve() if url.path else page
        if url.scheme or (target.is_relative_to(TOOL) and not TOOL.is_dir()):
            continue
        if not target.exists() or (url.fragment and unquote(url.fragment) not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", sorted(pages()), ids=lambda p: p.relative_to(ROOT).as_posix())
def test_a_pages_links_resolve(page):
    assert not list(broken_links(page))


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `fit`'s end\n[a](a.md#the-fits-end) [b](#end) ![c](c.png) `[d](d.md)`")
    assert list(broken_links(page)) == ["#end", "c.png"]

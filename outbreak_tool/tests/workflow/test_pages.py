"""A page that is fit to circulate: its title and names, its bands, and its printed form."""

import base64
import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up, with_outbreak

import spatial_sir
from spatial_sir import InputError
from spatial_sir.workflow import fitting
from spatial_sir.workflow.pages.names import checked_title, with_names

TITLE = "</title><b>Week 12</b> & {{ co }}"
NAMES = ["<img src=x>", r"$\nope$ & $5", "北京市", "Alder", "Alder", "", "القاهرة", "Long" * 20]
SHOWN = [*NAMES[:3], "Alder (Site 3)", "Alder (Site 4)", "Site 5", *NAMES[6:]]


@pytest.fixture(scope="module")
def result():
    result = made_up(len(NAMES), 10)
    counts = result.outbreak.counts.copy()
    counts[5, 2] += 5000  # for a warning that names a site
    table = pd.DataFrame({"Name": NAMES, "blank": ""})
    return with_outbreak(result, site_table=table, counts=counts)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "infer", lambda p, *_: replace(result, outbreak=p.outbreak))
        settings = {"infectious_period": "7d", "start": "2023-12-25", "forecast": 4}
        spatial_sir.fit(result.outbreak, title=TITLE, name_column="name", **settings).save(folder)
    return folder


def drawn(page):
    """The words in a page's figures, each of which must be sound XML."""
    images = map(base64.b64decode, re.findall('svg\\+xml;base64,([^"]*)"', page))
    return {text for image in images for text in ElementTree.fromstring(image).itertext()}


def test_the_page_has_the_title_and_names_as_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "<b>Week" not in page and "<img src=x" not in page
    for tag in ("title", "h1"):
        assert html.unescape(re.search(f"<{tag}[^>]*>([^<]*)<", page)[1]) == TITLE
    cells = re.findall("<tr[^>]*><td>([^<]*)<td>", page[page.index('id="all-sites"') :])
    assert sorted(map(html.unescape, cells)) == sorted(SHOWN)
    assert set(SHOWN[:-1]) <= drawn(page)
    prose = re.sub("<[^>]*>", "", page.partition("The data as read")[0])
    assert not re.search("Site [0-267]", prose)
    assert "<li>北京市, 2024-02-05" in page


@pytest.mark.parametrize("name", ["by_site", "by_time", "forecast"])
def test_the_tables_keep_the_labels(result, folder, name):
    places = pd.read_csv(folder / f"{name}.csv").filter(["site", "location"]).squeeze()
    assert set(places.dropna()) == set(result.outbreak.sites)


@given(st.lists(st.sampled_from(["a", " a", "b", "", "Site 1", "Site 2"]), min_size=7, max_size=7))
def test_no_two_sites_are_shown_alike(result, names):
    outbreak = replace(result.outbreak, site_table=pd.DataFrame({"name": [*names, "c"]}))
    shown = with_names(outbreak, "name").names
    assert all(shown) and len(set(shown)) == len(shown) and shown[-1] == "c"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"name_column": "nom"}, "--name-column: .* no column 'nom'. Its columns are 'Name'"),
        ({"name_column": "blank"}, "'blank' is empty"),
        ({"title": " "}, "--title must be some text"),
    ],
)
@pytest.mark.parametrize("verb", [spatial_sir.fit, spatial_sir.backtest])
def test_bad_names_are_refused_before_any_fit(result, verb, keywords, message):
    with pytest.raises(InputError, match=message):
        verb(result.outbreak, infectious_period="7d", **keywords)


def test_any_title_can_be_written():
    assert checked_title("Chol\udce9ra,\n week 2") == "Chol?ra, week 2"

"""A page that is fit to circulate: its title and names, its bands, and its printed form."""

import base64
import html
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up, with_outbreak

import spatial_sir
from spatial_sir import InputError
from spatial_sir.workflow import fitting
from spatial_sir.workflow.pages import figures, panels, places
from spatial_sir.workflow.pages.names import checked_title, with_names
from spatial_sir.workflow.pages.scales import Scale
from spatial_sir.workflow.results.outlook import Outlook

TITLE = "</title><b>Week 12</b> & {{ co }}"
NAMES = ["<img src=x>", r"$\nope$ & $5", "北京市", "Alder", "Alder", "", "القاهرة", "Long" * 20]
SHOWN = [*NAMES[:3], "Alder (Site 3)", "Alder (Site 4)", "Site 5", *NAMES[6:]]


@pytest.fixture(scope="module")
def result():
    result = made_up(len(NAMES), 10)
    counts = result.outbreak.counts.copy()
    counts[5, [2, 6]] += 5000  # for a warning that names sites
    table = pd.DataFrame({"Name": NAMES, "blank": ""})
    return with_outbreak(result, site_table=table, counts=counts)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            fitting, "infer", lambda p, *_, **_options: replace(result, outbreak=p.outbreak)
        )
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
    assert "<li>北京市, 2024-02-05" in page and "<li>القاهرة\u200e, 2024-02-05" in page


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


@pytest.fixture(scope="module")
def whole(result):
    return places.at_totals(Outlook(result, 4), {"": np.arange(len(NAMES))})


def test_the_bands_hold_half_and_95_percent_of_the_draws():
    result = made_up(1, 4, draws=400)
    limits = places.at_sites(Outlook(result, 4), [0])
    for draws, (_, *ends) in (
        (result.track.reproduction, limits.rt),
        (result.track.fitted, limits.curve),
    ):
        inside = [np.mean((low < draws) & (draws < high)) for low, high in (ends[:2], ends[2:])]
        assert inside == pytest.approx([0.95, 0.5], abs=1 / 400)


@pytest.mark.parametrize(("growth", "log"), [(1, False), (30, True), (1e6, True)])
def test_no_band_is_cut_off_however_wide(whole, growth, log):
    ahead = whole.counts.max() * np.array([1, 0, 2 * growth, 0.5, 1.5])[:, None, None]
    wide = whole._replace(ahead=ahead * np.linspace(0.5, 1, 4)[:, None])
    axes = figures.chart()
    figures._draw_cases(axes, np.arange(14.0), wide, 10)
    bands = [band.get_paths()[0].vertices[:, 1] for band in axes.collections]
    assert [band.max() for band in bands[-2:]] == [ahead.max(), 1.5 * whole.counts.max()]
    assert axes.get_ylim()[0] < 0 and ahead.max() < axes.get_ylim()[1]
    assert (axes.get_ylabel() == "log scale") == log

    [panel] = panels.place_panels(wide, 10)
    upper = np.array(panel.paths["fan"][1:].split(), int)[1::2][8:]
    assert panel.log == log and upper.min() >= 0 and len(set(upper)) == 4


def test_a_few_cases_or_limits_that_failed_leave_the_axis_linear():
    assert Scale.of([np.zeros(3)], [np.array([9, np.inf, np.nan])]) == (9, False)


def test_a_band_has_a_gap_where_counts_are_missing_and_a_width_at_a_lone_time():
    axes, limits = figures.chart(), np.outer([3, 1, 5, 2, 4], [1, 1, np.nan, 1])
    figures.fan(axes, np.arange(4.0), limits, figures.FITTED, 1)
    spans = [band.get_paths()[0].get_extents().intervalx for band in axes.collections]
    np.testing.assert_allclose(spans, [[-0.3, 1.3]] * 2 + [[2.7, 3.3]] * 2)


@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs both programs"
)
def test_in_print_the_first_sheet_is_the_briefing_and_the_table_is_whole(folder, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --no-pdf-header-footer"
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root otherwise
        flags += " --no-sandbox"
    pdf = tmp_path / "report.pdf"
    paths = (
        f"--user-data-dir={tmp_path}",
        f"--print-to-pdf={pdf}",
        (folder / "report.html").as_uri(),
    )
    subprocess.run(["chromium", *flags.split(), *paths], check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], encoding="utf-8")
    first, *others = text.rstrip("\f").split("\f")
    for words in ("Is it growing?", "Verdict.", "Cases per week", "Latest Rt", "brackets hold"):
        assert words in first
    assert "attention" not in first and len(others) <= 4
    last_cell = r"^ *Site 5 .*% +\d+%$"
    assert re.search(last_cell, "\n".join(others), re.MULTILINE)

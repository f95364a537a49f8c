"""The committed article: it is the tables' own, they bear it out, and GitHub can draw it."""

import html
import re
import shutil

import cmarkgfm
import numpy as np
import pandas as pd
import pytest
import report
import yaml
from locations import ROOT
from report_parts import pages
from report_parts.formats import number
from report_parts.results import THETA, Results
from report_parts.verdicts import verdicts

ARTICLE = (ROOT / "paper" / "README.md").read_text("utf-8")


@pytest.fixture
def folder(tmp_path):
    """A copy of the committed tables, to edit."""
    shutil.copytree(ROOT / "paper" / "tables", tmp_path / "paper" / "tables")
    return tmp_path


def edit(folder, table, rows, **values):
    path = folder / "paper" / "tables" / f"{table}.csv"
    frame = pd.read_csv(path)
    chosen = frame.eval(rows)
    assert chosen.any()
    for column, value in values.items():
        new = frame.eval(value) if isinstance(value, str) else value
        frame[column] = np.where(chosen, new, frame[column])
    frame.to_csv(path, index=False)


def test_it_is_what_the_tables_give_and_they_bear_out_every_statement():
    results = Results(ROOT)
    assert results.complete and not results.reduced
    assert report.render(results) == (ARTICLE, [])


def test_every_claim_that_is_tested_has_its_verdict_stated():
    text = (pages.PAPER / "text" / "discussion.md").read_text("utf-8")
    assert set(re.findall(r'verdict\("(\w+)"', text)) == set(verdicts(Results(ROOT)))


def test_it_is_whole_without_the_extensions():
    text, unfounded = report.render(Results(ROOT, paper_only=True))
    headings = set(re.findall("^## .*", ARTICLE, re.M)) - set(re.findall("^## .*", text, re.M))
    assert headings == {"## Extensions"} and not unfounded
    assert "filter" not in text and "#extensions" not in text and not re.search(r"@\w", text)


FULL, COVARIANCES = "model == 'full'", "quantity == 'explained_covariance'"
MEAN, TEXT, SITES = "statistic == 'mean'", "quantity == 'text_ranges_rejected'", "own_rate > 0"
WIDE = {"value": "2 * (statistic == 'upper95') - 1"}
YES, NEARLY, NO = "reproduced", "approximately reproduced", "not reproduced"


@pytest.mark.parametrize(
    ("claim", "table", "rows", "values", "verdict"),
    [
        ("closure", "moment_check", "error > 0", {"error_ratio": 4}, NO),
        ("fadeout", "moment_check", "error > 0", {"error_ratio": 2}, NO),
        ("sim_study_1_figures", "sim_study_1_comparison", FULL, {"z": 3.1, "value": 0.5}, NO),
        ("sim_study_1_coverage", "sim_study_1_errors", FULL, {"p_nominal": 0.02}, YES),
        ("sim_study_1_mean_only", "sim_study_1_comparison", FULL, {"value": 0.5}, NO),
        ("sim_study_1_covariances", "sim_study_1_emulator", COVARIANCES, {"value": 0.99991}, YES),
        ("sim_study_1_covariances", "sim_study_1_emulator", COVARIANCES, {"value": 0.9997}, NO),
        ("sim_study_2_covariances", "sim_study_2_emulator", COVARIANCES, {"value": 0.73}, YES),
        ("sim_study_2_covariances", "sim_study_2_emulator", COVARIANCES, {"value": 0.8}, NEARLY),
        ("estimates", "zika", MEAN, {"value": "value + 0.01"}, NO),
        ("ranks", "zika", f"{MEAN} and scenario == 'ls15'", {"value": 2}, NO),
        ("discrepancy", "zika", "statistic in ['lower95', 'upper95']", WIDE, YES),
        ("rejected", "zika_quantities", TEXT, {"value": 0.22}, NO),
        ("rates", "zika_sites", SITES, {"own_rate": 0.05}, NO),
        ("cases", "zika_sites", SITES, {"score_base": "rank_by_cases"}, "not supported"),
        ("northeast", "zika_sites", SITES, {"score_base": "1 - (region == 'Northeast')"}, YES),
    ],
)
def test_a_verdict_follows_its_table(folder, claim, table, rows, values, verdict):
    edit(folder, table, rows, **values)
    assert verdicts(Results(folder))[claim] == verdict != verdicts(Results(ROOT))[claim]


def test_a_statement_that_a_run_does_not_bear_out_is_listed_at_the_top(folder):
    edit(folder, "zika_totals", "parameter == 'phi'", estimate=0.2)
    edit(folder, "zika_sites", SITES, own_rate=0.05)
    text, unfounded = report.render(Results(folder))
    assert unfounded == [
        "the totals alone give the published estimates",
        "rates is reproduced (here: not reproduced)",
    ]
    assert all(statement in text[: text.index("## Abstract")] for statement in unfounded)


def test_a_missing_section_is_named(folder, tmp_path_factory):
    (folder / "paper" / "tables" / "sim_study_2_run.json").unlink()
    text, _ = report.render(Results(folder))
    assert "no results for sim_study_2" in text and "Verdict" not in text
    assert "no results for moment_check" in report.render(Results(tmp_path_factory.mktemp("x")))[0]


def test_an_extension_whose_rows_a_later_run_replaced_is_left_out(folder):
    path = folder / "paper" / "tables" / "zika.csv"
    pd.read_csv(path).query(FULL).to_csv(path, index=False)
    assert Results(ROOT).has("zika_filter") and not Results(folder).has("zika_filter")


def test_githubs_parser_leaves_every_formula_as_it_is():
    parsed = cmarkgfm.github_flavored_markdown_to_html(ARTICLE)
    formulas = []
    for source, target in (
        (r"\$`(.*?)`\$", pages.INLINE_MATH),
        (r"```math\n(.*?)```", pages.DISPLAYED_MATH),
    ):
        written = re.findall(source, ARTICLE, re.S)
        assert written and written == [html.unescape(f) for f in re.findall(target, parsed, re.S)]
        formulas += written
    assert "$" not in re.sub(pages.INLINE_MATH, "", parsed)
    # GitHub refuses most of these, and report.html cannot draw an aligned block. GitHub also has a
    # budget of braces, for a formula and for a page.
    assert not re.search(r"\\(operatorname|phantom|newcommand|bm|begin)\b", " ".join(formulas))
    braces = [formula.count("{") for formula in formulas]
    assert max(braces) < 50 and sum(braces) < 1000


def test_the_page_is_the_same_article_and_needs_no_other_file():
    page = (ROOT / "paper" / "report.html").read_text("utf-8")
    assert pages.as_html(ARTICLE, ROOT / "paper") in page
    assert not re.search(r'<script|src="(?!data:)', page)
    assert not re.search(
        r"[$|]|@\w|\bnan\b", re.sub(r"data:[^\"]+", "", page[page.index("<main") :])
    )
    assert set(re.findall(r'href="#([^"]+)', page)) <= set(re.findall(r'id="([^"]+)', page))


def test_the_codecheck_manifest_names_the_files_that_the_article_maps():
    manifest = yaml.safe_load((ROOT / "codecheck.yml").read_bytes())["manifest"]
    files = re.findall(r"\[([\w/]+\.(?:csv|png))\]", ARTICLE)
    assert [entry["file"] for entry in manifest] == [*files, "paper/README.md", "paper/report.html"]


@pytest.mark.parametrize("scenario", ["base", "own_rates"])
def test_the_readme_gives_zikas_committed_estimates(scenario):
    means = Results(ROOT).fit(scenario).loc[THETA, "mean"]
    row = ", ".join(number(mean, ".3f") for mean in means)
    assert f"| {row} |" in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize("scenario", ["baseline", "covariate"])
def test_the_readme_gives_the_committed_coverage(scenario):
    rows = Results(ROOT).studies("comparison").query(f"{FULL} and statistic == 'coverage95'")
    coverage = rows.loc[rows["scenario"] == scenario, "value"]
    row = ", ".join(number(share, ".1%") for share in coverage)
    assert f"| {row} |" in (ROOT / "README.md").read_text("utf-8")

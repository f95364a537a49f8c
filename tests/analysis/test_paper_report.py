"""The report, built from every section run at toy size on made-up data."""

import re
import shutil
import sys
from dataclasses import replace
from html import unescape

import matplotlib
import moment_check
import numpy as np
import pandas as pd
import pytest
import report
import runtime
import sim_study_1
import sim_study_2
import yaml
import zika
from brazil import data
from brazil.tasks import Refinement
from common.effort import Effort
from common.run import Sizes, section
from report_parts.results import Results
from report_parts.verdicts import verdicts
from studies.tasks import Scenario
from test_analysis_runs import STUDY

from spatial_sir.process import report_counts, simulate

HOSTILE = "<b>Mato</b> & Grosso"


def toy_country():
    """Four of the example's sites, with an outbreak of their own."""
    example, sites = data.read_example(), slice(4)
    model = replace(
        STUDY.model, eta=1.0, covariates=[-1, 0, 0.3, 0.7], reporting_rate=0.3, population=[1e5] * 4
    )
    path = simulate(model, (0.2, 0.05, 0.1), 3 + np.arange(23.0), seed=1)
    counts = report_counts(path.new_infections, 0.3, 3.0, seed=1).astype(float)
    areas = example.areas[sites].assign(region=["North", "Northeast"] * 2)
    areas.index = [f"{HOSTILE} {i}" for i in range(4)]
    return data.Country(True, areas, example.weeks[:22], counts, model, 3)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """An output folder as a run without the Zika files leaves it, and a stand-in for one with."""
    synthetic, real = (tmp_path_factory.mktemp(name) for name in ("synthetic", "real"))
    covariate = replace(
        STUDY,
        model=replace(STUDY.model, covariates=[-1, 0, 0, 1]),
        theta=(-0.9, 0.1, 0.1),
        scenarios=(Scenario("covariate", 0.5, 3.0),),
        bounds=((-1.1, -0.7), (0, 0.2), (0.05, 0.15)),
    )
    country, brief = toy_country(), Effort(target_ess=10, max_iterations=20)
    study_sizes = sim_study_1.StudySizes(
        replicates=2,
        design_size=200,
        paper_efforts={"full": brief, "mean_only": brief},
        filter_effort=brief,
    )
    efforts = {f"{fit}_effort": brief for fit in ("paper", "discrepancy", "filter", "forecast")}
    designs = {
        "design_size": 200,
        "usual_refinement": Refinement(points=0),
        "own_refinement": Refinement(points=100, restarts=(0,)),
    }
    zika_sizes = replace(zika.QUICK, forecast_origins=(20,), **designs, **efforts)
    with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context():

        def run(script, sizes, out, *args):
            name = script.__name__
            patch.setattr(sys, "argv", [name, "--quick", "--jobs=1", f"--out={out}"])
            with section(name, None, seed=0, full=None, quick=sizes) as this:
                matplotlib.rcParams["savefig.dpi"] = 20
                script.main(this, *args)

        patch.setenv("SPATIAL_SIR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setattr(zika, "HORIZON", 2)
        run(moment_check, Sizes(replicates=10), synthetic)
        run(sim_study_1, study_sizes, synthetic, STUDY)
        run(sim_study_2, study_sizes, synthetic, covariate)
        run(zika, zika_sizes, synthetic, country)

        # The same fits, from the cache, tabled as Zika's would be.
        shutil.copytree(synthetic, real, dirs_exist_ok=True)
        for figure in (real / "figures").glob("synthetic*"):
            figure.rename(figure.with_name(figure.name.replace("synthetic", "zika")))
        settings = Results(synthetic).records["zika"]["settings"]
        patch.setattr(zika, "BOUNDS", np.array(settings["bounds"]))
        patch.setattr(zika, "SCRIPT_BOUNDS", np.array(settings["script_bounds"]))
        patch.setattr(zika, "draw_figures", lambda *args: None)
        run(zika, zika_sizes, real, replace(country, synthetic=False))
    return synthetic, real


@pytest.fixture
def folder(toy, tmp_path):
    """A copy of the stand-in for a real run, to edit."""
    return shutil.copytree(toy[1], tmp_path / "out")


def edit(folder, table, rows, **values):
    path = folder / "paper" / "tables" / f"{table}.csv"
    frame = pd.read_csv(path)
    chosen = frame.eval(rows)
    assert chosen.any()
    for column, value in values.items():
        new = frame.eval(value) if isinstance(value, str) else value
        frame[column] = np.where(chosen, new, frame[column])
    frame.to_csv(path, index=False)


def test_the_page_is_self_contained_and_says_that_it_is_reduced_and_synthetic(toy):
    page = report.build(toy[0]).read_text("utf-8")
    top = page[: page.index("<h2")]
    assert "Reduced run" in top and "Synthetic data" in top
    assert page.count("<img") == len(list((toy[0] / "figures").iterdir()))
    assert not re.search(r'<script|(src|href)="(?!data:|#|https://doi)', page)
    assert "<math" in page and not re.search(r"\$|\||\bnan\b", re.sub(r"data:[^\"]+", "", page))
    assert "Zika:" not in page[: page.index('<h2 id="The-method')]  # no verdict on Zika
    assert "<b>Mato" not in page and "Mato&lt;/b&gt;" in page
    assert str(toy[0]) not in page and str(runtime.ROOT) not in page


def test_synthetic_results_are_marked_and_never_tabled_as_zika(toy):
    assert not list(toy[0].rglob("zika*"))
    tables = [pd.read_csv(path) for path in toy[0].rglob("synthetic*.csv")]
    assert len(tables) == len(list(toy[1].rglob("zika*.csv"))) > 0
    for table in tables:
        assert (table["data"] == "synthetic").all()
        assert table.filter(regex="published|hhh4").isna().all(axis=None)


def test_real_results_are_preferred_and_every_claim_and_link_is_on_the_page(folder):
    page = report.render(Results(folder))
    assert "ignores" in page and "Synthetic" not in page and "Reproduced:" in page
    assert len(re.findall(r'<b class="[a-z-]+">', page)) == len(verdicts(Results(folder)))
    assert set(re.findall(r'href="#([^"]+)', page)) <= set(re.findall(r'id="([^"]+)', page))


def test_a_missing_section_is_named(folder):
    (folder / "paper" / "tables" / "sim_study_2_run.json").unlink()
    page = report.render(Results(folder))
    assert "no results for sim_study_2" in page and "Study 2: the" not in page


def test_a_page_with_no_results_says_so(tmp_path):
    assert "no results for moment_check" in report.render(Results(tmp_path))


FULL, COVARIANCES = "model == 'full'", "quantity == 'explained_covariance'"
MEAN, TEXT = "statistic == 'mean'", "quantity == 'text_ranges_rejected'"
CASES = {  # a claim: its table, the rows, values at which it is reproduced, and at which it is not
    "closure": ("moment_check", "error > 0", {"error": 0.04}, {"error": 1, "error_ratio": 4}),
    "sim_study_1_full": ("sim_study_1_comparison", FULL, {"z": 2.9}, {"z": 3.1, "value": 0.5}),
    "sim_study_1_mean_only": (
        "sim_study_1_comparison",
        "statistic == 'coverage95'",
        {"value": f"0.7 + 0.2 * ({FULL})"},
        {"value": f"0.7 + 0.19 * ({FULL})"},
    ),
    "sim_study_1_covariances": (
        "sim_study_1_emulator",
        COVARIANCES,
        {"value": 0.999886},
        {"value": 0.9998},
    ),
    "sim_study_2_covariances": ("sim_study_2_emulator", COVARIANCES, {"value": 0.73}, {"value": 1}),
    "estimates": ("zika", MEAN, {"value": "published"}, {"value": "published + 0.01"}),
    "ranks": ("zika", MEAN, {"value": 0}, {"value": "2 * (scenario == 'ls15')"}),
    "discrepancy": ("zika", MEAN, {"value": 0}, {"value": "2 * (scenario == 'discrepancy')"}),
    "rejected": ("zika_quantities", TEXT, {"value": 0.21}, {"value": 0.35}),
    "rates": ("zika_sites", "own_rate > 0", {"own_rate": 0.03}, {"own_rate": 0.05}),
    "cases": (
        "zika_sites",
        "own_rate > 0",
        {"score_base": "1 / rank_by_cases"},
        {"score_base": "rank_by_cases"},
    ),
    "northeast": (
        "zika_sites",
        "own_rate > 0",
        {"score_base": "1 - (region == 'Northeast')"},
        {"score_base": "1 * (region == 'Northeast')"},
    ),
}


@pytest.mark.parametrize("claim", CASES)
def test_a_verdict_follows_its_table(folder, claim, monkeypatch):
    monkeypatch.setattr("report_parts.verdicts.FEWEST_REPLICATES", 2)
    edit(folder, "zika_diagnostics", FULL, converged=True)
    edit(folder, "zika", "statistic in ['lower95', 'upper95']", value="2 * (statistic > 'm') - 1")
    if claim == "northeast":  # four sites are too few for a rank test
        path = folder / "paper" / "tables" / "zika_sites.csv"
        pd.concat([pd.read_csv(path)] * 2).assign(rank_by_cases=range(1, 9)).to_csv(path)
    monkeypatch.setattr(Results, "discrepancy_chain", staticmethod(lambda: None))
    table, rows, good, bad = CASES[claim]
    for values, verdict in ((good, "reproduced"), (bad, "not reproduced")):
        edit(folder, table, rows, **values)
        assert verdicts(Results(folder))[claim] == verdict


def test_a_discrepancy_fit_settles_nothing_if_a_chain_like_the_authors_agrees_with_them(folder):
    edit(folder, "zika_diagnostics", FULL, converged=True)
    edit(folder, "zika", "statistic in ['lower95', 'upper95']", value="2 * (statistic > 'm') - 1")
    table, rows, _, bad = CASES["discrepancy"]
    edit(folder, table, rows, **bad)
    assert verdicts(Results(folder))["discrepancy"] == "not testable here"


def test_no_verdict_rests_on_weak_evidence(folder):
    # The scores rise with the cases, but no more than they might by chance.
    edit(folder, "zika_sites", "own_rate > 0", score_base="abs(rank_by_cases - 2.8)")
    edit(folder, "zika_diagnostics", FULL, converged="scenario != 'discrepancy'")
    untested = {name for name, v in verdicts(Results(folder)).items() if v == "not testable here"}
    studies = {f"sim_study_{k}_{model}" for k in (1, 2) for model in ("full", "mean_only")}
    assert untested == {"discrepancy", "density", "spread", "cases", "northeast", *studies}


def test_the_opening_follows_the_verdicts(folder):
    edit(folder, "zika_diagnostics", FULL, converged=True)
    for value, is_reproduced in (("published", True), ("published + 0.01", False)):
        edit(folder, "zika", f"{MEAN} and published == published", value=value)
        kept, lost = re.findall(r"eproduced:</strong>(.*)", report.render(Results(folder)))
        assert ("Zika's estimates" in unescape(kept)) == is_reproduced
        assert ("Zika's estimates" in unescape(lost)) != is_reproduced


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [(0.6, 1.2, "survives"), (0.1, 0.4, "does not survive"), (0.1, 0.6, "is not established")],
)
def test_the_words_on_the_filters_fits_follow_their_numbers(folder, lower, upper, words):
    limits = {"lower95": f"{lower} * published", "upper95": f"{upper} * published"}
    edit(folder, "zika_conclusions", "model == 'filter'", **limits)
    page = " ".join(report.render(Results(folder)).split())
    assert f"strong spread</a> {words}:" in page and f"Brazil's states {words}," in unescape(page)
    assert f"the density effect {words}.</strong>" in page


def test_the_map_of_outputs_and_the_codecheck_manifest_name_files_that_are_written(toy):
    manifest = yaml.safe_load((runtime.ROOT / "codecheck.yml").read_bytes())["manifest"]
    text = (report.PAPER / "text" / "provenance.md").read_text("utf-8")
    files = re.findall(r"`([\w/]+\.(?:csv|png))`", text)
    assert [entry["file"] for entry in manifest] == [*files, "paper/report.html"]
    assert all((toy[1] / file).exists() for file in files)

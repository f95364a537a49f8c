"""The report, built from every section run at toy size on made-up data."""

import json
import re
import shutil
import sys
from dataclasses import replace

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
from common.effort import Effort
from common.run import Sizes, section
from report_parts import summary
from report_parts import zika as zika_parts
from report_parts.page import Results
from studies.steps import StudySizes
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
    study_sizes = StudySizes(
        replicates=2,
        design_size=200,
        full_effort=brief,
        mean_only_effort=brief,
        filter_effort=brief,
    )
    efforts = {f"{fit}_effort": brief for fit in ("paper", "discrepancy", "filter", "forecast")}
    zika_sizes = replace(zika.QUICK, design_size=200, forecast_origins=(20,), **efforts)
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
        bounds = Results(synthetic).records["zika"]["settings"]["bounds"]
        patch.setattr(zika, "BOUNDS", np.array(bounds))
        patch.setattr(zika, "draw_figures", lambda *args: None)
        run(zika, zika_sizes, real, replace(country, synthetic=False))
    return synthetic, real


@pytest.fixture
def folder(toy, tmp_path):
    """A copy of the stand-in for a real run, to edit."""
    return shutil.copytree(toy[1], tmp_path / "out")


def verdict(folder, words):
    results = Results(folder)
    claims = [claim for group in summary.GROUPS for claim, _ in summary.claims(results, group)]
    [claim] = [claim for claim in claims if words in claim.statement]
    return summary.VERDICTS[claim.holds]


def edit(folder, table, rows, **values):
    path = folder / "paper" / "tables" / f"{table}.csv"
    frame = pd.read_csv(path, dtype=dict.fromkeys(values, float))
    assert frame.eval(rows).any()
    frame.loc[frame.eval(rows), list(values)] = list(values.values())
    frame.to_csv(path, index=False)


def edit_records(folder, **values):
    for path in (folder / "paper" / "tables").glob("*_run.json"):
        path.write_text(json.dumps(json.loads(path.read_bytes()) | values))


def test_the_page_is_self_contained_and_says_that_it_is_reduced_and_synthetic(toy):
    page = report.build(toy[0]).read_text("utf-8")
    top = page[: page.index("<h2")]
    assert "Reduced run" in top and "Synthetic data" in top
    assert page.count("<img") == len(list((toy[0] / "figures").iterdir()))
    assert not re.search(r'<script|(src|href)="(?!data:|#)', page)
    assert "<math" in page and "$" not in page and "No results yet" not in page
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


def test_real_results_are_preferred_and_every_part_shows_them(folder):
    results = Results(folder)
    for part in ("preliminary", "fits", "filter_fits", "forecasts"):
        html = getattr(zika_parts, part)(results).data
        assert "<figure>" in html and "Synthetic" not in html
    assert "ignores" in summary.status(results).data


def test_a_missing_section_is_named(folder):
    (folder / "paper" / "tables" / "sim_study_2_run.json").unlink()
    assert "no results for sim_study_2" in summary.status(Results(folder)).data
    assert "Study 2" not in summary.verdicts(Results(folder)).data


FULL, SHARE = "model == 'full'", "share_r_hat_below_1_05"
CASES = {  # words of a claim: its table, the rows, values at which it holds, and at which it fails
    "five moments": ("moment_check", "error > 0", {"error": 0.04}, {"error": 1, "error_ratio": 4}),
    "Study 1: the full": ("sim_study_1_comparison", FULL, {"z": 2.9}, {"z": 3.1, "value": 0.5}),
    "Study 2: at least": ("sim_study_2_convergence", FULL, {SHARE: 0.98}, {SHARE: 0.975}),
    "discrepancy fits have": ("zika", "statistic == 'r_hat'", {"value": 1.04}, {"value": 1.06}),
    "than hhh4": ("zika_forecasts", "horizon == 1", {"log_score": 5.0}, {"log_score": 5.02}),
    "90% to 98%": ("zika_forecasts", "horizon == 1", {"coverage95": 0.97}, {"coverage95": 0.99}),
    "density effect": ("zika", "parameter == 'beta1'", {"value": 0.1}, {"value": -0.1}),
    "strong spatial": ("zika", f"parameter == 'phi' and not {FULL}", {"value": 1}, {"value": 0}),
}


@pytest.mark.parametrize("words", CASES)
def test_a_verdict_follows_its_table(folder, words):
    table, rows, good, bad = CASES[words]
    edit(folder, table, rows, **good)
    assert verdict(folder, words) == "holds"
    assert words not in summary.failures(Results(folder)).data
    edit(folder, table, rows, **bad)
    assert verdict(folder, words) == "fails"
    assert words in summary.failures(Results(folder)).data


def test_the_two_time_limits_are_judged_apart_and_only_on_a_full_run(folder):
    limits = ("30 minutes", "50 minutes")
    assert [verdict(folder, words) for words in limits] == ["undecided"] * 2
    edit_records(folder, reduced=False, cache_used=False, wall_seconds=700, filter_seconds=200)
    assert [verdict(folder, words) for words in limits] == ["fails", "holds"]
    edit_records(folder, wall_seconds=800, filter_seconds=400)
    assert [verdict(folder, words) for words in limits] == ["holds", "fails"]
    assert "Reduced" not in summary.status(Results(folder)).data


def test_the_map_of_outputs_and_the_codecheck_manifest_name_files_that_are_written(toy):
    manifest = yaml.safe_load((runtime.ROOT / "codecheck.yml").read_bytes())["manifest"]
    files = [file for *_, file in summary.OUTPUTS]
    assert [entry["file"] for entry in manifest] == [*files, "paper/report.html"]
    assert all((toy[1] / file).exists() for file in files)

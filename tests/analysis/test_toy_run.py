"""Every section at toy size, as a run without the Zika files goes, and the article from that."""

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
import zika
from brazil import data, tasks
from brazil.tasks import Refinement
from common.effort import Effort
from common.run import Sizes, section
from studies.tasks import Scenario
from test_analysis_runs import STUDY

from spatial_sir.process import report_counts, simulate, solve_moments


def toy_country():
    """Four of the example's sites, with an outbreak of their own."""
    example, sites = data.read_example(), slice(4)
    model = replace(
        STUDY.model, eta=1.0, covariates=[-1, 0, 0.3, 0.7], reporting_rate=0.3, population=[1e5] * 4
    )
    path = simulate(model, (0.2, 0.05, 0.1), 3 + np.arange(23.0), seed=1)
    counts = report_counts(path.new_infections, 0.3, 3.0, seed=1).astype(float)
    areas = example.areas[sites].assign(region=["North", "Northeast"] * 2)
    areas.index = [f"Site {i}" for i in range(4)]
    return data.Country(True, areas, example.weeks[:22], counts, model, 3)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """The output folder."""
    synthetic = tmp_path_factory.mktemp("synthetic")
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
    )
    efforts = {f"{fit}_effort": brief for fit in ("paper", "discrepancy")}
    designs = {
        "design_size": 200,
        "usual_refinement": Refinement(points=0),
        "own_refinement": Refinement(points=100, restarts=(0,)),
    }
    zika_sizes = replace(zika.QUICK, **designs, **efforts)
    with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context():

        def run(script, sizes, out, *args):
            name = script.__name__
            patch.setattr(sys, "argv", [name, "--quick", "--jobs=1", f"--out={out}"])
            with section(name, None, seed=0, full=None, quick=sizes) as this:
                matplotlib.rcParams["savefig.dpi"] = 20
                script.main(this, *args)

        patch.setenv("SPATIAL_SIR_CACHE", str(tmp_path_factory.mktemp("cache")))
        run(moment_check, Sizes(replicates=10), synthetic)
        run(sim_study_1, study_sizes, synthetic, STUDY)
        run(sim_study_2, study_sizes, synthetic, covariate)
        run(zika, zika_sizes, synthetic, country)
    return synthetic


def test_the_article_says_that_it_is_reduced_and_synthetic(toy):
    page = report.build(toy).read_text("utf-8")
    top = page[: page.index("<h2")]
    assert "Reduced run" in top and "Synthetic data" in top
    assert "Abstract" not in page and "Verdict" not in page and "Zika in Brazil" not in page
    assert str(toy) not in page and str(runtime.ROOT) not in page


def test_synthetic_results_are_marked_and_never_tabled_as_zika(toy):
    tables = [pd.read_csv(path) for path in toy.rglob("synthetic*.csv")]
    assert tables and not list(toy.rglob("zika*"))
    for table in tables:
        assert (table["data"] == "synthetic").all()
        assert table.filter(like="published").isna().all(axis=None)


def test_the_totals_alone_find_theta_if_the_rates_are_right():
    """At a size where chance is negligible, from a start well off."""
    model = data.read_example().model
    model = replace(model, population=1e3 * model.population, initial_infectious=1e5)
    theta, times = np.array([0.1, 0.1, 0.08]), np.arange(5.0, 30.0)
    counts = model.reporting_rate * solve_moments(model, theta, times).new_infections
    fit = tasks.fit_to_totals(counts, model, times, start=1.2 * theta)
    assert fit["estimate"].tolist() == pytest.approx(theta, rel=0.01)

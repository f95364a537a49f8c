"""The filter's fits join the paper's tables, and leave the paper's results alone."""

import sys

import pandas as pd
import pytest
from brazil import tasks
from common import cache
from common.flags import parse
from common.run import Run, Sizes, build_emulators
from extensions import zika_tasks
from extensions.filter_rows import add_rows, require_section

from spatial_sir import filter, sources


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["toy", f"--out={tmp_path}"])
    return Run("toy", parse("toy", None), seed=0, full=Sizes(), quick=Sizes())


def test_the_filters_rows_follow_their_scenario_and_replace_earlier_ones(run):
    paper = pd.DataFrame({"scenario": ["b", "a"], "model": "full", "x": [1 / 3, None]})
    run.table("toy", paper.assign(data="synthetic"))
    for score in (1, 2):
        rows = paper.assign(model="filter", x=0, score=score, data="synthetic")
        add_rows(run, "toy", rows, by=("scenario",))
    assert (run.flags.tables / "toy.csv").read_text().splitlines() == [
        "scenario,model,x,score,data",
        "b,full,0.333333333,,synthetic",
        "b,filter,0,2,synthetic",
        "a,full,,,synthetic",
        "a,filter,0,2,synthetic",
    ]


def test_an_extension_needs_its_section_from_the_same_seed(run):
    with pytest.raises(SystemExit, match="no run of toy"):
        require_section(run, "toy")
    run.flags.record("toy").write_text('{"seed": 0, "reduced": false, "settings": {}}')
    require_section(run, "toy")
    run.seed = 1
    with pytest.raises(SystemExit, match="no run of toy"):
        require_section(run, "toy")


def test_a_change_to_the_filter_leaves_the_papers_fits_in_the_cache(monkeypatch):
    functions = (build_emulators, tasks.paper_method, zika_tasks.moment_filter)
    before = [cache.entry(function) for function in functions]
    module = sys.modules[filter.MomentFilter.__module__]
    monkeypatch.setitem(sources._read, module, sources._source(module)._replace(code="edited"))
    kept = [cache.entry(function) == old for function, old in zip(functions, before, strict=True)]
    assert kept == [True, True, False]

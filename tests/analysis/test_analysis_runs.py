"""A small study gives the same tables however it is run. As a script, this file is that study."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import joblib
import matplotlib
import numpy as np
import pandas as pd
import pytest
import runtime
import sim_study_1
from common import flags as command_line
from common import record as records
from common import workers
from common.effort import Effort
from common.run import Run, section
from studies import tasks

from spatial_sir.emulator import Ranks
from spatial_sir.model import Model, lattice

NAME, REPLICATES = "sim_study_1", 5
EFFORT = Effort(target_ess=20, max_iterations=50)
SIZES = sim_study_1.StudySizes(
    replicates=REPLICATES,
    design_size=400,
    paper_efforts={"full": EFFORT, "mean_only": EFFORT},
)
SETTINGS = {"seed": 1, "full": SIZES, "quick": replace(SIZES, replicates=2, design_size=200)}
STUDY = tasks.Study(
    model=Model(population=np.full(4, 20_000), adjacency=lattice(2, 2), eta=0.2, source=3),
    theta=(0.4, 0.1),
    times=np.arange(5.0, 21.0),
    scenarios=(tasks.Scenario("baseline", reporting_rate=0.5, nu=3.0),),
    sources=(1, 3),
    bounds=((0.3, 0.5), (0.05, 0.15)),
    ranks=Ranks(4, 8, 3, 5),
    neighbours=10,
)


def launch(folder, *flags):
    """Start the study in a process group of its own, with its cache and output in `folder`."""
    env = os.environ | {
        "SPATIAL_SIR_CACHE": str(folder / "cache"),
        "PYTHONPATH": os.pathsep.join([str(runtime.ANALYSIS), *sys.path]),
    }
    command = [sys.executable, __file__, "--out", folder, *flags]
    return subprocess.Popen(command, env=env, start_new_session=True)


def tables(folder):
    return {file.name: file.read_text() for file in (folder / "paper/tables").glob("*.csv")}


def record(folder):
    return json.loads((folder / "paper/tables" / f"{NAME}_run.json").read_text())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert launch(folder, "--jobs", "1").wait() == 0
    return folder


@pytest.fixture
def parse(monkeypatch, tmp_path):
    def parse(*flags):
        monkeypatch.setattr(command_line, "ROOT", tmp_path)
        monkeypatch.setattr(sys, "argv", [NAME, *map(str, flags)])
        return Run(NAME, command_line.parse(NAME, None, single_replicate=True), **SETTINGS)

    return parse


def test_a_run_writes_the_fixed_table_and_its_record(unbroken):
    table = pd.read_csv(unbroken / "paper/tables" / f"{NAME}.csv")
    assert ",".join(table) == "scenario,model,parameter,statistic,value,se,published"
    assert len(table) == 2 * 2 * 3 and table[["value", "published"]].notna().all(axis=None)
    fits = pd.read_csv(unbroken / "paper/tables" / f"{NAME}_replicates.csv")
    assert not fits["failed"].any()
    beta = fits.query("parameter == 'beta' and model != 'mean_only'")
    assert beta["mean"].is_unique and (abs(beta["mean"] - 0.4) < 4 * beta["sd"]).all()
    assert not record(unbroken)["reduced"] and not record(unbroken)["cache_used"]
    assert 50 < record(unbroken)["peak_memory_mb"] < 4000


def test_two_workers_killed_and_resumed_equal_one_unbroken(unbroken, tmp_path):
    process = launch(tmp_path, "--jobs", "2")
    while not list(tmp_path.glob("cache/fit_by_emulator/[!.]*")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    finished = len(list(tmp_path.glob("cache/fit_by_emulator/[!.]*")))
    assert finished < 2 * REPLICATES

    assert launch(tmp_path, "--jobs", "2").wait() == 0
    assert tables(tmp_path) == tables(unbroken)
    assert record(tmp_path)["stages"]["fits"]["reused"] == finished


def test_flags_choose_the_sizes_and_replace_them(parse):
    assert (parse().sizes, parse("--quick").sizes) == (SIZES, SETTINGS["quick"])
    run = parse("--quick", "--design-size", 300, "--seed", 0)
    assert (run.sizes, run.seed) == (replace(SIZES, replicates=2, design_size=300), 0)


def test_a_run_that_breaks_off_hands_on_the_cost_of_its_stages(parse, tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_SIR_CACHE", str(tmp_path / "cache"))
    parse("--jobs", 1)
    task = joblib.delayed(tasks.simulate_counts)(STUDY, 1, 0)
    with matplotlib.rc_context():
        with pytest.raises(KeyboardInterrupt), section(NAME, None, **SETTINGS) as first:
            first.parallel("epidemics", [task])
            raise KeyboardInterrupt
        assert not first.flags.record(NAME).exists()
        with section(NAME, None, **SETTINGS) as second:
            second.parallel("epidemics", [task])
    assert first.stages["epidemics"].computed == 1
    assert record(tmp_path)["stages"]["epidemics"] == vars(first.stages["epidemics"])
    assert not record(tmp_path)["timed_in_one_run"]


def test_a_dask_cluster_gives_the_same_tables(unbroken, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        address = cluster.scheduler_address
        assert launch(tmp_path, "--scheduler", address).wait() == 0
        assert cluster.scheduler.n_tasks >= REPLICATES
        monkeypatch.setattr(records, "LIBRARY_VERSION", "edited since the workers started")
        with pytest.raises(SystemExit, match="restart"), workers.start(None, address):
            joblib.Parallel()([joblib.delayed(abs)(1)])
    assert tables(tmp_path) == tables(unbroken)
    assert record(tmp_path)["backend"] == "dask" and not record(tmp_path)["cache_used"]


def test_one_replicate_alone_equals_its_rows_in_the_whole(unbroken, parse, tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_SIR_CACHE", str(unbroken / "cache"))
    sim_study_1.rerun_replicate(parse("--replicate", 4, "--out", tmp_path), STUDY)
    alone = pd.read_csv(tmp_path / "paper/tables" / f"{NAME}_replicate_4.csv")
    whole = pd.read_csv(unbroken / "paper/tables" / f"{NAME}_replicates.csv")
    rows = whole.query("replicate == 4").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, rows, check_exact=True, check_dtype=False)


def test_the_papers_scheme_can_be_asked_for(unbroken, parse, tmp_path, monkeypatch):
    schemes, fit = [], tasks.HierarchicalModel.fit

    def by_the_fast_scheme(self, scheme="fast", **options):
        schemes.append(scheme)
        return fit(self, **options)

    monkeypatch.setenv(
        "SPATIAL_SIR_CACHE", str(shutil.copytree(unbroken / "cache", tmp_path / "c"))
    )
    monkeypatch.setattr(tasks.HierarchicalModel, "fit", by_the_fast_scheme)
    sim_study_1.rerun_replicate(parse("--replicate", 0, "--scheme", "paper"), STUDY)
    assert schemes == ["paper", "paper"]


def test_a_fit_that_raises_is_shown_and_never_covers(parse, tmp_path, monkeypatch, capsys):
    def broken(*args, **kwargs):
        raise FloatingPointError("no mode")

    monkeypatch.setenv("SPATIAL_SIR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tasks, "HierarchicalModel", broken)
    run = parse("--replicates", 2)
    sim_study_1.main(run, STUDY)
    assert "replicate 1, baseline, full: FloatingPointError: no mode" in capsys.readouterr().out
    failed = pd.read_csv(run.flags.tables / f"{NAME}_convergence.csv").set_index("model")["failed"]
    assert failed.to_dict() == {"full": 2, "mean_only": 2}
    table = pd.read_csv(run.flags.tables / f"{NAME}.csv").query("model == 'full'")
    assert table.query("statistic != 'mse'")["value"].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "flags",
    [
        "--quick",
        "--replicates 3",
        "--design-size 500",
        "--seed 0",
        "--replicate 0",
        "--scheme paper",
    ],
)
def test_a_reduced_run_keeps_off_full_results(flags, parse, tmp_path, unbroken, capsys):
    assert parse().flags.folder == tmp_path
    assert parse(*flags.split()).flags.folder == tmp_path / "build" / "quick"
    with pytest.raises(SystemExit, match="2"):
        parse(*flags.split(), "--out", unbroken)
    assert "holds a full run" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--jobs 0", "--replicates 1", "--seed -1", "--design-size x"])
def test_a_bad_flag_is_named(flags, parse, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(*flags.split())
    assert f"argument {flags.split()[0]}" in capsys.readouterr().err


if __name__ == "__main__":
    with section(NAME, __doc__, **SETTINGS) as run:
        run.figure = lambda *args: None  # the report's test draws them
        sim_study_1.main(run, STUDY)

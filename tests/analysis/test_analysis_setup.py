"""run_all.sh and the files that describe the environment."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from locations import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
SECTIONS = ["moment_check", "sim_study_1", "sim_study_2", "zika", "walkthrough"]
FILTERED = [f"{section}_filter" for section in SECTIONS[1:4]]
EXTENSIONS = ["validity", "seir_study", "your_own_model"]


def test_the_conda_environment_lists_the_same_dependencies():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_bytes())["dependencies"]
    listed = {*conda, *pip["pip"]} - {"pip", "--editable ."}
    wanted = PROJECT["dependencies"] + EXTRAS["paper"] + EXTRAS["cluster"] + EXTRAS["test"]
    assert listed == {f"python{PROJECT['requires-python']}", *wanted}


def test_every_dependency_is_pinned_within_its_range():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for group in (PROJECT["dependencies"], *EXTRAS.values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.fixture
def run_all(tmp_path):
    """Call a copy of run_all.sh, from elsewhere, whose steps only print their name and flags."""
    checkout = tmp_path / "my checkout"
    (checkout / "analysis" / "extensions").mkdir(parents=True)
    (checkout / "outbreak_tool").mkdir()
    shutil.copy(ROOT / "run_all.sh", checkout)
    (checkout / "pyproject.toml").write_text(
        '[project]\nname = "pytest"\ndependencies = []\noptional-dependencies.paper = []'
    )
    for step in (*SECTIONS, *FILTERED, *EXTENSIONS, "report", "verify"):
        folder = "extensions" if step in FILTERED + EXTENSIONS else ""
        (checkout / "analysis" / folder / f"{step}.py").write_text(
            f"import sys; print('{step}', *sys.argv[1:], sep='|'); sys.exit('fail' in sys.argv)"
        )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def call(*arguments):
        command = [checkout / "run_all.sh", *arguments]
        env = os.environ | {"PATH": path}
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert not (checkout / ".venv").exists()  # the active environment has all it needs
        return result

    return call


def test_every_section_runs_in_order_and_then_the_report(run_all):
    steps = run_all().stdout.split()
    assert [step for step in steps if step not in FILTERED] == [*SECTIONS, *EXTENSIONS, "report"]
    assert [steps[steps.index(section) + 1] for section in SECTIONS[1:4]] == FILTERED
    assert run_all("report").stdout.split() == ["report"]


def test_flags_reach_the_chosen_sections(run_all):
    result = run_all("zika", "--quick", "--out", "a folder", "--jobs=2")
    flags = "--quick|--out|a folder|--jobs=2"
    assert result.stdout.splitlines() == [
        f"{step}|{flags}" for step in ("zika", "zika_filter", "report")
    ]


def test_the_paper_alone_needs_no_tool(run_all, tmp_path):
    (tmp_path / "my checkout" / "outbreak_tool").rmdir()
    steps = run_all("--paper-only").stdout.split()
    assert steps == [f"{step}|--paper-only" for step in (*SECTIONS, "report")]
    refused = run_all()
    assert refused.returncode == 2 and "add --paper-only" in refused.stderr


def test_verify_reruns_into_a_scratch_folder_and_then_compares(run_all, tmp_path):
    flags = f"--paper-only|--replicates|3|--out|{tmp_path / 'my checkout/build/verify'}"
    steps = run_all("--verify", "--paper-only", "--replicates", "3").stdout.splitlines()
    assert steps == [f"{step}|{flags}" for step in ("sim_study_1", "sim_study_2", "verify")]
    for others in (["--quick"], ["--replicates=3", "zika"], ["walkthrough"]):
        refused = run_all("--verify", *others)
        assert refused.returncode == 2 and others[-1] in refused.stderr


def test_a_failing_section_stops_the_run(run_all):
    result = run_all("--out", "fail")
    assert (result.returncode, result.stdout) == (1, "moment_check|--out|fail\n")


@pytest.mark.parametrize(
    "arguments", [["zika", "zica"], ["--fast"], ["--jobs"], ["sim_study_2 zika"]], ids=str
)
def test_a_bad_argument_is_named_before_anything_runs(run_all, arguments):
    result = run_all(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert arguments[-1] in result.stderr

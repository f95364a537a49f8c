"""The package's two portions are built and checked as one, and the paper's stands alone."""

import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from locations import ROOT, TOOL
from mypy.main import process_options

import spatial_sir
import spatial_sir.inference

PORTIONS = [folder for folder in (ROOT / "src", TOOL) if folder.is_dir()]


def files_of(portion):
    paths = (portion / "spatial_sir").rglob("*")
    return {path for path in paths if path.is_file() and "__pycache__" not in path.parts}


@pytest.fixture(params=["whole", "without the tool"])
def checkout(request, tmp_path):
    """The root of a checkout, and the portions that it has."""
    if request.param == "whole":
        return ROOT, PORTIONS
    root = tmp_path / "checkout"
    shutil.copytree(ROOT / "src", root / "src")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, root)
    return root, [root / "src"]


def test_a_wheel_holds_every_file_of_each_portion(checkout, tmp_path):
    root, portions = checkout
    (wheel,) = WheelBuilder(str(root)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        held = [name for name in archive.namelist() if ".dist-info/" not in name]
    wanted = [file.relative_to(p).as_posix() for p in portions for file in files_of(p)]
    assert "spatial_sir/model.py" in held and sorted(held) == sorted(wanted)


def test_mypy_checks_every_module_of_each_portion(checkout, monkeypatch):
    root, portions = checkout
    monkeypatch.chdir(root)
    sources, _ = process_options([])
    wanted = {file for portion in portions for file in files_of(portion) if file.suffix == ".py"}
    assert {Path(source.path).resolve() for source in sources} == wanted
    assert {source.module.split(".")[0] for source in sources} == {"spatial_sir"}


@pytest.mark.parametrize(
    "statement", ["from spatial_sir import fit", "spatial_sir.inference.MomentFilter"]
)
def test_without_the_tool_its_names_say_what_is_missing(statement, monkeypatch):
    monkeypatch.setattr(spatial_sir, "__path__", [str(ROOT / "src" / "spatial_sir")])
    monkeypatch.delitem(sys.modules, "spatial_sir.workflow", raising=False)
    with pytest.raises(ImportError, match="belongs to the outbreak tool, which is not installed"):
        exec(statement)
    assert "Model" in dir(spatial_sir) and "fit" not in dir(spatial_sir)

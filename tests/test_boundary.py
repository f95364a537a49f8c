"""The paper stands without the outbreak tool, and the library's layers are in order."""

import ast
import subprocess
import sys

import pytest
from locations import ROOT

LIBRARY, ANALYSIS = ROOT / "src" / "spatial_sir", ROOT / "analysis"
PLUMBING = ["_compiled", "cluster", "errors", "sources", "storage"]
# Each may import those before it.
PAPER = ["latex", "compartments", "model", "process", "emulator", "inference"]


def imports(file):
    """(module, name) for every import in a file, wherever it stands."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import, which this test cannot follow"
            yield from ((node.module, alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", PAPER)
def test_a_layer_of_the_paper_imports_only_those_before_it(layer):
    files = [*LIBRARY.glob(f"{layer}.py"), *LIBRARY.glob(f"{layer}/**/*.py")]
    used = parts_used(files)
    assert files and used <= {*PLUMBING, *PAPER[: PAPER.index(layer) + 1]}


def parts_used(files):
    """The names under `spatial_sir` that these files import."""
    paths = [[*module.split("."), name] for file in files for module, name in imports(file)]
    return {path[1] for path in paths if path[0] == "spatial_sir"}


def test_src_holds_the_paper_and_its_plumbing_alone():
    files = list(LIBRARY.rglob("*.py"))
    held = {file.relative_to(LIBRARY).parts[0].removesuffix(".py") for file in files}
    assert held == {"__init__", *PLUMBING, *PAPER}
    files.remove(LIBRARY / "__init__.py")  # it names the tool's classes, for type checkers
    assert parts_used(files) <= {"", *PLUMBING, *PAPER}


def test_only_the_filters_extensions_import_the_tool():
    extensions = set((ANALYSIS / "extensions").glob("*.py"))
    sections = set(ANALYSIS.rglob("*.py")) - extensions
    of_the_method = {f for f in extensions if f.stem.startswith(("validity", "seir_study"))}
    assert parts_used(sections | of_the_method) <= {"InputError", "inference", *PLUMBING, *PAPER}
    assert "filter" in parts_used(extensions)
    assert not any(module.startswith("extensions") for f in sections for module, _ in imports(f))


def test_loading_the_papers_sections_loads_nothing_of_the_tool():
    code = "import sys, moment_check, sim_study_2, zika, report, walkthrough; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ANALYSIS, text=True).split()
    layers = {name.split(".")[1] for name in loaded if name.startswith("spatial_sir.")}
    assert layers == {*PLUMBING, *PAPER}

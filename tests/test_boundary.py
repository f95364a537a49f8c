"""The paper's half of the library stands without the outbreak tool, and its layers are in order."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import spatial_sir

LIBRARY = Path(spatial_sir.__file__).parent
PLUMBING = ["_compiled", "cluster", "errors", "sources", "storage"]
PAPER = ["model", "process", "emulator", "inference"]  # each may import those before it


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
    paths = [[*module.split("."), name] for file in files for module, name in imports(file)]
    used = {path[1] for path in paths if path[0] == "spatial_sir"}
    assert files and used <= {*PLUMBING, *PAPER[: PAPER.index(layer) + 1]}


def test_loading_the_paper_loads_nothing_else():
    code = "import sys, spatial_sir.inference; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    layers = {name.split(".")[1] for name in loaded if name.startswith("spatial_sir.")}
    assert {*PAPER} <= layers <= {*PLUMBING, *PAPER}

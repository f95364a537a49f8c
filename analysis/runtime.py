"""Prepare a process for reproducible work, and say which version of the code it holds."""

import ast
import hashlib
import os
import time
from collections.abc import Iterable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

STARTED = time.perf_counter()
ANALYSIS = Path(__file__).resolve().parent
ROOT = ANALYSIS.parent
NUMERICAL_LAYERS = (
    "_compiled",
    "sources",
    "model",
    "gravity",
    "process",
    "emulator",
    "inference",
    "filter",
)
NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "pandas", "arviz-stats")


def digest(parts: Iterable[bytes]) -> str:
    """A short hash of a sequence of byte strings."""
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:20]


def code_of(file: Path) -> bytes:
    """A module without its comments, docstrings and layout, none of which can change a result."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if documented and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree).encode()


def library_folder() -> Path:
    """Where `spatial_sir` is installed, found without importing it."""
    spec = find_spec("spatial_sir")
    if spec is None or spec.origin is None:
        raise SystemExit("spatial_sir is not installed: use ./run_all.sh, which installs it")
    return Path(spec.origin).parent


def library_version(folder: Path) -> str:
    """A hash of the library's numerical layers and of the versions of what they compute with."""
    files = sorted(
        file
        for file in folder.rglob("*.py")
        if file.relative_to(folder).parts[0].removesuffix(".py") in NUMERICAL_LAYERS
    )
    versions = [version(package).encode() for package in NUMERICAL_PACKAGES]
    return digest([*versions, *map(code_of, files)])


LIBRARY_VERSION = library_version(library_folder())
# All the code that this process holds; a long-lived worker's may differ from what is on disk now.
CODE_VERSION = LIBRARY_VERSION + digest(map(Path.read_bytes, sorted(ANALYSIS.rglob("*.py"))))

# A threaded BLAS sums in an order that depends on the thread count, and competes with the workers.
# The variables reach libraries not yet loaded and child processes; the call reaches the rest.
for _library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
    os.environ[f"{_library}_THREADS"] = "1"
threadpool_limits(1)

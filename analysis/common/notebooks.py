"""Execute a notebook with nbconvert. As a script, check that those named still run."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbconvert.preprocessors import CoalesceStreamsPreprocessor, ExecutePreprocessor

from spatial_sir.storage import atomic_path

CELL_SECONDS = 900  # over five times the slowest cell, with its compilation, on a slow machine


def execute(path: Path, seconds: int = CELL_SECONDS) -> nbformat.NotebookNode:
    """The notebook with its outputs, from this Python. A cell that raises or overruns stops it."""
    notebook = nbformat.read(path, as_version=4)
    quiet = {"PYTHONWARNINGS": "ignore:IProgress not found"}  # tqdm's, for widgets that we lack
    with TemporaryDirectory() as private:  # the kernel listens on sockets here, not on a port

        class ThisPython(AsyncKernelManager):
            def __init__(self, **options: object) -> None:
                # With no folders to search, the only kernel is that of `sys.executable`.
                specs = KernelSpecManager(kernel_dirs=[])
                address = {"transport": "ipc", "ip": f"{private}/kernel"}
                super().__init__(kernel_spec_manager=specs, **address, **options)

            async def start_kernel(self, **options: object) -> None:
                await super().start_kernel(env=os.environ | quiet, **options)

        ExecutePreprocessor(
            kernel_name="python3",
            kernel_manager_class=ThisPython,
            timeout=seconds,
            record_timing=False,
        ).preprocess(notebook, {"metadata": {"path": path.parent}})
    return CoalesceStreamsPreprocessor().preprocess(notebook, {})[0]


def write(notebook: nbformat.NotebookNode, path: Path) -> Path:
    with atomic_path(path) as partial:
        nbformat.write(notebook, partial)
    return path


if __name__ == "__main__":
    for name in sys.argv[1:]:
        execute(Path(name))

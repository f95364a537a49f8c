"""Compile the library's kernels once, shared out among the workers, which else each do all."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common.record import COMPILING
from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel, MomentFilter
from spatial_sir.model import Model, lattice
from spatial_sir.process import simulate

MODEL = Model(population=np.full(2, 10_000), adjacency=lattice(1, 2), eta=0.2)
TIMES = np.arange(5.0, 13.0)
COUNTS = np.geomspace([100, 40], [350, 250], 7).round()
BRIEFLY: dict[str, Any] = {"seed": 0, "target_ess": 10, "max_iterations": 50}


def compile_once(run_map: Callable[..., Any]) -> None:
    """Run a toy fit by each method, unless this version's kernels are already on disk."""
    done = Path(os.environ["NUMBA_CACHE_DIR"]) / "compiled"
    if not done.exists():
        run_map(_toy_fit, [("emulator",), ("filter",)], COMPILING)
        done.parent.mkdir(parents=True, exist_ok=True)
        done.touch()


def _toy_fit(method: str) -> None:
    if method == "filter":
        simulate(MODEL, (0.4, 0.1), TIMES, seed=0)
        MomentFilter(COUNTS, MODEL, lead=TIMES[0]).fit(**BRIEFLY)
    else:
        design = latin_hypercube([(0.3, 0.5), (0.05, 0.15)], 32, sources=[0], seed=0)
        [emulator] = build_emulators(MODEL, TIMES, design, [Ranks(2, 4, 2, 2)])
        HierarchicalModel(COUNTS, MODEL, emulator).fit(**BRIEFLY)

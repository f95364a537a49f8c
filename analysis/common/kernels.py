"""Compile the library's kernels once, shared out among the workers, which else each do all."""

from pathlib import Path

import joblib
import numpy as np
import runtime

from common import cache
from common.effort import Effort
from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.filter import MomentFilter
from spatial_sir.inference import HierarchicalModel
from spatial_sir.model import Model, lattice
from spatial_sir.process import simulate

MODEL = Model(population=np.full(2, 10_000), adjacency=lattice(1, 2), eta=0.2)
TIMES = np.arange(5.0, 13.0)
COUNTS = np.geomspace([100, 40], [350, 250], 7).round()
BRIEFLY = Effort(target_ess=10, max_iterations=50)


def are_compiled() -> bool:
    return _marker().exists()


def compile_once() -> None:
    """Run a toy fit by each method, unless that has been done for this version of the library."""
    if not are_compiled():
        print("Compiling the kernels", flush=True)
        joblib.Parallel()(joblib.delayed(fit)() for fit in (_by_emulator, _by_filter))
        _marker().parent.mkdir(parents=True, exist_ok=True)
        _marker().touch()


def _marker() -> Path:
    return cache.folder() / f"compiled_{runtime.LIBRARY_VERSION}"


def _by_emulator() -> None:
    design = latin_hypercube([(0.3, 0.5), (0.05, 0.15)], 32, sources=[0], seed=0)
    [emulator] = build_emulators(MODEL, TIMES, design, [Ranks(2, 4, 2, 2)])
    HierarchicalModel(COUNTS, MODEL, emulator).fit(seed=0, **BRIEFLY.options)


def _by_filter() -> None:
    simulate(MODEL, (0.4, 0.1), TIMES, seed=0)
    MomentFilter(COUNTS, MODEL, lead=TIMES[0]).fit(seed=0, **BRIEFLY.options)

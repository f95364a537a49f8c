"""Compile the library's kernels before a benchmark or a validation starts its clock."""

import joblib
import numpy as np

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel
from spatial_sir.model import Model, lattice
from spatial_sir.process import simulate

MODEL = Model(population=np.full(2, 10_000), adjacency=lattice(1, 2), eta=0.2)
TIMES = np.arange(5.0, 13.0)
COUNTS = np.geomspace([100, 40], [350, 250], 7).round()
BRIEFLY = {"target_ess": 10, "max_iterations": 50}


def compile_once(*toy_fits):
    """Run these toy fits, shared out among the workers, which else each do all."""
    joblib.Parallel()(joblib.delayed(fit)() for fit in toy_fits)


def by_emulator():
    simulate(MODEL, (0.4, 0.1), TIMES, seed=0)
    design = latin_hypercube([(0.3, 0.5), (0.05, 0.15)], 32, sources=[0], seed=0)
    [emulator] = build_emulators(MODEL, TIMES, design, [Ranks(2, 4, 2, 2)])
    HierarchicalModel(COUNTS, MODEL, emulator).fit(seed=0, **BRIEFLY)

"""The small models and data that the tests of the library and of the tool share."""

import runtime  # noqa: F401  (one BLAS thread, here and in child processes)

# isort: split
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from locations import SHARED

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.model import Array, Model, lattice
from spatial_sir.process import Trajectory, report_counts, simulate

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


class Simulated(NamedTuple):
    model: Model
    theta: tuple[float, float]
    nu: float
    times: Array
    path: Trajectory
    counts: Array


@pytest.fixture(scope="session")
def reference():
    """The folder of output from the authors' own code."""
    folder = SHARED / "reference"
    if not folder.is_dir():
        pytest.skip("the authors' output is not in ../shared/reference")
    return folder


@pytest.fixture(scope="session")
def wave():
    """One whole wave of the exact process on six unequal sites, reported over 24 intervals."""
    model = Model(
        population=[20_000, 30_000, 15_000, 25_000, 20_000, 10_000],
        adjacency=lattice(2, 3),
        eta=0.3,
        reporting_rate=[0.5, 0.4, 0.6, 0.5, 0.3, 0.7],
        source=1,
        initial_infectious=80,
    )
    theta, nu, times = (0.45, 0.08), 3.0, np.arange(4.0, 29.0)
    path = simulate(model, theta, times, seed=1)
    counts = report_counts(path.new_infections, model.reporting_rate, nu, seed=2).astype(float)
    counts.flags.writeable = False
    return Simulated(model, theta, nu, times, path, counts)


@pytest.fixture(scope="session")
def wave_emulator(wave):
    design = latin_hypercube([(0.35, 0.55), (0.04, 0.12)], 800, sources=[0, 1], seed=3)
    return build_emulators(wave.model, wave.times, design, [Ranks(6, 14, 2, 8)])[0]

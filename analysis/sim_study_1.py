"""Simulation study 1: constant beta on a 5 x 5 grid, under three ways of reporting."""

import numpy as np
from common.run import section
from studies.steps import run_study
from studies.tasks import Scenario, Study

from spatial_sir.emulator import Ranks
from spatial_sir.model import Model, lattice

SEED = 1
REPLICATES = (200, 2)  # full, quick
DESIGN_SIZE = (10_000, 2_500)

STUDY = Study(
    model=Model(
        population=np.full(25, 100_000),
        adjacency=lattice(5, 5),
        eta=0.019,
        source=12,  # the centre
        initial_infectious=100,
    ),
    theta=(0.043, 0.025),  # beta, phi
    times=np.arange(60.0, 141.0),  # the counts are of days 61 to 140
    scenarios=(
        Scenario("baseline", reporting_rate=1.0, nu=3.2),
        Scenario("underreported", reporting_rate=0.75, nu=3.2),
        Scenario("overdispersed", reporting_rate=1.0, nu=10.0),
    ),
    sources=(7, 11, 12, 13, 17),  # the centre and its neighbours
    bounds=((0.0215, 0.0645), (0.0125, 0.0375)),
    ranks=Ranks(mean_space=20, mean_time=10, cov_space=10, cov_time=10),
    neighbours=10,
)

if __name__ == "__main__":
    with section(
        "sim_study_1",
        __doc__,
        seed=SEED,
        replicates=REPLICATES,
        design_size=DESIGN_SIZE,
        single_replicate=True,
    ) as run:
        run_study(run, STUDY)

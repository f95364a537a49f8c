"""Simulation study 1: constant beta on a 5 x 5 grid, under three ways of reporting."""

import numpy as np
from common.effort import Effort
from common.run import Run, section
from studies import steps
from studies.steps import StudySizes
from studies.tasks import Scenario, Study

from spatial_sir.emulator import Ranks
from spatial_sir.model import Model, lattice

SEED = 1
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

FULL = StudySizes(
    replicates=200,
    design_size=10_000,
    full_effort=Effort(max_iterations=4_000),
    mean_only_effort=Effort(max_iterations=2_000),
    filter_effort=Effort(),
)
QUICK = StudySizes(
    replicates=2,
    design_size=2_500,
    full_effort=Effort(target_ess=100, max_iterations=500),
    mean_only_effort=Effort(target_ess=100, max_iterations=500),
    filter_effort=Effort(target_ess=100, max_iterations=50),
)


def main(run: Run[StudySizes], study: Study) -> None:
    steps.note_settings(run, study)
    data = steps.simulate_data(run, study)
    emulator = steps.build_emulator(run, study)
    checks, curves = steps.diagnose_emulator(run, study, emulator)
    fits = steps.fit(run, study, data, emulator)
    steps.write_tables(run, fits, checks)
    steps.draw_figures(run, study, fits, checks, curves)


if __name__ == "__main__":
    with section(
        "sim_study_1", __doc__, seed=SEED, full=FULL, quick=QUICK, single_replicate=True
    ) as run:
        if run.flags.replicate is None:
            main(run, STUDY)
        else:
            steps.rerun_replicate(run, STUDY)

"""The moment filter on the data sets of simulation study 2. Run that section first."""

import sim_study_2
from common.run import section

from extensions.sim_study_1_filter import SETTINGS, main, rerun_replicate

if __name__ == "__main__":
    with section("sim_study_2_filter", __doc__, seed=sim_study_2.SEED, **SETTINGS) as run:
        if run.flags.replicate is None:
            main(run, "sim_study_2", sim_study_2.study(run.seed))
        else:
            rerun_replicate(run, sim_study_2.study(run.seed))

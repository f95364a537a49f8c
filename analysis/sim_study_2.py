"""Simulation study 2: on study 1's grid, beta varies with a covariate as exp(beta0 + beta1 x)."""

from dataclasses import replace

import numpy as np
import sim_study_1
from common.run import section
from studies.steps import run_study
from studies.tasks import Scenario, Stream, Study

SEED = 2
REPLICATES = (200, 2)  # full, quick
DESIGN_SIZE = (60_000, 2_500)


def study(seed: int) -> Study:
    """The settings. The covariate is drawn once, for all replicates, and centred."""
    grid = sim_study_1.STUDY  # whose sites, candidate sources and ranks are kept
    covariate = np.log(np.random.default_rng([seed, Stream.COVARIATE]).uniform(0, 3000, size=25))
    return replace(
        grid,
        model=replace(grid.model, eta=0.04, covariates=covariate - covariate.mean()),
        theta=(-2.83, 0.1, 0.045),  # beta0, beta1, phi
        times=np.arange(20.0, 101.0),  # the counts are of days 21 to 100
        scenarios=(Scenario("covariate", reporting_rate=1.0, nu=2.5),),
        bounds=((-3.5375, -2.1225), (-0.05, 0.25), (0.03375, 0.05625)),
    )


if __name__ == "__main__":
    with section(
        "sim_study_2",
        __doc__,
        seed=SEED,
        replicates=REPLICATES,
        design_size=DESIGN_SIZE,
        single_replicate=True,
    ) as run:
        run_study(run, study(run.seed))

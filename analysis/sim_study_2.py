"""Simulation study 2: on study 1's grid, beta varies with a covariate as exp(beta0 + beta1 x)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import sim_study_1
from common.run import Run, section
from joblib import delayed
from studies.checks import explained_shares
from studies.tasks import Scenario, Stream, Study

from spatial_sir.process import Solver

SEED = 2
FULL = replace(sim_study_1.FULL, design_size=60_000, compared=0)
QUICK = replace(sim_study_1.QUICK, compared=0)
EXPLAINED_POINTS = 1_000  # the most in each emulator of `as_in_the_scripts`


def study(seed: int, centred: bool = True) -> Study:
    """The settings. The covariate is drawn once, for all replicates."""
    grid = sim_study_1.STUDY  # whose sites, candidate sources and ranks are kept
    covariate = np.log(np.random.default_rng([seed, Stream.COVARIATE]).uniform(0, 3000, size=25))
    return replace(
        grid,
        model=replace(grid.model, eta=0.04, covariates=covariate - centred * covariate.mean()),
        theta=(-2.83, 0.1, 0.045),  # beta0, beta1, phi
        times=np.arange(20.0, 101.0),  # the counts are of days 21 to 100
        scenarios=(Scenario("covariate", reporting_rate=1.0, nu=2.5),),
        bounds=((-3.5375, -2.1225), (-0.05, 0.25), (0.03375, 0.05625)),
    )


def as_in_the_scripts(run: Run) -> pd.DataFrame:
    """The variance explained, with and without two habits of the authors' scripts."""
    size = min(run.sizes.design_size // 10, EXPLAINED_POINTS)
    cases = {
        (centred, solver.method): delayed(explained_shares)(
            study(run.seed, centred), solver, size, run.seed
        )
        for centred in (True, False)
        for solver in (Solver(), Solver("euler", 0.1))
    }
    shares = run.parallel("emulator variants", cases)
    return pd.DataFrame([{"centred": c, "solver": s, **row} for (c, s), row in shares.items()])


def main(run: Run[sim_study_1.StudySizes], study: Study) -> None:
    sim_study_1.main(run, study)  # the same steps
    run.table(f"{run.name}_explained", as_in_the_scripts(run))


if __name__ == "__main__":
    with section(
        "sim_study_2", __doc__, seed=SEED, full=FULL, quick=QUICK, single_replicate=True
    ) as run:
        if run.flags.replicate is None:
            main(run, study(run.seed))
        else:
            sim_study_1.rerun_replicate(run, study(run.seed))

"""Simulation study 1: constant beta on a 5 x 5 grid, under three ways of reporting."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from common.effort import Effort
from common.run import Recipe, Run, Sizes, section
from joblib import delayed
from studies import outputs
from studies.checks import check_emulator, curves_at_truth
from studies.tasks import Scenario, Stream, Study, fit_by_emulator, simulate_counts

from spatial_sir.emulator import Ranks, latin_hypercube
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


@dataclass(frozen=True, kw_only=True)
class StudySizes(Sizes):
    paper_efforts: dict[str, Effort]  # for each variant of the paper's model
    compared: int = 0  # replicates that are also fitted in the paper's order of updates


FULL = StudySizes(
    replicates=200,
    design_size=10_000,
    paper_efforts={"full": Effort(max_iterations=4_000), "mean_only": Effort(max_iterations=2_000)},
    compared=20,
)
QUICK = StudySizes(
    replicates=2,
    design_size=2_500,
    paper_efforts=dict.fromkeys(FULL.paper_efforts, Effort(target_ess=100, max_iterations=500)),
    compared=1,
)


def main(run: Run[StudySizes], study: Study) -> None:
    """`run.parallel` is joblib's `Parallel`, with a cache: it spreads the replicates."""
    seed, sizes, replicates = run.seed, run.sizes, range(run.sizes.replicates)
    outputs.note_settings(run, study)

    # Exact epidemics, and their counts as each scenario reports them
    data = run.parallel("epidemics", [delayed(simulate_counts)(study, seed, i) for i in replicates])

    # The emulator, and how far it can be trusted
    emulator = build_emulator(run, study)
    checks, curves = run.parallel(
        "emulator checks",
        [delayed(check)(study, emulator, seed) for check in (check_emulator, curves_at_truth)],
    )

    # The paper's two models
    calls = [
        delayed(fit_by_emulator)(
            study, data[i], variant, emulator, run.with_scheme(effort), seed, i
        )
        for i in replicates
        for variant, effort in sizes.paper_efforts.items()
    ]
    fits = run.parallel("fits", calls)

    table = outputs.in_order(study, fits)
    outputs.write_tables(run, table, checks)
    outputs.draw_figures(run, study, table, checks, curves)
    if sizes.compared and run.flags.replicates is None:
        compare_schemes(run, study, data, emulator)


def compare_schemes(run: Run[StudySizes], study: Study, data: list, emulator: Path) -> None:
    """Fit the first scenario by our sampler and by the paper's. The record has their times."""
    baseline, fits = replace(study, scenarios=study.scenarios[:1]), []
    for scheme in ("fast", "paper"):
        effort = run.sizes.paper_efforts["full"] | Effort(scheme=scheme)
        calls = [
            delayed(fit_by_emulator)(baseline, data[i][:1], "full", emulator, effort, run.seed, i)
            for i in range(run.sizes.compared)
        ]
        fits += [fit.assign(scheme=scheme) for fit in run.parallel(f"{scheme} scheme", calls)]
    run.table(f"{run.name}_schemes", pd.concat(fits))


def build_emulator(run: Run, study: Study) -> Path:
    design = latin_hypercube(
        study.bounds, run.sizes.design_size, sources=study.sources, seed=[run.seed, Stream.DESIGN]
    )
    recipe = Recipe(
        model=study.model,
        times=study.times,
        design=design,
        ranks=study.ranks,
        neighbours=study.neighbours,
    )
    return run.emulators("emulator", {run.name: recipe})[run.name]


def rerun_replicate(run: Run[StudySizes], study: Study) -> None:
    """For --replicate: fit one afresh, in this process, where a debugger can follow it."""
    seed, i = run.seed, run.flags.replicate
    data, emulator = simulate_counts(study, seed, i), build_emulator(run, study)
    fits = [
        fit_by_emulator(study, data, variant, emulator, run.with_scheme(effort), seed, i)
        for variant, effort in run.sizes.paper_efforts.items()
    ]
    outputs.write_replicate(run, outputs.in_order(study, fits))


if __name__ == "__main__":
    with section(
        "sim_study_1", __doc__, seed=SEED, full=FULL, quick=QUICK, single_replicate=True
    ) as run:
        if run.flags.replicate is None:
            main(run, STUDY)
        else:
            rerun_replicate(run, STUDY)

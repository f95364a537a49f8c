"""Beyond the paper: simulation study 1's baseline, for a declared SEIR model that counts onsets."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import published
from common.effort import Effort
from common.run import RESULT_COLUMNS, Run, Sizes, section
from joblib import delayed
from sim_study_1 import STUDY as STUDY_1
from sim_study_1 import build_emulator
from studies import outputs, tables
from studies.tasks import Study, fit_by_emulator, simulate_counts

from spatial_sir.emulator import Emulator, noise_errors
from spatial_sir.model import Compartments, Infection, Transition

SEED = 4
SEIR = Compartments(
    Infection("S", "E", by="I", within="beta", between="phi"),
    Transition("E", "I", rate="sigma"),
    Transition("I", "R", rate="eta"),
    counted=("E", "I"),
    known={"sigma": 0.2, "eta": STUDY_1.model.eta},  # a latent period of 5 days
)
STUDY = replace(
    STUDY_1,
    model=replace(STUDY_1.model, eta=None, compartments=SEIR),
    times=STUDY_1.times + 40,  # the latent period puts the wave off by about as many days
    scenarios=STUDY_1.scenarios[:1],
)


@dataclass(frozen=True, kw_only=True)
class StudySizes(Sizes):
    effort: Effort


FULL = StudySizes(replicates=100, design_size=2_000, effort=Effort(max_iterations=4_000))
QUICK = StudySizes(replicates=2, design_size=200, effort=Effort(target_ess=50, max_iterations=100))


def main(run: Run[StudySizes], study: Study) -> None:
    seed, replicates = run.seed, range(run.sizes.replicates)
    effort = run.with_scheme(run.sizes.effort)
    data = run.parallel("epidemics", [delayed(simulate_counts)(study, seed, i) for i in replicates])
    emulator = build_emulator(run, study)
    calls = [
        delayed(fit_by_emulator)(study, data[i], "full", emulator, effort, seed, i)
        for i in replicates
    ]
    fits = outputs.in_order(study, run.parallel("fits", calls))

    [scenario] = study.scenarios
    [error] = noise_errors(Emulator.load(emulator), study.model, study.theta, nu=scenario.nu)
    run.note(
        truth=dict(zip(study.model.parameter_names, study.theta, strict=True)),
        known=SEIR.known,
        days=study.times[[1, -1]],
        scenarios=[asdict(scenario)],
        candidate_sources=study.sources,
        design_bounds=study.bounds,
        ranks=asdict(study.ranks),
        effort=effort,
        noise_error_at_truth=np.round(error, 3),
    )
    # Study 1's columns, left empty: the paper has no such study.
    performance = tables.performance(fits, published.results("sim_study_1")[:0])[RESULT_COLUMNS]
    convergence = tables.convergence(fits)
    run.table(run.name, performance)
    run.table(f"{run.name}_convergence", convergence)
    run.table(f"{run.name}_replicates", fits)
    outputs.print_results(fits, performance, convergence)
    print(f"The emulator's error at the truth is {error:.2f} noise SDs.")


if __name__ == "__main__":
    with section("seir_study", __doc__, seed=SEED, full=FULL, quick=QUICK) as run:
        main(run, STUDY)

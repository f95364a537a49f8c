"""The moment filter on the data sets of simulation study 1. Run that section first."""

from dataclasses import dataclass

import published
import sim_study_1
from common.effort import Effort
from common.run import RESULT_COLUMNS, Run, Sizes, section
from joblib import delayed
from studies import figures, outputs, tables
from studies.tasks import Study, simulate_counts

from extensions.filter_rows import LIBRARY_VERSION, add_rows, require_section
from extensions.study_tasks import fit_by_filter


@dataclass(frozen=True, kw_only=True)
class FilterSizes(Sizes):
    effort: Effort


FULL = FilterSizes(replicates=sim_study_1.FULL.replicates, effort=Effort())
QUICK = FilterSizes(
    replicates=sim_study_1.QUICK.replicates, effort=Effort(target_ess=100, max_iterations=50)
)


def main(run: Run[FilterSizes], name: str, study: Study) -> None:
    """Fit the replicates of the section `name`, and add their rows to its tables."""
    seed, effort, replicates = run.seed, run.sizes.effort, range(run.sizes.replicates)
    require_section(run, name)
    run.note(effort=effort)
    data = run.parallel("epidemics", [delayed(simulate_counts)(study, seed, i) for i in replicates])
    calls = [delayed(fit_by_filter)(study, data[i], effort, seed, i) for i in replicates]
    fits = outputs.in_order(study, run.parallel("fits", calls))

    performance = tables.performance(fits, published.results(name))
    convergence = tables.convergence(fits)
    add_rows(run, name, performance[RESULT_COLUMNS], by=("scenario",))
    add_rows(run, f"{name}_comparison", performance, by=("scenario",))
    add_rows(run, f"{name}_replicates", fits, by=("replicate", "scenario"))
    add_rows(run, f"{name}_errors", tables.errors(fits), by=("scenario",))
    add_rows(run, f"{name}_convergence", convergence, by=("scenario",))
    run.figure(f"{run.name}_calibration", figures.calibration(fits))
    outputs.print_results(fits, performance, convergence)


def rerun_replicate(run: Run[FilterSizes], study: Study) -> None:
    seed, i = run.seed, run.flags.replicate
    fits = fit_by_filter(study, simulate_counts(study, seed, i), run.sizes.effort, seed, i)
    outputs.write_replicate(run, fits)


SETTINGS = {
    "full": FULL,
    "quick": QUICK,
    "single_replicate": True,
    "library_version": LIBRARY_VERSION,
}

if __name__ == "__main__":
    with section("sim_study_1_filter", __doc__, seed=sim_study_1.SEED, **SETTINGS) as run:
        if run.flags.replicate is None:
            main(run, "sim_study_1", sim_study_1.STUDY)
        else:
            rerun_replicate(run, sim_study_1.STUDY)

"""The steps that the two simulation studies share, in the order in which they take them."""

from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import published
from common.cache import Recipe
from common.effort import Effort
from common.record import FILTER
from common.run import RESULT_COLUMNS, Run, Sizes, Task

from spatial_sir.emulator import latin_hypercube
from spatial_sir.model import Array
from studies import figures, tables
from studies.checks import Checks, Curves, check_emulator, curves_at_truth
from studies.tasks import Stream, Study, fit_replicate, simulate_counts


@dataclass(frozen=True, kw_only=True)
class StudySizes(Sizes):
    full_effort: Effort
    mean_only_effort: Effort
    filter_effort: Effort

    @property
    def paper_methods(self) -> dict[str, Effort]:
        return {"full": self.full_effort, "mean_only": self.mean_only_effort}

    @property
    def filter_methods(self) -> dict[str, Effort]:
        return {"filter": self.filter_effort}


def note_settings(run: Run[StudySizes], study: Study) -> None:
    model, methods = study.model, run.sizes.paper_methods | run.sizes.filter_methods
    run.note(
        truth=dict(zip(model.parameter_names, study.theta, strict=True)),
        eta=model.eta,
        sites=model.n_sites,
        population=model.population.mean(),
        source=model.source,
        initial_infectious=model.initial_infectious,
        covariate=None if model.covariates is None else model.covariates.ravel(),
        days=study.times[[1, -1]],
        scenarios=[asdict(scenario) for scenario in study.scenarios],
        candidate_sources=study.sources,
        design_bounds=study.bounds,
        ranks=asdict(study.ranks),
        neighbours=study.neighbours,
        effort={method: effort.options for method, effort in methods.items()},
    )


def simulate_data(run: Run, study: Study) -> list[list[Array]]:
    """For each replicate, an exact epidemic's counts as each scenario reports them."""
    tasks = [Task(simulate_counts, study, run.seed, i) for i in range(run.sizes.replicates)]
    return run.compute("epidemics", tasks)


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


def diagnose_emulator(run: Run, study: Study, emulator: Path) -> tuple[Checks, Curves]:
    tasks = [Task(check, study, emulator, run.seed) for check in (check_emulator, curves_at_truth)]
    return tuple(run.compute("emulator checks", tasks))


def fit(
    run: Run[StudySizes], study: Study, data: list[list[Array]], emulator: Path
) -> pd.DataFrame:
    """Fit every data set by the paper's two models, and then by the filter."""

    def each_replicate(methods: dict[str, Effort], emulator: Path | None) -> list[Task]:
        return [
            Task(fit_replicate, study, counts, methods, emulator, run.seed, replicate)
            for replicate, counts in enumerate(data)
        ]

    paper = run.compute("paper's fits", each_replicate(run.sizes.paper_methods, emulator))
    filtered = run.compute(f"{FILTER} fits", each_replicate(run.sizes.filter_methods, None))
    return _in_order(study, paper + filtered)


def write_tables(run: Run, fits: pd.DataFrame, checks: Checks) -> None:
    name = run.name
    performance = tables.performance(fits, published.results(name))
    convergence = tables.convergence(fits)
    quality = tables.emulator_quality(checks, run.sizes.design_size, published.EMULATOR[name])
    run.table(name, performance[RESULT_COLUMNS])
    run.table(f"{name}_comparison", performance)
    run.table(f"{name}_replicates", fits)
    run.table(f"{name}_convergence", convergence)
    run.table(f"{name}_emulator", quality)
    run.table(f"{name}_cross_validation", checks.cross_validation)
    run.table(f"{name}_variogram", checks.variogram)

    wide = performance.pivot(index=tables.CELL, columns="statistic", values="value")
    print(wide.to_string(float_format="%.3g"))
    print(convergence[["scenario", "model", "fits", "failed", "converged"]].to_string(index=False))
    for row in fits.query("failed and parameter == 'nu'").itertuples():
        print(f"FAILED: replicate {row.replicate}, {row.scenario}, {row.model}: {row.warnings}")


def draw_figures(
    run: Run, study: Study, fits: pd.DataFrame, checks: Checks, curves: Curves
) -> None:
    name = run.name
    sites = {study.model.source: "Source", study.sources[0]: "Next to the source", 0: "Corner"}
    run.figure(f"{name}_emulator_curves", figures.emulator_curves(curves, study.times[1:], sites))
    run.figure(f"{name}_emulator_diagnostics", figures.emulator_diagnostics(checks))
    run.figure(f"{name}_calibration", figures.calibration(fits))


def rerun_replicate(run: Run[StudySizes], study: Study) -> None:
    """For --replicate: fit one afresh, in this process, where a debugger can follow it."""
    replicate, methods = run.flags.replicate, run.sizes.paper_methods | run.sizes.filter_methods
    data, emulator = simulate_counts(study, run.seed, replicate), build_emulator(run, study)
    fits = fit_replicate(study, data, methods, emulator, run.seed, replicate)
    run.table(f"{run.name}_replicate_{replicate}", fits)
    print(fits.drop(columns=["replicate", "lower99", "upper99"]).to_string(index=False))


def _in_order(study: Study, fits: list[pd.DataFrame]) -> pd.DataFrame:
    order = {scenario.name: i for i, scenario in enumerate(study.scenarios)}
    replicates = pd.concat(fits).sort_values("scenario", key=lambda s: s.map(order), kind="stable")
    return replicates.sort_values("replicate", kind="stable", ignore_index=True)

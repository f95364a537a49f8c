"""What a simulation study writes: its settings, tables and figures."""

from dataclasses import asdict

import pandas as pd
import published
from common.run import RESULT_COLUMNS, Run

from studies import figures, tables
from studies.checks import Checks, Curves
from studies.tasks import Study


def note_settings(run: Run, study: Study) -> None:
    model = study.model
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
        effort=run.sizes.paper_efforts,
    )


def write_tables(run: Run, fits: pd.DataFrame, checks: Checks) -> None:
    name = run.name
    performance = tables.performance(fits, published.results(name))
    convergence = tables.convergence(fits)
    quality = tables.emulator_quality(checks, run.sizes.design_size, published.EMULATOR[name])
    run.table(name, performance[RESULT_COLUMNS])
    run.table(f"{name}_comparison", performance)
    run.table(f"{name}_replicates", fits)
    run.table(f"{name}_errors", tables.errors(fits))
    run.table(f"{name}_convergence", convergence)
    run.table(f"{name}_emulator", quality)
    run.table(f"{name}_cross_validation", checks.cross_validation)
    run.table(f"{name}_variogram", checks.variogram)
    print_results(fits, performance, convergence)


def write_replicate(run: Run, fits: pd.DataFrame) -> None:
    run.table(f"{run.name}_replicate_{run.flags.replicate}", fits)
    print(fits.drop(columns=["replicate", "lower99", "upper99"]).to_string(index=False))


def print_results(fits: pd.DataFrame, performance: pd.DataFrame, convergence: pd.DataFrame) -> None:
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


def in_order(study: Study, fits: list[pd.DataFrame]) -> pd.DataFrame:
    """One table of all the fits, by replicate and then by scenario."""
    order = {scenario.name: i for i, scenario in enumerate(study.scenarios)}
    replicates = pd.concat(fits).sort_values("scenario", key=lambda s: s.map(order), kind="stable")
    return replicates.sort_values("replicate", kind="stable", ignore_index=True)

"""The steps that the two simulation studies share."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import published
from common import cache
from common.record import FILTER
from common.run import RESULT_COLUMNS, Run

from spatial_sir.emulator import latin_hypercube
from studies import figures, tables
from studies.checks import check_emulator, curves_at_truth
from studies.tasks import Stream, Study, fit_replicate, simulate_counts

# (full, quick). With no alpha to absorb kriging's steps, some mean-only chains would never settle.
EFFORT = {
    "full": ({"max_iterations": 4_000}, {"target_ess": 100, "max_iterations": 500}),
    "mean_only": ({"max_iterations": 2_000}, {"target_ess": 100, "max_iterations": 500}),
    "filter": ({}, {"target_ess": 100, "max_iterations": 50}),
}


def run_study(run: Run, study: Study) -> None:
    """Build the emulator, check it, fit every replicate, and write the tables and figures."""
    name = run.section
    design = latin_hypercube(
        study.bounds, run.design_size, sources=study.sources, seed=[run.seed, Stream.DESIGN]
    )
    with run.stage("emulator"):
        [emulator] = cache.emulators(
            study.model, study.times, design, [study.ranks], neighbours=study.neighbours
        )
    if run.replicate is not None:
        return _rerun_replicate(run, study, emulator)

    inputs = (study, emulator, run.seed)
    calls = [(check_emulator, *inputs), (curves_at_truth, *inputs)]
    checks, curves = run.map(cache.stored, calls, "emulator checks")
    quality = tables.emulator_quality(checks, run.design_size, published.EMULATOR[name])

    replicates = _fit_replicates(run, study, emulator)
    performance = tables.performance(replicates, published.results(name))
    convergence = tables.convergence(replicates)

    run.table(name, performance[RESULT_COLUMNS])
    run.table(f"{name}_comparison", performance)
    run.table(f"{name}_replicates", replicates)
    run.table(f"{name}_convergence", convergence)
    run.table(f"{name}_emulator", quality)
    run.table(f"{name}_cross_validation", checks["cross_validation"])
    run.table(f"{name}_variogram", checks["variogram"])
    sites = {study.model.source: "Source", study.sources[0]: "Next to the source", 0: "Corner"}
    run.figure(f"{name}_emulator_curves", figures.emulator_curves(curves, study.times[1:], sites))
    run.figure(f"{name}_emulator_diagnostics", figures.emulator_diagnostics(checks))
    run.figure(f"{name}_calibration", figures.calibration(replicates))
    run.settings |= _settings(study)
    run.settings["effort"] = {method: sizes[run.quick] for method, sizes in EFFORT.items()}

    wide = performance.pivot(index=tables.CELL, columns="statistic", values="value")
    print(wide.to_string(float_format="%.3g"))
    print(convergence[["scenario", "model", "fits", "failed", "converged"]].to_string(index=False))
    for fit in replicates.query("failed and parameter == 'nu'").itertuples():
        print(f"FAILED: replicate {fit.replicate}, {fit.scenario}, {fit.model}: {fit.warnings}")


def _ways_to_fit(run: Run, emulator: Path) -> dict[str, tuple[Any, ...]]:
    """For each stage of fitting, its methods with their effort, and its emulator."""
    paper = {method: EFFORT[method][run.quick] for method in ("full", "mean_only")}
    return {
        "paper's fits": (paper, emulator),
        f"{FILTER} fits": ({"filter": EFFORT["filter"][run.quick]}, None),
    }


def _fit_replicates(run: Run, study: Study, emulator: Path) -> pd.DataFrame:
    """Simulate the data sets; fit them by the paper's two models; then fit them by the filter."""
    calls = [(simulate_counts, study, run.seed, i) for i in range(run.replicates)]
    data, fits = run.map(cache.stored, calls, "epidemics"), []
    for label, how in _ways_to_fit(run, emulator).items():
        calls = [(fit_replicate, study, counts, *how, run.seed, i) for i, counts in enumerate(data)]
        fits += run.map(cache.stored, calls, label)
    return _in_order(study, fits)


def _in_order(study: Study, fits: list[pd.DataFrame]) -> pd.DataFrame:
    order = {scenario.name: i for i, scenario in enumerate(study.scenarios)}
    replicates = pd.concat(fits).sort_values("scenario", key=lambda s: s.map(order), kind="stable")
    return replicates.sort_values("replicate", kind="stable", ignore_index=True)


def _rerun_replicate(run: Run, study: Study, emulator: Path) -> None:
    """Fit one replicate afresh, in this process, where a debugger can follow it."""
    data = simulate_counts(study, run.seed, run.replicate)
    ways = _ways_to_fit(run, emulator).values()
    fits = _in_order(study, [fit_replicate(study, data, *w, run.seed, run.replicate) for w in ways])
    run.table(f"{run.section}_replicate_{run.replicate}", fits)
    print(fits.drop(columns=["replicate", "lower99", "upper99"]).to_string(index=False))


def _settings(study: Study) -> dict[str, object]:
    model = study.model
    return {
        "truth": dict(zip(model.parameter_names, study.theta, strict=True)),
        "eta": model.eta,
        "sites": model.n_sites,
        "population": model.population.mean(),
        "source": model.source,
        "initial_infectious": model.initial_infectious,
        "covariate": None if model.covariates is None else model.covariates.ravel(),
        "days": study.times[[1, -1]],
        "scenarios": [asdict(scenario) for scenario in study.scenarios],
        "candidate_sources": study.sources,
        "design_bounds": study.bounds,
        "ranks": asdict(study.ranks),
        "neighbours": study.neighbours,
    }

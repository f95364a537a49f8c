"""The Zika section's slow steps. Each is one cached task, and returns a record.

Editing this module empties its part of the cache, so figures and published values live elsewhere.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import cache
from common.effort import Effort

from brazil.results import EmulatorQuality, PaperFit, Preliminary, Sampling
from spatial_sir.emulator import latin_hypercube, noise_errors
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.inference import HierarchicalModel, fit_poisson
from spatial_sir.inference.hierarchical.focus import (
    CHECKED_DRAWS,
    Focus,
    focused_fit,
    kriging_error,
)
from spatial_sir.model import Array, Model, stacked_theta
from spatial_sir.process import Solver, solve_moments
from spatial_sir.process.forward import fades_out, solve_many

FINE = Solver("rk4", 0.05)
BATCH = 32  # points solved at a time


def preliminary(counts: Array, model: Model, times: Array) -> Preliminary:
    """The Poisson fit of the deterministic model, with a free reporting rate for each site."""
    fit = fit_poisson(counts, replace(model, reporting_rate=1.0), times)
    return Preliminary(theta=fit.theta, reporting_rate=fit.reporting_rate, expected=fit.expected)


def rejected_share(
    model: Model, times: Array, solver: Solver, bounds: Array, size: int, seed: list[int]
) -> float:
    """The share of a Latin hypercube within `bounds` that fails the fadeout check."""
    design = latin_hypercube(bounds, size, sources=[model.source], seed=seed)
    means = (
        solve_many(model, theta, design.source[: len(theta)], times, solver, kept=model.n_sites)[0]
        for theta in np.split(design.theta, range(BATCH, size, BATCH))
    )
    return float(np.concatenate([fades_out(mean) for mean in means]).mean())


def paper_method(
    counts: Array,
    model: Model,
    path: Path,
    *,
    variant: str,
    repair: Repair,
    focus: Focus,
    seed: list[int],
    effort: Effort,
) -> PaperFit:
    """The hierarchical model on the bases of the emulator stored at `path`."""
    emulator, rng = cache.load_emulator(path), np.random.default_rng(seed)
    solved = DirectEmulator.like(emulator, model, repair)
    hierarchical, posterior = focused_fit(counts, emulator, solved, variant, focus, effort, rng)
    emulator, direct = hierarchical.emulator, HierarchicalModel(counts, model, solved, variant)
    checked = stacked_theta(model, posterior.thinned(CHECKED_DRAWS))
    errors = noise_errors(emulator, model, checked, nu=posterior.draws["nu"].mean())
    return PaperFit(
        sampling=Sampling.of(posterior),
        traces={name: posterior.draws[name] for name in model.parameter_names},
        expected=hierarchical.expected_counts(posterior),
        design=emulator.design.theta,
        rejected=emulator.rejected,
        emulator=EmulatorQuality(
            design_size=len(emulator.rejected),
            design_rejected=emulator.rejected_share,
            explained_mean=emulator.explained_mean,
            explained_covariance=emulator.explained_covariance,
            kriging_error=kriging_error(hierarchical, direct, posterior),
            noise_error=np.nanmedian(errors),
            solver_error=_solver_error(model, checked.mean(0), emulator.times, emulator.solver),
        ),
    )


def _solver_error(model: Model, theta: Array, times: Array, solver: Solver) -> float:
    """The solver's largest error in new infections, as a share of the accurate curves' peak."""
    rough, accurate = (solve_moments(model, theta, times, s).new_infections for s in (solver, FINE))
    return float(np.abs(rough - accurate).max() / accurate.max())

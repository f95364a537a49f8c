"""The Zika section's slow steps. Each is one cached task, and returns a record.

Editing this module empties its part of the cache, so figures and published values live elsewhere.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import cache
from common.effort import Effort

from brazil.results import EmulatorQuality, FilterFit, Forecast, PaperFit, Preliminary, Sampling
from spatial_sir.emulator import Emulator, latin_hypercube, noise_errors
from spatial_sir.emulator.hosvd import cholesky_factors
from spatial_sir.inference import (
    HierarchicalModel,
    MomentFilter,
    Unknowns,
    fit_poisson,
)
from spatial_sir.model import Array, Model
from spatial_sir.process import Solver, solve_moments
from spatial_sir.process.counts import log_likelihood
from spatial_sir.process.forward import fades_out, solve_many

FINE = Solver("rk4", 0.05)
BATCH = 32  # points solved at a time
CHECKED_DRAWS = 20  # posterior draws at which the emulator is compared with a direct solution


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
    counts: Array, model: Model, path: Path, variant: str, seed: list[int], effort: Effort
) -> PaperFit:
    """The hierarchical model on the emulator stored at `path`."""
    emulator = cache.load_emulator(path)
    hierarchical = HierarchicalModel(counts, model, emulator, variant=variant)
    posterior = hierarchical.fit(seed=seed, **effort.options)
    draws = posterior.thinned(CHECKED_DRAWS)
    checked = np.column_stack([draws[name] for name in model.parameter_names])
    errors = noise_errors(emulator, model, checked, nu=posterior.draws["nu"].mean())
    direct = HierarchicalModel(counts, model, _solved_at(emulator, model, checked), variant=variant)
    kriged, solved = (
        np.array(
            [
                log_likelihood(counts.ravel(), mean.ravel(), nu)
                for mean, nu in zip(
                    m.expected_counts(posterior, CHECKED_DRAWS), draws["nu"], strict=True
                )
            ]
        )
        for m in (hierarchical, direct)
    )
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
            kriging_error=np.nanmedian(np.abs(kriged - solved)),
            noise_error=np.nanmedian(errors),
            solver_error=_solver_error(model, checked.mean(0), emulator.times, emulator.solver),
        ),
    )


def moment_filter(
    counts: Array,
    model: Model,
    lead: int,
    unknowns: Unknowns,
    seed: list[int],
    effort: Effort,
) -> FilterFit:
    """The filter's fit to every week, with its one-step predictions and reproduction numbers."""
    method = MomentFilter(counts, model, lead=lead, unknowns=unknowns)
    posterior = method.fit(seed=seed, **effort.options)
    track = method.track(posterior)
    return FilterFit(Sampling.of(posterior), track.predictive, track.reproduction)


def forecast(
    past: Array, model: Model, lead: int, horizon: int, seed: list[int], effort: Effort
) -> Forecast:
    """Fit the weeks in `past`, and predict the next `horizon`."""
    # The given reporting rates were estimated from the whole series, so they are discarded.
    model = replace(model, reporting_rate=1.0)
    unknowns = Unknowns(reporting_rate="per_site", noise=True, imports=True)
    method = MomentFilter(past, model, lead=lead, unknowns=unknowns)
    posterior = method.fit(seed=seed, **effort.options)
    predictive = method.track(posterior, horizon=horizon).predictive
    return Forecast(Sampling.of(posterior), predictive[len(past) :])


def _solved_at(emulator: Emulator, model: Model, theta: Array) -> Emulator:
    """The emulator's bases on a design of just these points, where it then needs no kriging."""
    # One point of the old design gives the new one a spread even if the chains never moved.
    theta = np.vstack([theta, emulator.design.theta[~emulator.rejected][:1]])
    source = np.full(len(theta), model.source)
    mean, cov = solve_many(
        model, theta, source, emulator.times, emulator.solver, kept=model.n_sites
    )
    bases, rejected = emulator.bases, fades_out(mean)
    m, factors = bases.weights(mean[~rejected], cholesky_factors(cov[~rejected], bases.cov_space))
    design = replace(emulator.design, theta=theta, source=source)
    return replace(
        emulator,
        design=design,
        neighbours=1,
        rejected=rejected,
        mean_weights=m,
        factor_weights=factors,
    )


def _solver_error(model: Model, theta: Array, times: Array, solver: Solver) -> float:
    """The solver's largest error in new infections, as a share of the accurate curves' peak."""
    rough, accurate = (solve_moments(model, theta, times, s).new_infections for s in (solver, FINE))
    return float(np.abs(rough - accurate).max() / accurate.max())

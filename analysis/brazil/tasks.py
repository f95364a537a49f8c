"""The Zika section's slow steps. Each is one cached task, and returns a record.

Editing this module empties its part of the cache, so figures and published values live elsewhere.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import cache
from common.effort import Effort
from scipy.optimize import least_squares

from brazil.results import EmulatorQuality, PaperFit, Preliminary, Sampling
from spatial_sir.emulator import noise_errors
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.inference import Priors, fit_poisson
from spatial_sir.inference.accelerated.refinement import CHECKED_DRAWS, fit_refined, kriging_error
from spatial_sir.inference.preliminary import deterministic_infections
from spatial_sir.model import Array, Model, stacked_theta
from spatial_sir.process import Solver, report_counts, solve_moments

FINE = Solver("rk4", 0.05)
REPLICAS = 20  # sets of counts drawn about each of 200 posterior draws, for a predictive band


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """How a fit looks for its modes, and the design that it is kriged from."""

    points: int  # in a design of its own, about its modes; with none, the authors' design is kept
    restarts: tuple[float, ...] = ()  # further starts of the search, in SDs along the ridge


def preliminary(counts: Array, model: Model, times: Array) -> Preliminary:
    """The Poisson fit of the deterministic model, with a free reporting rate for each site."""
    fit = fit_poisson(counts, replace(model, reporting_rate=1.0), times)
    return Preliminary(theta=fit.theta, reporting_rate=fit.reporting_rate, expected=fit.expected)


def fit_to_totals(counts: Array, model: Model, times: Array, start: Array) -> pd.DataFrame:
    """Least squares on the logs of the sites' totals, about the deterministic model.

    The reporting rates are taken as given. `se` treats the residuals as independent.
    """

    def residuals(theta: Array) -> Array:
        [infections] = deterministic_infections(model, theta[None], times)
        return np.log(model.reporting_rate * infections.sum(axis=0) / counts.sum(axis=0))

    fit = least_squares(residuals, start, diff_step=1e-4, x_scale="jac")
    variance = 2 * fit.cost / (model.n_sites - len(start))
    se = np.sqrt(variance * np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    columns = {"parameter": model.parameter_names, "estimate": fit.x, "se": se}
    return pd.DataFrame(columns | {"residual_sd": np.sqrt(variance)})


def paper_method(
    counts: Array,
    model: Model,
    path: Path,
    *,
    variant: str,
    repair: Repair,
    priors: Priors,
    refinement: Refinement,
    seed: list[int],
    effort: Effort,
) -> PaperFit:
    """The hierarchical model on the bases of the emulator stored at `path`."""
    emulator, rng = cache.load_emulator(path), np.random.default_rng(seed)
    direct = DirectEmulator.like(emulator, model, repair)
    hierarchical, posterior = fit_refined(
        counts, emulator, direct, variant, rng=rng, priors=priors, **asdict(refinement), **effort
    )
    emulator = hierarchical.emulator
    checked = stacked_theta(model, posterior.thinned(CHECKED_DRAWS))
    errors = noise_errors(emulator, model, checked, nu=posterior.draws["nu"].mean())
    expected = hierarchical.expected_counts(posterior)
    replicas = [
        report_counts(np.broadcast_to(mean, (REPLICAS, *mean.shape)), 1.0, nu, seed=rng)
        for mean, nu in zip(expected, posterior.thinned(len(expected))["nu"], strict=True)
    ]
    return PaperFit(
        sampling=Sampling.of(posterior),
        traces={name: posterior.draws[name] for name in model.parameter_names},
        expected=expected,
        predictive=np.quantile(np.concatenate(replicas), [0.025, 0.975], axis=0),
        design=emulator.design.theta,
        rejected=emulator.rejected,
        ranges_rejected=direct.rejected_share,
        emulator=EmulatorQuality(
            design_size=len(emulator.rejected),
            design_rejected=emulator.rejected_share,
            explained_mean=emulator.explained_mean,
            explained_covariance=emulator.explained_covariance,
            kriging_error=kriging_error(hierarchical, direct, variant, posterior),
            noise_error=np.nanmedian(errors),
            solver_error=_solver_error(model, checked.mean(0), emulator.times, emulator.solver),
        ),
    )


def _solver_error(model: Model, theta: Array, times: Array, solver: Solver) -> float:
    """The solver's largest error in new infections, as a share of the accurate curves' peak."""
    rough, accurate = (solve_moments(model, theta, times, s).new_infections for s in (solver, FINE))
    return float(np.abs(rough - accurate).max() / accurate.max())

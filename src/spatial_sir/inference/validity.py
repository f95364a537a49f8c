"""Two checks on a hierarchical fit, from one accurate solve at a few of its draws.

Neither is in the paper, whose Discussion leaves open where the method holds. One is of the closure
(`timing_errors`), and the other of the emulator. Both are in noise SDs: a count with mean m has
the SD sqrt(nu m). analysis/extensions/validity.py holds the evidence for the first.
"""

import numpy as np

from spatial_sir.emulator import Emulator
from spatial_sir.inference.chains import Facts
from spatial_sir.inference.posterior import Posterior
from spatial_sir.model import Array, Model, stacked_theta
from spatial_sir.process.forward import Solver, fades_out, solve_many

# A round limit that, on lattices, catches over 9 in 10 of the fits that miss the truth by 3 SDs
LARGEST_TIMING_ERROR = 0.05
LARGEST_EMULATOR_ERROR = 1.0  # beyond this, the emulator moves a count more than the noise does
_REMEDY = (
    "measure their coverage on simulated outbreaks or, unless the compartments are your own, "
    "use the moment filter."
)
_DRAWS = 8  # as many as one solve takes at the price of one


def check_fit(
    posterior: Posterior, counts: Array, model: Model, emulator: Emulator
) -> tuple[Facts, list[str]]:
    """The figures for `Posterior.info`, and the cautions that they call for.

    Each error is the largest over the counts (time, site) that are not missing, and the median
    over the draws whose solve does not diverge. It is NaN if they all do.
    """
    draws, seen = posterior.thinned(_DRAWS), ~np.isnan(counts)
    thetas, sources = stacked_theta(model, draws), draws["source"]
    times = np.union1d(0, emulator.times)
    # Halving the step leaves 1/16 of the error of RK4, and far less of Euler's.
    solver = Solver("rk4", emulator.solver.step)
    mean, cov = solve_many(model, thetas, sources, times, solver, kept=model.n_sites, refine=2)
    variance = cov.diagonal(axis1=2, axis2=3)
    diverged = fades_out(mean) | ~np.isfinite(variance).all(axis=(1, 2))
    emulated = emulator.bases.mean(emulator.weights(thetas, sources, False).mean)

    timing, emulation, rate = [], [], model.reporting_rate
    for k in np.flatnonzero(~diverged):
        nu = draws["nu"][k]
        timing.append(timing_errors(times, mean[k], variance[k], seen, rate, nu))
        exact, rough = (-np.diff(x[k], axis=0)[-len(seen) :] * rate for x in (mean, emulated))
        emulation.append((np.abs(rough - exact) / _noise(exact, nu))[seen].max())
    by_site = np.median(timing, axis=0) if timing else np.array([np.nan])
    timing_error = float(by_site.max())
    emulator_error = float(np.median(emulation)) if emulation else np.nan

    cautions = []
    if diverged.any():
        cautions.append(
            f"An accurate solve of the forward equations diverges at {diverged.sum()} of "
            f"{len(diverged)} posterior draws, so the moment closure fails there and the "
            f"estimates may rest on the solver: {_REMEDY}"
        )
    if timing_error > LARGEST_TIMING_ERROR:
        cautions.append(
            f"The timing of the wave at site {by_site.argmax()} (counting from 0) is too random "
            f"for the Gaussian closure (timing error {timing_error:.3f}, limit "
            f"{LARGEST_TIMING_ERROR:g}), so the intervals may be far too narrow: {_REMEDY}"
        )
    if emulator_error > LARGEST_EMULATOR_ERROR:
        cautions.append(
            f"At the posterior, the emulator is up to {emulator_error:.1f} SDs of a count from an "
            "accurate solve: raise its ranks, use more design points or narrower ranges, and "
            "leave the solver at its default."
        )
    facts: Facts = {
        "timing_error": timing_error,
        "emulator_error": emulator_error,
        "diverged_share": float(diverged.mean()),
    }
    return facts, cautions


def timing_errors(
    times: Array, mean: Array, variance: Array, seen: Array, reporting_rate: Array, nu: float
) -> Array:
    """For each site, the size of what a Gaussian about the mean curve leaves out, in noise SDs.

    A wave that few infections set off comes early or late by chance, and a Gaussian expresses that
    shift to first order only. At the site's highest count, the SD of the timing is the SD of X
    over the new infections, and the wave's width is its total over them. The second order is about

        (SD of the timing / width)^2 count / sqrt(nu count) = Var X / total^2 sqrt(count / nu).

    `mean` and `variance` (time, site) are of X at `times`, which start at 0. `seen` (count, site)
    marks which of the last intervals have a count. A wave runs from trough to trough, or to the
    site's last count. A site with no count gets 0.
    """
    new, sites = -np.diff(mean, axis=0), np.arange(mean.shape[1])
    seen = np.pad(seen, [(len(new) - len(seen), 0), (0, 0)])
    peak = np.where(seen, new, -np.inf).argmax(axis=0)

    rising = np.diff(new / np.diff(times)[:, None], axis=0) > 0
    is_trough = np.zeros_like(seen)
    is_trough[1:-1] = ~rising[:-1] & rising[1:]
    wave = is_trough.cumsum(axis=0)
    until_last_count = np.logical_or.accumulate(seen[::-1])[::-1]
    total = new.sum(axis=0, where=(wave == wave[peak, sites]) & until_last_count)

    at_peak = np.abs(variance[peak, sites] + variance[peak + 1, sites]) / 2
    count = reporting_rate * new[peak, sites] * seen[peak, sites]
    return at_peak / np.maximum(total, 1) ** 2 * count / _noise(count, nu)


def _noise(count: Array, nu: float) -> Array:
    """The SD of a count, whose mean is taken as at least 1."""
    return np.sqrt(nu * np.maximum(count, 1))

"""The paper's method with its design, ranks and K chosen from the data.

This automates the advice of its Appendices D.1 and D.2.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir.emulator import Emulator, Ranks, build_emulators, latin_hypercube, noise_errors
from spatial_sir.inference.fit import HierarchicalModel
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import rate_columns
from spatial_sir.model import Array, Model, Seed, checked_counts, stacked_theta

_HALF_WIDTH = 6  # of the first design, in the preliminary fit's SDs
_TOLERANCE = 0.15  # the worst error in an expected count, in noise SDs
_DESIGNS, _SIZES = 5, 3  # the most that are tried
_NEIGHBOURS = 20
_SMALLEST_RATE = 1e-6


def fit_tuned(
    counts: ArrayLike,
    model: Model,
    *,
    lead: float,
    around: Posterior,
    seed: Seed,
    sources: Sequence[int] | None = None,
    progress: bool = False,
) -> tuple[HierarchicalModel, Posterior]:
    """Fit the full model to counts (time, site) that begin `lead` after the outbreak does.

    The first design surrounds `around`, a preliminary posterior. While a short run meets the
    design's edge, the design is moved to that run and widened.
    """
    counts, rng = checked_counts(counts, model), np.random.default_rng(seed)
    times, sources = lead + np.arange(len(counts) + 1.0), list(sources or [model.source])
    theta, nu = stacked_theta(model, around.draws), float(np.median(around.draws["nu"]))
    half_width = _HALF_WIDTH * theta.std(axis=0)
    for designs in range(1, _DESIGNS + 1):
        centre = np.median(theta, axis=0)
        bounds = np.column_stack([centre - half_width, centre + half_width])
        rates = rate_columns(model)
        bounds[rates] = np.maximum(bounds[rates], [_SMALLEST_RATE, 2 * _SMALLEST_RATE])
        probes = np.clip(theta[:: len(theta) // 16], *bounds.T)
        emulator, error = _accurate(model, times, bounds, sources, probes, nu, rng, progress)
        hierarchical = HierarchicalModel(counts, model, emulator)
        trial = hierarchical.fit(seed=rng, target_ess=100, max_iterations=300)

        theta, margin = stacked_theta(model, trial.draws), 0.03 * np.ptp(bounds, axis=1)
        low = (theta < bounds[:, 0] + margin) & (bounds[:, 0] != _SMALLEST_RATE)
        pressed = (low | (theta > bounds[:, 1] - margin)).mean(axis=0) > 0.01
        if not pressed.any() or designs == _DESIGNS:
            break
        half_width = np.where(pressed, 2, 1.3) * half_width

    posterior = hierarchical.fit(seed=rng, progress=progress)
    facts = {"designs": designs, "design_size": len(emulator.design), "noise_error": error}
    info = posterior.info | facts | vars(emulator.ranks)
    return hierarchical, replace(posterior, info=info)


def _accurate(
    model: Model,
    times: Array,
    bounds: Array,
    sources: list[int],
    probes: Array,
    nu: float,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Emulator, float]:
    """The smallest emulator whose median error at the probes is in tolerance, and that error.

    The ranks rise first, as they cost no more solves. K doubles for as long as that helps.
    """
    ranks = [Ranks(), Ranks(model.n_sites, 20), Ranks(model.n_sites, 40)]
    size, best = 200 * len(sources) * min(2 ** (len(bounds) - 1), 10), None
    for _ in range(_SIZES):
        design = latin_hypercube(bounds, size, sources=sources, seed=rng)
        emulators = build_emulators(
            model, times, design, ranks, neighbours=_NEIGHBOURS, progress=progress
        )
        for emulator in emulators:
            source = next(site for site in sources if site in emulator.sources)
            errors = noise_errors(emulator, model, probes, nu=nu, source=source)
            if np.isnan(errors).all():
                raise ValueError(
                    "the moment closure fails around the preliminary fit, as it does when an "
                    "outbreak starts from so few that it could have died out"
                )
            if (error := float(np.nanmedian(errors))) < _TOLERANCE:
                return emulator, error
        if best is not None and error > 0.8 * best[1]:
            break
        size, best = 2 * size, (emulator, error)
    return emulator, error

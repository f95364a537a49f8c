"""A multistart search for a posterior's modes, without kriging, and a design refined about them.

Not in the paper. The authors' repair makes the covariance's factor jump as theta varies, which can
leave several modes. Kriging overshoots at such jumps, and on a sparse design it invents more.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spatial_sir.emulator import Design, Emulator, latin_hypercube
from spatial_sir.emulator.build import on_design
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.inference.density import HierarchicalDensity, Variant
from spatial_sir.inference.fit import HierarchicalModel
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.inference.terms import NU
from spatial_sir.model import Array, checked_counts, stacked_theta
from spatial_sir.process.counts import log_likelihood

CHECKED_DRAWS = 24  # at which kriging is compared with a direct solution
_PILOT: dict[str, Any] = {"target_ess": 30, "max_iterations": 50}
_MOST_DESIGNS = 4
_MOST_AT_EDGE, _LARGEST_ERROR = 0.02, 2.0  # a share of the draws; and kriging's, in log-likelihood
_ROOM = 1.5  # the search may leave the emulator's design by this many of its widths
_FIRST_SCALE = 0.004  # a guess at the SDs in x, where that room spans 4
_PROBES, _SLICES = 160, 4  # points of the design, and the further starts chosen from them
_RIVAL = 4.0  # a mode this far below the best, in log evidence, holds 2% as much
_DISTINCT = 3.0  # climbs that end fewer SDs apart have found one mode
_DRAWS = 300  # from each mode
_REACH = 4.0  # of the new design's box, in SDs of the blurred draws: nearly six of the posterior's
_EVEN_SHARE = 0.2  # of its points, spread over the whole box
# The rest are scattered about posterior draws, by these many SDs of each parameter. Their density
# then falls gradually, and every target has neighbours on all sides.
_SCATTER = (0.04, 1.5)


def fit_refined(
    counts: Array,
    emulator: Emulator,
    direct: DirectEmulator,
    variant: Variant,
    *,
    points: int,
    restarts: Sequence[float],
    rng: np.random.Generator,
    priors: Priors | None = None,
    **limits: Any,
) -> tuple[HierarchicalModel, Posterior]:
    """Fit on the emulator's bases, with `points` about the modes; with none, on its own design.

    As many points again are added about each fit that meets the design's edge or is badly kriged.
    A short pilot is usually enough to show that, so the fit's `limits` are spent only after one.
    """
    model, priors = direct.model, priors or Priors()
    modes = _find_modes(counts, direct, variant, priors, restarts, rng)
    known = modes if restarts else ()  # without a search for rivals, the chains need no jumps
    if not points:
        fitted = HierarchicalModel(counts, model, emulator, variant, priors=priors, modes=known)
        return fitted, fitted.fit(seed=rng, **limits)

    def is_sound(posterior: Posterior) -> bool:
        error = kriging_error(fitted, direct, variant, posterior)
        return float(posterior.info["edge_share"]) < _MOST_AT_EDGE and error < _LARGEST_ERROR

    theta, blur = np.vstack(modes), np.mean([np.cov(draws.T) for draws in modes], axis=0)
    for designs in range(1, _MOST_DESIGNS + 1):
        design = _design_about(theta, blur, points, model.source, rng)
        new = on_design(emulator, model, design, direct.repair)
        emulator = new if designs == 1 else _joined(emulator, new)
        fitted = HierarchicalModel(counts, model, emulator, variant, priors=priors, modes=known)
        posterior = fitted.fit(seed=rng, **_PILOT)
        if designs == _MOST_DESIGNS or is_sound(posterior):
            posterior = fitted.fit(seed=rng, **limits)
            if is_sound(posterior):
                break
        theta = stacked_theta(model, posterior.draws)
    return fitted, posterior


def _find_modes(
    counts: Array,
    direct: DirectEmulator,
    variant: Variant,
    priors: Priors,
    restarts: Sequence[float],
    rng: np.random.Generator,
) -> list[Array]:
    """For each mode that matters, theta (draw, parameter) from Laplace's approximation.

    The search starts from the best design point, and again from `restarts`, which are in SDs along
    the full model's ridge. Any variant but the full model needs some.
    """
    bounds, model, source = direct.design.bounds, direct.model, direct.model.source
    wide = bounds + _ROOM * np.ptp(bounds, axis=1, keepdims=True) * [-1, 1]
    wide[-1, 0] = max(wide[-1, 0], bounds[-1, 0] / 10)  # phi stays positive
    direct = replace(direct, design=replace(direct.design, bounds=wide))
    counts = checked_counts(counts, model)
    first = HierarchicalDensity(counts, model, direct, "full", priors).approximate(source)
    density = HierarchicalDensity(counts, model, direct, variant, priors)
    modes = [
        density.climb(start, source, _FIRST_SCALE * np.eye(len(start)))
        for start in (_further_starts(density, first, restarts) if restarts else [])
        if np.isfinite(density(start[None], np.array([source]))[0])
    ]
    if variant == "full":
        modes.append(first)
    modes.sort(key=lambda mode: -mode.log_evidence)
    kept, d = modes[:1], density.d
    for mode in modes:
        apart = (np.linalg.norm(other.standardised(mode.mode[None])[0, :d]) for other in kept)
        if mode.log_evidence > kept[0].log_evidence - _RIVAL and min(apart) > _DISTINCT:
            kept.append(mode)
    return [
        density.theta(mode.mode[:d] + rng.standard_normal((_DRAWS, d)) @ mode.scale[:d, :d].T)
        for mode in kept
    ]


def _further_starts(
    density: HierarchicalDensity, first: Gaussian, restarts: Sequence[float]
) -> list[Array]:
    """Along the ridge; and, as a mode can lie off it, the best point in each slice of theta[1]."""
    points, sources = density.design_points(density.model.source, _PROBES)
    points[:, NU], d = first.mode[NU], density.d
    along = np.repeat(points[:1], len(restarts), axis=0)
    along[:, :d] = first.mode[:d] + np.outer(restarts, first.scale[:d, 0])
    slices = np.array_split(points[np.argsort(points[:, 1])], _SLICES)
    return [*along, *(part[density(part, sources[: len(part)]).argmax()] for part in slices)]


def _design_about(
    theta: Array, blur: Array, size: int, source: int, rng: np.random.Generator
) -> Design:
    """About `size` points around draws (draw, parameter), whose last parameter is phi.

    Each draw is blurred by the covariance `blur`, as those of a stuck chain are all alike.
    """
    even = int(_EVEN_SHARE * size)
    near = rng.choice(theta, size - even)
    near += rng.multivariate_normal(np.zeros(len(blur)), blur, len(near))
    centre, sd = near.mean(axis=0), near.std(axis=0)
    bounds = np.column_stack([centre - _REACH * sd, centre + _REACH * sd])
    bounds[-1, 0] = max(bounds[-1, 0], centre[-1] / 10)  # phi stays positive
    closest, furthest = np.log(_SCATTER)
    scatter = np.exp(rng.uniform(closest, furthest, (len(near), 1)))
    near += scatter * sd * rng.standard_normal(near.shape)
    inside = ((bounds[:, 0] < near) & (near < bounds[:, 1])).all(axis=1)
    spread = latin_hypercube(bounds, even, sources=[source], seed=rng).theta
    points = np.vstack([near[inside], spread])
    return Design(points, np.full(len(points), source), bounds)


def _joined(old: Emulator, new: Emulator) -> Emulator:
    """One emulator on both designs. The bases are the same."""
    both = np.hstack([old.design.bounds, new.design.bounds])
    design = Design(
        np.vstack([old.design.theta, new.design.theta]),
        np.append(old.design.source, new.design.source),
        np.column_stack([both.min(axis=1), both.max(axis=1)]),
    )
    return replace(
        new,
        design=design,
        rejected=np.concatenate([old.rejected, new.rejected]),
        mean_weights=np.concatenate([old.mean_weights, new.mean_weights]),
        factor_weights=np.concatenate([old.factor_weights, new.factor_weights]),
    )


def kriging_error(
    fitted: HierarchicalModel, direct: DirectEmulator, variant: Variant, posterior: Posterior
) -> float:
    """The median, over some draws, of the error that kriging makes in the log-likelihood."""
    counts, nus = fitted.counts, posterior.thinned(CHECKED_DRAWS)["nu"]

    def log_likelihoods(method: HierarchicalModel) -> Array:
        draws = zip(method.expected_counts(posterior, CHECKED_DRAWS), nus, strict=True)
        return np.array([log_likelihood(counts.ravel(), mean.ravel(), nu) for mean, nu in draws])

    unkriged = HierarchicalModel(counts, direct.model, direct, variant)
    return float(np.nanmedian(np.abs(log_likelihoods(fitted) - log_likelihoods(unkriged))))

"""A design that holds a posterior, and is dense where it lies.

The authors' repair makes the covariance's factor jump as theta varies. Kriging overshoots at such
jumps, so on a sparse design it invents modes. The posterior is therefore found without kriging.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatial_sir.emulator import Design, Emulator, latin_hypercube
from spatial_sir.emulator.build import on_design
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.inference.hierarchical.density import HierarchicalDensity, Variant
from spatial_sir.inference.hierarchical.fit import HierarchicalModel
from spatial_sir.inference.hierarchical.terms import NU
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.model import Array, stacked_theta
from spatial_sir.process.counts import log_likelihood

PILOT: dict[str, Any] = {"target_ess": 30, "max_iterations": 50}
MOST_DESIGNS = 4
MOST_AT_EDGE, LARGEST_ERROR = 0.02, 2.0  # a share of the draws; and kriging's, in log-likelihood
CHECKED_DRAWS = 24  # at which the emulator is compared with a direct solution
ROOM = 1.5  # the search may leave the first design by this many of its widths
FIRST_SCALE = 0.004  # a guess at the SDs in x, where that room spans 4
PROBES, SLICES = 160, 4  # points of the first design, and the further starts chosen from them
RIVAL = 4.0  # a mode this far below the best, in log evidence, holds 2% as much
DISTINCT = 3.0  # climbs that end fewer SDs apart have found one mode
DRAWS = 300  # from each mode
REACH = 4.0  # of the design's box, in SDs of the blurred draws: nearly six of the posterior's
EVEN_SHARE = 0.2  # of the points, spread over the whole box
# The rest are scattered about posterior draws, by these many SDs of each parameter. Their density
# then falls gradually, and every target has neighbours on all sides.
SCATTER = (0.04, 1.5)


@dataclass(frozen=True, kw_only=True)
class Focus:
    """A design starts with `points`, and gains as many about each fit that finds fault with it.

    With no points, the first design is kept. `restarts` are further starts of the search for modes,
    in SDs along the full model's ridge. Any variant but the full model needs some.
    """

    points: int
    restarts: tuple[float, ...] = ()


def kriging_error(
    fitted: HierarchicalModel, direct: HierarchicalModel, posterior: Posterior
) -> float:
    """The median, over some draws, of the error that kriging makes in the log-likelihood."""
    counts, nu = fitted.counts.ravel(), posterior.thinned(CHECKED_DRAWS)["nu"]
    kriged, solved = (
        [
            log_likelihood(counts, mean.ravel(), nu[k])
            for k, mean in enumerate(method.expected_counts(posterior, CHECKED_DRAWS))
        ]
        for method in (fitted, direct)
    )
    return float(np.nanmedian(np.abs(np.subtract(kriged, solved))))


def focused_fit(
    counts: Array,
    first: Emulator,
    solved: DirectEmulator,
    variant: Variant,
    focus: Focus,
    effort: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[HierarchicalModel, Posterior]:
    """Fit on the same bases, with a design that grows until it holds the posterior.

    While the design is at fault a short pilot is enough to show it, so only then is `effort` spent.
    """
    model, direct = solved.model, HierarchicalModel(counts, solved.model, solved, variant)
    modes = _laplace_draws(counts, solved, variant, focus.restarts, rng)
    theta, least = np.vstack(modes), np.mean([np.cov(draws.T) for draws in modes], axis=0)

    def on(emulator: Emulator) -> HierarchicalModel:
        return HierarchicalModel(
            counts, model, emulator, variant, modes=modes if focus.restarts else ()
        )

    if not focus.points:
        fitted = on(first)
        return fitted, fitted.fit(seed=rng, **effort)
    emulator = None
    for left in reversed(range(MOST_DESIGNS)):
        design = design_about(theta, least, focus.points, model.source, rng)
        emulator = _joined(emulator, on_design(first, model, design, solved.repair))
        fitted = on(emulator)
        for limits in (PILOT, effort) if left else (effort,):
            posterior = fitted.fit(seed=rng, **limits)
            at_edge = float(posterior.info["edge_share"])
            error = kriging_error(fitted, direct, posterior)
            if left and not (at_edge < MOST_AT_EDGE and error < LARGEST_ERROR):
                break
        else:
            break
        theta = stacked_theta(model, posterior.draws)
    return fitted, posterior


def design_about(
    theta: Array, least: Array, size: int, source: int, rng: np.random.Generator
) -> Design:
    """About `size` points around draws (draw, parameter), whose last parameter is phi.

    Each draw is blurred by the covariance `least`, as those of a stuck chain are all alike.
    """
    even = int(EVEN_SHARE * size)
    near = rng.choice(theta, size - even) + rng.multivariate_normal(
        0 * theta[0], least, size - even
    )
    centre, sd = near.mean(axis=0), near.std(axis=0)
    bounds = np.column_stack([centre - REACH * sd, centre + REACH * sd])
    bounds[-1, 0] = max(bounds[-1, 0], centre[-1] / 10)  # a rate stays positive
    closest, furthest = np.log(SCATTER)
    scatter = np.exp(rng.uniform(closest, furthest, (len(near), 1)))
    near += scatter * sd * rng.standard_normal(near.shape)
    inside = ((bounds[:, 0] < near) & (near < bounds[:, 1])).all(axis=1)
    spread = latin_hypercube(bounds, even, sources=[source], seed=rng).theta
    points = np.vstack([near[inside], spread])
    return Design(points, np.full(len(points), source), bounds)


def _joined(old: Emulator | None, new: Emulator) -> Emulator:
    """One emulator on both designs. The bases are the same."""
    if old is None:
        return new
    both = np.hstack([old.design.bounds, new.design.bounds])
    design = Design(
        np.vstack([old.design.theta, new.design.theta]),
        np.append(old.design.source, new.design.source),
        np.column_stack([both.min(axis=1), both.max(axis=1)]),
    )
    by_point = ("rejected", "mean_weights", "factor_weights")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(old, name), getattr(new, name)]) for name in by_point
    }
    return replace(new, design=design, **joined)


def _laplace_draws(
    counts: Array,
    solved: DirectEmulator,
    variant: Variant,
    restarts: tuple[float, ...],
    rng: np.random.Generator,
) -> list[Array]:
    """For each mode that matters, theta (draw, parameter) from Laplace's approximation."""
    bounds, source = solved.design.bounds, solved.model.source
    wide = bounds + ROOM * np.ptp(bounds, axis=1, keepdims=True) * [-1, 1]
    wide[-1, 0] = max(wide[-1, 0], bounds[-1, 0] / 10)
    solved = replace(solved, design=replace(solved.design, bounds=wide))
    counts = np.asarray(counts, float)
    full = HierarchicalDensity(counts, solved.model, solved, "full", Priors())
    density = HierarchicalDensity(counts, solved.model, solved, variant, Priors())
    first, d = full.approximate(source, -np.inf), full.d
    points, sources = density.design_points(source, PROBES)
    points[:, NU] = first.mode[NU]
    along = np.repeat(points[:1], len(restarts), axis=0)
    along[:, :d] = first.mode[:d] + np.outer(restarts, first.scale[:d, 0])
    # A mode can lie off that ridge, so also start from the best point in each slice of beta1.
    slices = np.array_split(points[np.argsort(points[:, 1])], SLICES) if restarts else []
    across = [part[density(part, sources[: len(part)]).argmax()] for part in slices]
    modes = [
        density.climb(start, source, FIRST_SCALE * np.eye(len(start)))
        for start in [*along, *across]
        if np.isfinite(density(start[None], sources[:1])[0])
    ]
    if variant == "full":
        modes.append(first)
    modes.sort(key=lambda mode: -mode.log_evidence)
    kept = modes[:1]
    for mode in modes:
        apart = (np.linalg.norm(other.standardised(mode.mode[None])[0, :d]) for other in kept)
        if mode.log_evidence > kept[0].log_evidence - RIVAL and min(apart) > DISTINCT:
            kept.append(mode)
    return [
        density.theta(mode.mode[:d] + rng.standard_normal((DRAWS, d)) @ mode.scale[:d, :d].T)
        for mode in kept
    ]

"""A reporting rate for each site, at a cost in step with the sites.

Each site's logit rate is the centre's plus an offset, which is N(0, spread^2). An offset is fitted
to its own site's counts, with all else held, so a few passes give the scores of every offset. The
other parameters are then fitted with the offsets held, and the two steps alternate.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter.posterior.coordinates import SPREAD_SCALE, SPREAD_SHAPE
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.model import Array

ROUNDS, NEWTON_STEPS, BHHH_STEPS = 15, 6, 8
LONGEST_MOVE, SETTLED = 0.3, 0.1  # in logits, and in an offset's SDs
NUDGE = 1e-4


class Offsets(NamedTuple):
    """Laplace's approximation to each site's offset; both fields are (site,)."""

    mean: Array
    sd: Array

    def draws(self, centre: Array, rng: np.random.Generator) -> dict[str, Array]:
        """The site rates (draw, site) about logits `centre` (draw,), and their spread (draw,)."""
        offsets = self.mean + self.sd * rng.standard_normal((len(centre), len(self.mean)))
        scale = SPREAD_SCALE + (offsets**2).sum(axis=1) / 2
        spread = np.sqrt(scale / rng.gamma(SPREAD_SHAPE + len(self.mean) / 2, size=len(centre)))
        rates = special.expit(centre[:, None] + offsets)
        return {"site_reporting_rate": rates, "reporting_spread": spread}


def _scores(density: FilterDensity, x: Array, source: int) -> Array:
    """The derivative (time, site) of each count's log probability in its own site's logit rate.

    Each lane but the last nudges every seventh site, so neighbours are seldom nudged together.
    """
    order = density.filter.order
    lane = np.arange(len(order)) % (WIDTH - 1)
    points = density.parameters(np.tile(x, (WIDTH, 1)), source)
    logits = special.logit(points.site_reporting_rate)
    logits[lane, order] += NUDGE
    points = points._replace(site_reporting_rate=special.expit(logits))
    [terms] = density.filter.run(
        lambda done: done.log_likelihood, points, density.step, bins=len(order)
    )
    scores = (terms[lane, :, np.arange(len(order))].T - terms[-1, :, :-1]) / NUDGE
    return np.nan_to_num(scores[:, np.argsort(order)], nan=0, posinf=0, neginf=0)


def fit_offsets(density: FilterDensity, mode: Gaussian, source: int) -> tuple[Gaussian, Offsets]:
    """Set the offsets in the density's coordinates. Returns the mode given them, and their law."""
    offsets, variance = density.coordinates.offsets, 1.0
    assert offsets is not None
    centre = density.coordinates.names.index("reporting_rate")
    for _ in range(ROUNDS):
        x, before = mode.mode.copy(), offsets.copy()
        for damping in 1 / np.sqrt(1 + np.arange(NEWTON_STEPS)):
            scores = _scores(density, x, source)
            precision = (scores**2).sum(axis=0) + 1 / variance
            move = (scores.sum(axis=0) - offsets / variance) / precision
            offsets += damping * np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
            x[centre] += offsets.mean()
            offsets -= offsets.mean()
        squares = np.sum(offsets**2 + 1 / precision)
        variance = (SPREAD_SCALE + squares / 2) / (SPREAD_SHAPE + len(offsets) / 2)
        mode = density.maximise(x, source, 0.1, BHHH_STEPS)
        if np.sqrt(np.mean((offsets - before) ** 2 * precision)) < SETTLED:
            break
    return mode, Offsets(offsets.copy(), precision**-0.5)

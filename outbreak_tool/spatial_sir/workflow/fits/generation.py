"""The generation time, and the reproduction numbers that follow from it.

The filter's stages are exponential, so it runs with the nearer of one stage and two equal ones, of
the given mean. Its infections i then obey the renewal equation (Fraser 2007) in both distributions:

    i(t) = R(t) Lambda(t),    Lambda(t) = integral of i(t - s) w(s) ds,

where w is the density of the generation time. So the reproduction number for the given w is the
filter's, times the filter's Lambda over the given one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from spatial_sir.filter import Track
from spatial_sir.model import Array

TWO_STAGES = 0.85  # the CV that is midway between one stage's and two stages'
NARROW = 0.25  # a CV that is about as small as any disease's
NODES, LEAST_WEIGHT = 20, 1e-5  # of the Gauss-Laguerre rule for Lambda, and the least that is used
# With fewer cases than this in a generation, a site's curve is mostly chance. Its growth is then
# taken as steady.
FEW_CASES = 20.0
STEEPEST_FALL = 0.5  # in log infections over a generation, before the counts; or Lambda diverges


class GenerationTime(NamedTuple):
    """A gamma distribution, in intervals."""

    mean: float
    sd: float

    @property
    def shape(self) -> float:
        return (self.mean / self.sd) ** 2

    @property
    def periods(self) -> tuple[float, float]:
        """The mean latent and infectious periods with which the filter runs."""
        latent = self.mean / 2 if self.sd < TWO_STAGES * self.mean else 0.0
        return latent, self.mean - latent

    def reproduction(self, growth: Array) -> Array:
        """The R of steady growth at this rate (Wallinga and Lipsitch 2007)."""
        return np.maximum(1 + growth * self.mean / self.shape, 0) ** self.shape

    def growth(self, number: Array) -> Array:
        """The inverse of `reproduction`."""
        return (number ** (1 / self.shape) - 1) * self.shape / self.mean

    def infectiousness(self, infections: Array, first_growth: Array) -> Array:
        """Lambda at the middle of each interval, from `infections` (draw, time, site).

        Their logs are linear between the middles, and before the first rise at `first_growth`
        (draw, 1, site).
        """
        lags, weights = special.roots_genlaguerre(NODES, self.shape - 1)
        logs, total = np.log(infections + 1e-9), np.zeros(infections.shape)
        for lag, weight in zip(lags * self.mean / self.shape, weights / weights.sum(), strict=True):
            if weight > LEAST_WEIGHT:
                time = np.arange(logs.shape[1]) - lag
                low, share = (part[:, None] for part in np.divmod(np.maximum(time, 0), 1))
                low, high = low.ravel().astype(int), np.ceil(low + share).ravel().astype(int)
                before = first_growth * np.minimum(time, 0)[:, None]
                total += weight * np.exp(
                    (1 - share) * logs[:, low] + share * logs[:, high] + before
                )
        return total


def growth_rate(number: Array, infectious: float, latent: float) -> Array:
    """The r that solves (1 + r infectious) (1 + r latent) = number, given the mean periods."""
    both = infectious + latent
    return 2 * (number - 1) / (both + np.sqrt(both**2 + 4 * infectious * latent * (number - 1)))


def renewed(track: Track, given: GenerationTime, reporting_rate: float) -> Track:
    """A track from `given.periods`, with the reproduction numbers of the `given` distribution."""
    own = GenerationTime(given.mean, float(np.hypot(*given.periods)))
    growth, few = own.growth(track.reproduction), FEW_CASES / (reporting_rate * given.mean)
    first = np.maximum(growth[:, :1], -STEEPEST_FALL / given.mean / max(1 / given.shape, 1))
    theirs, ours = (one.infectiousness(track.infections, first) for one in (own, given))
    number = (track.reproduction * theirs + few * given.reproduction(growth)) / (ours + few)
    return replace(track, reproduction=number, basic=given.reproduction(own.growth(track.basic)))

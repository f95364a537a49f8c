"""Predictive distributions of counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from spatial_sir.filter.forecast.mixtures import Mixtures
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN

# Cells are taken in blocks of about this many components, which bounds memory and stays in cache.
_BLOCK, _MOST_CELLS = 40_000, 2_000
_LARGEST_COUNT = 2.0**50  # so that a float still tells a count from the next


@dataclass(frozen=True, eq=False)
class Predictive:
    """For each cell, an equal mixture of negative binomials, one for each posterior draw.

    `mean` and `variance` are (draw, time, site). `predictive[a:b]` selects times.
    """

    mean: Array
    variance: Array

    @classmethod
    def from_expected(cls, expected: Array, nu: ArrayLike) -> "Predictive":
        """From expected counts (draw, time, site), each with variance nu (draw,) times that."""
        mean = np.maximum(expected, SMALLEST_MEAN)
        return cls(mean, mean * np.reshape(nu, (-1, 1, 1)))

    def __getitem__(self, times: slice) -> "Predictive":
        return Predictive(self.mean[:, times], self.variance[:, times])

    @property
    def expected(self) -> Array:
        """The mean count, (time, site)."""
        return self.mean.mean(axis=0)

    def _by_block(self, compute: Callable[[slice, Array, Array], Array]) -> Array:
        """Join compute(cells, mean, variance), each (..., cell), over blocks of the cells."""
        draws, *shape = self.mean.shape
        mean, variance = (
            a.reshape(draws, -1) for a in np.broadcast_arrays(self.mean, self.variance)
        )
        width = min(max(_BLOCK // draws, 1), _MOST_CELLS)
        blocks = [slice(i, i + width) for i in range(0, max(mean.shape[1], 1), width)]
        joined = np.concatenate([compute(b, mean[:, b], variance[:, b]) for b in blocks], axis=-1)
        return joined.reshape(*joined.shape[:-1], *shape)

    def _at_counts(self, counts: ArrayLike, compute: Callable[[Mixtures, Array], Array]) -> Array:
        """compute(mixtures, counts) in each cell, with the counts and the cells broadcast."""
        counts = np.asarray(counts, dtype=float)
        mean, variance, counts = np.broadcast_arrays(self.mean, self.variance, counts)
        flat = counts[0].ravel()
        return Predictive(mean, variance)._by_block(
            lambda cells, mean, variance: compute(_mixtures(mean, variance), flat[cells])
        )

    def log_score(self, counts: ArrayLike) -> Array:
        """Minus the log probability of each count (time, site); NaN where it is missing."""

        def score(mixtures: Mixtures, counts: Array) -> Array:
            log_p = stats.nbinom.logpmf(np.nan_to_num(counts), *mixtures)
            mixed = np.log(len(log_p)) - special.logsumexp(log_p, 0)
            return np.where(np.isnan(counts), np.nan, mixed)

        return self._at_counts(counts, score)

    def cdf(self, counts: ArrayLike) -> Array:
        """The probability of each count (time, site) or fewer; NaN where it is missing."""
        return self._at_counts(np.floor(np.asarray(counts, dtype=float)), Mixtures.cdf)

    def quantile(self, levels: ArrayLike) -> Array:
        """The smallest count whose `cdf` reaches each level, (level, time, site)."""
        levels = np.atleast_1d(np.asarray(levels, dtype=float))
        if not np.all((levels > 0) & (levels < 1)):
            raise ValueError("quantile levels must lie strictly between 0 and 1")
        root_odds = np.sqrt(levels / (1 - levels))[:, None]

        def search(_: slice, mean: Array, variance: Array) -> Array:
            # Cantelli's inequality gives the first bracket.
            centre, sd = mean.mean(axis=0), np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
            high = np.minimum(np.ceil(centre + sd * root_odds), _LARGEST_COUNT)
            low = np.minimum(np.maximum(np.floor(centre - sd / root_odds), 0), high)
            return _mixtures(mean, variance).quantile(levels, low, high)

        return self._by_block(search)


def _mixtures(mean: Array, variance: Array) -> Mixtures:
    probability = np.minimum(mean / variance, 1 - 1e-9)
    return Mixtures(mean * probability / (1 - probability), probability)

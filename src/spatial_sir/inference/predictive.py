"""Predictive distributions of counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN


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

    def _size_and_probability(self) -> tuple[Array, Array]:
        probability = np.minimum(self.mean / self.variance, 1 - 1e-9)
        return self.mean * probability / (1 - probability), probability

    def log_score(self, counts: ArrayLike) -> Array:
        """Minus the log probability of each count (time, site); NaN where it is missing."""
        counts = np.asarray(counts, dtype=float)
        log_p = stats.nbinom.logpmf(np.nan_to_num(counts), *self._size_and_probability())
        return np.where(np.isnan(counts), np.nan, np.log(len(log_p)) - special.logsumexp(log_p, 0))

    def cdf(self, counts: ArrayLike) -> Array:
        """The probability of each count (time, site) or fewer; NaN where it is missing."""
        counts = np.floor(np.asarray(counts, dtype=float))
        size, probability = self._size_and_probability()
        below = special.betainc(size, np.maximum(counts, 0) + 1, probability).mean(axis=0)
        return np.where(counts < 0, 0, below)

    def quantile(self, levels: ArrayLike) -> Array:
        """The smallest count whose `cdf` reaches each level, (level, time, site)."""
        levels = np.atleast_1d(np.asarray(levels, dtype=float))
        if not np.all((levels > 0) & (levels < 1)):
            raise ValueError("quantile levels must lie strictly between 0 and 1")
        size, probability = self._size_and_probability()
        sd = np.sqrt(self.variance.mean(axis=0) + self.mean.var(axis=0))
        quantiles = []
        for level in levels:
            # Cantelli's inequality brackets the quantile, and bisection finds it.
            low = np.maximum(np.floor(self.expected - sd * np.sqrt((1 - level) / level)), 0)
            high = np.minimum(np.ceil(self.expected + sd * np.sqrt(level / (1 - level))), 2.0**50)
            while (todo := low < high).any():
                middle = (low[todo] + high[todo]) // 2
                below = special.betainc(size[:, todo], middle + 1, probability[:, todo])
                reached = below.mean(axis=0) >= level
                low[todo] = np.where(reached, low[todo], middle + 1)
                high[todo] = np.where(reached, middle, high[todo])
            quantiles.append(high)
        return np.array(quantiles)

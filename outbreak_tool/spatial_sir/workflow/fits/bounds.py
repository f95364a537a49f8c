"""What no result may break, whatever the filter's approximations: people are counted once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir.filter import Predictive
from spatial_sir.model import Array


@dataclass(frozen=True, eq=False)
class Capped(Predictive):
    """A forecast in which any count above `most` (site,) is taken as that."""

    most: Array

    def __getitem__(self, times: slice) -> "Capped":
        return Capped(self.mean[:, times], self.variance[:, times], self.most)

    def cdf(self, counts: ArrayLike) -> Array:
        return np.where(np.asarray(counts) >= self.most, 1.0, super().cdf(counts))

    def quantile(self, levels: ArrayLike) -> Array:
        return np.minimum(super().quantile(levels), self.most)


def within_total(paths: Array, most: Array) -> Array:
    """Counts (path, time, site), which stop once they sum over time to `most` (site,)."""
    over = np.nansum(paths, axis=1) > most
    if not over.any():
        return paths
    path, site = np.nonzero(over)
    own, paths = paths[path, :, site], paths.copy()
    earlier = np.nancumsum(own, axis=1) - np.nan_to_num(own)
    paths[path, :, site] = np.minimum(own, (most[site, None] - earlier).clip(0))
    return paths


def moved_back(values: Array, delay: float) -> Array:
    """values[..., t + delay, :], interpolated, and 0 beyond the last time."""
    whole, moved = int(delay), np.zeros(values.shape)
    for lag, weight in ((whole, whole + 1 - delay), (whole + 1, delay - whole)):
        if weight:
            later = values[..., lag:, :]
            moved[..., : later.shape[-2], :] += weight * later
    return moved

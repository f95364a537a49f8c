"""The smooth course of a series of counts, and their noise about it.

These are rough and quick. They serve to learn how counts were reported before any model is fitted.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spatial_sir.model import Array

NEWTON_STEPS, SIZING_ROUNDS = 4, 10
GROWTH_SD = 1.5  # of the prior on the change in log level over `reach` intervals
TINY = 1e-9
# Noise is measured against a variance of m + (BASE_CV m)^2, so that large and small counts compare.
BASE_CV = 0.1


def trend(counts: Array, share: Array, reach: int) -> Array:
    """The level (time, site) of which counts / share are noisy values; NaN far from any count.

    It is a local Poisson regression: log level is linear in time, with weights that fall to 0 just
    beyond `reach` intervals on each side. So it follows growth to the ends, and bridges NaNs.
    """
    lags = np.arange(-reach, reach + 1)
    kernel, seen = 1 - np.abs(lags) / (reach + 1), ~np.isnan(counts)

    def windows(values: Array) -> Array:
        padded = np.pad(np.where(seen, values, 0), ((reach, reach), (0, 0)))
        return sliding_window_view(padded, len(lags), axis=0)

    cases, exposure = windows(counts), windows(share)
    total, moment = cases @ kernel, cases @ (kernel * lags)
    slope, precision = np.zeros(counts.shape), (reach / GROWTH_SD) ** 2
    for _ in range(NEWTON_STEPS):
        weights = exposure * kernel * np.exp(slope[..., None] * lags)
        weights /= weights.sum(axis=2, keepdims=True) + TINY
        centre = weights @ lags
        information = total * (weights @ lags**2 - centre**2) + precision
        step = (moment - total * centre - precision * slope) / information
        slope += np.clip(step, -GROWTH_SD / reach, GROWTH_SD / reach)
    expected = (exposure * np.exp(slope[..., None] * lags)) @ kernel
    return total / np.where(expected > 0, expected, np.nan)


def base_variance(mean: Array) -> Array:
    """The variance of a well-behaved count."""
    return mean + (BASE_CV * mean) ** 2


def with_total(counts: Array, share: Array) -> tuple[Array, Array]:
    """The counts and their shares (time, 1 + site), with those of the whole map first.

    A site without a count adds nothing to the total's share, so the total's level stays smooth.
    """
    seen = ~np.isnan(counts)
    total = np.where(seen.any(axis=1), np.nansum(counts, axis=1), np.nan)
    counted = seen | ~seen.any(axis=1, keepdims=True)
    level, cases = np.ones(len(counts)), np.nansum(counts, axis=0)
    # A site that has counts for only part of a wave must be sized against the others at that time.
    for _ in range(1 if counted.all() else SIZING_ROUNDS):
        size = cases / (level @ (share * seen) + TINY) + TINY
        total_share = (share * counted) @ size / size.sum()
        level = np.nan_to_num(total) / (total_share + TINY)
        level /= level.mean() + TINY
    return np.column_stack([total, counts]), np.column_stack([total_share, share])

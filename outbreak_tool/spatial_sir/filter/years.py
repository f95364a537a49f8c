"""What the time of year adds to log transmission.

Beside one sine wave, earlier years say what came at the same dates: the growth of their smoothed
counts is a covariate. An interval's value rests on earlier years alone, so the likelihood judges it
as a forecast, and its coefficient falls to 0 if growth does not recur.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from spatial_sir.model import Array

SMOOTH_YEARS = 7 / 52  # the smoother's window: longer than a holiday, and shorter than a wave
FEWEST_POINTS = 5  # in that window, for a quadratic
ENOUGH_CASES = 20.0  # a site's count has half its full say at this size


class Calendar(NamedTuple):
    """Each field is (time,).

    Attributes:
        angle: The time of year, in radians.
        growth: Earlier years' growth in a generation, which is near their log Rt.
    """

    angle: Array
    growth: Array

    @classmethod
    def of(cls, counts: Array, times: int, year: float | None, generation: float) -> "Calendar":
        """For `times` intervals, of which the first have counts (time, site)."""
        window = max(2 * round((year or 0) * SMOOTH_YEARS / 2 - 0.5) + 1, FEWEST_POINTS)
        angle = 2 * np.pi * np.arange(times) / (year or np.inf)
        if year is None or not window < year <= times or len(counts) < window:
            return cls(angle, np.zeros(times))
        growth = signal.savgol_filter(_log_level(counts), window, 2, deriv=1) * generation
        return cls(angle, _recalled(growth, times, year))


def _log_level(counts: Array) -> Array:
    """The running sum (time,) of the sites' mean change in log count. Few cases count little."""
    smaller = np.minimum(counts[1:], counts[:-1])
    weights = np.nan_to_num(smaller / (smaller + ENOUGH_CASES))
    changes = np.nan_to_num(np.diff(np.log1p(counts), axis=0))
    return np.cumsum([0, *(weights * changes).sum(axis=1) / (weights.sum(axis=1) + 0.5)])


def _recalled(values: Array, times: int, year: float) -> Array:
    """The mean of `values` at the same date of each earlier year, and of one more year of 0."""
    then = np.arange(times) - year * np.arange(1, times / year + 1)[:, None]
    earlier = np.interp(then, np.arange(len(values)), values, left=np.nan, right=np.nan)
    return np.nansum(earlier, axis=0) / (np.isfinite(earlier).sum(axis=0) + 1)

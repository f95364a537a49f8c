"""Last counts that break with those before: a backlog, an incomplete interval, or a real change."""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.reporting.trend import trend, with_total
from spatial_sir.model import Array

# A count is odd if its log is this far from the trend, both outright and in SDs of past departures.
LEAST_DEPARTURE, ODD_SDS = 0.1, 3.0
RECORD = 20  # past departures that give that SD
SMOOTHEST = 0.02  # the least SD of a log count about its trend
MEDIAN_Z = 0.6745  # of the size of a standard normal
# One site must move the whole map's count by this share, and by this many of its SDs.
LARGE_SITE, LARGE_SITE_SDS = 0.05, 2.0
# The next interval confirms a change that was this large, even if it goes further still.
PLAIN_CHANGE = np.log(1.5)
STEEP = 0.15  # in a log count; a second departure that adds less only carries the first on
# Counts just before an odd one share the doubt if they lean its way by so much, and so many SDs.
ASTRAY, ASTRAY_SDS = 0.08, 1.5
LONGEST, LONGEST_DAYS = 2, 7  # intervals that are doubted together


class Odd(NamedTuple):
    """Counts in doubt.

    Attributes:
        times: Their intervals.
        sites: Their sites' indices, or None for all.
        ratio: Of the last of those intervals' counts to what the earlier ones led one to expect.
    """

    times: range
    sites: Array | None
    ratio: float

    def left_out(self, counts: Array) -> Array:
        """The counts (time, site) without these."""
        counts = counts.copy()
        sites = slice(None) if self.sites is None else self.sites
        counts[self.times.start : self.times.stop, sites] = np.nan
        return counts


def find_odd(counts: Array, share: Array, error: Array, reach: int, daily: bool) -> Odd | None:
    """What is odd at the end of the counts (time, site), on the whole map or at its large sites.

    `error` (time,) is the SD of the log of the shares.
    """

    def summed(sites: Array) -> _Series:
        total, total_share = (x[:, :1] for x in with_total(counts[:, sites], share[:, sites]))
        return _Series(total, total_share, error, reach, daily)

    everyone = np.arange(counts.shape[1])
    whole = summed(everyone)
    if len(whole.times) < 2:
        return None
    previous, last = whole.times[-2:]
    expected = _expected(counts, share, previous, last, reach)
    surplus = np.nan_to_num(np.abs(counts[previous : last + 1] - expected)).max(axis=0)
    noticeable = max(LARGE_SITE, LARGE_SITE_SDS * whole.sds[-1]) * np.nansum(expected[-1])
    large = np.flatnonzero(surplus > noticeable)
    found = {site: odd for site in large if (odd := summed(np.array([site])).odd())}
    rest = np.setdiff1d(everyone, list(found))
    if not found or len(rest) < len(found) or summed(rest).odd():
        return whole.odd()
    largest = found[max(found, key=lambda site: surplus[site])]
    alike = [site for site, odd in found.items() if odd.times.stop == largest.times.stop]
    return largest._replace(sites=np.array(alike))


def _expected(counts: Array, share: Array, first: int, last: int, reach: int) -> Array:
    """The counts (time, site) from `first` to `last`, by the trend of those before them."""
    start = max(first - reach, 0)
    earlier, share = counts[start : last + 1].copy(), share[start : last + 1]
    earlier[first - start :] = np.nan
    return (trend(earlier, share, reach) * share)[first - start :]


class _Series:
    """The last counts of one series (time, 1), each against the trend of those before it."""

    def __init__(self, counts: Array, share: Array, error: Array, reach: int, daily: bool) -> None:
        self.counts, self.share, self.reach, self.daily = counts, share, reach, daily
        seen = np.flatnonzero(~np.isnan(counts[:, 0]))[-RECORD - 4 :]
        self.times = seen[2:]  # a trend takes two counts
        expected = np.array([self._expected(time, time) for time in self.times])
        self.departures = np.log((counts[self.times, 0] + 1) / (expected + 1))
        variance = 1 / (expected + 1) + SMOOTHEST**2 + error[self.times] ** 2
        self.sds = np.sqrt(variance * np.diff(seen)[1:])  # a trend is less sure across a gap
        record = np.abs(self.departures / self.sds)[:-2]
        if np.isfinite(record).any():
            self.sds *= max(np.nanmedian(record) / MEDIAN_Z, 1)

    def _expected(self, first: int, last: int) -> float:
        return float(_expected(self.counts, self.share, first, last, self.reach)[-1, 0])

    def odd(self) -> Odd | None:
        if len(self.times) < 2:
            return None
        previous, last = (int(time) for time in self.times[-2:])
        limit = np.maximum(ODD_SDS * self.sds, LEAST_DEPARTURE)
        first = self.departures[-2]
        if not abs(first) > limit[-2]:
            return self._run() if abs(self.departures[-1]) > limit[-1] else None

        # The interval before was odd. The last one may undo that, carry it on, or go further.
        second = np.log((self.counts[last, 0] + 1) / (self._expected(previous, last) + 1))
        if second / first < 0.5:
            return Odd(range(previous, previous + 1), None, float(np.exp(first)))
        further = np.sign(first) * (second - first if self.daily else second - 2 * first)
        if not further > max(limit[-1], STEEP):
            return None
        return self._run(longest=1 if abs(first) > PLAIN_CHANGE and not self.daily else None)

    def _run(self, longest: int | None = None) -> Odd:
        """The last count, and those just before it that strayed the same way."""
        limit = np.maximum(ASTRAY_SDS * self.sds, ASTRAY)
        astray = np.sign(self.departures[-1]) * self.departures > limit
        astray = np.logical_and.accumulate(astray[-2::-1])
        length = min(1 + astray.sum(), longest or (LONGEST_DAYS if self.daily else LONGEST))
        first, last = int(self.times[-length]), int(self.times[-1])
        ratio = (self.counts[last, 0] + 1) / (self._expected(first, last) + 1)
        return Odd(range(first, last + 1), None, float(ratio))

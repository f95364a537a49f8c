"""The chain ladder: from earlier versions of the counts, how much of each count is in.

A count's `age` is its place from the end of the series, 0 for the last. The version of `back`
intervals ago counts ages from `back` intervals before the end. So equal ages have had equally long
to come in, even if that is less than the interval itself, as in a week that is still running.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.reporting.pooling import pooled_ratio
from spatial_sir.filter.reporting.trend import TINY
from spatial_sir.model import Array

RUNGS = 14  # steps, usually weeks, for which a count may still be revised
PAST_STEPS = 20  # how far back versions are read
HALF_LIFE = 4  # steps; delays change, so recent revisions count for more
FEWEST_PAIRS = 3  # of versions a step apart: the fewest in which a one-off revision stands out
LEAST_SHARE, MOST_SHARE = 1e-3, 4.0  # so that counts revised from or to 0 give finite ratios
# A revision is a one-off if its log is further from the usual than this many typical departures,
# plus a slack. One site's backlogs are part of its habits, so it gets more slack than the map.
FAR, MAP_SLACK, SITE_SLACK = 6, 0.02, 0.3

SILENT_CASES = 10  # in a step: a site with fewer may well have had nothing to add


class Triangle(NamedTuple):
    """Past versions by age.

    Attributes:
        back: How many intervals ago each version came out, (version,), from 0 up.
        counts: As they then stood, (version, age, site).
        revised: The same cells one step later, or NaN.
        step: In intervals.
    """

    back: Array
    counts: Array
    revised: Array
    step: int

    @classmethod
    def of(cls, counts_in: Callable[[int], Array], published: Array, cycle: int) -> "Triangle":
        """`counts_in(v)` is (time, site) as it stood at `published[v]`, which is in intervals.

        `cycle` is 7 for daily counts, and else 1. A step is a whole number of cycles, so that it
        joins versions of the same weekday, unless the versions span too few weeks for that.
        """
        ago = published[-1] - published
        spacing = np.median(np.diff(published[-PAST_STEPS:])) if len(published) > 1 else 1
        if ago[0] < FEWEST_PAIRS * cycle:
            cycle = 1
        step = cycle * max(round(spacing / cycle), 1)
        n_ages = min(RUNGS * step, len(counts_in(len(published) - 1)))

        def by_age(version: int, back: int) -> Array:
            rows = counts_in(version)[::-1][back : back + n_ages].clip(0)
            return np.pad(rows, ((0, n_ages - len(rows)), (0, 0)), constant_values=np.nan)

        backs, counts, revised = [], [], []
        for back in range(PAST_STEPS * step + 1):
            version = int(np.abs(ago - back).argmin())
            if abs(ago[version] - back) >= 0.5:
                continue
            miss = np.abs(ago - (ago[version] - step))
            later = int(miss.argmin())
            paired = miss[later] <= step / 2 and back >= step
            backs.append(back)
            counts.append(by_age(version, back))
            revised.append(by_age(later, back) if paired else np.full_like(counts[-1], np.nan))
        return cls(np.array(backs), np.array(counts), np.array(revised), step)

    def pairs(self, back: int = 0) -> "Triangle":
        """The versions whose revision was known `back` intervals ago, as seen from then."""
        known = (self.back >= back + self.step) & np.isfinite(self.revised).any(axis=(1, 2))
        return Triangle(self.back[known] - back, self.counts[known], self.revised[known], self.step)

    def silences(self) -> Array:
        """For how many intervals each site (site,) has sent nothing, where that is not its habit.

        Its counts are then as they were in the version of so long ago.
        """
        counts = np.nan_to_num(self.counts)

        def unchanged(earlier: int, later: int) -> Array:
            lag = self.back[earlier] - self.back[later]
            same = (counts[later, lag:] == counts[earlier, :-lag]).all(axis=0)
            return same & ~counts[later, :lag].any(axis=0)

        lags = np.zeros(counts.shape[2], int)
        for version in np.flatnonzero(self.back < counts.shape[1])[1:]:
            lags[unchanged(version, 0)] = self.back[version]
        alike = np.flatnonzero(self.back[:-1] % self.step == 0)[1:]  # as on today's weekday
        habit = 2 * sum(unchanged(version + 1, version) for version in alike) > len(alike)
        ages = np.arange(counts.shape[1])[:, None] - lags
        busy = counts[0].sum(axis=0, where=(ages >= 0) & (ages < self.step)) >= SILENT_CASES
        return lags * ((busy | np.isnan(self.counts[0, 0])) & ~np.asarray(habit))

    @property
    def least_kept(self) -> float:
        """The smallest share of a count that a revision has left; 1 if none was ever downward."""
        kept = self.revised / np.where(self.counts > 0, self.counts, np.nan)
        return float(np.min(kept, initial=1, where=np.isfinite(kept)))


def shares(pairs: Triangle) -> Array:
    """The share (age, site) of a final count that is in; NaN at an age never seen before.

    It is the product, over the steps to come, of the ratio of a count to itself a step later. That
    ratio is the whole map's, times the site's own departure from it. For daily counts, the same is
    then learned again from the versions of today's weekday alone.
    """
    seen = np.isfinite(pairs.counts) & np.isfinite(pairs.revised)
    seen &= seen.sum(axis=0) >= FEWEST_PAIRS
    earlier, later = (np.where(seen, counts, 0) for counts in (pairs.counts, pairs.revised))
    # Counts change a hundredfold over a wave, and a version must not prevail by its size alone.
    size = later[:, : pairs.step].sum(axis=(1, 2))
    recency = 0.5 ** (pairs.back / pairs.step / HALF_LIFE) / (1 + size / (np.median(size) + 1))
    on_map = earlier.sum(axis=2, keepdims=True), later.sum(axis=2, keepdims=True)
    weights = (recency / recency.max())[:, None, None] * _ordinary(*on_map, MAP_SLACK)
    weights = weights * _ordinary(earlier, later, SITE_SLACK)

    first, second = ((weights * counts).sum(axis=(0, 2)) + TINY for counts in (earlier, later))
    ratio = np.clip(first / second, LEAST_SHARE, MOST_SHARE)[:, None]
    ratio = ratio * pooled_ratio(earlier, later * ratio, weights).mean
    alike = pairs.back % pairs.step == 0
    if FEWEST_PAIRS <= alike.sum() < len(alike):
        earlier, later, weights = earlier[alike], later[alike], weights[alike]
        first, second = (weights * earlier).sum(axis=2), (weights * later * ratio).sum(axis=2)
        ratio = ratio * pooled_ratio(first, second, np.ones(first.shape)).mean[:, None]
        ratio = ratio * pooled_ratio(earlier, later * ratio, weights).mean

    share = ratio
    for age in reversed(range(len(share) - pairs.step)):
        share[age] *= share[age + pairs.step]
    ever_seen = np.logical_or.accumulate(seen.any(axis=(0, 2)))
    return np.where(ever_seen[:, None], np.clip(share, LEAST_SHARE, MOST_SHARE), np.nan)


def _ordinary(earlier: Array, later: Array, slack: float) -> Array:
    """A weight (version, age, site) that is near 1, but near 0 for a one-off restatement."""
    growth = np.ma.masked_array(np.log((later + 1) / (earlier + 1)), earlier + later == 0)
    departure = np.abs(growth - np.ma.median(growth, axis=0))
    by_chance = 0.5 * np.sqrt(np.abs(later - earlier)) / (np.maximum(later, earlier) + 1)
    limit = slack + FAR * np.maximum(np.ma.median(departure, axis=0), by_chance)
    return np.ma.filled(1 / (1 + (departure / limit) ** 4), 1)

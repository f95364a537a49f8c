"""Intervals for which no report came, and reports that hold the cases of several intervals."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.reporting.trend import TINY, base_variance, trend, with_total
from spatial_sir.model import Array

# Zeros are a gap if minus the log of their chance is above this: about one in 20,000.
SURPRISE = 10.0
NEIGHBOURS = 2  # reports on each side of some zeros, all of which must speak against them
LEAST_ROUGHNESS, ROUGHEST = 1.5, 50.0  # in multiples of `base_variance`
LEAST_GAP = 0.05  # of the next count's share; less is a day on which nothing is expected
POOLED_COUNTS = 5  # a site's roughness is blended with so many counts' worth of everyone's
LONGEST_LUMP = 5  # times `reach`; the level on one side of a longer gap says nothing of the other
# Before its first report a site may have grown by this much more in `reach` intervals than it did
# afterwards. Its first report is a backlog if it is this many times each of the next.
FASTER_BEFORE, BACKLOG = 8.0, 3.0
# A holiday's count is under this share of the trend, and this many SDs below it.
HOLIDAY_SHARE, HOLIDAY_SDS, LONGEST_HOLIDAY = 0.7, 3.0, 4


class Gaps(NamedTuple):
    """Two masks (time, site).

    Attributes:
        missing: No report came, and no later one made up for it.
        carried: The interval's cases, or many of them, came with the next interval's.
    """

    missing: Array
    carried: Array

    @property
    def touched(self) -> Array:
        """Those cells, and the counts that hold the cases carried."""
        return self.missing | self.carried | np.roll(self.carried, 1, axis=0)


def find_gaps(counts: Array, share: Array, reach: int, holidays: bool) -> Gaps:
    """Those of the whole map, and then each site's own. `reach` is that of the trend."""
    counts, share = with_total(counts, share)
    roughness = _roughness(counts, share)
    empty = ~(counts > 0)
    # A count after none may be a lump. So may the first count, if none follows it.
    suspect = empty | np.vstack([empty[:2][-1:], empty[:-1]])
    level = trend(np.where(suspect, np.nan, counts), share, reach)
    gaps = Gaps(np.zeros(counts.shape, bool), np.zeros(counts.shape, bool))
    # A sparse map has thousands of sites with too few cases for any zero to be a surprise.
    for i in np.flatnonzero(empty.any(axis=0) & (np.nansum(counts, axis=0) > SURPRISE)):
        series = _Series(counts[:, i], share[:, i], level[:, i], roughness[i])
        gaps.missing[:, i], gaps.carried[:, i] = _empty_runs(series, reach)
    if holidays:
        gaps.carried[_made_up(np.where(gaps.touched, np.nan, counts), share, reach, roughness)] = 1
    everywhere = (gaps.missing | gaps.carried)[:, :1]
    missing, carried = (np.where(everywhere, mask[:, :1], mask[:, 1:]) for mask in gaps)
    return Gaps(missing & ~np.isnan(counts[:, 1:]), carried)


def lumped(counts: Array, share: Array, gaps: Gaps, reach: int) -> tuple[Array, Array]:
    """The counts and shares (time, site) with each lump as one count, and NaN in the gaps.

    The lump stands on its middle interval. Its share is the sum of those of its intervals, each
    weighed by the trend, so that growth within it does not bias it.
    """
    given, counts, share = counts, np.where(gaps.touched, np.nan, counts), share.copy()
    lumps = []
    for site in np.flatnonzero(gaps.carried.any(axis=0)):
        for first, last in runs(gaps.carried[:, site]):
            days = np.arange(first, last + 1)
            if np.isnan(given[last, site]) or gaps.missing[last, site]:
                continue
            parts = share[days, site]
            middle = round(np.average(days, weights=parts))
            counts[middle, site], share[middle, site] = np.nansum(given[days, site]), parts.sum()
            lumps.append((site, days, parts, middle))
    if lumps:
        total, total_share = (x[:, :1] for x in with_total(counts, share))
        level = trend(total, total_share, 2 * reach)[:, 0] + TINY
        for site, days, parts, middle in lumps:
            share[middle, site] = parts @ np.nan_to_num(level[days] / level[middle], nan=1)
    return counts, share


def runs(mask: Array) -> Array:
    """The start and the stop (run, 2) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


class _Series(NamedTuple):
    """One site's counts, shares and trend (time,), and its variance over `base_variance`."""

    counts: Array
    share: Array
    level: Array
    roughness: float

    def surprise(self, mean: float) -> float:
        """Minus the log chance of no case, by a negative binomial with this mean."""
        ratio = self.roughness * base_variance(np.array(mean + TINY)) / (mean + TINY)
        return float(mean * np.log(ratio) / (ratio - 1))


def _empty_runs(series: _Series, reach: int) -> tuple[Array, Array]:
    """Which intervals (time,) without a case are missing, and which were carried."""
    counts, share, level, _ = series
    missing, carried = np.zeros((2, len(counts)), bool)
    reports = np.flatnonzero(counts > 0)
    if len(reports) < NEIGHBOURS:
        return missing, carried
    missing[: _joined(series, reports[:reach], reach)] = True
    # Each report is spread over the time since the last, so that sparse counts have low rates.
    spans = np.diff(np.cumsum(share)[reports], prepend=0)
    spans[0] = spans[1]
    rates = counts[reports] / spans
    for k, (before, after) in enumerate(pairwise(reports), start=1):
        run = slice(before + 1, after)
        if share[run].sum() < LEAST_GAP * share[after]:
            continue
        zeros = counts[run] == 0
        rate = rates[max(k - NEIGHBOURS, 0) : k + NEIGHBOURS].min()
        if zeros.any() and series.surprise(rate * share[run] @ zeros) < SURPRISE:
            continue
        # Is the next count nearer, in ratio, to its own interval's cases or to those of them all?
        between = np.sqrt(share[after] * spans[k])
        usual = level[after]
        if not usual > 0:  # no count nearby stands alone, so go by the last report
            usual = rates[k - 1] if carried[before - 1] else counts[before] / share[before]
        noise = np.sqrt(series.roughness * base_variance(usual * share[after]))
        clear = zeros.any() or counts[after] > usual * share[after] + 3 * noise
        lump = clear and counts[after] > usual * between
        if k == 1 and not level[after] > 0:  # a publisher who never reported every interval
            lump = zeros.any()
        (carried if lump and after - before <= LONGEST_LUMP * reach else missing)[run] = True
        if k == 1 and lump and counts[before] / share[before] > counts[after] / between:
            missing[: before + 1] = True  # the first report is a lump too, of unknown length

    # With no later report to go by, cases may have died out. Only a sudden stop says otherwise,
    # or a publisher who has just been as long silent and then made up for it.
    end = slice(reports[-1] + 1, None)
    zeros = (counts[end] == 0) & (np.cumsum(share[end]) - share[end] < reach // 2)
    due = rates[-NEIGHBOURS:].min() * min(rates[-1] / rates[-2], 1) * (share[end] @ zeros)
    on_schedule = carried[reports[-1] - 1] and len(zeros) < reports[-1] - reports[-2]
    missing[end] = on_schedule or series.surprise(due) > SURPRISE
    return missing, carried


def _joined(series: _Series, reports: Array, reach: int) -> int:
    """The first sound interval of a site that wrote 0 until it began to report; or else 0.

    An outbreak grows into view. Such a site appears at full size, with these first `reports`, and
    stays there.
    """
    first, rates = reports[0], series.counts[reports] / series.share[reports]
    backlog = rates[0] > BACKLOG * rates[1:].max()
    rates, reports = (values[int(backlog) :] for values in (rates, reports))
    if backlog and rates[0] > BACKLOG * rates[-1]:
        return 0  # a cluster that is dying out
    elapsed = max(reports[-1] - reports[0], 1)
    growth = max(rates[-1] / rates[0], 1) ** (1 / elapsed) * FASTER_BEFORE ** (1 / reach)
    level = min(rates.min(), rates.sum() / (reports[-1] - first + 1 - backlog))
    due = level * growth ** (np.arange(first) - float(first)) * series.share[:first]
    surprise = series.surprise(due @ (series.counts[:first] == 0))
    return int(first + backlog) if surprise > SURPRISE else 0


def _roughness(counts: Array, share: Array) -> Array:
    """Each series' variance over `base_variance`, from three positive counts in a row."""
    rate = np.where(counts > 0, counts / share, np.nan)
    expected = np.sqrt(rate[:-2] * rate[2:]) * share[1:-1]
    # The error of a count against the mean of two others has 1.5 times its variance.
    squares = (counts[1:-1] - expected) ** 2 / (1.5 * base_variance((counts[1:-1] + expected) / 2))
    squares = np.minimum(np.where(counts[1:-1] > 0, squares, np.nan), ROUGHEST)
    total, number = np.nansum(squares, axis=0), np.isfinite(squares).sum(axis=0)
    usual = total.sum() / max(number.sum(), 1)
    return np.maximum((total + POOLED_COUNTS * usual) / (number + POOLED_COUNTS), LEAST_ROUGHNESS)


def _made_up(counts: Array, share: Array, reach: int, roughness: Array) -> Array:
    """The days (time, site) far below the trend whose shortfall the next day about makes up."""
    low = np.zeros(counts.shape, bool)
    for _ in range(2):  # the second trend leaves out the holidays that the first found
        expected = share * trend(np.where(low | np.roll(low, 1, 0), np.nan, counts), share, reach)
        noise = np.sqrt(roughness * base_variance(expected))
        low = (counts < HOLIDAY_SHARE * expected) & (counts < expected - HOLIDAY_SDS * noise)
    made_up, surplus = np.zeros(counts.shape, bool), counts - expected
    for site in np.flatnonzero(low.any(axis=0)):
        for start, stop in runs(low[:, site]):
            if stop < len(counts) and stop - start <= LONGEST_HOLIDAY:
                returned = surplus[stop, site] / -surplus[start:stop, site].sum()
                made_up[start:stop, site] = 0.5 < returned < 2
    return made_up

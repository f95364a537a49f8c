"""The weekly pattern of daily counts: one that the sites share, times each site's own."""

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.filter.reporting.pooling import pooled_ratio
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.reporting.trend import TINY, trend, with_total
from spatial_sir.model import Array

WEEK = 7
FEWEST_DAYS = 12  # with fewer, most weekdays come once, and a pattern cannot be told from noise
HALF_LIFE = 6  # weeks; habits of reporting change, so nearer weeks count for more
ONE_OFF, ONE_OFF_SDS = 0.3, 4  # a day's log total this far out, plus so many Poisson SDs
ROUNDS = 4  # of fitting the trend and the pattern in turn
CLOSED = 1e-3  # the share of a day on which nothing is reported
MOST_CLOSED = 3  # days of the week; a publisher who skips more of them gives sums over days
CLOSED_EVIDENCE = 15  # cases that such a day would have had, over all the weeks


def by_week(values: Array) -> Array:
    """(time, site) as (week, weekday, site), filled out with NaN. Weekday 0 is that of time 0."""
    padded = np.pad(values, ((0, -len(values) % WEEK), (0, 0)), constant_values=np.nan)
    return padded.reshape(-1, WEEK, values.shape[1])


def closed_days(counts: Array) -> Array:
    """Whether a site reports nothing on a weekday, week after week, (weekday, site)."""
    weeks = np.nan_to_num(by_week(counts))
    cases = weeks.sum(axis=0)

    def closed(cases: Array, weeks_with_cases: Array) -> Array:
        empty = cases == 0
        missed = np.median(cases, axis=0)
        few = empty.sum(axis=0) <= MOST_CLOSED
        return empty & few & (missed >= CLOSED_EVIDENCE) & (weeks_with_cases >= 3)

    active = weeks.sum(axis=1) > 0
    everywhere = closed(cases.sum(axis=1, keepdims=True), active.any(axis=1).sum())
    return everywhere | closed(cases, active.sum(axis=0))


def weekly_pattern(counts: Array, share: Array, closed: Array) -> Reporting:
    """The weekday's effect on each count (time, site), and for a week more. A week averages 1.

    `share` (time, site) is what is already known to scale the counts, and `closed` is from
    `closed_days`. The SDs are those of the estimates.
    """
    n_times, n_sites = counts.shape
    if (~np.isnan(counts)).any(axis=1).sum() < FEWEST_DAYS * (~closed).mean():
        return Reporting.even(n_times + WEEK, n_sites)
    day = np.arange(n_times + WEEK)
    n_weeks = len(by_week(counts))
    week, weekday = np.minimum(day // WEEK, n_weeks - 1), day % WEEK
    usual, effect = counts, np.ones((len(day), n_sites))
    for _ in range(ROUNDS):
        level = trend(usual, share * effect[:n_times], WEEK) * share
        usual = np.where(_one_offs(counts, level)[:, None], np.nan, counts)
        observed, expected = by_week(usual), by_week(level)
        patterns = [_pattern(observed, expected, closed, near) for near in range(n_weeks)]
        effect, shared_sd, site_sd = (
            np.array(part)[week, weekday] for part in zip(*patterns, strict=True)
        )
    return Reporting(share=effect, shared_sd=shared_sd, site_sd=site_sd)


def chance_of_pattern(counts: Array, share: Array) -> float:
    """The p-value of the weekdays' differences in the whole map's counts (time, site).

    It is an F test on the logs of the last weeks' totals, about a line that bends every two weeks.
    """
    total, total_share = (x[-2 * HALF_LIFE * WEEK :, 0] for x in with_total(counts, share))
    days = np.flatnonzero(~np.isnan(total))
    logs = np.log((total[days] + 1) / total_share[days])
    knots = np.linspace(0, len(total), -(-len(total) // (2 * WEEK)) + 1)
    line = np.column_stack([np.interp(days, knots, peak) for peak in np.eye(len(knots))])

    def misfit(design: Array) -> tuple[float, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(design, logs)
        return float(np.sum((logs - design @ coefficients) ** 2)), len(days) - int(rank)

    (plain, more), (noise, freedom) = map(misfit, (line, np.c_[line, np.eye(WEEK)[days % WEEK]]))
    if not more > freedom > 0:
        return 1.0
    ratio = (plain - noise) / (more - freedom) / (noise / freedom + TINY)
    return float(stats.f.sf(ratio, more - freedom, freedom))


def _one_offs(counts: Array, level: Array) -> Array:
    """The days (time,) whose totals are far from those of the same weekday, such as a backlog's."""
    seen = ~np.isnan(counts + level)
    total, due = (np.sum(values, axis=1, where=seen) for values in (counts, level))
    ratios = pd.Series(total / np.where(due > 0, due, np.nan))
    expected = due * ratios.groupby(ratios.index % WEEK).transform("median").to_numpy()
    chance = ONE_OFF_SDS / np.sqrt(expected + 1)
    return np.abs(np.log((total + 1) / (expected + 1))) > ONE_OFF + chance


def _pattern(
    observed: Array, expected: Array, closed: Array, near: int
) -> tuple[Array, Array, Array]:
    """The effects (weekday, site) about the week `near`, and their shared and own log SDs."""
    weights = 0.5 ** (np.abs(np.arange(len(observed)) - near) / HALF_LIFE)
    expected = np.where(np.isnan(observed), np.nan, expected)
    observed = np.where(np.isnan(expected), np.nan, observed)
    totals, due = np.nansum(observed, axis=2), np.nansum(expected, axis=2)
    # Large counts are hardly surer for being larger still: a peak must not outvote the rest.
    size = due.sum(axis=1, keepdims=True)
    scale = 1 / (1 + size / (np.median(size[size > 0]) if size.any() else 1))
    shared = pooled_ratio(totals * scale, due * scale, weights[:, None])
    common = np.maximum(shared.mean, CLOSED)[:, None]
    scale = scale[..., None]
    own = pooled_ratio(observed * scale, expected * common * scale, weights[:, None, None])
    effect = np.where(closed, CLOSED, np.maximum(common * own.mean, CLOSED))
    return (
        effect / effect.mean(axis=0),
        np.sqrt(shared.variance / (common[:, 0] ** 2 + shared.variance + TINY)),
        np.sqrt(own.variance / (own.mean**2 + own.variance + TINY)),
    )

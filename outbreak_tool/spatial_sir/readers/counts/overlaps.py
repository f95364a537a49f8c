"""Rows that hold earlier rows' cases too: running totals, and sums over the last days."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...model import Array
from ..remedies import offer
from ..times.week_numbers import asked_weekday
from ..vocabulary import AVERAGE, CUMULATIVE, ROLLING, is_a
from .records import Records, window_limit
from .restarts import find_restarts

WINDOWS = (7, 14)  # days: the rolling sums that are looked for in the values
LEAST_LEVEL = 10  # cases a row, below which rounding hides the pattern of their noise
FEWEST_PAIRS = 20  # of days that far apart, from which to judge
SHORTEST_YEAR = 11  # intervals to each restart: falls that come more often are those of new cases
MOST_FALLEN = 0.1  # of their rise: what corrections take from running totals
LASTING = 25  # intervals: new cases seldom grow steadily for so long
SURE = 4  # standard errors


def check_not_sums(records: Records, counts: Array, times: Array, step: int) -> None:
    """Stop if counts (time, site) that were not declared to be sums seem so."""
    table, options = records.table, records.table.options
    if records.are_cases or options.cumulative:
        return
    if options.rolling is None and records.kind in ("date", "range", "week"):
        days, evidence = _named_window(records), "by their heading"
        if days + 1 >= len(counts) * step:  # a title that gives the span of the whole table
            days = 0
        if days <= step == 1:
            days = next((days for days in WINDOWS if are_rolling(counts, days)), 0)
            evidence = "by the way they vary"
        if days > step:
            problem = f"{evidence}, the counts are of {days} days each, and so overlap."
            sums = offer(f"each is the sum of the {days} days that end on its date", rolling=days)
            raise table.error(problem, offers=[sums, offer("they do not overlap", rolling=1)])
    if options.cumulative is not None or (options.rolling or 1) > 1:
        return
    level = pd.DataFrame(counts).ffill().to_numpy()
    change, length = np.diff(level, axis=0, prepend=np.nan), (counts >= 0).any(axis=1).sum()
    if SHORTEST_YEAR * len(restarts := find_restarts(records, counts, times)) < len(counts):
        change[restarts] = 0
    rises, falls = (change > 0).sum(), (change < 0).sum()
    fallen = np.abs(change[change < 0]).sum() / max(change[change > 0].sum(), 1)
    # New cases, too, fall little while they grow. But that does not last, and they have at least
    # Poisson noise, under which the medians of their falls and bends are about 0.6 on this scale.
    scaled = change / np.sqrt(np.fmax(2 * level - change, 1))
    bends = np.abs(np.diff(scaled, axis=0)[(level - change)[1:] >= LEAST_LEVEL]) / np.sqrt(3)
    is_smooth = len(bends) >= FEWEST_PAIRS and np.nanmedian(bends) < 0.5 <= np.nansum(change[-1])
    are_slight = falls > 2 and np.median(-scaled[change < 0]) < 0.3
    is_named = any(is_a(CUMULATIVE, name) for name in records.count_names)
    is_sign = is_smooth or are_slight or is_named or (length >= LASTING and falls <= rises / 6)
    is_rising = falls <= rises / (4 if is_named else 20) or (fallen < MOST_FALLEN and is_sign)
    evidence = f"the counts look cumulative: they rise {rises} times, and fall {falls} times, by "
    evidence += f"{fallen:.0%} of that rise."
    if is_rising and (is_named or (length >= 6 and rises >= 10)):
        totals = offer("they are running totals", cumulative=True)
        raise table.error(evidence, offers=[totals, offer("they are new cases", cumulative=False)])
    if rises >= 3 and fallen < MOST_FALLEN and falls <= rises / 4:
        table.note(f"{evidence} They were read as new cases; see --cumulative.")


def _named_window(records: Records) -> int:
    """The days that the counts' heading says they are summed over, or 0."""
    for name in records.count_names:
        # Deaths within 28 days of a test are counted once each.
        if is_a(ROLLING, name) and not re.search("(?i)death|within", name):
            number = re.search(r"(?<!\d)([2-9]|[1-3]\d)(?!\d)", re.sub("(?i)covid.?19", "", name))
            return int(number[0]) if number else 7
    return 0


def are_rolling(counts: Array, days: int) -> bool:
    """By the noise in the second differences, scaled to have a variance of 6 for Poisson counts.

    A day's noise enters a rolling sum once and leaves it `days` later, so the correlation at that
    lag is -1/2, where a weekly pattern makes it positive. The variance is only 4 / days. And a
    rise is not undone the next day, as it is in daily counts, by a correlation of -1/2.
    """
    level = pd.DataFrame(counts)
    scale = np.sqrt(level.where(level >= LEAST_LEVEL))
    slope = level.diff(7).shift(-3) / 7 / scale
    rise = (level.diff() / scale - slope).to_numpy()
    noise = (level.diff().diff().shift(-1) / scale).to_numpy(copy=True)
    pairs = np.isfinite(noise[days:] * noise[:-days]).sum()
    if pairs < FEWEST_PAIRS or (variance := np.nanmean(noise**2)) < 0.1:  # a smooth curve
        return False
    # A weekly pattern stays in the sums while they rise or fall, in proportion to their slope.
    slopes = np.nan_to_num(slope.to_numpy()) * np.isfinite(noise)
    for weekday in range(7):
        x, y = slopes[weekday::7], noise[weekday::7]
        y -= x * np.nansum(x * y) / max((x * x).sum(), 1e-9)
    echo = _correlation(noise, days)
    # The correlation between daily counts' second differences doubles that estimate's variance.
    is_sure = echo < min(-SURE * np.sqrt(2 / pairs), -0.25)
    is_too_smooth = days == 7 and variance < 2 and echo < -0.25 and _correlation(noise, 1) < 0
    is_periodic = _correlation(noise, 2 * days) > 0.6
    return bool((is_sure or (is_too_smooth and _correlation(rise, 1) > -0.4)) and not is_periodic)


def _correlation(noise: Array, lag: int) -> float:
    """Pooled over the sites, and with outliers held in, so that one late batch does not decide."""
    usual = np.nanmedian(np.abs(noise)) if np.isfinite(noise).any() else 0
    noise = np.nan_to_num(np.tanh(noise / max(3 * usual, 0.1)))
    a, b = noise[lag:], noise[:-lag]
    return (a * b).sum() / max(np.sqrt((a * a).sum() * (b * b).sum()), 1e-9)


def without_overlaps(records: Records) -> Records:
    """With --rolling N, the rows N days apart: back from the last, or at the ends of weeks."""
    table, options, rows = records.table, records.table.options, records.rows
    if (days := options.rolling or 1) == 1:
        return records
    if records.are_cases or options.cumulative or options.dates_mark == "start":
        raise table.error("--rolling is for sums that end on their dates. Leave it out.")
    if options.weekly and days != 7:
        raise table.error(f"sums of {days} days cannot be made into weeks. Leave out --weekly.")
    if any(is_a(AVERAGE, name) for name in records.count_names):
        raise table.error(f"--rolling needs sums, and these are averages. Multiply them by {days}.")
    if records.kind != "date":
        raise table.error("--rolling needs the date on which each sum ends. Give --time-column.")
    time, until = rows["time"], window_limit(records, "until")
    ends = time[rows["count"].notna() & (time <= (until or time.max()))]
    # Ordinal day 7 is a Sunday, and so ends a week from Monday.
    last = asked_weekday(options) if options.weekly else (ends if len(ends) else time).max()
    if not (kept := (time - last) % days == 0).any():
        raise table.error("no row is dated at the end of a week. Leave out --weekly.")
    table.tally.settle(rows["line"][kept].to_numpy(), "that overlap those kept")
    return replace(records, rows=rows[kept], calendar=replace(records.calendar, mark="end"))

"""From the file's intervals to those asked for: a window, weekly sums, new cases from totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model import Array
from ..options import ReadOptions, some
from ..tables.table import OUTSIDE_WINDOW
from ..times.week_numbers import DAYS, asked_weekday
from .balance import GAPS
from .records import Records, check_length, interval, window_limit
from .restarts import find_restarts


def in_window(records: Records, summed: bool) -> tuple[Records, Array, int]:
    """The records that --since and --until need, all the times that they span, and their step.

    Days that are `summed` need the rest of their week, and running totals the one before.
    """
    table, options, rows = records.table, records.table.options, records.rows
    since, until, time = (
        window_limit(records, "since"),
        window_limit(records, "until"),
        rows["time"],
    )
    first = time.min() if since is None else since
    last = time.max() if until is None else until
    if summed and until is not None:
        last += 6 - _weekday(options, until)
    if records.are_cases and records.versions is not None:  # none yet reported is a count of 0
        reported = records.calendar.time_of(records.versions[-1])
        last = max(time.max(), reported) if until is None else last
    if not (inside := time.between(first, last)).any():
        span = f"{records.show(time.min())} to {records.show(time.max())}"
        raise table.error(f"the times run from {span}. Move --since and --until to include some.")
    baseline = _baseline(rows[time < first], options) if options.cumulative else rows[:0]
    if not inside.all():
        records = records.with_rows(pd.concat([baseline, rows[inside]]), OUTSIDE_WINDOW)
    step = 1 if summed else interval(records)
    start, end = records.rows["time"].min(), records.rows["time"].max()
    if records.are_cases:  # a list covers the whole window, with or without cases at its ends
        start, end = start - (start - first) // step * step, last
    later_steps = (end - start) // (7 if summed else step)
    check_length(records, later_steps + 1 if baseline.empty else later_steps, step)
    return records, np.arange(start, end + 1, step), step


@dataclass(frozen=True)
class Conversion:
    """From the file's counts (time, site) to new cases in each interval.

    Attributes:
        firsts: Interval k takes in the file's times from `firsts[k]` up to the next.
        kept: The positions of the intervals that are wanted.
        cumulative: Whether the counts are running totals.
        restarts: The positions of the file's times at which those start again from 0.
    """

    firsts: Array
    kept: Array
    cumulative: bool
    restarts: Array

    def totals(self, counts: Array, no_cases: Array) -> Array:
        """Running totals that never restart. The cases between two are shared evenly in time."""
        totals = pd.DataFrame(counts.copy())
        for t in self.restarts:
            totals.iloc[t:] = counts[t:] + totals[:t].ffill().fillna(0).to_numpy()[-1]
        totals = totals.mask(no_cases, totals.ffill().fillna(0)) if no_cases.any() else totals
        return totals.interpolate(limit_area="inside").round().to_numpy()

    def apply(self, counts: Array, no_cases: Array) -> Array:
        """`no_cases` marks the cells that have no count, and are taken to have no new cases."""
        if not self.cumulative:
            return np.add.reduceat(np.where(no_cases, 0, counts), self.firsts)[self.kept]
        closing = self.totals(counts, no_cases)[np.append(self.firsts[1:], len(counts)) - 1]
        return np.diff(closing, axis=0, prepend=0)[self.kept]

    def held(self, counts: Array, no_cases: Array) -> Array:
        """The cases that the file has in each interval, whether or not it is kept and complete."""
        if self.cumulative:
            totals = pd.DataFrame(self.totals(counts, no_cases)).ffill().fillna(0)
            counts = np.diff(totals, axis=0, prepend=0)
        return np.add.reduceat(np.nansum(counts, axis=1), self.firsts)


def plan_conversion(
    records: Records, counts: Array, no_cases: Array, times: Array, summed: bool
) -> tuple[Conversion, Array]:
    """The conversion, and the times of the intervals that it keeps. The others are tallied."""
    table, options, since = records.table, records.table.options, window_limit(records, "since")
    own_start = times - _weekday(options, times) if summed else times
    starts, firsts = np.unique(own_start, return_index=True)
    whole = np.diff(firsts, append=len(times)) == (7 if summed else 1)
    inside = starts >= (starts[0] if since is None else since)
    kept = inside & (whole | records.are_cases)
    restarts = find_restarts(records, counts, times) if options.cumulative else np.empty(0, int)
    conversion = Conversion(firsts, np.flatnonzero(kept), bool(options.cumulative), restarts)
    held = conversion.held(counts, no_cases)
    table.tally.cases[OUTSIDE_WINDOW] += held[~inside].sum()
    table.tally.cases["in part weeks"] += held[inside & ~kept].sum()
    table.tally.cases[GAPS] += held[kept].sum() - np.nansum(conversion.apply(counts, no_cases))
    if summed:
        table.note(f"summed days into weeks that start on {DAYS[asked_weekday(options)]}.")
    if part := " and ".join(map(records.show, starts[inside & ~whole])):
        verb = "the list may cover only" if records.are_cases else "left out"
        table.note(f"{verb} the part week of {part}.")
    if options.cumulative:
        if kept[0] and held[0] > 0:
            table.note(
                f"took the first running totals ({held[0]:,.0f} cases) for new cases; if they "
                "include earlier ones, start one interval later with --since."
            )
        made = np.isnan(counts) & ~no_cases & ~np.isnan(conversion.totals(counts, no_cases))
        if shared := made[firsts[1:] - 1].sum():
            table.note(
                f"{shared} counts end on no running total, so the cases between the totals either "
                "side were shared evenly. Those counts are smoother than the truth."
            )
    elif summed and not kept.all():
        used = np.isin(records.rows["time"] - _weekday(options, records.rows["time"]), starts[kept])
        table.tally.settle(records.rows["line"].to_numpy()[used], OUTSIDE_WINDOW)
    if len(restarts):
        table.note(f"the running totals start again at {some(map(records.show, times[restarts]))}.")
    return conversion, starts[kept]


def _baseline(earlier: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The running totals just before the window. If absent means zero, older ones still stand."""
    time = earlier["time"]
    by_site = time.groupby(earlier["site"]).transform("max")
    latest = by_site if options.absent == "zero" else time.max()
    return earlier[time == latest].assign(time=time.max()).astype(earlier.dtypes)


def _weekday(options: ReadOptions, day: Any) -> Any:
    """Days since the start of the week. Ordinal day 1 is a Monday."""
    return (day - 1 - asked_weekday(options)) % 7

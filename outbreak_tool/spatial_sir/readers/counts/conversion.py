"""From the file's intervals to those asked for: a window, weekly sums, new cases from totals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...model import Array
from ..options import ReadOptions, some
from ..tables.table import OUTSIDE_WINDOW
from ..times.week_numbers import DAYS, asked_weekday
from .records import Records, check_length, interval, window_limit
from .restarts import find_restarts


def in_window(records: Records, summed: bool) -> tuple[Records, Array, int]:
    """The records that --since and --until need, all the times that they span, and their step.

    Days that are `summed` need the rest of their week, and running totals the one before.
    """
    table, options, rows = records.table, records.table.options, records.rows
    time, since, until = (
        rows["time"],
        window_limit(records, "since"),
        window_limit(records, "until"),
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
        records = replace(records, rows=pd.concat([baseline, rows[inside]], ignore_index=True))
        table.tally.settle(records.rows["line"].to_numpy(), OUTSIDE_WINDOW)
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

    def apply(self, counts: Array, no_cases: Array) -> Array:
        """`no_cases` marks the cells that have no count, and are taken to have no new cases."""
        counts = np.where(no_cases, 0, counts)
        if not self.cumulative:
            return np.add.reduceat(counts, self.firsts)[self.kept]
        for t in np.setdiff1d(np.flatnonzero(no_cases.any(axis=1)), [0, *self.restarts]):
            counts[t, no_cases[t]] = counts[t - 1, no_cases[t]]
        closing = counts[np.append(self.firsts[1:], len(counts)) - 1]
        new = np.diff(closing, axis=0, prepend=0)
        for t in self.restarts:
            k = np.searchsorted(self.firsts, t, side="right") - 1
            new[k] = closing[k] if t == self.firsts[k] else new[k] + counts[t - 1]
        return new[self.kept]


def plan_conversion(
    records: Records, counts: Array, times: Array, summed: bool
) -> tuple[Conversion, Array]:
    """The conversion, and the times of the intervals that it keeps."""
    table, options, since = records.table, records.table.options, window_limit(records, "since")
    own_start = times - _weekday(options, times) if summed else times
    starts, firsts = np.unique(own_start, return_index=True)
    whole = np.diff(firsts, append=len(times)) == (7 if summed else 1)
    kept = starts >= (starts[0] if since is None else since)
    if summed:
        table.note(f"summed days into weeks that start on {DAYS[asked_weekday(options)]}.")
    opening = np.nansum(counts[6 if summed else 0]) if whole[0] and kept[0] else 0
    if options.cumulative and opening > 0:
        table.note(
            f"took the first running totals ({opening:,.0f} cases) for new cases; if they include "
            "earlier ones, start one interval later with --since."
        )
    part = " and ".join(map(records.show, starts[kept & ~whole]))
    if part and records.are_cases:
        table.note(f"the list may cover only part of the week of {part}.")
    elif part:
        table.note(f"left out the part week of {part}.")
        kept &= whole
    if summed and not kept.all() and not options.cumulative:
        used = np.isin(records.rows["time"] - _weekday(options, records.rows["time"]), starts[kept])
        table.tally.settle(records.rows["line"].to_numpy()[used], OUTSIDE_WINDOW)
    restarts = find_restarts(records, counts, times) if options.cumulative else np.empty(0, int)
    if len(restarts):
        table.note(f"the running totals start again at {some(map(records.show, times[restarts]))}.")
    return Conversion(firsts, np.flatnonzero(kept), bool(options.cumulative), restarts), starts[
        kept
    ]


def _baseline(earlier: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The running totals just before the window. If absent means zero, older ones still stand."""
    time = earlier["time"]
    by_site = time.groupby(earlier["site"]).transform("max")
    latest = by_site if options.absent == "zero" else time.max()
    return earlier[time == latest].assign(time=time.max()).astype(earlier.dtypes)


def _weekday(options: ReadOptions, day: Any) -> Any:
    """Days since the start of the week. Ordinal day 1 is a Monday."""
    return (day - 1 - asked_weekday(options)) % 7

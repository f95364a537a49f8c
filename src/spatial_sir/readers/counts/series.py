"""From records to a regular (time, site) array of new cases."""

from typing import Any

import numpy as np
import pandas as pd

from ...model import Array
from ..options import MAX_STEPS, ReadOptions
from ..tables.table import OUTSIDE_WINDOW
from ..times.spellings import parse_time
from ..times.week_numbers import DAYS, asked_weekday, first_day, year_and_week
from .checks import check_not_cumulative, fill, note_gaps, treat_negatives
from .intervals import check_gap, interval, long_gap, time_index
from .read import Records


def build_series(records: Records, labels: list[str]) -> tuple[Array, pd.Index, float | None]:
    """Return the counts (time, site), each interval's start, and its length in days."""
    table, rows, options = records.table, records.rows, records.table.options
    if options.weekly and records.kind == "step":
        raise table.error("--weekly needs dates, and the times are step numbers. Leave it out.")
    if options.cumulative and records.are_cases:
        raise table.error("a list of cases cannot be cumulative. Leave out --cumulative.")
    since, until = (_limit(records, name) for name in ("since", "until"))
    time = rows["time"]
    # Summing a week needs its later days, and differencing needs the total before the window.
    summed = options.weekly and (time % 7).nunique() > 1
    first = time.min() if since is None else since
    last = time.max() if until is None else until
    if summed and until is not None:
        last += 6 - _weekday(records, until)
    if not time.between(first, last).any():
        span = f"{records.show(time.min())} to {records.show(time.max())}"
        raise table.error(f"the times run from {span}. Move --since and --until to include some.")
    baseline = _baseline(rows[time < first], options) if options.cumulative else rows[:0]
    if not (inside := time.between(first, last)).all():
        rows = pd.concat([baseline, rows[inside]], ignore_index=True)
        table.tally.settle(rows["line"].to_numpy(), OUTSIDE_WINDOW)

    step = 1 if summed else interval(records, rows)
    start, end = rows["time"].min(), rows["time"].max()
    if records.are_cases:  # a list covers the whole window, with or without cases at its ends
        start, end = start - (start - first) // step * step, last
    size = (end - start) // (7 if summed else step) + 1
    if size > MAX_STEPS + (not baseline.empty):
        ends = [rows.loc[rows["time"].idxmin()], rows.loc[rows["time"].idxmax()]]
        a, b = (f"{records.show(r['time'])} ({table.place(int(r['line']))})" for r in ends)
        gap = long_gap(records, rows, step)
        raise table.error(
            f"{size} time steps, from {a} to {b}, and the limit is {MAX_STEPS}. Choose a window "
            f"with --since and --until, or sum days with --weekly.{gap and f' Also, {gap}.'}"
        )
    check_gap(records, rows, step)
    times = np.arange(start, end + 1, step)
    counts = fill(records, rows, times, labels)
    if options.cumulative is None and not records.are_cases:
        check_not_cumulative(records, counts)
    if summed:
        counts, times, whole = _weeks(records, counts, times)
        step = 7
    if options.cumulative:
        if baseline.empty and (not summed or whole[0]) and np.nansum(counts[0]) > 0:
            table.note(
                f"took the first running totals ({np.nansum(counts[0]):,.0f} cases) for new cases; "
                "if they include earlier ones, start one interval later with --since."
            )
        counts = np.diff(counts, axis=0, prepend=0)
    keep = times >= (times[0] if since is None else since)
    if summed and (part := [records.show(time) for time in times[keep & ~whole]]):
        if records.are_cases:
            table.note(f"the list may cover only part of the week of {' and '.join(part)}.")
        else:
            table.note(f"left out the part week of {' and '.join(part)}.")
            keep &= whole
    if summed and not keep.all() and not options.cumulative:
        used = np.isin(rows["time"] - _weekday(records, rows["time"]), times[keep])
        table.tally.settle(rows["line"].to_numpy()[used], OUTSIDE_WINDOW)
    counts, times = counts[keep], times[keep]
    treat_negatives(records, rows, counts, times, step, labels)
    if not np.nansum(counts) > 0:
        hint = "; a week with an absent day needs --absent zero" if summed else ""
        raise table.error(f"no case is left to fit. Check the count column and the window{hint}.")
    note_gaps(records, counts, labels)
    return counts, *time_index(records, times, step, summed)


def _baseline(earlier: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The running totals just before the window. If absent means zero, older ones still stand."""
    time = earlier["time"]
    latest = (
        time.groupby(earlier["site"]).transform("max") if options.absent == "zero" else time.max()
    )
    return earlier[time == latest].assign(time=time.max()).astype(earlier.dtypes)


def _weekday(records: Records, day: Any) -> Any:
    """Days since the start of the week. Ordinal day 1 is a Monday."""
    return (day - 1 - asked_weekday(records.table.options)) % 7


def _limit(records: Records, name: str) -> int | None:
    options = records.table.options
    if (text := getattr(options, name)) is None:
        return None
    # A numbered week is one of the file's own calendar.
    week = year_and_week(str(text), bare=True) if records.kind == "week" else None
    if week and (day := first_day(*week, records.calendar.weekday)):
        return day
    time = parse_time(text, options, name=f"--{name}")
    if isinstance(time, int) != (records.kind == "step"):
        need = "a step number" if records.kind == "step" else "a date"
        raise records.table.error(f"--{name} must be {need}, like the file's times, not {text}.")
    return time if isinstance(time, int) else time.toordinal()


def _weeks(records: Records, counts: Array, days: Array) -> tuple[Array, Array, Array]:
    """Weekly sums (or closing totals), the weeks' starts, and which weeks the days span fully."""
    before, after = _weekday(records, days[0]), 6 - _weekday(records, days[-1])
    starts = np.arange(days[0] - before, days[-1] + 1, 7)
    weeks = np.pad(counts, ((before, after), (0, 0))).reshape(len(starts), 7, -1)
    start = DAYS[asked_weekday(records.table.options)]
    records.table.note(f"summed days into weeks that start on {start}.")
    counts = weeks[:, -1] if records.table.options.cumulative else weeks.sum(axis=1)
    return counts, starts, (starts >= days[0]) & (starts + 6 <= days[-1])

"""From records to a regular (time, site) array of new cases."""

import re
from datetime import date

import numpy as np
import pandas as pd

from ..model import Array
from .counts import Records
from .dates import parse_time, week_start
from .labels import words
from .options import MAX_STEPS, InputError, ReadOptions, some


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
    summed = options.weekly and len(set(time % 7)) > 1
    first = time.min() if since is None else since
    last = time.max() if until is None else until
    if summed and until is not None:
        last += 6 - _weekday(records, until)
    if not time.between(first, last).any():
        span = f"{_show(records, time.min())} to {_show(records, time.max())}"
        raise table.error(f"the times run from {span}. Move --since and --until to include some.")
    baseline = _baseline(rows[time < first], options) if options.cumulative else rows[:0]
    rows = pd.concat([baseline, rows[time.between(first, last)]])

    step = 1 if summed else _interval(records, rows)
    start, end = rows["time"].min(), rows["time"].max()
    if records.are_cases:  # a list covers the whole window, with or without cases at its ends
        start, end = start - (start - first) // step * step, last
    size = (end - start) // (7 if summed else step) + 1
    if size > MAX_STEPS + (not baseline.empty):
        ends = [rows.loc[rows["time"].idxmin()], rows.loc[rows["time"].idxmax()]]
        a, b = (f"{_show(records, r['time'])} ({table.place(int(r['line']))})" for r in ends)
        raise table.error(
            f"{size} time steps, from {a} to {b}, and the limit is {MAX_STEPS}. Choose a window "
            "with --since and --until, or sum days with --weekly."
        )
    times = np.arange(start, end + 1, step)
    counts = _fill(records, rows, times, labels)
    if options.cumulative is None and not records.are_cases:
        _check_not_cumulative(records, counts)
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
    if summed and (part := [_show(records, time) for time in times[keep & ~whole]]):
        if records.are_cases:
            table.note(f"the list may cover only part of the week of {' and '.join(part)}.")
        else:
            table.note(f"left out the part week of {' and '.join(part)}.")
            keep &= whole
    counts, times = counts[keep], times[keep]
    _treat_negatives(records, rows, counts, times, step, labels)
    if not np.nansum(counts) > 0:
        hint = "; a week with an absent day needs --absent zero" if summed else ""
        raise table.error(f"no case is left to fit. Check the count column and the window{hint}.")
    if blank := [labels[site] for site in np.flatnonzero(np.isnan(counts).all(axis=0))]:
        table.note(f"every count is missing for {some(blank)}.")
    return counts, *_index(records, times, step, summed)


def _baseline(earlier: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The running totals just before the window. If absent means zero, older ones still stand."""
    time = earlier["time"]
    latest = (
        time.groupby(earlier["site"]).transform("max") if options.absent == "zero" else time.max()
    )
    return earlier[time == latest].assign(time=time.max()).astype(earlier.dtypes)


def _show(records: Records, time: float) -> str:
    return f"step {int(time)}" if records.kind == "step" else str(date.fromordinal(int(time)))


def _weekday(records: Records, day: int) -> int:
    """Days since the start of the week. Ordinal day 1 is a Monday."""
    return (day - (week_start(records.table.options) == "monday")) % 7


def _limit(records: Records, name: str) -> int | None:
    options = records.table.options
    if (text := getattr(options, name)) is None:
        return None
    time = parse_time(text, options, name=f"--{name}")
    if isinstance(time, int) != (records.kind == "step"):
        need = "a step number" if records.kind == "step" else "a date"
        raise records.table.error(f"--{name} must be {need}, like the file's times, not {text}.")
    return time if isinstance(time, int) else time.toordinal()


def _interval(records: Records, rows: pd.DataFrame) -> int:
    """The spacing of the times, allowing for absent ones."""
    times = np.unique(rows["time"])
    if records.kind == "week":
        return 7
    if records.kind == "step":
        return 1
    if len(times) == 1:
        problem = f"the only time is {_show(records, times[0])}. Give at least two intervals."
        raise records.table.error(problem)
    gaps = np.diff(times)
    step, usual = int(np.gcd.reduce(gaps)), int(pd.Series(gaps).mode()[0])
    if records.are_cases:
        return 1 if step % 7 else 7
    if step == usual or step % 7 == 0 or gaps.min() == step > 1:
        return step
    # Rows, not distinct dates, vote on the rhythm, so that one mistyped date stands out.
    rhythm = 7 if usual < 7 else usual
    phase = rows["time"] % rhythm
    odd = rows[phase != phase.mode()[0]]
    if usual < 7 and len(odd) > len(rows) / 2:
        return step
    raise records.table.error(
        f"{_show(records, odd['time'].iloc[0])} is out of step with the other dates, which are "
        f"mostly {rhythm} days apart. Correct it, or group the dates with --weekly --absent zero. "
        "Calendar months differ in length: number them 1, 2, 3, ... instead.",
        odd["line"].iloc[0],
    )


def _cells(records: Records, rows: pd.DataFrame, labels: list[str]) -> str:
    return some(
        f"{labels[site]} at {_show(records, time)} ({count:.10g}, {records.table.place(line)})"
        for site, time, count, line in rows.itertuples(index=False, name=None)
    )


def _fill(records: Records, rows: pd.DataFrame, times: Array, labels: list[str]) -> Array:
    """Put each record in its cell, and deal with fractions, duplicates and absent rows."""
    table, options = records.table, records.table.options
    if (huge := rows["count"].abs() > 1e10).any():
        raise table.error(f"too large for a count: {_cells(records, rows[huge], labels)}. Mend it.")
    if (fractional := (rows["count"] - rows["count"].round()).abs() > 1e-6).any():
        cells = _cells(records, rows[fractional], labels)
        if not options.round_counts:
            raise table.error(
                f"non-integer counts: {cells}. Give numbers of cases, not rates, or round them "
                "with --round-counts."
            )
        table.note(f"rounded the non-integer counts: {cells}.")
    rows = rows.assign(count=rows["count"].round())
    key = ["time", "site"]
    if not records.are_cases and (repeated := rows.duplicated(key, keep=False)).any():
        if options.duplicates == "stop":
            raise table.error(
                f"duplicate rows: {_cells(records, rows[repeated].sort_values(key), labels)}. "
                "Remove them, choose among them with --where COLUMN=VALUE, add them up with "
                "--duplicates sum, or keep the last with --duplicates last."
            )
        verb = "added up" if options.duplicates == "sum" else "kept the last of"
        table.note(f"{verb} the duplicate rows of a site and time ({repeated.sum()} rows).")
        if options.duplicates == "last":
            rows = rows.drop_duplicates(key, keep="last")

    counts = np.zeros((len(times), len(labels)))
    absent = np.ones(counts.shape, dtype=bool)
    cell = np.searchsorted(times, rows["time"]), rows["site"].to_numpy()
    np.add.at(counts, cell, rows["count"].to_numpy())
    absent[cell] = False
    if records.are_cases or not absent.any():
        return counts
    if options.absent == "zero":
        table.note(f"took {absent.sum()} absent rows to mean no new cases.")
        for t in range(1, len(times) if options.cumulative else 0):
            counts[t, absent[t]] = counts[t - 1, absent[t]]
        return counts
    gaps = [_show(records, time) for time in times[absent.all(axis=1)]]
    table.note(
        f"cells with no row are missing ({absent.sum()}{', including all of ' * bool(gaps)}"
        f"{some(gaps)}); if they mean no cases, give --absent zero."
    )
    return np.where(absent, np.nan, counts)


def _check_not_cumulative(records: Records, counts: Array) -> None:
    change = pd.DataFrame(counts).ffill().diff().to_numpy()
    rises, falls = (change > 0).sum(), (change < 0).sum()
    named = re.search(r"\b(a?cumul|kumul|cum\b)", words(records.count_heading))
    evidence = f"the counts look cumulative: they rise {rises} times and fall {falls} times"
    if (named and falls <= rises / 4) or (len(counts) >= 6 and rises >= 10 and falls <= rises / 20):
        raise records.table.error(
            f"{evidence}. Give --cumulative if they are running totals, or --no-cumulative if "
            "they are new cases."
        )
    if rises >= 3 and not falls:
        records.table.note(f"{evidence}. They were read as new cases; see --cumulative.")


def _weeks(records: Records, counts: Array, days: Array) -> tuple[Array, Array, Array]:
    """Weekly sums (or closing totals), the weeks' starts, and which weeks the days span fully."""
    before, after = _weekday(records, days[0]), 6 - _weekday(records, days[-1])
    starts = np.arange(days[0] - before, days[-1] + 1, 7)
    weeks = np.pad(counts, ((before, after), (0, 0))).reshape(len(starts), 7, -1)
    start = week_start(records.table.options).capitalize()
    records.table.note(f"summed days into weeks that start on {start}.")
    counts = weeks[:, -1] if records.table.options.cumulative else weeks.sum(axis=1)
    return counts, starts, (starts >= days[0]) & (starts + 6 <= days[-1])


def _treat_negatives(
    records: Records, rows: pd.DataFrame, counts: Array, times: Array, step: int, labels: list[str]
) -> None:
    """Negatives are judged last, as a day's correction usually cancels within its week."""
    table, options = records.table, records.table.options
    cells = []
    for t, site in np.argwhere(counts < 0)[:7]:
        own = rows[(rows["site"] == site) & rows["time"].between(times[t], times[t] + step - 1)]
        line = f", {table.place(own['line'][own['count'].idxmin()])}" if len(own) else ""
        cells.append(f"{labels[site]} at {_show(records, times[t])} ({counts[t, site]:.0f}{line})")
    if not cells:
        return
    found = some(cells + [""] * ((counts < 0).sum() - len(cells)))
    cause = ", where the running total falls" if options.cumulative else ""
    if options.negatives == "stop":
        raise table.error(
            f"negative counts{cause}: {found}. Correct them, or give --negatives zero or "
            "--negatives missing."
        )
    table.note(f"set negative counts to {options.negatives}{cause}: {found}.")
    counts[counts < 0] = 0 if options.negatives == "zero" else np.nan


def _index(
    records: Records, times: Array, step: int, summed: bool
) -> tuple[pd.Index, float | None]:
    table, options = records.table, records.table.options
    if options.first_date is not None:
        first = parse_time(options.first_date, options, name="--first-date")
        if records.kind != "step" or isinstance(first, int):
            raise InputError("--first-date must be a date, and is only for numbered steps.")
        table.note(f"dated step {times[0]} {first.date()}, at {options.step_days} days a step.")
        step = options.step_days
        times = first.toordinal() + step * np.arange(len(times))
    elif records.kind == "step":
        return pd.Index(times, name="time"), None
    elif records.kind == "date" and step > 1 and not summed:
        named_end = re.search(r"\b(week)?end(ing|ed)?\b", words(records.time_heading))
        if (options.dates_mark or ("end" if named_end else "start")) == "end":
            table.note(f"took each date for the last of its {step} days; see --dates-mark.")
            times = times - (step - 1)
    return pd.DatetimeIndex([date.fromordinal(time) for time in times], name="time"), float(step)

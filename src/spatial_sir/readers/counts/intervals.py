"""The spacing of a series' times, and the days on which its intervals start."""

from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..options import InputError
from ..times.spellings import parse_time
from ..times.week_numbers import DAYS, MONDAY, SUNDAY
from .read import Records

LONG_GAP = 26  # intervals, or weeks if they are shorter, with no row
IMPLAUSIBLE_GAP = 5 * 365  # days


def interval(records: Records, rows: pd.DataFrame) -> int:
    """The spacing of the times, allowing for absent ones."""
    times = np.unique(rows["time"])
    if records.kind == "week":
        return 7
    if records.kind == "step":
        return 1
    if len(times) == 1:
        problem = f"the only time is {records.show(times[0])}. Give at least two intervals."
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
        f"{records.show(odd['time'].iloc[0])} is out of step with the other dates, which are "
        f"mostly {rhythm} days apart. Correct it, or group the dates with --weekly --absent zero. "
        "Calendar months differ in length: number them 1, 2, 3, ... instead.",
        odd["line"].iloc[0],
    )


def long_gap(records: Records, rows: pd.DataFrame, step: int) -> str:
    """Describes a gap that takes up most of the series, as one mistyped year makes."""
    times = np.unique(rows["time"])
    gaps = np.diff(times, append=times[-1])
    gap, is_dated = gaps.max(), records.kind != "step"
    if gap <= max(LONG_GAP * max(step, 7 * is_dated), np.ptp(times) / 2):
        return ""
    ends = [rows[rows["time"] == time].iloc[0] for time in times[gaps.argmax() :][:2]]
    a, b = (f"{records.show(r['time'])} ({records.table.place(int(r['line']))})" for r in ends)
    length = f"{gap / 365.25:.0f} years" if gap > 730 else f"{gap // 7} weeks"
    return f"there is a gap of {length if is_dated else f'{gap} steps'}, from {a} to {b}"


def check_gap(records: Records, rows: pd.DataFrame, step: int) -> None:
    table, options = records.table, records.table.options
    if not (gap := long_gap(records, rows, step)):
        return
    is_meant = options.since is not None and options.until is not None
    if np.diff(np.unique(rows["time"])).max() > IMPLAUSIBLE_GAP and not is_meant:
        remedy = "Correct the dates, or give --since and --until to say which are meant"
        raise table.error(f"{gap}. {remedy}.")
    table.note(f"{gap}. Check the dates on either side; --since and --until leave some out.")


def time_index(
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
        times = _starts(records, times, step)
    return pd.DatetimeIndex([date.fromordinal(time) for time in times], name="time"), float(step)


def _starts(records: Records, times: Array, step: int) -> Array:
    """The first days of intervals whose dates may be their last."""
    table, calendar = records.table, records.calendar
    mark = table.options.dates_mark or calendar.mark
    if mark == "end":
        table.note(f"took each date for the last of its {step} days; see --dates-mark.")
        return times - (step - 1)
    # Few weeks start on other days than Monday and Sunday, and ISO weeks end on Sunday. The tidy
    # form, whose heading is "time", has first days by definition.
    weekday = date.fromordinal(times[0]).weekday()
    is_usual = weekday == MONDAY or (weekday == SUNDAY and calendar.heading == "time")
    if mark is None and step % 7 == 0 and not is_usual:
        table.note(
            f"the dates are {DAYS[weekday]}s, and were taken as the starts of their intervals; if "
            "they are the last days, give --dates-mark end."
        )
    return times

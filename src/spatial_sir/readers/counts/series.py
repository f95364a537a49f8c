"""From records to a regular (time, site) array of new cases."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model import Array
from ..options import InputError, some
from ..times.spellings import parse_time
from ..times.week_numbers import DAYS, MONDAY, SUNDAY
from .checks import (
    check_gaps,
    check_not_cumulative,
    whole_counts,
    without_duplicates,
    without_negatives,
)
from .conversion import in_window, plan_conversion
from .records import Records


class Series(NamedTuple):
    """The fields are as in `Outbreak`."""

    counts: Array
    times: pd.Index
    interval_days: float | None


def build_series(records: Records) -> Series:
    table, options = records.table, records.table.options
    if options.weekly and records.kind == "step":
        raise table.error("--weekly needs dates, and the times are step numbers. Leave it out.")
    if options.cumulative and records.are_cases:
        raise table.error("a list of cases cannot be cumulative. Leave out --cumulative.")
    summed = options.weekly and (records.rows["time"] % 7).nunique() > 1
    records, times, step = in_window(records, summed)
    counts = _fill(records, times)
    check_not_cumulative(records, counts)
    conversion = plan_conversion(records, counts, times, summed)
    counts, times, step = conversion.apply(counts), conversion.times, 7 if summed else step
    counts = without_negatives(records, counts, times, step)
    check_gaps(records, counts, summed)
    return Series(counts, *_time_index(records, times, step, summed))


def _fill(records: Records, times: Array) -> Array:
    """Put each record in its cell of a (time, site) array."""
    table, options, rows = records.table, records.table.options, records.rows
    shape = len(times), len(records.labels)
    cell = np.searchsorted(times, rows["time"]) * shape[1] + rows["site"].to_numpy()
    values = whole_counts(records)
    kept = without_duplicates(records, cell)
    counts = np.bincount(cell[kept], values[kept], np.prod(shape)).reshape(shape)
    absent = np.bincount(cell, minlength=np.prod(shape)).reshape(shape) == 0
    if records.are_cases or not absent.any():
        return counts
    if options.absent == "zero":
        table.note(f"took {absent.sum()} absent rows to mean no new cases.")
        for t in range(1, len(times) if options.cumulative else 0):
            counts[t, absent[t]] = counts[t - 1, absent[t]]
        return counts
    gaps = some(map(records.show, times[absent.all(axis=1)]))
    found = f"{absent.sum()}, including all of {gaps}" if gaps else absent.sum()
    table.note(
        f"cells with no row are missing ({found}); if they mean no cases, give --absent zero."
    )
    return np.where(absent, np.nan, counts)


def _time_index(
    records: Records, times: Array, step: int, summed: bool
) -> tuple[pd.Index, float | None]:
    """The start of each interval, and its length in days."""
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

"""From records to a regular (time, site) array of new cases."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model import Array
from ..options import InputError, some
from ..times.months import MEAN_MONTH, month_start
from ..times.spellings import parse_time
from ..times.week_numbers import DAYS, MONDAY, SUNDAY
from .balance import Balance, balance_of
from .conversion import in_window, plan_conversion
from .faults import check_gaps, whole_counts, without_negatives
from .overlaps import check_not_sums, without_overlaps
from .records import Records
from .strata import without_duplicates
from .versions import Versions, build_versions, list_changes, standing


class Series(NamedTuple):
    """The fields are as in `Outbreak`."""

    counts: Array
    times: pd.Index
    interval_days: float | None
    versions: Versions | None
    dates_may_be_ends: bool
    tests: Array | None
    balance: Balance


def build_series(records: Records) -> Series:
    table, options = records.table, records.table.options
    if (options.weekly or options.rolling) and records.kind in ("step", "month"):
        flag = "--weekly" if options.weekly else "--rolling"
        raise table.error(f"{flag} needs dates, and the times are {records.kind}s. Leave it out.")
    if options.cumulative and records.are_cases:
        raise table.error("a list of cases cannot be cumulative. Leave out --cumulative.")
    records = without_overlaps(records)
    summed = options.weekly and (records.rows["time"] % 7).nunique() > 1
    records, file_times, file_step = in_window(records, summed)
    records = without_duplicates(records)
    rows = records.rows
    cell = np.searchsorted(file_times, rows["time"]) * len(records.labels) + rows["site"].to_numpy()
    entries = rows.assign(cell=cell, count=whole_counts(records))  # cells of a flat (time, site)
    changes = None if records.versions is None else list_changes(records, entries)
    entries = entries if changes is None else standing(changes)
    file_counts, no_cases = _fill(records, entries, file_times)
    check_not_sums(records, np.where(no_cases, 0, file_counts), file_times, file_step)

    conversion, times = plan_conversion(records, file_counts, no_cases, file_times, summed)
    step = 7 if summed else file_step
    counts = without_negatives(records, conversion.apply(file_counts, no_cases), times, step)
    balance = balance_of(table, counts)
    check_gaps(records, counts)
    index, days = _time_index(records, times, step, summed)
    versions = tests = None
    if changes is not None:
        versions = build_versions(records, changes, conversion, file_times, index, days)
    if "tests" in rows:
        entries = rows.assign(cell=cell, count=rows["tests"])
        if versions is not None:
            changes = list_changes(records, entries)
            versions = replace(versions, tests=replace(versions, changes=changes, negative=np.nan))
            entries = standing(changes)
        tests = conversion.apply(*_fill(records, entries, file_times))
        tests[tests < 0] = np.nan
    may_be_ends = not summed and _may_be_ends(records, index, days)
    return Series(counts, index, days, versions, may_be_ends, tests, balance)


def _fill(records: Records, entries: pd.DataFrame, times: Array) -> tuple[Array, Array]:
    """The counts (time, site), NaN if absent, and the cells where that means no new cases."""
    table, shape = records.table, (len(times), len(records.labels))
    counts = np.bincount(entries["cell"], entries["count"], np.prod(shape)).reshape(shape)
    absent = np.bincount(entries["cell"], minlength=np.prod(shape)).reshape(shape) == 0
    counts[absent] = np.nan
    if records.are_cases or not absent.any():
        return counts, absent
    if table.options.absent == "zero":
        table.note(f"took {absent.sum()} absent rows to mean no new cases.")
        return counts, absent
    gaps = some(map(records.show, times[absent.all(axis=1)]))
    found = f"{absent.sum()}, including all of {gaps}" if gaps else absent.sum()
    # Zeros may have been left out only of a table that has none, and whose times are understood.
    most_absent = 0 if table.options.cumulative else 0.5  # of the times
    if not (counts == 0).any() and absent.all(axis=1).mean() <= most_absent:
        found = f"{found}; if they mean no cases, give --absent zero"
    table.note(f"cells with no row have no count ({found}).")
    return counts, np.zeros_like(absent)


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
    elif records.kind == "month":
        return pd.DatetimeIndex([month_start(time) for time in times], name="time"), MEAN_MONTH
    elif records.kind == "date" and records.mark == "end" and step > 1 and not summed:
        table.note(f"took each date for the last of its {step} days; see --dates-mark.")
        times = times - (step - 1)
    return pd.DatetimeIndex([date.fromordinal(time) for time in times], name="time"), float(step)


def _may_be_ends(records: Records, index: pd.Index, days: float | None) -> bool:
    """Few weeks start on other days than Monday and Sunday, and ISO weeks end on Sunday."""
    if records.kind != "date" or records.mark or not days or days % 7:
        return False
    weekday = index[0].weekday()
    # The tidy form, whose heading is "time", has first days by definition.
    if weekday == MONDAY or (weekday == SUNDAY and records.calendar.heading == "time"):
        return False
    records.table.note(
        f"the dates are {DAYS[weekday]}s, and were taken as the starts of their intervals; if "
        "they are the last days, give --dates-mark end."
    )
    return True
